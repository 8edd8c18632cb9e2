"""Recordings to one array: nodes matched by name, and times aligned."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.curves import Curves, on_common_grid
from jfgm.io.arrays.memory import require_room
from jfgm.io.discovery.bids import is_xcpd_series
from jfgm.io.discovery.kinds import match_advice
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.times import LEAST_STAMPS, at_stated_step, even_places, on_even_grids
from jfgm.io.vocabulary import ONE_LABEL

USED_WHOLE = "Scans of unequal length or time step are used whole"
_ADD_HEADER = "Add a header of node names; or, if each row is a node, give --axes node,time"


def assemble(recordings: list[Recording], options: Options, notes: Notes) -> Curves:
    """Stack the recordings. Their values are not yet checked."""
    names, columns = match_nodes(recordings, notes)
    recordings = [at_stated_step(recording) for recording in recordings]
    recordings, whole = _align_times(recordings, options, notes)
    nodes = len(names) if names else recordings[0].values.shape[1]
    shape = (len(recordings), nodes, max(len(recording.values) for recording in recordings))
    require_room(shape, "the curves")
    values = np.full(shape, np.nan)
    for block, recording, own in zip(values, recordings, columns, strict=True):
        block[own, : len(recording.values)] = recording.values.T
    subjects = [recording.label for recording in recordings]
    clusters = [recording.cluster for recording in recordings] if recordings[0].cluster else None
    lengths = [len(recording.values) for recording in recordings] if whole else None
    pieces = [(r.piece.recording, r.piece.onset) for r in recordings if r.piece]
    about = names, subjects, (), clusters, lengths, pieces if len(pieces) == len(values) else None
    longest = max(recordings, key=lambda recording: len(recording.values))
    if longest.times is None or (longest.times.ndim == 1 and _same_times(recordings, whole)):
        return Curves(values, longest.times, *about)
    grid = np.full(shape, np.nan)
    for block, recording, own in zip(grid, recordings, columns, strict=True):
        block[own, : len(recording.values)] = np.transpose(np.asarray(recording.times))
    curves = Curves(values, grid, *about)
    return curves if whole else on_common_grid(curves)


def _same_times(recordings: list[Recording], as_far_as_they_go: bool = False) -> bool:
    times = [np.asarray(recording.times) for recording in recordings]
    longest = max(times, key=len)
    return all(
        np.array_equal(own, longest[: len(own) if as_far_as_they_go else None]) for own in times
    )


def _tally(recordings: list[Recording], measure: Callable[[Recording], Hashable]) -> str:
    """Each value of a measure with the recordings that have it, the commonest first."""
    groups = defaultdict(list)
    folder = f"{recordings[0].file.parent}{os.sep}" if recordings[0].file else ""
    for recording in recordings:
        groups[measure(recording)].append(recording.origin.removeprefix(folder))
    ranked = sorted(groups.items(), key=lambda group: -len(group[1]))
    return listing((f"{value} in {len(own)} ({listing(own, 2)})" for value, own in ranked), 4)


def match_nodes(
    recordings: list[Recording], notes: Notes
) -> tuple[list[str] | None, list[list[int] | slice]]:
    """All nodes' names, and the positions among them of each recording's columns."""
    if all(recording.names is None for recording in recordings):
        if len({recording.values.shape[1] for recording in recordings}) > 1:
            raise InputError(
                "The subjects differ in their number of columns, and have no names to match them "
                f"by: {_tally(recordings, lambda r: r.values.shape[1])}. "
                + (_kinds(recordings) or _ADD_HEADER)
                + "."
            )
        return None, [slice(None)] * len(recordings)
    if any(recording.names is None for recording in recordings):
        raise InputError(
            "Nodes are matched by name, but only some subjects name theirs: "
            f"{_tally(recordings, lambda r: 'names' if r.names else 'none')}. "
            f"{_kinds(recordings) or 'If a first row was misjudged, give --header or --no-header'}."
        )
    headers = list(dict.fromkeys(recording.names or () for recording in recordings))
    # Letter case tells nodes apart only if some header has both spellings.
    cased = any(len({name.casefold() for name in header}) < len(header) for header in headers)
    fold = str if cased else str.casefold
    spellings: dict[str, str] = {}
    headers.sort(key=len, reverse=True)
    for header in headers:
        if spellings and 2 * sum(fold(name) in spellings for name in header) < len(header):
            one, other = (next(r for r in recordings if r.names == h) for h in (headers[0], header))
            raise InputError(
                f"{one.source} and {other.source} name different nodes: "
                f"{listing(one.names or (), 4)} against {listing(header, 4)}. "
                f"{match_advice(recordings) or 'Choose one kind of file with --match'}."
            )
        for name in header:
            if (known := spellings.setdefault(fold(name), name)) != name:
                notes.add(ONE_LABEL, f"{known} = {name}", noun="label")
    position = {key: i for i, key in enumerate(spellings)}
    columns = {header: [position[fold(name)] for name in header] for header in headers}
    return list(spellings.values()), [columns[recording.names or ()] for recording in recordings]


def _align_times(
    recordings: list[Recording], options: Options, notes: Notes
) -> tuple[list[Recording], bool]:
    """Recordings that all have times or all lack them; and whether they are to be used whole."""
    lengths = options.lengths
    timed = [recording for recording in recordings if recording.times is not None]
    equal = len({len(recording.values) for recording in recordings}) == 1
    if timed and len(timed) < len(recordings):
        if not (equal and _same_times(timed)):
            raise InputError(
                "Only some subjects have a time column: "
                f"{_tally(recordings, lambda r: 'none' if r.times is None else 'one')}. "
                "Name it with --time-column."
            )
        untimed = (r.origin for r in recordings if r.times is None)
        notes.add("Scans without a time column took the others' times", *untimed, noun="scan")
        return [replace(r, times=timed[0].times, dated=timed[0].dated) for r in recordings], False
    if equal and not timed:
        return recordings, lengths == "whole"
    if len({recording.dated for recording in recordings}) > 1:
        raise InputError(
            f"The times are {_tally(recordings, lambda r: 'dates' if r.dated else 'numbers')}."
        )
    times = [np.arange(1.0, len(r.values) + 1) if r.times is None else r.times for r in recordings]
    times = _from_origin(times, recordings[0].dated, notes)
    starts, ends = _ends(times)
    steps = np.array([_even_step(own) for own in times])
    scans = not np.isnan(steps).any()
    found = _tally(recordings, lambda r: f"{len(r.values)} time points") if not equal else ""
    apart = scans and np.ptp(ends - starts) > 0.99 * steps.max()
    # A few steps are the scanners' rates. Curves of a set number of points have one each.
    rates = np.unique(np.round(100 * np.log(steps))) if scans else steps
    unequal = apart and (not equal or 1 < len(rates) <= len(steps) / 2)
    if lengths == "whole" and not scans:
        raise InputError("--lengths whole needs evenly spaced times. Leave it out.")
    if lengths is None and unequal and not equal and (kinds := _kinds(recordings)):
        raise InputError(
            f"The scans differ in length: {found}. {kinds}. If all are wanted, give --lengths "
            "whole, crop, rescale or pad."
        )
    stated = (options.time_step is not None or options.cuts) and scans and np.ptp(steps) > 0
    if lengths == "whole" or (lengths is None and (unequal or stated)):
        if lengths is None:
            note = whole_scans_note(recordings[0].file)
            notes.add(note, *_sizes(recordings, steps, rated=equal), noun="scan")
        whole = (
            [_in_rows(r, own) for r, own in zip(recordings, times, strict=True)]
            if timed
            else recordings
        )
        return whole, True
    sizes = _sizes(recordings, steps, rated=False)
    if lengths == "rescale":
        spans = np.where(ends > starts, ends - starts, 1)
        times = [(t - start) / own for t, start, own in zip(times, starts, spans, strict=True)]
    recordings = [replace(r, times=own) for r, own in zip(recordings, times, strict=True)]
    if lengths == "crop":
        recordings = [
            _cropped(r, np.nanmin(ends) + 1e-9 * np.nanmax(ends - starts)) for r in recordings
        ]
    if lengths and found:
        note = f"The scans differ in length, and --lengths {lengths} was applied"
        notes.add(note, *sizes, noun="scan")
    return recordings, False


def _ends(times: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    starts, ends = ([end.reduce(own, axis=None) for own in times] for end in (np.fmin, np.fmax))
    return np.array(starts), np.array(ends)


def _from_origin(times: list[np.ndarray], dated: bool, notes: Notes) -> list[np.ndarray]:
    """Dates and a device's clock, counted from the first scan's start or from each scan's own."""
    starts, ends = _ends(times)
    apart = np.nanmax(starts) > np.nanmin(ends)
    # Sparse curves may cover different parts of one interval, as ages do in a growth study.
    stamped = min(map(len, times)) >= LEAST_STAMPS and np.ptp(starts) > 10 * np.max(ends - starts)
    own_start = apart and (dated or stamped or not np.isnan([*map(_even_step, times)]).any())
    origins = starts if own_start else np.full(len(times), np.nanmin(starts) * dated)
    # Dates since 1970 are exact to about a microsecond.
    times = [np.round(t - o, 6) if o else t for t, o in zip(times, origins, strict=True)]
    if not own_start:
        return times
    notes.add("The subjects' times do not overlap, so each is counted from its own start")
    if all(np.array_equal(own, times[0]) for own in times):
        return times
    # Each clock rounds its stamps in its own way.
    return [
        grid[0] * grid[1] if grid and len(own) >= LEAST_STAMPS else own
        for own, grid in zip(times, on_even_grids(times), strict=True)
    ]


def _sizes(recordings: list[Recording], steps: np.ndarray, *, rated: bool) -> list[str]:
    """Each scan with its length or its step. The least and the largest come first."""
    sizes = steps if rated else np.array([len(recording.values) for recording in recordings])
    order = np.argsort(sizes, kind="stable")
    form = "{} (steps of {:.4g})" if rated else "{} ({} time points)"
    return [form.format(recordings[i].label, sizes[i]) for i in (order[0], *order[:0:-1])]


def _kinds(recordings: list[Recording]) -> str:
    """Advice on --match, where each subject has files of several kinds."""
    numbers = [tuple(re.findall(r"\d+", r.owner)[:1]) for r in recordings]
    trials = any(r.trial for r in recordings)
    return "" if trials or 4 * len(set(numbers)) > 3 * len(numbers) else match_advice(recordings)


def whole_scans_note(file: Path | None) -> str:
    censored = (
        ". XCP-D deletes censored volumes; with each run's *_outliers.tsv beside its series they "
        "are put back as missing points"
    )
    return (
        f"{USED_WHOLE}, which suits recordings at rest; --lengths whole confirms it. For trials "
        "that share a course, give --lengths crop (keep the shortest's length), rescale (stretch "
        "each over one interval) or pad (the rest is missing)"
        f"{censored if file and is_xcpd_series(file) else ''}"
    )


def _in_rows(recording: Recording, times: np.ndarray) -> Recording:
    """An evenly spaced scan with one time a row, and no rows beyond its last."""
    times = times if times.ndim == 1 else np.fmax.reduce(times, axis=1)
    rows = ~np.isnan(times)
    return replace(recording, values=recording.values[rows], times=times[rows])


def _even_step(times: np.ndarray) -> float:
    """The step of a scan whose curves lack no time and are evenly spaced; otherwise NaN."""
    known = ~np.isnan(times)
    distinct = np.unique(times[known])
    steps = np.diff(distinct)
    whole = np.isin(known.sum(axis=0), (0, len(distinct))).all()
    # Times that were rounded for writing are a little uneven.
    if not whole or len(steps) < 2:
        return np.nan
    if np.ptp(steps) < 0.3 * steps.mean():
        return steps.mean()
    grid = even_places(distinct) if len(distinct) >= LEAST_STAMPS else None
    return grid[1] if grid and grid[0][-1] == len(steps) else np.nan


def _cropped(recording: Recording, end: float) -> Recording:
    times = np.asarray(recording.times)
    inside = times <= end
    if times.ndim == 1:
        return replace(recording, values=recording.values[inside], times=times[inside])
    values, times = np.where(inside, recording.values, np.nan), np.where(inside, times, np.nan)
    rows = inside.any(axis=1)
    return replace(recording, values=values[rows], times=times[rows])
