"""Each sample's features: what is learnt from some samples, and applied to each one alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jfgm.analysis.group_settings import pooled_fit
from jfgm.core.checks import check_version, node_order
from jfgm.core.errors import InputError, warn, with_cases
from jfgm.core.spacing import evenly
from jfgm.curves import Curves, is_default_grid
from jfgm.inference.data.alone import Preparation, Prepared
from jfgm.inference.data.filling import TimeCovariance
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.data.windows import Windows
from jfgm.inference.groups.new_subjects import StrengthModel
from jfgm.inference.groups.tangent import CorrelationModel
from jfgm.io import Cohort
from jfgm.io.whole import WholeScans
from jfgm.presets.base import Ticker
from jfgm.presets.default import Default
from jfgm.projection.completion import complete, needs_new_grid

IN_BANDS = ("scalar", "diagonal", "phase")
_VERSION = 2
# This many scans are held at a time, and show how far correlations should be shrunk.
_CHUNK = 64


class FeatureModel(NamedTuple):
    """How a scan is prepared, and then measured."""

    preparation: Preparation
    measure: StrengthModel | CorrelationModel

    @classmethod
    def of(
        cls, data: Curves | Cohort, kind: str, preset: Default
    ) -> tuple["FeatureModel", Float[np.ndarray, " T"]]:
        """From screened curves or a cohort. It comes with the fitted times."""
        smooth = None
        if isinstance(data, Curves) and not data.lengths and needs_new_grid(data):
            data = _on_grid(data, (smooth := complete(data)).grid)
        scans: Any = data if isinstance(data, Cohort) else WholeScans(data)
        rows, rules = range(len(scans)), preset.rules
        few = evenly(np.array(rows), _CHUNK)
        lengths = np.array([scans.scan(row).shape[1] for row in rows])
        windows = Windows.of(lengths, np.array([scans.time_step(row) for row in rows]), rules)
        for note in windows.notes(scans.subjects, map(scans.scan, few), rules):
            warn(note)
        ready = _Ready(scans, Preparation.of(scans, windows, rules, smooth), slice(None))
        measure: StrengthModel | CorrelationModel
        if kind == "partial":
            measure = _strength_model(ready, preset)
        elif kind == "total":
            measure = CorrelationModel.plain(map(ready.prepared, rows))
        else:
            some = [ready.prepared(row) for row in few]
            measure = CorrelationModel.tangent(map(ready.prepared, rows), some, rules)
        return cls(ready.preparation, measure), scans.grid

    def features(
        self, data: Curves | Cohort, names: Sequence[str], grid: np.ndarray, *, whiten: bool
    ) -> Float[np.ndarray, "n pairs"]:
        """A row for each sample. `names` and `grid` are those that were fitted."""
        order = node_order(data.names, names, "These curves and those fitted")
        if isinstance(data, Curves) and self._goes_by_time(data, grid):
            data = _on_grid(data, grid)
        ready = _Ready(
            data if isinstance(data, Cohort) else WholeScans(data), self.preparation, order
        )
        rows, lacking, unlike = [], [], []
        for chunk in ready.chunks():
            rows.append(self.measure.features(chunk, whiten=whiten))
            lacking += [(scan.absent & (self.preparation.units[:, 0] > 0)).any() for scan in chunk]
            unlike += [scan.unlike for scan in chunk]
        subjects = np.array(data.subjects)
        if any(lacking):
            note = (
                "Some samples lack a node's curve, and get the fitted samples' usual value at its "
                "pairs"
            )
            warn(with_cases(note, subjects[lacking], "sample"))
        if any(unlike):
            note = (
                "Some samples' levels or units are unlike those fitted. Each of their curves was "
                "given the usual level and scale, which makes their features less exact"
            )
            warn(with_cases(note, subjects[unlike], "sample"))
        return np.concatenate(rows)

    def _goes_by_time(self, data: Curves, grid: Float[np.ndarray, " T"]) -> bool:
        """Whether the points must be placed by their times, and not taken in their order."""
        if self.preparation.in_time.noise or (data.grid.ndim > 1 and not data.lengths):
            return True
        timed = not (is_default_grid(grid) or is_default_grid(data.grid))
        return timed and self.preparation.mean.shape[1] > data.shape[2]

    def as_plain(self) -> dict[str, Any]:
        """Without jfgm's own classes, so that a pickle does not depend on where they are."""
        parts = {"preparation": self.preparation.as_plain(), "parts": self.measure.as_plain()}
        return {"version": _VERSION} | parts

    @classmethod
    def from_plain(cls, plain: dict[str, Any], nodes: int) -> "FeatureModel":
        check_version("EdgeStrengths", plain["version"], _VERSION)
        if plain["version"] == 1:
            return _from_version_1(dict(plain["parts"]), nodes)
        parts = plain["parts"]
        measure = (
            StrengthModel.from_plain(parts) if "reference" in parts else CorrelationModel(**parts)
        )
        return cls(Preparation.from_plain(plain["preparation"]), measure)


@dataclass(frozen=True, eq=False)
class _Ready:
    """Scans after their preparation, which the pooled fit reads as it does a cohort."""

    scans: Any
    preparation: Preparation
    order: Any
    grid = None

    def prepared(self, row: int) -> Prepared:
        scan = self.scans.scan(row)[self.order]
        if np.isinf(scan).any():
            raise InputError(
                f"Subject {self.subjects[row]} has an infinite value. Mark a missing point as NaN."
            )
        return self.preparation(scan, self.scans.time_step(row))

    def chunks(self) -> Iterator[list[Prepared]]:
        for start in range(0, len(self), _CHUNK):
            yield [self.prepared(row) for row in range(len(self))[start : start + _CHUNK]]

    def scan(self, row: int) -> Float[np.ndarray, "p T"]:
        """The pooled fit draws an absent curve, since a prediction in its place makes edges."""
        found = self.prepared(row)
        drawn = found.absent & (self.preparation.units[:, 0] > 0)
        return np.where(drawn[:, None], np.nan, found.curves)

    def time_step(self, row: int) -> float:
        return np.nan

    @property
    def names(self) -> tuple[str, ...]:
        return self.scans.names

    @property
    def subjects(self) -> tuple[str, ...]:
        return self.scans.subjects

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scans.shape

    def __len__(self) -> int:
        return len(self.scans)


def _strength_model(ready: _Ready, preset: Default) -> StrengthModel:
    nuisance = Nuisance.of(len(ready), ready.shape[2], clusters=ready.scans.clusters)
    for choices in (preset.choices(), replace(preset.choices(), blocks="diagonal")):
        found = pooled_fit(preset, ready, nuisance, choices, Ticker(None, 1))
        if found.choices.blocks in (None, *IN_BANDS):
            break
    if found.pooled is None:
        raise InputError("Fewer than 2 distinct nodes vary, so there is no pair to measure.")
    return StrengthModel.of(found, ready.chunks())


def _on_grid(curves: Curves, grid: Float[np.ndarray, " T"]) -> Curves:
    """Each point at the nearest of these times. Points that meet are averaged."""
    seen = ~np.isnan(curves.values)
    times, margin = np.broadcast_to(curves.grid, curves.shape)[seen], 0.1 * np.ptp(grid)
    if ((times < grid[0] - margin) | (times > grid[-1] + margin)).any():
        raise InputError(
            f"The curves' time points reach from {times.min():g} to {times.max():g}, and those "
            f"fitted from {grid[0]:g} to {grid[-1]:g}."
        )
    sums, counts = np.zeros((2, *curves.shape[:2], len(grid)))
    places = (*np.nonzero(seen)[:2], np.searchsorted((grid[1:] + grid[:-1]) / 2, times))
    np.add.at(sums, places, curves.values[seen])
    np.add.at(counts, places, 1)
    return replace(curves, values=sums / np.where(counts, counts, np.nan), grid=grid, lengths=None)


def _from_version_1(parts: dict[str, Any], nodes: int) -> FeatureModel:
    """It held the analysed nodes' mean curves and units among the strengths' parts."""
    length = parts["mean"].shape[2]
    mean, units = np.zeros((nodes, length)), np.zeros((nodes, 1))
    mean[parts["nodes"]], units[parts["nodes"]] = parts.pop("mean")[0], parts.pop("units")[0]
    measure = StrengthModel.from_plain(parts | {"length": length})
    rotation, variances = measure.components
    if rotation is not None:
        variances = np.r_[
            rotation**2 @ variances[: rotation.shape[1]], variances[rotation.shape[1] :]
        ]
    fitted = TimeCovariance(np.asarray(variances, float)), np.eye(nodes), np.zeros(nodes, bool)
    return FeatureModel(Preparation(False, mean, units, np.nan, *fitted), measure)
