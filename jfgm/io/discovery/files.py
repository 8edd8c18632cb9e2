"""Find the files that the user means."""

import glob
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jfgm.core.errors import InputError, listing
from jfgm.io.discovery.kinds import matches
from jfgm.io.discovery.paths import layout_keys
from jfgm.io.discovery.readers import READERS, TABLES, suffix_of
from jfgm.io.formats.foreign import foreign_format
from jfgm.io.options import Notes, Options
from jfgm.io.vocabulary import natural

# Pipelines put much else beside their series. The first pattern that any file fits is taken.
_SERIES = (
    re.compile(r"(?<!confounds)_timeseries\.tsv|_TCs\.1D|_rois_\w+\.1D"),
    re.compile(r"\.ptseries\.nii"),
    re.compile(r"[-_]epo\.fif"),
    re.compile(r"^sub-.*_(i?eeg|meg)\."),
    re.compile(r"_(TRAIN|TEST)\.ts$"),
    re.compile(r"^(?!.*Dimension\d).*_(TRAIN|TEST)\.arff$"),
)
_CONFOUNDS = re.compile(
    r"confounds(_\w+)?\.|^sub-.*_motion\.tsv|^rp_.*\.txt|\.par$|^Movement_Regressors"
)
_FMRIPREP = re.compile(r"dseg\.tsv|_xfm\.|_mixing\.|AROMA|sourcedata|[/\\]logs?[/\\]")
_PAPERS = re.compile(
    r"readme|licen[cs]e|changes|participants\.|.*phenotyp"
    r"|(sub|ses|task)-.*_(scans|sessions|events|channels|electrodes|outliers)\.tsv",
    re.IGNORECASE,
)


def find_files(
    inputs: Sequence[str | os.PathLike[str]], options: Options, table: Path | None, notes: Notes
) -> list[Path]:
    """The files, each once, that files, folders and globs stand for; never `table`."""
    found: dict[str, Path] = {}
    match, layout = options.match, options.layout
    for given in inputs:
        paths = _expand(given)
        if layout is None:
            inside = (_in_folder(p, match, table, notes) if p.is_dir() else [p] for p in paths)
            files = list(itertools.chain(*inside))
        else:
            files = _in_layout(paths, layout, table, notes)
        files = [file for file in files if matches(file, match) and not _same(file, table)]
        if not files:
            wanted = f"that matches {match!r}" if match else "of curves"
            raise InputError(
                f"{given} holds no file {wanted}. "
                f"jfgm reads {', '.join(own for own in READERS if own != '.xls')}."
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
            return _without_sidecars([root / name for name in sorted(found, key=natural)])
    raise InputError(f"{given}: no such file or folder.")


def _same(file: Path, other: Path | None) -> bool:
    if other is None or file.suffix != other.suffix:
        return False
    return os.path.realpath(file) == os.path.realpath(other)


def _in_folder(folder: Path, match: str | None, table: Path | None, notes: Notes) -> list[Path]:
    files = [file for file in _walk(folder, set()) if not _same(file, table)]
    if match:
        chosen = [file for file in files if matches(file, match)]
        return _without_sidecars(chosen)
    files = _without_papers(files)
    readable = [file for file in files if suffix_of(file) in READERS]
    confounds = [file for file in readable if _CONFOUNDS.search(file.name)]
    kept = [file for file in readable if not _CONFOUNDS.search(file.name)]
    series = ([file for file in kept if pattern.search(file.name)] for pattern in _SERIES)
    kept = next(filter(None, series), _main_family(kept))
    # fMRIPrep also leaves look-up tables and transforms, which are no series either.
    if confounds and not [file for file in kept if not _FMRIPREP.search(str(file))]:
        raise InputError(
            f"{folder} holds confounds, such as {confounds[0].name}, and no region series. Those "
            "are motion and noise regressors. Extract the series first, with XCP-D or nilearn, and "
            "pass these beside them with --confounds."
        )
    unread = [file for file in files if suffix_of(file) not in (*READERS, ".json", ".fdt", ".eeg")]
    unread = [file for file in unread or files if foreign_format(file)]
    if not kept and unread:
        commonest = Counter(map(suffix_of, unread)).most_common(1)[0][0]
        raise InputError(str(foreign_format(next(f for f in unread if suffix_of(f) == commonest))))
    if skipped := sorted(set(readable) - set(kept)):
        notes.add(
            "Not read, as lying beside the folder's series (see --match)",
            *(file.name for file in skipped),
        )
    if strange := Counter(suffix_of(file) for file in files if suffix_of(file) not in READERS):
        notes.explain(
            f"Skipped by their type: {listing(f'{k} {own} files' for own, k in strange.items())}"
        )
    return kept


def _in_layout(paths: list[Path], layout: str, table: Path | None, notes: Notes) -> list[Path]:
    """The files that fit the layout, which may start with the name of the folder that was given."""
    files = [(f, path) for path in paths if path.is_dir() for f in _walk(path, set())]
    wanted = set(_without_sidecars(_without_papers([f for f, _ in files if not _same(f, table)])))
    files = [(f, top) for f, top in files if f in wanted and not _CONFOUNDS.search(f.name)]
    below = [file for file, top in files if layout_keys(file, layout, top)]
    named = [path for path in paths if not path.is_dir()]
    kept = below or [file for file, _ in files if layout_keys(file, layout)]
    kept += [file for file in named if layout_keys(file, layout)]
    others = sorted({*named, *(file for file, _ in files)} - set(kept))
    if not kept:
        raise InputError(
            f"--layout {layout!r} fits no file. Found: {listing(others, 3) or 'none'}."
        )
    if skipped := [file for file in others if suffix_of(file) in READERS]:
        notes.add("Files that do not fit --layout were not read", *skipped)
    return kept


def _without_papers(files: list[Path]) -> list[Path]:
    """Without the data set's descriptions, and the tables that describe one of its recordings."""
    stems = {file.with_name(file.name.partition(".")[0] or file.name) for file in files}
    described = {Path(f"{stem}_{kind}.tsv") for stem in stems for kind in ("events", "channels")}
    return [file for file in files if not _PAPERS.match(file.name) and file not in described]


def _main_family(files: list[Path]) -> list[Path]:
    """A stray recording or model beside plain tables is no subject, nor the other way round."""
    usual = (*TABLES, ".npy", ".npz", ".mat", ".rdata", ".rda", ".rds")
    plain = [file for file in files if suffix_of(file) in usual]
    return max(plain, [file for file in files if suffix_of(file) not in usual], key=len)


def _without_sidecars(files: list[Path]) -> list[Path]:
    """A pattern often takes a file's description, or its second half, along with it."""
    return [f for f in files if suffix_of(f) not in (".json", ".fdt", ".eeg", ".vmrk")] or files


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


def find_confound_files(inputs: Sequence[str | os.PathLike[str]]) -> list[Path]:
    """The tables that files, folders and globs stand for; in a folder, those named as confounds."""
    found: list[Path] = []
    for given in inputs:
        paths = _expand(given)
        inside = [f for path in paths if path.is_dir() for f in _walk(path, set())]
        inside = [
            f for f in inside if suffix_of(f) in (*TABLES, ".par") and not _PAPERS.match(f.name)
        ]
        found += [path for path in paths if not path.is_dir() and path.suffix != ".json"]
        found += [file for file in inside if _CONFOUNDS.search(file.name)] or inside
    if not found:
        raise InputError(f"--confounds {listing(inputs)} holds no table.")
    return list(dict.fromkeys(found))


def paths_in(data: Any) -> Sequence[Any] | None:
    """The files, folders and globs that `data` is, if it is those."""
    inputs = data if isinstance(data, list | tuple) else [data]
    if not inputs:
        raise InputError("The list of inputs is empty.")
    return inputs if all(isinstance(item, str | os.PathLike) for item in inputs) else None
