"""What must be known of all scans before they can be cut into batches and cast to float32."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jfgm.core.arrays import namespace
from jfgm.core.errors import InputError
from jfgm.inference.data.batches import Batching, sum_over_processes
from jfgm.inference.data.nuisance import Nuisance
from jfgm.io.checks.codes import curve_ranges

# If this many scans are alike, the others are expected to be so too.
_FIRST_SCANS = 32
# In the first scans' units, and from their level. Further off, float32 would keep too few digits.
_LARGEST_VALUE = 1e4


class Outline(NamedTuple):
    """The scans' lengths and time steps, and the `mean` and `units` to take out of their values.

    A node that never varies has the unit zero.
    """

    lengths: Int[np.ndarray, " n"]
    steps: Float[np.ndarray, " n"]
    mean: Float[Any, "p #T"]
    units: Float[Any, " p"]

    @classmethod
    def of_array(cls, values: Float[Any, "n p T"]) -> "Outline":
        count, _, length = values.shape
        high, low = values.max(axis=0), values.min(axis=0)
        mean = values.mean(axis=0, dtype=float if namespace(values) is np else None)
        spread = (high / 2 - low / 2).max(axis=1)
        units = spread * (spread > 4 * sys.float_info.epsilon * abs(high).max(axis=1))
        return cls(np.full(count, length), np.full(count, np.nan), mean, units)


class UnlikeTheFirstError(Exception):
    """A scan does not fit the outline that was expected from the first ones."""


class Outliner:
    """Gathers the outline of scans that are read one at a time. A process reads only its own."""

    def __init__(self, cohort: Any, nuisance: Nuisance, tick: Callable[[float], None]) -> None:
        self.cohort, self.confounds, self.tick = cohort, nuisance.confounds, tick
        plan = Batching.of(nuisance.clusters, 1, 1, shared=True)
        if len(set(plan.owners)) < jax.process_count():
            raise InputError(f"{jax.process_count()} processes need at least as many subjects.")
        self.rows, self.alone = plan.own[plan.own >= 0], plan.process is None
        self.lengths, self.steps = np.zeros(len(cohort), int), np.zeros(len(cohort))
        self.sums = np.zeros((3, len(cohort.names)))

    def expected(self) -> Outline | None:
        """The outline if all scans are like the first few; None where that is in doubt."""
        if not self.alone or len(self.rows) <= _FIRST_SCANS:
            return None
        for row in (first := self.rows[:_FIRST_SCANS]):
            self._read(row)
        lengths = {*self.lengths[first], *(each.shape[1] for each in self.confounds or ())}
        steps = np.unique(self.steps[first])
        level, units = _level_and_units(self.sums)
        if len(lengths) > 1 or len(steps) > 1 or not units.all():
            return None
        count = len(self.rows)
        return Outline(np.full(count, lengths.pop()), steps.repeat(count), level, units)

    def scan_within(self, expected: Outline, row: int) -> Float[np.ndarray, "p T"]:
        """Raises `UnlikeTheFirstError` if the scan does not fit."""
        scan, ends = self._read(row)
        if (
            self.lengths[row] != expected.lengths[row]
            or not np.array_equal(self.steps[row], expected.steps[row], equal_nan=True)
            or (abs(ends - expected.mean.T) / _LARGEST_VALUE > expected.units[None]).any()
        ):
            raise UnlikeTheFirstError
        return scan

    def whole(self) -> Outline:
        """Reads the scans that have not been met."""
        lengths, steps, sums, failure = self.lengths, self.steps, self.sums, None
        try:
            for row in self.rows[lengths[self.rows] == 0]:
                self._read(row)
        except InputError as error:
            failure = error
        if not self.alone:  # all must learn of a failure, or the others would wait for ever
            found = lengths, steps, sums, np.array(1 * bool(failure))
            lengths, steps, sums, failed = sum_over_processes(found)
            if failed and not failure:
                failure = InputError("Another process could not read a file, and has named it.")
        if failure:
            raise failure
        return Outline(lengths, steps, *_level_and_units(sums))

    def _read(self, row: int) -> tuple[Float[np.ndarray, "p T"], Float[np.ndarray, "2 p"]]:
        """A scan, and its curves' least and greatest values."""
        scan = self.cohort.scan(row)
        low, high = ends = np.array(curve_ranges(scan))
        if not self.lengths[row]:
            self.sums += np.nan_to_num([~np.isnan(high), high / 2 + low / 2, high / 2 - low / 2])
            self.lengths[row], self.steps[row] = scan.shape[1], self.cohort.time_step(row)
            self.tick(jax.process_count() / len(self.cohort))
        return scan, ends


def _level_and_units(
    sums: Float[np.ndarray, "3 p"],
) -> tuple[Float[np.ndarray, "p 1"], Float[np.ndarray, " p"]]:
    level, units = sums[1:] / np.maximum(sums[:1], 1)
    return level[:, None], units
