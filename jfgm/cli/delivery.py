"""Where the commands' files go: checked before the work, and replaced together after it."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from jfgm.cli.console import progress_bar, say
from jfgm.core.disk.atomic import atomic_folder
from jfgm.core.errors import InputError

FILES = {
    "fit": ("edges.csv", "graph.npz", "graph.png", "report.html"),
    "compare": ("edges.csv", "first.npz", "second.npz", "pairs.csv", "graph.png", "report.html"),
    "associate": ("edges.csv", "nodes.csv", "association.npz", "graph.png", "report.html"),
}
STRENGTHS, PROFILES, NETWORKS = "strengths.csv", "profiles.csv", "networks.csv"


def check_destination(
    folder: Path, names: Sequence[str], sources: Sequence[str | Path | None] = ()
) -> None:
    """Refuse, before the long part, a place where the results cannot or must not go."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"cannot write to {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: no permission to write in {nearest}")
    read = {os.path.realpath(source) for source in sources if source}
    for target in (folder / name for name in names):
        if target.is_dir():
            raise InputError(f"cannot write {target}: a folder has that name")
        if os.path.realpath(target) in read:
            raise InputError(f"the results would overwrite the input {target}; change --out")


def deliver(folder: Path, writers: Mapping[str, Callable[[Path], object]]) -> None:
    try:
        with progress_bar("Writing") as progress, atomic_folder(folder) as stage:
            for done, (name, write) in enumerate(writers.items()):
                if progress:
                    progress(f"Writing {name}", done / len(writers))
                write(stage / name)
    except OSError as error:
        raise OSError(f"cannot write the results to {folder}: {error.strerror or error}") from error
    say(f"Wrote {', '.join(str(folder / name) for name in writers)}")
    if "report.html" in writers:  # the commands share some names, and so overwrite in part
        for name in sorted({STRENGTHS, PROFILES, NETWORKS}.union(*FILES.values()) - set(writers)):
            if (folder / name).exists():
                say(f"Note: {folder / name} was there before, and is not part of this result")
