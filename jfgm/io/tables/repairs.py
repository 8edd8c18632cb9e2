"""What one subject's table leaves open, and all of them together settle."""

from dataclasses import replace

import numpy as np

from jfgm.core.errors import InputError
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.times import with_counted_beeps

# Fewer points than this rise by chance too often to suggest a clock.
_LEAST_RISE = 5


def repair_tables(recordings: list[Recording], options: Options, notes: Notes) -> list[Recording]:
    """Drop the empty rows and columns that are only layout, and find an unnamed time column."""
    recordings = with_counted_beeps(recordings)
    if not all(recording.from_table for recording in recordings):
        return recordings
    if options.time_column is None and all(recording.times is None for recording in recordings):
        recordings = _with_row_numbers_as_time(recordings, notes)
    if all(recording.times is None for recording in recordings):
        recordings = _without_blank_rows(recordings, notes)
    if all(recording.names is None for recording in recordings):
        recordings = _without_margins(recordings, notes)
        _refuse_header_as_data(recordings, options)
    if options.time_column is None and all(recording.times is None for recording in recordings):
        # An index may stand before the time.
        for _ in range(2):
            recordings = _with_first_column_as_time(recordings, notes)
    return recordings


def _with_row_numbers_as_time(recordings: list[Recording], notes: Notes) -> list[Recording]:
    """Gaps in an index show where rows were taken out, as scrubbed frames are."""
    timed, uneven = [], []
    for recording in recordings:
        if recording.row_numbers is None:
            return recordings
        rows = ~np.isnan(recording.row_numbers)
        times = recording.row_numbers[rows].astype(float)
        if (np.diff(times) <= 0).any():
            return recordings
        if len(np.unique(np.diff(times))) > 1:
            uneven.append(recording.source)
        timed.append(replace(recording, values=recording.values[rows], times=times))
    if uneven:
        notes.add("Read the index as the time, for its gaps; --time-column none does not", *uneven)
    return timed if uneven else recordings


def _without_blank_rows(recordings: list[Recording], notes: Notes) -> list[Recording]:
    """An empty row is a missing time point where that makes the scans equally long."""
    blanks = [
        np.zeros(len(r.values), bool) if r.empty_rows is None else r.empty_rows for r in recordings
    ]
    # After the last value a spreadsheet may hold any number of empty rows.
    tails = [np.logical_and.accumulate(blank[::-1])[::-1] for blank in blanks]
    readings = [[np.zeros_like(blank) for blank in blanks], tails, blanks]
    if all(np.array_equal(blank, blanks[0]) for blank in blanks):
        readings = [blanks]
    equal = (drops for drops in readings if len({np.count_nonzero(~d) for d in drops}) == 1)
    repaired = []
    for recording, drop, tail in zip(recordings, next(equal, tails), tails, strict=True):
        if (drop & ~tail).any():
            notes.add("Skipped the empty rows", recording.source)
        repaired.append(
            replace(recording, values=recording.values[~drop]) if drop.any() else recording
        )
    return repaired


def _without_margins(recordings: list[Recording], notes: Notes) -> list[Recording]:
    """Without a header, a column at the side that is empty in every file is no node."""
    used = [np.flatnonzero(~r.empty_columns) for r in recordings if r.empty_columns is not None]
    if len(used) < len(recordings) or not all(map(len, used)):
        return recordings
    start, stop = min(own[0] for own in used), max(own[-1] for own in used) + 1
    if wider := [r.source for r in recordings if start or r.values.shape[1] > stop]:
        notes.add("Skipped the empty columns beside the table", *wider)
    return [replace(r, values=r.values[:, start:stop]) for r in recordings]


def _refuse_header_as_data(recordings: list[Recording], options: Options) -> None:
    first = recordings[0].values[0]
    if (
        options.header is None
        and len(recordings) > 1
        and len(np.unique(first[1:])) == len(first) - 1 > 1
        and all(np.array_equal(r.values[0], first, equal_nan=True) for r in recordings)
    ):
        raise InputError(
            f"{recordings[0].source}: every file begins with the same row of numbers. Give "
            "--header if they name the nodes, or --no-header if they are data."
        )


def _with_first_column_as_time(recordings: list[Recording], notes: Notes) -> list[Recording]:
    if min(min(len(r.values) - _LEAST_RISE, r.values.shape[1] - 2) for r in recordings) < 0:
        return recordings
    headings = {r.names[0] if r.names else "1" for r in recordings}
    columns = [recording.values[:, 0] for recording in recordings]
    steps = [np.diff(column) for column in columns]
    if len(headings) > 1 or not all((step > 0).all() for step in steps):
        return recordings
    if len(steps) == 1 and np.ptp(steps[0]) > 0.3 * steps[0].mean():
        return recordings
    # No measurement repeats exactly in every subject, nor rises by the same steps.
    longest = max(steps, key=len)
    tick = min(step.min() for step in steps)
    same = all(np.allclose(step, longest[: len(step)], rtol=1e-6, atol=0) for step in steps)
    ticking = all(np.isclose(step.min(), tick, rtol=1e-6, atol=0) for step in steps)
    heading = headings.pop()
    if not (same or ticking):
        if all((np.diff(r.values[:, 1:], axis=0) < 0).any(axis=0).all() for r in recordings):
            raise InputError(
                f"{recordings[0].source}: column {heading} alone rises in every subject. Give "
                f"--time-column {heading!r} if it is the time, or --time-column none if a node."
            )
        return recordings
    notes.add(
        "The first column rises alike in every subject, so it was read as an index or the time "
        "(--time-column none keeps it as a node)"
    )
    return [
        replace(r, values=r.values[:, 1:], names=r.names and r.names[1:], times=column)
        for r, column in zip(recordings, columns, strict=True)
    ]
