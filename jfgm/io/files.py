"""Find the files that the user means, and read each with the reader for its format."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from jfgm.core.errors import InputError
from jfgm.io.formats.matlab import read_mat
from jfgm.io.formats.npy import read_npy, read_npz
from jfgm.io.formats.r import read_r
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
_PAPERS = re.compile(r"readme|licen[cs]e|changes|participants\.|.*phenotyp", re.IGNORECASE)


def find_files(
    inputs: Sequence[str | os.PathLike[str]], match: str | None, table: Path | None, notes: Notes
) -> list[Path]:
    """The files, each once, that files, folders and globs stand for; never `table`."""
    found: dict[str, Path] = {}
    for given in inputs:
        path = Path(os.path.expanduser(given))
        paths = [path] if os.path.exists(path) else _glob(str(path))
        if not paths:
            raise InputError(f"{given}: no such file or folder.")
        files = [
            f for p in paths for f in (_in_folder(p, match, table, notes) if p.is_dir() else [p])
        ]
        files = [file for file in files if _matches(file, match) and not _same(file, table)]
        if not files:
            wanted = f"that matches {match!r}" if match else "of curves"
            raise InputError(
                f"{given} holds no file {wanted}. "
                f"jfgm reads {', '.join([*_TABLES[:-2], *_READERS])}."
            )
        for file in files:
            found.setdefault(os.path.abspath(file), file)
    return list(found.values())


def _glob(pattern: str) -> list[Path]:
    return [Path(path) for path in sorted(glob.glob(pattern, recursive=True), key=natural)]


def _same(file: Path, other: Path | None) -> bool:
    return other is not None and os.path.realpath(file) == os.path.realpath(other)


def _matches(file: Path, match: str | None) -> bool:
    return not match or fnmatch.fnmatchcase(file.as_posix(), f"*/{match}") or file.match(match)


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


def read_file(path: Path, options: Options, notes: Notes) -> list[Recording]:
    """The recordings in one file."""
    if reader := _READERS.get(path.suffix.lower()):
        recordings = reader(path, options, notes)
    else:
        recordings = table_recordings(read_table(path, options, notes), options, notes)
    return [replace(recording, file=path) for recording in recordings]
