"""From curves in any units, in memory or in files, to batches of cosine coordinates."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jfgm.core.arrays import namespace
from jfgm.core.errors import InputError
from jfgm.core.machine.devices import Devices
from jfgm.core.spacing import evenly
from jfgm.curves import Curves
from jfgm.inference.data.batches import Batches, Batching, stacked, sum_over_processes
from jfgm.inference.data.confounds import confound_bases
from jfgm.inference.data.cosines import to_cosines
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.data.windows import Windows
from jfgm.inference.rules import RULES, Rules
from jfgm.inference.stage import stage
from jfgm.io.checks.codes import curve_ranges
from jfgm.projection.completion import complete
from jfgm.projection.quadrature import unit_grid

# This many scans show a course over time that all share.
_SOME_SCANS = 32


class Samples(NamedTuple):
    """Curves ready for the stages.

    Attributes:
        coordinates: each curve less the mean curve, in cosines and in `units`.
        nuisance: with a row for each sample of the batches.
        confounds: for each batch, (b, k, T) orthonormal rows in cosines that span each sample's
            confounds; None where there are none.
        units: (p,), the scale that was taken out of each node; zero if the node never varies.
        windows: the stretch of a scan that each sample is.
        grid: the times of a sample's points.
    """

    coordinates: Batches
    nuisance: Nuisance
    confounds: list[Any]
    units: Float[Any, " p"]
    windows: Windows
    grid: Float[np.ndarray, " T"]

    @property
    def scans(self) -> Int[np.ndarray, " n"]:
        return self.windows.scans


def load(
    curves: Any,
    nuisance: Nuisance,
    *,
    grid: Any = None,
    rules: Rules = RULES,
    devices: Devices | None = None,
    tick: Callable[[float], None] = lambda passes: None,
) -> Samples:
    """Load an (n, p, T) array, which may be traced, or scans that are read one at a time."""
    in_files = hasattr(curves, "scan")
    if in_files:
        lengths, steps, mean, units = _survey_files(curves, nuisance, tick)
    else:
        lengths, steps = np.full(len(curves), curves.shape[2]), np.full(len(curves), np.nan)
        mean, units = _survey_array(curves)
    windows, xp = Windows.of(lengths, steps, rules), np if in_files else namespace(curves)
    length, scans = windows.length, windows.scans
    if nuisance.confounds is not None:
        _check_confounds(nuisance, windows, getattr(curves, "files", None))
    nuisance = nuisance if windows.are_scans else nuisance.take(scans)
    shared = in_files or _spans_processes(devices)
    plan = Batching.of(
        nuisance.clusters, len(units), length, shared=shared, devices=devices, tick=tick
    )
    dtype = jnp.result_type(float if in_files or curves.dtype.itemsize > 4 else np.float32)
    divisors = xp.where(units > 0, units, np.inf)[None, :, None]

    if windows.change_scans:
        some = map(curves.scan, evenly(np.unique(scans[plan.own[plan.own >= 0]]), _SOME_SCANS))
        notes = windows.notes(curves.subjects, some, rules)
        nuisance = nuisance._replace(notes=(*nuisance.notes, *notes))

    def window(row: int) -> np.ndarray:
        return windows.cut(curves.scan(scans[row]), row)

    def transformed(values: Any) -> Float[Array, "b p T"]:
        """Overwrites `values`."""
        values = values.astype(np.promote_types(values.dtype, dtype), copy=False)
        values -= mean[None].astype(values.dtype)
        values /= divisors.astype(values.dtype)
        values = values.astype(dtype, copy=False)
        if lacking := plan.own.shape[1] - len(values):
            values = xp.pad(values, ((0, lacking), (0, 0), (0, 0)))
        return _each_to_cosines(values)

    def transforms() -> Iterator[Callable[[], Float[Array, "b p T"]]]:
        for rows in plan.own:
            there = rows[rows >= 0]
            values = filled(stacked(map(window, there), len(there))) if in_files else curves[there]
            yield partial(transformed, values)
            tick(1 / len(plan.own))

    confounds: list[Any] = [None] * len(plan.own)
    if nuisance.confounds is not None:
        series = [windows.cut(each, row) for row, each in enumerate(nuisance.confounds)]
        confounds = plan.split(confound_bases(series).astype(dtype))
    if windows.change_scans:  # where the step is unknown, time counts points
        times = np.arange(length) * np.nan_to_num(windows.step, nan=1)
    elif grid is None or len(grid) < length:  # a cohort's grid is that of the file it first opened
        times = unit_grid(None, length)
    else:
        times = np.asarray(grid)[:length]
    batches = Batches(plan, plan.overlapped(transforms(), mean))
    return Samples(batches, nuisance, confounds, units, windows, times)


@stage
def _each_to_cosines(batch: Float[Array, "b p T"]) -> Float[Array, "b p T"]:
    """A sample at a time: a whole batch's intermediate arrays would take fresh pages each call."""
    return jax.lax.map(to_cosines, batch)


def _check_confounds(nuisance: Nuisance, windows: Windows, files: Any) -> None:
    for index, series in enumerate(nuisance.confounds or ()):
        length = windows.recorded[index]
        used = min(length, windows.lengths[index], windows.length)
        whose = files[index] if files else f"sample {index} (from 0)"
        if series.shape[1] != length:
            raise InputError(
                f"The confounds of {whose} have {series.shape[1]} time points, "
                f"and its curves have {length}."
            )
        if len(series) > used - 3:
            raise InputError(
                f"The {len(series)} confounds of {whose} are too many for {used} time "
                "points: they would leave nothing of its curves. Choose fewer."
            )


def _spans_processes(devices: Devices | None) -> bool:
    return len({device.process_index for device in devices or ()}) > 1


def _survey_array(values: Float[Any, "n p T"]) -> tuple[Float[Any, "p T"], Float[Any, " p"]]:
    """The mean curves and each node's unit, taken out before any cast to float32."""
    xp = namespace(values)
    high, low = values.max(axis=0), values.min(axis=0)
    mean = values.mean(axis=0, dtype=float if xp is np else None)
    return mean, _units(high, low)


def _units(high: Float[Any, "p T"], low: Float[Any, "p T"]) -> Float[Any, " p"]:
    spread = (high / 2 - low / 2).max(axis=1)
    return spread * (spread > 4 * sys.float_info.epsilon * abs(high).max(axis=1))


def _survey_files(
    cohort: Any, nuisance: Nuisance, tick: Callable[[float], None]
) -> tuple[
    Int[np.ndarray, " n"],
    Float[np.ndarray, " n"],
    Float[np.ndarray, "p 1"],
    Float[np.ndarray, " p"],
]:
    """The scans' lengths and time steps, and the nodes' levels and units.

    A process reads its own scans only.
    """
    plan = Batching.of(nuisance.clusters, 1, 1, shared=True)
    if len(set(plan.owners)) < jax.process_count():
        raise InputError(f"{jax.process_count()} processes need at least as many subjects.")
    lengths, sums = np.zeros(len(cohort), int), np.zeros((3, len(cohort.names)))
    steps, failure = np.zeros(len(cohort)), None
    try:
        for row in plan.own[plan.own >= 0]:
            scan = cohort.scan(row)
            low, high = curve_ranges(scan)
            sums += np.nan_to_num([~np.isnan(high), high / 2 + low / 2, high / 2 - low / 2])
            lengths[row], steps[row] = scan.shape[1], cohort.time_step(row)
            tick(jax.process_count() / len(cohort))
    except InputError as error:
        failure = error
    if plan.process is not None:  # all must learn of a failure, or the others would wait for ever
        found = lengths, steps, sums, np.array(1 * bool(failure))
        lengths, steps, sums, failed = sum_over_processes(found)
        if failed and not failure:
            failure = InputError("Another process could not read a file, and has named it.")
    if failure:
        raise failure
    level, units = sums[1:] / np.maximum(sums[:1], 1)
    return lengths, steps, level[:, None], units


def filled(values: Float[np.ndarray, "b p T"]) -> Float[np.ndarray, "b p T"]:
    return complete(Curves(values)).values.copy() if np.isnan(values).any() else values
