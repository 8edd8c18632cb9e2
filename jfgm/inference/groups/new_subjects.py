"""The strengths of subjects that a fit has not seen, each from its own curves alone."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jfgm.inference.algebra import TINY, in_pairs, pair_matrix
from jfgm.inference.couplings.band_fit import BandFit
from jfgm.inference.data.alone import Prepared
from jfgm.inference.data.batches import Batches, Batching
from jfgm.inference.data.cosines import to_cosines
from jfgm.inference.data.windows import Windows
from jfgm.inference.groups.strengths import Reference, subject_strengths
from jfgm.inference.groups.subject_values import log_powers, residual_map
from jfgm.inference.pipeline import Selection
from jfgm.inference.regression.residuals import ResidualMap, take_residuals
from jfgm.inference.scores.basis import ScoreBasis, project_on
from jfgm.inference.stage import stage

_PARTS: dict[str, Any] = {
    "components": ScoreBasis,
    "residuals": ResidualMap,
    "reference": Reference,
}


class StrengthModel(NamedTuple):
    """A fit's basis and regressions, as a fixed function of one subject's residual curves.

    Attributes:
        nodes: The input's nodes that were analysed. The pairs of the others have strength zero.
        tested: The components in use.
        levelling: The share of a curve's log power, beyond its subject's, that is taken out.
        offsets: What is then added to each node's log power.
        length: The number of points in a window.
    """

    nodes: Int[np.ndarray, " p"]
    components: ScoreBasis
    tested: Bool[np.ndarray, " T"]
    levelling: float
    offsets: Float[np.ndarray, "1 p"]
    residuals: ResidualMap
    reference: Reference
    length: int

    @classmethod
    def of(cls, found: Selection, scans: Iterable[Sequence[Prepared]]) -> "StrengthModel":
        """From a fit in bands and without nuisance, and the scans that it was given, in chunks."""
        assert found.pooled is not None and isinstance(found.fit, BandFit)
        scores, fitted = found.scores, residual_map(found.fit, found.structure.rules)
        tested = np.isin(np.arange(len(scores.measured)), found.pooled.structure.tested.components)
        model = cls(
            scores.nodes, scores.basis, tested, 0, np.zeros((1, 1)), *fitted, len(scores.grid)
        )
        # The fit's levelling depends on all subjects, so it is read off from what it did to them.
        before = np.concatenate([model._scores(x)[0].stack(log_powers, tested) for x in scans])
        after = scores.batches.stack(log_powers, tested)
        spread = before - before.mean(axis=0, keepdims=True)
        share = np.sum(spread * (before - after)) / (np.sum(spread**2) + TINY)
        offsets = np.mean(after - (1 - share) * before, axis=0, keepdims=True)
        return model._replace(levelling=float(share), offsets=offsets)

    def as_plain(self) -> dict[str, Any]:
        """Without jfgm's own classes, so that a pickle does not depend on where they are."""
        return {
            name: value._asdict() if name in _PARTS else value
            for name, value in self._asdict().items()
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "StrengthModel":
        return cls(**plain | {name: part(**plain[name]) for name, part in _PARTS.items()})

    def features(self, scans: Sequence[Prepared], *, whiten: bool) -> Float[np.ndarray, "n pairs"]:
        """A pair of which a scan lacks a node has the pooled strength."""
        scores, windows = self._scores(scans)
        fitted = self.tested, np.asarray(self.levelling), self.offsets, self.residuals
        own = windows.scan_means(scores.stack(_strengths, *fitted, self.reference))
        absent = np.array([in_pairs(scan.absent[self.nodes]) for scan in scans])
        own = np.where(absent, self.reference.pooled[None], own).astype(own.dtype)
        own = self._whitened(own) if whiten else own
        analysed = ~in_pairs(~np.isin(np.arange(len(scans[0].absent)), self.nodes))
        strengths = np.zeros((len(scans), len(analysed)), own.dtype)
        strengths[:, analysed] = own
        return strengths

    def _whitened(self, strengths: Float[np.ndarray, "n pairs"]) -> Float[np.ndarray, "n pairs"]:
        """The distance from the pooled strengths, in the tangent space of the pooled covariance."""
        root, whitener, pooled, *_ = self.reference
        directions = root / (np.linalg.norm(root, axis=0, keepdims=True) + TINY)
        both_sides, upper = directions @ whitener, np.triu_indices(len(root), 1)
        matrices = (pair_matrix(own - pooled, len(root)) for own in strengths)
        return np.array([(both_sides @ matrix @ both_sides)[upper] for matrix in matrices])

    def _scores(self, scans: Sequence[Prepared]) -> tuple[Batches, Windows]:
        lengths = np.array([scan.curves.shape[1] for scan in scans])
        windows = Windows.sized(lengths, np.full(len(scans), np.nan), self.length, np.nan)
        cuts = [
            windows.cut(scans[scan].curves[self.nodes], row)
            for row, scan in enumerate(windows.scans)
        ]
        own = np.stack(cuts).astype(self.reference.root.dtype)
        plan = Batching.of(np.arange(len(own)), *own.shape[1:])
        coordinates = Batches(plan, map(to_cosines, plan.split(own)))
        return project_on(coordinates, self.components, self.tested), windows


@stage
def _strengths(
    scores: Float[Array, "b p T"],
    tested: Array,
    levelling: Array,
    offsets: Array,
    how: ResidualMap,
    reference: Reference,
) -> Float[Array, "b pairs"]:
    gains = jnp.exp((offsets - levelling * log_powers(scores, tested)) / 2)
    return subject_strengths(take_residuals(scores * gains[:, :, None], how), reference)
