"""The ways in: `read`, `read_groups` and `as_curves`."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jfgm.core.errors import InputError, span, warn
from jfgm.curves import Curves
from jfgm.io.arrays.memory import require_room
from jfgm.io.arrays.splitting import split
from jfgm.io.assembly import assemble
from jfgm.io.checks.plausibility import check_reading, doubt_about
from jfgm.io.checks.validation import screen
from jfgm.io.cohort import Cohort
from jfgm.io.discovery.files import paths_in
from jfgm.io.discovery.readers import cut, read_files
from jfgm.io.libraries import is_instance
from jfgm.io.objects.candidates import rank_of
from jfgm.io.objects.reader import object_recordings
from jfgm.io.objects.variables import from_variables
from jfgm.io.options import Notes, Options, make_options
from jfgm.io.participants.roster import Roster, select
from jfgm.io.participants.user_tables import in_sample_order
from jfgm.io.recordings import AXES, Layout, Recording
from jfgm.io.tables.repairs import repair_tables


def read(
    data: Any,
    *,
    participants: Any = None,
    where: str | Sequence[str] = (),
    id_column: str | None = None,
    grid: Any = None,
    names: Iterable[Any] | None = None,
    progress: Callable[[str, float], None] | None = None,
    **options: Any,
) -> Curves:
    """Read curves from files or from an object in memory, and check them.

    The layout is found from the data. Where they leave it open, the error names the option to give.
    Messages spell options as the commands do: --time-column is `time_column`.

    Args:
        data: A file, a folder, a glob or a list of them; or any object that `as_curves` takes.
        participants: A table with one row a subject: a path or a DataFrame. Its ids are matched to
            the files' names or to the data's ids, and only those subjects are read.
        where: A condition on that table's columns, such as "DX!=0", or several, which a subject
            must all meet.
        id_column: The table's column of subject ids, if that has no usual name and is not the
            first.
        grid: The times, in place of the data's own: (T,), (n, T), (n, p, T), or a list with one
            grid a subject.
        names: The p node names, in place of the data's own.
        progress: Called after each file with "reading" and the share that is done.
        **options: Any of the keyword arguments below.

    Keyword Args:
        match: Read only the files whose names fit this pattern, such as "snwmrda*".
        axes: The order of an array's axes, such as "time,node,subject"; "node,time" for matrices or
            tables with one row a node.
        variable: Which variable of a .mat, .npz or R file, or which sheet, holds the curves; "a,b"
            takes one matrix a node, and "all" one sheet a subject.
        stacked: How many subjects stand one below another in a single matrix.
        subject_column: The column, or columns, that tell a long table's samples apart. A column is
            given by name or by position from 1; "none" says that there is no such column.
        node_column: A long table's column of node names.
        time_column: A table's column of times.
        value_column: A long table's column of values.
        ignore_column: A column, or columns, to leave out.
        lengths: For scans of unequal length: use each "whole", which is the default but then
            gives a warning; "crop" to the shortest; "rescale" each to one interval; or "pad" with
            missing points.
        time_step: The time between points, for data without times: a number, or a column of the
            participant table such as "TR".
        duplicates: For a key that occurs twice: "first", "last" or "mean". For two files of one
            subject: "first", "last" or "separate".
        cluster: The participant table's column that says which subjects belong together, such as
            "family"; "none" counts every sample as independent.
        constant: Whether a constant curve is "missing" or to "keep"; by default the data decide.
            "keep" also keeps time points that are zero at every node, which are else censored.
        encoding: That of text files, such as "cp1250".
        delimiter: What separates their columns: one character, "tab" or "space".
        decimal: Their decimal mark, "." or ",".
        header: Whether a table's first row holds names.
        missing: A further mark for a missing value, such as -999 or "pending", or several.
        date_format: As for `strptime`, such as "%d/%m/%Y".

    Returns:
        `Curves` with values (n, p, T), NaN where missing. Each flaw that was worked around is a
        `DataWarning`, and is kept in `.notes`.

    Raises:
        InputError: Naming the file, the cause and the option that settles it.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> import jfgm
        >>> for i, scan in enumerate(np.random.default_rng(0).normal(size=(6, 40, 3))):
        ...     pd.DataFrame(scan, columns=["Fz", "Cz", "Pz"]).to_csv(f"sub-{i}.csv", index=False)
        >>> people = pd.DataFrame({"id": range(6), "age": [21, 34, 47, 52, 28, 66]})
        >>> curves = jfgm.read("sub-*.csv", participants=people, where="age<50")
        >>> curves
        Curves(4 subjects, 3 nodes, 40 time points)
        >>> curves.subjects, curves.names
        (('sub-0', 'sub-1', 'sub-2', 'sub-4'), ('Fz', 'Cz', 'Pz'))
    """
    settings, notes = make_options(options), Notes()
    roster = select(participants, where, None, id_column, settings, notes)
    return read_samples(data, None, roster, settings, notes, grid, names, None, progress)[0]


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

    Args:
        data: A file, a folder, a glob or a list of them; or any object that `as_curves` takes.
        participants: A table with one row a subject: a path or a DataFrame.
        by: A condition on one of its columns, such as "DX!=0". A subject whose value is missing is
            in neither group.
        where: A condition, or several, that the subjects of both groups must meet.
        id_column: The table's column of subject ids, if that has no usual name and is not the
            first.
        grid: The times, in place of the data's own: (T,), (n, T), (n, p, T), or a list with one
            grid a subject.
        names: The p node names, in place of the data's own.
        **options: How to read, where the files leave it open: match, axes, variable, stacked,
            subject_column, node_column, time_column, value_column, ignore_column, lengths,
            time_step, duplicates, cluster, constant, encoding, delimiter, decimal, header, missing
            and date_format. `help(jfgm.read)` describes each.

    Returns:
        The `Curves` of those who meet `by`, (n1, p, T), and of those who fail it, (n2, p, T). Both
        have the same nodes and times.
    """
    settings, notes = make_options(options), Notes()
    roster = select(participants, where, by, id_column, settings, notes)
    curves, samples = read_samples(data, None, roster, settings, notes, grid, names)
    first = in_first_group(samples, roster, by)
    return curves.take(first), curves.take(~first)


def as_curves(
    data: Any, grid: Any = None, names: Iterable[Any] | None = None, clusters: Any = None
) -> Curves:
    """Convert any form of curves, and check their values.

    `fit` applies this to its input. `read` does the same and has more options.

    Args:
        data: An array (subjects, nodes, time points); a list or dict with one matrix or DataFrame
            (time points, nodes) a subject; a long DataFrame; MNE Epochs; a scikit-fda FDataGrid; an
            xarray DataArray; `Curves`; a `Cohort`, which is loaded; or paths.
        grid: The times, in place of the data's own: (T,), (n, T), (n, p, T), or a list with one
            grid a subject.
        names: The p node names, in place of the data's own.
        clusters: (n,) labels, in place of the data's own. Samples with one label are not
            independent.

    Returns:
        `Curves` with values (n, p, T), NaN where missing. A subject with no usable curve is left
        out. Each flaw is a `DataWarning`, and is kept in `.notes`.
    """
    if isinstance(data, Cohort):
        data = data.load()
    if isinstance(data, Curves):
        return screen(_relabelled(data, grid, names, clusters))
    if _is_array(data):
        require_room(data.shape, "the curves")
        curves = Curves(data, grid, names, clusters=clusters)
        layout = Layout("The array", AXES, tuple(itertools.permutations(AXES))[1:])
        known = _given_axes(grid, names, clusters)
        doubt = doubt_about(list(curves.values.swapaxes(1, 2)), layout, known, lenient=True)
        return screen(curves, [f"{doubt}. Such options are jfgm.read's."] if doubt else [])
    options, notes = Options(cluster=None if clusters is None else "none"), Notes()
    roster = select(None, (), None, None, options, notes)
    return read_samples(data, None, roster, options, notes, grid, names, clusters)[0]


def each_alone(data: Any, grid: Any, names: Iterable[Any] | None) -> Curves:
    """As `as_curves`, for samples that will be treated alone: one is enough, and none is left out.

    The values are not screened, since what that makes of one sample depends on the others.
    """
    if isinstance(data, Curves) or _is_array(data):
        return _relabelled(data if isinstance(data, Curves) else Curves(data), grid, names, None)
    options, notes = Options(cluster="none"), Notes()
    roster = select(None, (), None, None, options, notes)
    curves = _assembled(data, None, roster, options, notes, grid, names, None, None, least=1)[0]
    for note in notes.texts():
        warn(note)
    return curves


def _is_array(data: Any) -> bool:
    return (isinstance(data, np.ndarray) or is_instance(data, "jax", "Array")) and data.ndim == 3


def read_samples(
    data: Any,
    files: list[Path] | None,
    roster: Roster,
    options: Options,
    notes: Notes,
    grid: Any = None,
    names: Iterable[Any] | None = None,
    clusters: Any = None,
    progress: Callable[[str, float], None] | None = None,
) -> tuple[Curves, list[Recording]]:
    """The checked curves, and each sample's recording. `files` are `data`'s, if already found."""
    given = grid, names, clusters, progress
    curves, samples = _assembled(data, files, roster, options, notes, *given, least=2)
    independent = (options.cluster or "").lower() == "none" and curves.clusters is None
    curves = screen(curves, notes.texts(), options.constant, independent)
    kept = set(curves.subjects)
    return curves, [sample for sample in samples if sample.label in kept]


def _assembled(
    data: Any,
    files: list[Path] | None,
    roster: Roster,
    options: Options,
    notes: Notes,
    grid: Any,
    names: Iterable[Any] | None,
    clusters: Any,
    progress: Callable[[str, float], None] | None,
    *,
    least: int,
) -> tuple[Curves, list[Recording]]:
    # MNE Epochs are iterators too, but have a length.
    if isinstance(data, Iterator) and not isinstance(data, Sized):
        data = list(data)
    if files is None and (paths := paths_in(data)) is not None:
        files = roster.files(paths, options, notes)
    if files is not None:
        found = read_files(files, options, notes, progress)
    elif isinstance(data, Mapping) and 0 < sum(map(bool, map(rank_of, data.values()))) < len(data):
        found = cut(from_variables(data, "data", options, notes), options)  # as loadmat returns
    else:
        found = cut(object_recordings(data, "data", options, notes), options)
    doubt = found and check_reading(found, notes, _given_axes(grid, names, clusters))
    if isinstance(grid, list | tuple) and grid and all(np.ndim(own) == 1 for own in grid):
        found, grid = _with_own_grids(found, grid), None
    try:
        samples = roster.samples(found, options, notes)
        if len(samples) >= least:
            samples = repair_tables(samples, options, notes)
            curves = assemble(samples, options, notes)
            if (
                doubt and curves.lengths and options.lengths is None
            ):  # a further sign of a misreading
                raise InputError(f"The scans have {span(*curves.lengths)} time points")
    except InputError as error:
        if not doubt:
            raise
        # Its own advice would only patch a wrong reading.
        raise InputError(f"{doubt}. As it was read: {str(error).split('. ')[0]}.") from None
    if len(samples) < least:
        raise _one_subject(samples[0])
    return _relabelled(curves, grid, names, clusters), samples


def in_first_group(samples: Sequence[Recording], roster: Roster, by: str) -> np.ndarray:
    """Whether each sample meets the condition `by`."""
    first = roster.first[[sample.row or 0 for sample in samples]]
    if first.all() or not first.any():
        raise InputError(
            f"{'All' if first.any() else 'None'} of the {len(first)} subjects meet {by!r}, "
            "so there are no two groups to compare."
        )
    return first


def _given_axes(grid: Any, names: Any, clusters: Any) -> list[str]:
    given = {"time": grid, "node": names, "subject": clusters}
    return [axis for axis, labels in given.items() if labels is not None]


def _one_subject(only: Recording) -> InputError:
    advice = only.advice or (
        "Give a folder or a list with one matrix a subject, or a 3-D array; in a long table, name "
        "the --subject-column; if the subjects stand one below another, give their number with "
        "--stacked"
    )
    return InputError(
        f"Found one subject, in {only.source}, with {only.values.shape[1]} nodes and "
        f"{len(only.values)} time points; a graph needs many. {advice}."
    )


def _with_own_grids(recordings: list[Recording], grids: Sequence[Any]) -> list[Recording]:
    """One grid a subject, in a list because their lengths may differ."""
    if len(grids) != len(recordings):
        raise InputError(f"Got {len(grids)} grids for {len(recordings)} subjects.")
    timed = []
    for recording, grid in zip(recordings, grids, strict=True):
        (own,) = split(recording.values.T[None], recording.source, {"time": grid})
        timed.append(replace(recording, values=own.values, times=own.times, dated=own.dated))
    return timed


def _relabelled(curves: Curves, grid: Any, names: Iterable[Any] | None, clusters: Any) -> Curves:
    if clusters is not None:
        curves = replace(curves, clusters=in_sample_order(clusters, "clusters", curves.subjects))
    if grid is None and names is None:
        return curves
    try:
        given = {"grid": grid, "names": names}
        return replace(curves, **{name: own for name, own in given.items() if own is not None})
    except InputError as error:
        raise InputError(
            f"{error} The data were read as {curves!r}; if that is wrong, give axes to jfgm.read."
        ) from None
