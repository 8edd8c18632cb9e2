"""Scans of unequal length or time step, as windows of one length and one step.

The scans are taken to be stationary, so that any stretch of one shows the same dependence.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jfgm.core.errors import InputError, with_cases
from jfgm.inference.algebra import TINY
from jfgm.inference.rules import Rules

# Time steps that differ by less are one step, rounded for writing.
_SAME_STEP = 0.01
# Those that differ by more than this factor are in other units, as minutes and seconds are.
_MOST_RATIO = 50
# A course that scans share is looked for in their slowest cosines, and in their first points.
_SLOW_COSINES, _FIRST_POINTS = 16, 64


class Windows(NamedTuple):
    """Windows that cover every scan. A scan that is too short for one is mirrored to fill it.

    Attributes:
        length: The number of points in a window.
        step: The time between them; NaN if that is unknown.
        recorded: Each scan's own number of points.
        lengths: The same at the common step.
        scans: The scan that each window comes from, in rising order.
        starts: Where in that scan it starts.
    """

    length: int
    step: float
    recorded: Int[np.ndarray, " n"]
    lengths: Int[np.ndarray, " n"]
    scans: Int[np.ndarray, " m"]
    starts: Int[np.ndarray, " m"]

    @classmethod
    def of(
        cls, recorded: Int[np.ndarray, " n"], steps: Float[np.ndarray, " n"], rules: Rules
    ) -> "Windows":
        """As long and as finely sampled as all but a few of the scans are."""
        rates = 1 / steps[~np.isnan(steps)]
        step = 1 / _usual_least(rates, rules) if rates.size else np.nan
        return cls.sized(
            recorded, steps, int(_usual_least(at_step(recorded, steps, step), rules)), step
        )

    @classmethod
    def sized(
        cls,
        recorded: Int[np.ndarray, " n"],
        steps: Float[np.ndarray, " n"],
        length: int,
        step: float,
    ) -> "Windows":
        lengths = at_step(recorded, steps, step)
        counts, spare = -(-lengths // length), np.maximum(lengths - length, 0)
        scans = np.repeat(np.arange(len(lengths)), counts)
        places = np.arange(len(scans)) - (np.cumsum(counts) - counts)[scans]
        starts = (places * (spare / np.maximum(counts - 1, 1))[scans]).round().astype(int)
        return cls(length, float(step), recorded, lengths, scans, starts)

    @property
    def are_scans(self) -> bool:
        """Whether each scan is one window, so that all have their moments in common."""
        return len(self.scans) == len(self.lengths)

    @property
    def change_scans(self) -> bool:
        return bool(((self.recorded != self.length) | (self.lengths != self.length)).any())

    @property
    def shares(self) -> Float[np.ndarray, " m"]:
        """Each window's weight, so that no point counts twice where they overlap or mirror."""
        return (self.lengths / np.bincount(self.scans) / self.length)[self.scans]

    def scan_means(self, values: Float[np.ndarray, "m *rest"]) -> Float[np.ndarray, "n *rest"]:
        """The mean of each scan's windows."""
        if self.are_scans:
            return values
        ends = np.cumsum(np.bincount(self.scans))
        return np.stack([own.mean(axis=0) for own in np.split(values, ends[:-1])])

    def cut(self, scan: Float[np.ndarray, "k recorded"], row: int) -> Float[np.ndarray, "k length"]:
        """Window `row`, from its scan's curves or confounds."""
        scan = resampled(scan, self.lengths[self.scans[row]])
        if (lacking := self.length - scan.shape[1]) > 0:
            return np.pad(scan, ((0, 0), (0, lacking)), "symmetric")
        return scan[:, self.starts[row] : self.starts[row] + self.length]

    def firsts(self, scans: Sequence[np.ndarray]) -> list[Float[np.ndarray, "k length"]]:
        """The first window of each scan."""
        rows = np.searchsorted(self.scans, np.arange(len(self.lengths)))
        return [self.cut(scan, row) for scan, row in zip(scans, rows, strict=True)]

    def notes(self, subjects: Sequence[str], some: Iterable[np.ndarray], rules: Rules) -> list[str]:
        """What to warn of. `some` are a few of the scans, which are read only if need be."""
        notes = []
        if short := np.flatnonzero(2 * self.lengths < self.length).tolist():
            note = (
                "Some scans are far shorter than the rest, and count for less. Leave them out if "
                "they were aborted"
            )
            cases = (f"{subjects[row]} ({self.recorded[row]} points)" for row in short)
            notes.append(with_cases(note, cases, "scan"))
        if np.ptp(self.lengths) and (share := _shared_course(some)) > rules.shared_course:
            notes.append(
                f"The scans share a course over time, which holds {share:.0%} of their variance. "
                "It cannot be taken out of whole scans of unequal length, and makes false edges. "
                "Give --lengths crop if it is tied to their start, or rescale if it stretches with "
                "their length."
            )
        return notes


def at_step(
    lengths: Int[np.ndarray, " n"], steps: Float[np.ndarray, " n"], step: float
) -> Int[np.ndarray, " n"]:
    """The scans' lengths at another time step. One whose step is unknown stays as it is."""
    if (far := np.abs(np.log(steps / step)) > np.log(_MOST_RATIO)).any():
        raise InputError(
            f"Some scans have a time step of {steps[far][0]:g}, and others of {step:g}. Give all "
            "times in one unit, or resample the scans first."
        )
    others = np.maximum((lengths * steps / step).round(), 2)
    return np.where(np.abs(steps / step - 1) > _SAME_STEP, others, lengths).astype(int)


def resampled(scan: Float[np.ndarray, "k T"], length: int) -> Float[np.ndarray, "k length"]:
    """The same cosines on another number of points. Those too fast for it are cut, not aliased."""
    if (points := scan.shape[1]) == length:
        return scan
    from scipy import fft

    missing, times = np.isnan(scan), np.arange(points)
    scan = np.where(missing, 0, scan)
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        scan[row] = np.interp(times, times[~missing[row]], scan[row, ~missing[row]])
    values = fft.idct(fft.dct(scan, norm="forward"), n=length, norm="forward")
    nearest = ((np.arange(length) + 0.5) * points / length).astype(int)
    return np.where(missing[:, nearest], np.nan, values)


def _usual_least(sizes: Float[np.ndarray, " n"], rules: Rules) -> float:
    """The least size but for a few. A very large one counts no more than the median."""
    sizes = np.sort(sizes)
    held = np.cumsum(np.minimum(sizes, np.median(sizes)))
    return float(sizes[np.searchsorted(held, rules.short_share * held[-1], side="right")])


def _shared_course(scans: Iterable[np.ndarray]) -> float:
    """The share of variance in the scans' mean beyond chance, aligned in the better of two ways."""
    stretched, from_start = [], []
    for scan in scans:
        seen = ~np.isnan(scan)
        sums = np.where(seen, scan, 0).sum(axis=1, keepdims=True, dtype=float)
        waves = np.where(seen, scan - sums / np.maximum(seen.sum(axis=1, keepdims=True), 1), 0)
        waves /= np.maximum(waves.std(axis=1, keepdims=True), np.finfo(float).tiny)
        stretched.append(resampled(waves, _SLOW_COSINES))
        first = waves[:, :_FIRST_POINTS]
        from_start.append(np.pad(first, ((0, 0), (0, _FIRST_POINTS - first.shape[1]))))
    count = len(stretched)
    slow, early = (
        (np.mean(np.sum(each, axis=0) ** 2) / count - np.mean(np.square(each))) / max(count - 1, 1)
        for each in (stretched, from_start)
    )
    return float(max(slow, early / (np.mean(np.square(from_start)) + TINY)))
