"""Find the files that the user means, and read each with the reader for its format."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from jfgm.core.errors import InputError
from jfgm.curves import listing
from jfgm.io.bids import is_xcpd_series, with_censored_volumes
from jfgm.io.formats.matlab import read_mat
from jfgm.io.formats.npy import read_npy, read_npz
from jfgm.io.formats.r import read_r
from jfgm.io.kinds import matches, without_square_kinds
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.tables.finding import read_table
from jfgm.io.tables.layouts import table_recordings
from jfgm.io.vocabulary import natural

_READERS = {".npy": read_npy, ".npz": read_npz, ".mat": read_mat}
_READERS |= dict.fromkeys((".rdata", ".rda", ".rds"), read_r)
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".1d", ".xlsx", ".xlsm", ".xls")
# Pipelines put much else beside their region time series.
_SERIES = re.compile(r"(?<!confounds)_timeseries\.tsv|_TCs\.1D|_rois_\w+\.1D")
_CONFOUNDS = re.compile(r"confounds(_\w+)?\.|_motion\.|^rp_.*\.txt|\.par$|Movement_Regressors")
_PAPERS = re.compile(r"readme|licen[cs]e|changes|participants\.|.*phenotyp", re.IGNORECASE)


def find_files(
    inputs: Sequence[str | os.PathLike[str]], match: str | None, table: Path | None, notes: Notes
) -> list[Path]:
    """The files, each once, that files, folders and globs stand for; never `table`."""
    found: dict[str, Path] = {}
    for given in inputs:
        paths = _expand(given)
        files = [
            f for p in paths for f in (_in_folder(p, match, table, notes) if p.is_dir() else [p])
        ]
        files = [file for file in files if matches(file, match) and not _same(file, table)]
        if not files:
            wanted = f"that matches {match!r}" if match else "of curves"
            raise InputError(
                f"{given} holds no file {wanted}. "
                f"jfgm reads {', '.join([*_TABLES[:-2], *_READERS])}."
            )
        for file in files:
            found.setdefault(os.path.abspath(file), file)
    return list(found.values())


def _expand(given: str | os.PathLike[str]) -> list[Path]:
    path = Path(os.path.expanduser(given))
    if os.path.lexists(path):
        return [path]
    # Brackets in a folder's name are part of the name, and no pattern.
    root = next((parent for parent in path.parents if parent.is_dir()), Path())
    rest = str(path.relative_to(root)) if path.is_relative_to(root) else str(path)
    for pattern in (rest, rest.replace("[", "[[]")):
        if found := glob.glob(pattern, root_dir=root, recursive=True):
            return [root / name for name in sorted(found, key=natural)]
    raise InputError(f"{given}: no such file or folder.")


def _same(file: Path, other: Path | None) -> bool:
    if other is None or file.suffix != other.suffix:
        return False
    return os.path.realpath(file) == os.path.realpath(other)


def _in_folder(folder: Path, match: str | None, table: Path | None, notes: Notes) -> list[Path]:
    files = [file for file in _walk(folder, set()) if not _same(file, table)]
    if match:
        return files
    kept = [file for file in files if _suffix(file) in (*_TABLES, *_READERS)]
    kept = [file for file in kept if not _PAPERS.match(file.name)]
    kept = [file for file in kept if _SERIES.search(file.name)] or kept
    if skipped := [
        file
        for file in sorted(set(files) - set(kept))
        if _suffix(file) in (*_TABLES, *_READERS) and not _PAPERS.match(file.name)
    ]:
        notes.add(
            "Not read, since the folder holds a pipeline's time series (see --match)", *skipped
        )
    return kept


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    try:
        entries = sorted(folder.iterdir(), key=lambda entry: natural(entry.name))
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}.") from None
    results = {"graph.npz", "edges.csv"}
    if not results <= {entry.name for entry in entries}:
        results = set()  # only together are they an earlier run's
    for entry in entries:
        if entry.name.startswith((".", "~$", "__MACOSX")) or entry.name in results:
            continue
        yield from _walk(entry, seen) if entry.is_dir() else [entry]


def _suffix(file: Path) -> str:
    return Path(file.name.lower().removesuffix(".gz")).suffix


def find_confound_files(inputs: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """The tables that files, folders and globs stand for; in a folder, those named as confounds."""
    found: list[Path] = []
    for given in inputs:
        paths = _expand(given)
        inside = [f for path in paths if path.is_dir() for f in _walk(path, set())]
        inside = [
            f for f in inside if _suffix(f) in (*_TABLES, ".par") and not _PAPERS.match(f.name)
        ]
        found += [path for path in paths if not path.is_dir() and path.suffix != ".json"]
        found += [file for file in inside if _CONFOUNDS.search(file.name)] or inside
    if not found:
        raise InputError(f"--confounds {listing(inputs)} holds no table.")
    return list(dict.fromkeys(found))


def read_files(
    files: Sequence[Path],
    options: Options,
    notes: Notes,
    progress: Callable[[str, float], None] | None = None,
) -> list[Recording]:
    """The recordings in the files."""
    recordings = []
    for done, file in enumerate(files, 1):
        recordings += read_file(file, options, notes)
        if progress is not None:
            progress("reading", done / len(files))
    return without_square_kinds(recordings, notes)


def read_file(path: Path, options: Options, notes: Notes) -> list[Recording]:
    """The recordings in one file."""
    if reader := _READERS.get(path.suffix.lower()):
        recordings = reader(path, options, notes)
    else:
        recordings = table_recordings(read_table(path, options, notes), options, notes)
    if len(recordings) == 1 and is_xcpd_series(path):
        recordings = [with_censored_volumes(recordings[0], path, notes)]
    return [replace(recording, file=path) for recording in recordings]
