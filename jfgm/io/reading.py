"""The ways in: `read`, `read_groups` and `as_curves`."""

import os
from collections.abc import Container, Iterable, Iterator, Sequence, Sized
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from jfgm.core.errors import InputError
from jfgm.curves import Curves, listing
from jfgm.io import subjects
from jfgm.io.arrays import is_instance, require_room, split
from jfgm.io.assembly import assemble
from jfgm.io.files import find_files, read_file
from jfgm.io.objects import object_recordings
from jfgm.io.options import Notes, Options, several
from jfgm.io.participants import Participants, read_participants
from jfgm.io.recordings import Recording
from jfgm.io.validation import screen
from jfgm.io.vocabulary import subject_key


def read(
    data: Any,
    *,
    participants: Any = None,
    where: str | Sequence[str] = (),
    id_column: str | None = None,
    grid: Any = None,
    names: Iterable[Any] | None = None,
    **options: Any,
) -> Curves:
    """Read curves from files or from an object in memory, and check them.

    Args:
        data: A file, a folder, a glob or a list of them; or any object that `as_curves` takes.
        participants: A table with one row a subject: a path or a DataFrame.
        where: Conditions on that table's columns, such as "DX!=0", which a subject must all meet.
        id_column: Its column of subject ids, if that has no usual name and is not the first.
        grid: The times, in place of the data's own.
        names: The node names, in place of the data's own.

    Keyword Args:
        match: Read only the files whose names fit this pattern, such as "snwmrda*".
        axes: The order of an array's axes, such as "time,node,subject"; "node,time" for
            matrices or tables with one row a node.
        variable: Which variable of a .mat, .npz or R file, or which sheet, holds the curves.
        subject_column: The column, or columns, that tell a long table's samples apart.
        node_column, time_column, value_column: Its other columns. A column is given by name
            or by position from 1; "none" says that there is no such column.
        ignore_column: A column, or columns, to leave out.
        lengths: For scans of unequal length: "crop", "rescale" or "pad".
        duplicates: For a key that occurs twice: "first", "last" or "mean". For two files of one
            subject: "first", "last" or "separate".
        encoding, delimiter, decimal, header: How text is written, where detection fails.
        missing: Further marks for a missing value, such as -999 or "pending".
        date_format: As for `strptime`, such as "%d/%m/%Y".

    Returns:
        The curves. Each flaw that was worked around is a `DataWarning`, and is kept in `.notes`.

    Raises:
        InputError: Naming the file, the cause and the option that settles it.
    """
    return _read(data, participants, where, None, id_column, grid, names, options)[0]


def read_groups(
    data: Any,
    *,
    participants: Any,
    by: str,
    where: str | Sequence[str] = (),
    id_column: str | None = None,
    grid: Any = None,
    names: Iterable[Any] | None = None,
    **options: Any,
) -> tuple[Curves, Curves]:
    """Read the subjects who meet the condition `by` and those who fail it, for `jfgm.compare`.

    Both groups have the same nodes and times. The other arguments are those of `read`.
    """
    curves, first = _read(data, participants, where, by, id_column, grid, names, options)
    if first.all() or not first.any():
        raise InputError(
            f"{'All' if first.any() else 'None'} of the {len(first)} subjects meet {by!r}, "
            "so there are no two groups to compare."
        )
    return curves.take(first), curves.take(~first)


def as_curves(
    data: Any, grid: Any = None, names: Iterable[Any] | None = None, clusters: Any = None
) -> Curves:
    """Convert any form of curves, and check their values.

    Takes an array (subjects, nodes, time points); a list or dict with one matrix or DataFrame
    (time points, nodes) a subject; a long DataFrame; MNE Epochs; a scikit-fda FDataGrid; an
    xarray DataArray; `Curves`; or paths. `read` does the same and has more options.
    `grid`, `names` and `clusters` take the place of the data's own.
    """
    if isinstance(data, Curves):
        return screen(_relabelled(data, grid, names, clusters))
    if (isinstance(data, np.ndarray) or is_instance(data, "jax", "Array")) and data.ndim == 3:
        require_room(data.shape, "the curves")
        return screen(Curves(data, grid, names, clusters=clusters))
    return _read(data, None, (), None, None, grid, names, {}, clusters)[0]


def _read(
    data: Any,
    participants: Any,
    where: str | Sequence[str],
    by: str | None,
    id_column: str | None,
    grid: Any,
    names: Iterable[Any] | None,
    settings: dict[str, Any],
    clusters: Any = None,
) -> tuple[Curves, np.ndarray]:
    """The curves, and whether each subject meets `by`."""
    known = [field.name for field in fields(Options)]
    if unknown := [name for name in settings if name not in known]:
        raise TypeError(f"read has no option {unknown[0]!r}. Its options are {listing(known)}.")
    options, notes = Options(**settings), Notes()
    if participants is None:
        if several(where) or by is not None or id_column is not None:
            raise InputError("--where, --by and --id-column need a table: give --participants.")
        recordings = subjects.name_by_file(_recordings(data, options, notes), None)
        chosen = [False] * len(recordings)
        if isinstance(grid, list | tuple) and grid and all(np.ndim(own) == 1 for own in grid):
            recordings, grid = _with_own_grids(recordings, grid), None
    else:
        table = read_participants(participants, id_column, options, notes)
        recordings, chosen = _selected(data, table, several(where), by, options, notes)
    kept = subjects.resolve_repeats(recordings, options.duplicates, notes)
    if len(kept) == 1:
        (only,) = kept.values()
        if participants is not None:
            raise InputError(f"Only one subject, {only.label}, was chosen; a graph needs many.")
        raise InputError(
            f"Found one subject, in {only.source}, with {only.values.shape[1]} nodes and "
            f"{len(only.values)} time points; a graph needs many. Give a folder or a list with one "
            "matrix a subject, or a 3-D array; in a long table, name the --subject-column."
        )
    curves = _relabelled(assemble(list(kept.values()), options, notes), grid, names, clusters)
    curves = screen(curves, notes.texts())
    return curves, np.isin(curves.subjects, [r.label for i, r in kept.items() if chosen[i]])


def _with_own_grids(recordings: list[Recording], grids: Sequence[Any]) -> list[Recording]:
    """One grid a subject, in a list because their lengths may differ."""
    if len(grids) != len(recordings):
        raise InputError(f"Got {len(grids)} grids for {len(recordings)} subjects.")
    timed = []
    for recording, grid in zip(recordings, grids, strict=True):
        (own,) = split(recording.values.T[None], recording.source, {"time": grid})
        timed.append(replace(recording, values=own.values, times=own.times, dated=own.dated))
    return timed


def _selected(
    data: Any,
    table: Participants,
    conditions: Sequence[str],
    by: str | None,
    options: Options,
    notes: Notes,
) -> tuple[list[Recording], list[bool]]:
    """The recordings of the subjects who meet the conditions, and whether each meets `by`."""
    wanted = first = np.ones(len(table.ids), bool)
    for condition in conditions:
        wanted = table.test(condition, wanted, notes)[0]
        if not wanted.any():
            raise InputError(
                f"No subject in {table.table.source} meets {' and '.join(conditions)}."
            )
    if by is not None:
        first, second = table.test(by, wanted, notes)
        wanted = first | second
    unwanted = {key for key, row in table.rows.items() if not wanted[row]}
    found = _recordings(data, options, notes, Path(table.table.source), unwanted)
    found = subjects.name_by_file(found, table)
    rows = subjects.table_rows(found, table, notes)
    subjects.report_unmatched(found, rows, table, wanted, notes)
    pairs = [
        (r, row) for r, row in zip(found, rows, strict=True) if row is not None and wanted[row]
    ]
    if not pairs:
        raise InputError(f"None of the subjects chosen from {table.table.source} has data.")
    recordings = [replace(r, subject=r.subject or table.ids[row]) for r, row in pairs]
    return recordings, [bool(first[row]) for _, row in pairs]


def _recordings(
    data: Any,
    options: Options,
    notes: Notes,
    table: Path | None = None,
    unwanted: Container[str] = (),
) -> list[Recording]:
    # MNE Epochs are iterators too, but have a length.
    if isinstance(data, Iterator) and not isinstance(data, Sized):
        data = list(data)
    inputs = data if isinstance(data, list | tuple) else [data]
    if not inputs:
        raise InputError("The list of inputs is empty.")
    if all(isinstance(item, str | os.PathLike) for item in inputs):
        # A file that failed quality control may well be unreadable, so it is not opened.
        recordings = [
            recording
            for file in find_files(inputs, options.match, table, notes)
            if subject_key(subjects.conventional_id(file) or "") not in unwanted
            for recording in read_file(file, options, notes)
        ]
    else:
        recordings = object_recordings(data, "data", options, notes)
    if not recordings:
        raise InputError(" ".join(["Found no data for any chosen subject.", *notes.texts()]))
    return recordings


def _relabelled(curves: Curves, grid: Any, names: Iterable[Any] | None, clusters: Any) -> Curves:
    if clusters is not None:
        curves = replace(curves, clusters=clusters)
    if grid is None and names is None:
        return curves
    try:
        return Curves(
            curves.values,
            curves.grid if grid is None else grid,
            curves.names if names is None else names,
            curves.subjects,
            curves.notes,
            curves.clusters,
        )
    except InputError as error:
        raise InputError(
            f"{error} The data were read as {curves!r}; if that is wrong, give axes to jfgm.read."
        ) from None
