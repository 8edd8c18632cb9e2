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
from jfgm.io.options import Notes, Options, refuse_unused
from jfgm.io.participants.roster import Roster, select
from jfgm.io.participants.user_tables import in_sample_order
from jfgm.io.recordings import AXES, Layout, Recording
from jfgm.io.selection.names import reading_options
from jfgm.io.selection.nodes import choose_nodes
from jfgm.io.selection.windows import cut_samples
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
        where: A condition on that table's columns or on a key in the data, such as "DX!=0" or
            "task==rest"; or several, which a sample must all meet.
        id_column: The table's column of subject ids, if that has no usual name and is not the
            first.
        grid: The times, in place of the data's own: (T,), (n, T), (n, p, T), or a list with one
            grid a subject.
        names: The p node names, in place of the data's own; or a file that lists them.
        progress: Called after each file with "reading" and the share that is done.
        **options: Any of the keyword arguments below.

    Keyword Args:
        match: Read only the files whose names fit this pattern, such as "snwmrda*".
        layout: A pattern for the end of each file's path, such as "p{subject}/s{run}.txt". Any
            other {key} can be a covariate, the variable or part of a condition.
        node: Read only the nodes that fit this name or pattern, such as "F*", or one of several.
        drop_node: Leave out the nodes that fit this name or pattern, or one of several.
        window: Cut each recording into samples of this length, in its own unit of time; in rows
            where it has no times.
        overlap: The share by which those windows overlap, such as 0.5.
        events: Cut a sample at each event that fits this name or pattern, or one of several.
        span: The start and the end of such a sample, counted from its event, such as (-0.2, 0.8).
            By default it lasts as long as the event.
        event_column: The column that names the events, in the data or in an *_events.tsv.
        axes: The order of an array's axes, such as "time,node,subject"; "node,time" for matrices or
            tables with one row a node.
        variable: Which variable of a .mat, .npz or R file, or which sheet, holds the curves; "a,b"
            takes one matrix a node, and "all" one sheet a subject.
        stacked: How many subjects stand one below another in a single matrix.
        subject_column: The column, or columns, that tell a long table's samples apart. A column is
            given by name or by position from 1; "none" says that there is no such column.
        node_column: A long table's column of node names.
        time_column: A table's column of times; or several, such as ["day", "beep"].
        value_column: A long table's column of values.
        ignore_column: A column, or columns, to leave out.
        lengths: For scans of unequal length: use each "whole", which is the default but then
            gives a warning; "crop" to the shortest; "rescale" each to one interval; or "pad" with
            missing points.
        time_step: The time between points, for data without times: a number, or a column of the
            participant table such as "TR".
        duplicates: For a key that occurs twice: "first", "last" or "mean"; or "spread", for the
            stamps of a coarse clock. For two files of one subject: "first", "last" or "separate".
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
    settings, notes = reading_options(options, names)
    roster = select(participants, where, None, id_column, settings, notes)
    return read_samples(data, None, roster, settings, notes, grid, progress=progress)[0]


def read_groups(
    data: Any,
    *,
    participants: Any = None,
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
        by: A condition on one of its columns or on a key in the data, such as "DX!=0" or
            "event==target". A sample whose value is missing is in neither group.
        where: A condition, or several, that the subjects of both groups must meet.
        id_column: The table's column of subject ids, if that has no usual name and is not the
            first.
        grid: The times, in place of the data's own: (T,), (n, T), (n, p, T), or a list with one
            grid a subject.
        names: The p node names, in place of the data's own.
        **options: How to read, where the files leave it open: match, layout, node, drop_node,
            window, overlap, events, span, event_column, axes, variable, stacked, subject_column,
            node_column, time_column, value_column, ignore_column, lengths, time_step, duplicates,
            cluster, constant, encoding, delimiter, decimal, header, missing and date_format.
            `help(jfgm.read)` describes each.

    Returns:
        The `Curves` of those who meet `by`, (n1, p, T), and of those who fail it, (n2, p, T). Both
        have the same nodes and times.
    """
    settings, notes = reading_options(options, names)
    roster = select(participants, where, by, id_column, settings, notes)
    curves, samples = read_samples(data, None, roster, settings, notes, grid)
    first = roster.in_first_group(samples, by)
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
    options, notes = reading_options({"cluster": None if clusters is None else "none"}, names)
    roster = select(None, (), None, None, options, notes)
    return read_samples(data, None, roster, options, notes, grid, clusters)[0]


def each_alone(data: Any, grid: Any, names: Iterable[Any] | None) -> Curves:
    """As `as_curves`, for samples that will be treated alone: one is enough, and none is left out.

    The values are not screened, since what that makes of one sample depends on the others.
    """
    if isinstance(data, Curves) or _is_array(data):
        return _relabelled(data if isinstance(data, Curves) else Curves(data), grid, names, None)
    options, notes = reading_options({"cluster": "none"}, names)
    roster = select(None, (), None, None, options, notes)
    curves = _assembled(data, None, roster, options, notes, grid, None, None, least=1)[0]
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
    clusters: Any = None,
    progress: Callable[[str, float], None] | None = None,
) -> tuple[Curves, list[Recording]]:
    """The checked curves, and each sample's recording. `files` are `data`'s, if already found."""
    given = grid, clusters, progress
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
    refuse_unused(options, notes)
    known = _given_axes(grid, options.names, options.stacked if clusters is None else clusters)
    doubt = found and check_reading(found, notes, known)
    if isinstance(grid, list | tuple) and grid and all(np.ndim(own) == 1 for own in grid):
        found, grid = _with_own_grids(found, grid), None
    try:
        samples = roster.samples(found, options, notes)
        if len(samples) >= least or options.cuts:
            samples = choose_nodes(repair_tables(samples, options, notes), options, notes)
            samples = _cut(samples, roster, options, notes) if options.cuts else samples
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
    # Where nodes are chosen, they were named first.
    names = None if options.chooses_nodes else options.names
    return _relabelled(curves, grid, names, clusters), samples


def _cut(
    recordings: list[Recording], roster: Roster, options: Options, notes: Notes
) -> list[Recording]:
    samples = cut_samples(recordings, options, notes)
    samples = roster.meeting(samples, notes, last=True, before=recordings)
    if not samples[0].cluster and not recordings[0].piece:
        what = "this recording" if len(recordings) == 1 else "these recordings"
        notes.add(f"The samples were cut from {what}, so the results hold for {what} alone")
    return samples


def _given_axes(grid: Any, names: Any, clusters: Any) -> list[str]:
    given = {"time": grid, "node": names, "subject": clusters}
    return [axis for axis, labels in given.items() if labels is not None]


def _one_subject(only: Recording) -> InputError:
    advice = only.advice or (
        "Give a folder or a list with one matrix a subject, or a 3-D array; in a long table, name "
        "the --subject-column; if the subjects stand one below another, give their number with "
        "--stacked; or cut one long recording into samples with --window"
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
