"""Times as clocks and diaries record them: rounded, repeated, with gaps, or as a day and a beep."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jfgm.core.errors import InputError
from jfgm.io.recordings import Recording

#: Until all tables are read, a diary's time is its day times this, plus its beep.
MOST_BEEPS = 2**20
#: Among fewer points, uneven times may lie near a line by chance.
LEAST_STAMPS = 30
# A skipped point puts its neighbours half a step off the line through all the times.
_MOST_ROUNDING = 0.4
# Clocks whose steps differ by less run at one rate.
_SAME_RATE = 1e-3


def even_places(times: Float[np.ndarray, " T"]) -> tuple[Int[np.ndarray, " T"], float] | None:
    """Each rising time's place on an even grid, and the grid's step; None if there is no grid."""
    if len(times) < 2:
        return None
    times, rows = times - times[0], np.arange(len(times))
    if len(times) >= LEAST_STAMPS:
        step, start = np.polyfit(rows, times, 1)
        if np.abs(times - start - step * rows).max() < _MOST_ROUNDING * step:
            return rows, _rounded(step)
    steps = np.diff(times)
    unit = steps[steps < 1.5 * steps.min()].mean()
    counts = steps / unit
    # Over a long gap, the unit's own error adds up to more than any rounding.
    if np.abs(counts - counts.round())[counts < 10].max() >= 0.25 or counts.sum() > 2**52:
        return None
    places = np.r_[0, np.cumsum(counts.round())].astype(int)
    return places, _rounded(times[-1] / places[-1])


def _rounded(step: float) -> float:
    return float(f"{step:.12g}")


def on_even_grids(all_times: Sequence[np.ndarray]) -> list[tuple[np.ndarray, float] | None]:
    """`even_places` for several recordings, with one step for those that share a rate."""
    found = [even_places(times) if times.ndim == 1 else None for times in all_times]
    # Any times lie on some fine grid, such as that of whole seconds, and leave most of it empty.
    found = [own if own and np.median(np.diff(own[0])) == 1 else None for own in found]
    steps = sorted(own[1] for own in found if own)
    usual = steps[len(steps) // 2] if steps else 1.0
    return [
        own and (own[0], usual if abs(own[1] / usual - 1) < _SAME_RATE else own[1]) for own in found
    ]


def with_one_clock(recording: Recording) -> Recording:
    """Where each node has times of its own: a row for every time that any node has."""
    if recording.times is None or recording.times.ndim == 1:
        return recording
    timed = ~np.isnan(recording.times)
    times, rows = np.unique(recording.times[timed], return_inverse=True)
    # Times that differ only by rounding are the same time.
    new = np.diff(times, prepend=-np.inf) > 1e-9 * np.ptp(times)
    values = np.full((new.sum(), timed.shape[1]), np.nan)
    values[(np.cumsum(new) - 1)[rows], np.nonzero(timed)[1]] = recording.values[timed]
    return replace(recording, values=values, times=times[new])


def at_stated_step(recording: Recording) -> Recording:
    if recording.step is None:
        return recording
    if recording.times is not None:
        raise InputError(
            f"{recording.origin} has times of its own. Leave --time-step out, or give "
            "--time-column none and --ignore-column."
        )
    return replace(recording, times=recording.step * np.arange(len(recording.values)), step=None)


def spread_in_gaps(stamps: Float[np.ndarray, " T"]) -> Float[np.ndarray, " T"] | None:
    """Sorted stamps, with each repeat moved to a free step beside it; None if one has no room."""
    times, first, counts = np.unique(stamps, return_index=True, return_counts=True)
    if len(times) == len(stamps):
        return stamps
    if len(times) < max(LEAST_STAMPS, 0.9 * len(stamps)):
        return None
    gaps = np.diff(times)
    step = gaps[gaps < 1.5 * np.median(gaps)].mean()
    room = np.r_[1, np.maximum((gaps / step).round(), 1), 1]
    earlier = np.maximum(counts - room[1:], 0)
    moved = stamps + step * (np.arange(len(stamps)) - np.repeat(first + earlier, counts))
    return moved if (earlier < room[:-1]).all() and (np.diff(moved) > 0).all() else None


def spread_evenly(stamps: Float[np.ndarray, " T"]) -> Float[np.ndarray, " T"] | None:
    """Sorted stamps of a coarse clock, with the rows of each tick spread up to the next tick."""
    times, first, counts = np.unique(stamps, return_index=True, return_counts=True)
    if len(times) < 2:
        return None
    gaps = np.diff(times)
    usual = np.median(gaps / counts[:-1])
    steps = np.r_[
        np.where(gaps < (1.5 * counts[:-1] + 0.25) * usual, gaps / counts[:-1], usual), usual
    ]
    # A recording may start within a tick.
    steps[0] = min(steps[0], usual)
    times[0] = times[1] - counts[0] * steps[0] if counts[1] > 1 else times[0]
    within = np.arange(len(stamps)) - np.repeat(first, counts)
    return np.repeat(times, counts) + within * np.repeat(steps, counts)


def with_counted_beeps(recordings: list[Recording]) -> list[Recording]:
    """A diary's prompts numbered in order, with as many a day as any subject has."""
    parts = [
        np.divmod(r.times, MOST_BEEPS) for r in recordings if r.in_beeps and r.times is not None
    ]
    if len(parts) < len(recordings):
        if parts:
            raise InputError("Only some of the tables give the time as a day and a beep.")
        return recordings
    days = [day - np.nanmin(day) * r.dated for (day, _), r in zip(parts, recordings, strict=True)]
    beeps = [beep for _, beep in parts]
    day_one, low = (min(map(np.nanmin, each)) for each in (days, beeps))
    size = max(map(np.nanmax, beeps)) - low + 1
    # Beeps may also be numbered through the whole study.
    size *= any((np.diff(own, axis=0) <= 0).any() for own in beeps)
    return [
        replace(r, times=(day - day_one) * size + beep - low + 1, dated=False, in_beeps=False)
        for r, day, beep in zip(recordings, days, beeps, strict=True)
    ]
