"""Read each file with the reader for its format."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from jfgm.core.errors import InputError
from jfgm.io.arrays.splitting import as_nodes, unstacked
from jfgm.io.discovery.bids import is_xcpd_series, with_censored_volumes
from jfgm.io.discovery.kinds import other_kinds, without_square_kinds
from jfgm.io.discovery.sidecars import with_sidecars
from jfgm.io.events import around_events
from jfgm.io.formats.cifti import read_cifti
from jfgm.io.formats.eeg import read_eeg
from jfgm.io.formats.foreign import first_bytes
from jfgm.io.formats.matlab import read_hdf5, read_mat
from jfgm.io.formats.npy import read_npy, read_npz
from jfgm.io.formats.r import read_r
from jfgm.io.formats.spreadsheets import read_sheets
from jfgm.io.formats.tabular import read_table, sheet_table
from jfgm.io.formats.uea import read_arff, read_ts
from jfgm.io.libraries import naming_damage
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.tables.layouts import table_recordings
from jfgm.io.tables.repairs import repair_tables

Reader = Callable[[Path, Options, Notes], list[Recording]]


def _read_tables(path: Path, options: Options, notes: Notes) -> list[Recording]:
    if options.variable != "all" or not first_bytes(path).startswith(b"PK"):
        return table_recordings(read_table(path, options, notes), options, notes)
    with naming_damage(path, ".xlsx"):
        sheets = read_sheets(path)
    notes.offer("variable")
    own = options.for_one_node() or options
    found = [
        replace(recording, subject=recording.subject or title)
        for title, rows in sheets.items()
        for recording in table_recordings(
            sheet_table(rows, f"{path}[{title}]", own, notes), own, notes
        )
    ]
    return found if own is options else as_nodes(found, [r.subject for r in found], str(path))


def _read_eeg(path: Path, options: Options, notes: Notes) -> list[Recording]:
    try:
        return read_eeg(path, options, notes)
    except InputError as error:
        if path.suffix.lower() != ".set":
            raise
        # A set that lacks fields which MNE needs is still a MATLAB file.
        try:
            return read_mat(path, replace(options, axes=options.axes or "node,time,subject"), notes)
        except InputError:
            raise error from None


TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".1d", ".xlsx", ".xlsm", ".xls")
RECORDINGS = (".fif", ".set", ".edf", ".bdf", ".vhdr")
READERS: dict[str, Reader] = {
    **dict.fromkeys((*TABLES, ".parquet", ".pq", ".feather", ".mot", ".sto"), _read_tables),
    ".npy": read_npy,
    ".npz": read_npz,
    ".mat": read_mat,
    **dict.fromkeys((".h5", ".hdf5"), read_hdf5),
    **dict.fromkeys((".rdata", ".rda", ".rds"), read_r),
    **dict.fromkeys(RECORDINGS, _read_eeg),
    ".ptseries.nii": read_cifti,
    ".ts": read_ts,
    ".arff": read_arff,
}
# For a file whose name says nothing, or the wrong thing.
_MARKS: dict[bytes, Reader] = {b"\x93NUMPY": read_npy, b"MATLAB ": read_mat, b"RDX": read_r}


def suffix_of(file: Path) -> str:
    name = file.name.lower().removesuffix(".gz")
    return ".ptseries.nii" if name.endswith(".ptseries.nii") else Path(name).suffix


def read_files(
    files: Sequence[Path],
    options: Options,
    notes: Notes,
    progress: Callable[[str, float], None] | None = None,
) -> list[Recording]:
    """The recordings in the files."""
    recordings = []
    for done, file in enumerate(files, 1):
        try:
            recordings += read_file(file, options, notes)
        except InputError as error:
            raise InputError(f"{error}{other_kinds(file, files)}") from error.__cause__
        if progress is not None:
            progress("reading", done / len(files))
    if options.for_one_node() and recordings and all(r.one_node for r in recordings):
        names = [Path(r.source).name.partition(".")[0] for r in recordings]
        return as_nodes(repair_tables(recordings, options, notes), names, str(files[0].parent))
    return without_square_kinds(recordings, notes)


def read_file(path: Path, options: Options, notes: Notes) -> list[Recording]:
    """The recordings in one file."""
    start = first_bytes(path)
    reader = READERS.get(suffix_of(path), _read_tables)
    if reader is _read_tables:
        reader = next((own for mark, own in _MARKS.items() if start.startswith(mark)), reader)
    try:
        recordings = reader(path, options, notes)
    except InputError as error:
        if suffix_of(path) in ("", *READERS) or not re.search("--delimiter|--encoding", str(error)):
            raise
        raise InputError(
            f"{path}: jfgm does not read the format {suffix_of(path)}, and the file is no plain "
            "table. Save it as CSV, .npy or .mat."
        ) from None
    if len(recordings) == 1 and is_xcpd_series(path):
        recordings = [with_censored_volumes(recordings[0], path, notes)]
    recordings = with_sidecars(recordings, path, options, notes)
    return [replace(around_events(own, options), file=path) for own in cut(recordings, options)]


def cut(recordings: list[Recording], options: Options) -> list[Recording]:
    """A single matrix as the subjects that `stacked` says it holds."""
    if options.stacked is None or len(recordings) in (0, options.stacked):
        return recordings
    if len(recordings) > 1:
        raise InputError(
            f"{recordings[0].source} holds {len(recordings)} samples already, and no single "
            "matrix to cut. Leave --stacked out."
        )
    return unstacked(recordings[0], options.stacked)
