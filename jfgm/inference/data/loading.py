"""From curves in any units, in memory or in files, to batches of cosine coordinates."""

from collections.abc import Callable, Iterator
from contextlib import suppress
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
from jfgm.inference.data.batches import Batches, Batching, stacked
from jfgm.inference.data.confounds import confound_bases
from jfgm.inference.data.cosines import to_cosines
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.data.outline import Outline, Outliner, UnlikeTheFirstError
from jfgm.inference.data.windows import Windows
from jfgm.inference.rules import RULES, Rules
from jfgm.inference.stage import stage
from jfgm.projection.completion import complete
from jfgm.projection.quadrature import unit_grid

# This many scans show a course over time that all share.
_SOME_SCANS = 32


class Samples(NamedTuple):
    """Curves ready for the stages.

    Attributes:
        coordinates: each curve less the mean curve, in cosines.
        nuisance: with a row for each sample of the batches.
        confounds: for each batch, (b, k, T) orthonormal rows in cosines that span each sample's
            confounds; None where there are none.
        units: (p,), the scale to take out of each node; zero if the node never varies.
        to_units: (p,), the factors that bring the coordinates to those units. The cleaning applies
            them together with its gains, at no cost.
        windows: the stretch of a scan that each sample is.
        grid: the times of a sample's points.
    """

    coordinates: Batches
    nuisance: Nuisance
    confounds: list[Any]
    units: Float[Any, " p"]
    to_units: Float[np.ndarray, " p"]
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
    """Load an (n, p, T) array, which may be traced, or scans that are read one at a time.

    Scans that are all like the first few take one pass. Others take one more, for their outline.
    """
    in_batches = partial(_in_batches, curves, nuisance, grid, rules, devices, tick)
    if not hasattr(curves, "scan"):
        return in_batches(Outline.of_array(curves), None)
    outliner = Outliner(curves, nuisance, tick)
    if expected := outliner.expected():
        with suppress(UnlikeTheFirstError):
            samples = in_batches(expected, partial(outliner.scan_within, expected))
            # The units of all scans, so that it does not matter which came first.
            units = outliner.whole().units
            to_units = (expected.units / units).astype(samples.to_units.dtype)
            return samples._replace(units=units, to_units=to_units)
    return in_batches(outliner.whole(), curves.scan)


def _in_batches(
    curves: Any,
    nuisance: Nuisance,
    grid: Any,
    rules: Rules,
    devices: Devices | None,
    tick: Callable[[float], None],
    outline: Outline,
    read: Any,
) -> Samples:
    """`read` gives a scan by its position, and is None if the curves are an array."""
    (lengths, steps, mean, units), in_files = outline, read is not None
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
        some = map(read, evenly(np.unique(scans[plan.own[plan.own >= 0]]), _SOME_SCANS))
        notes = windows.notes(curves.subjects, some, rules)
        nuisance = nuisance._replace(notes=(*nuisance.notes, *notes))

    def window(row: int) -> np.ndarray:
        own = windows.cut(read(scans[row]), row)
        return own.copy() if windows.change_scans else own  # a view would keep a long scan alive

    def transformed(values: Any) -> Float[Array, "b p T"]:
        """From a list of windows, or from an array, which it overwrites."""
        values = stacked(values) if in_files else values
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
            values = _each_filled([*map(window, there)]) if in_files else curves[there]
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
    return Samples(batches, nuisance, confounds, units, np.ones(len(units), dtype), windows, times)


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


def _each_filled(scans: list[Float[np.ndarray, "p T"]]) -> list[Float[np.ndarray, "p T"]]:
    return [*filled(stacked(scans))] if any(np.isnan(scan).any() for scan in scans) else scans


def filled(values: Float[np.ndarray, "b p T"]) -> Float[np.ndarray, "b p T"]:
    return complete(Curves(values)).values.copy() if np.isnan(values).any() else values
