"""The strengths of subjects that a fit has not seen, each from its own curves alone."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jfgm.inference.algebra import TINY, pair_matrix
from jfgm.inference.couplings.band_fit import BandFit
from jfgm.inference.data.batches import Batches, Batching
from jfgm.inference.data.cosines import to_cosines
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
    """A fit's cleaning, basis and regressions, as a fixed function of one subject's curves.

    Attributes:
        nodes: The input's nodes that were analysed. The pairs of the others have strength zero.
        mean: Their mean curves.
        units: The scale that is taken out of each.
        tested: The components in use.
        levelling: The share of a curve's log power, beyond its subject's, that is taken out.
        offsets: What is then added to each node's log power.
    """

    nodes: Int[np.ndarray, " p"]
    mean: Float[np.ndarray, "1 p T"]
    units: Float[np.ndarray, "1 p 1"]
    components: ScoreBasis
    tested: Bool[np.ndarray, " T"]
    levelling: float
    offsets: Float[np.ndarray, "1 p"]
    residuals: ResidualMap
    reference: Reference

    @classmethod
    def of(cls, found: Selection, values: Float[np.ndarray, "n all T"]) -> "StrengthModel":
        """From a fit in bands and without nuisance, and the curves that it was given."""
        assert found.pooled is not None and isinstance(found.fit, BandFit)
        scores, (how, reference) = found.scores, residual_map(found.fit, found.structure.rules)
        own = values[:, scores.nodes]
        sizes = np.abs(own - np.median(own, axis=0, keepdims=True)).mean(axis=2, keepdims=True)
        units = sizes.mean(axis=0, keepdims=True)
        # No curve of outlying amplitude may take over the mean.
        weights = 1 / np.maximum(sizes / units, 1) ** 2
        mean = np.sum(weights * own, axis=0, keepdims=True) / weights.sum(axis=0, keepdims=True)
        tested = np.isin(np.arange(len(scores.measured)), found.pooled.structure.tested.components)
        model = cls(
            scores.nodes,
            mean,
            units,
            scores.basis,
            tested,
            0,
            mean[..., 0],
            how,
            reference,
        )
        # The fit's levelling depends on all subjects, so it is read off from what it did to them.
        before, after = (
            x.stack(log_powers, tested) for x in (model._scores(values), scores.batches)
        )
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

    def strengths(
        self, values: Float[np.ndarray, "n all T"], *, whiten: bool
    ) -> Float[np.ndarray, "n pairs"]:
        own = self._scores(values).stack(
            _strengths,
            self.tested,
            np.asarray(self.levelling),
            self.offsets,
            self.residuals,
            self.reference,
        )
        own = self._whitened(own) if whiten else own
        live = np.isin(np.arange(values.shape[1]), self.nodes)
        analysed = np.outer(live, live)[np.triu_indices(len(live), 1)]
        strengths = np.zeros((len(values), len(analysed)), own.dtype)
        strengths[:, analysed] = own
        return strengths

    def _whitened(self, strengths: Float[np.ndarray, "n pairs"]) -> Float[np.ndarray, "n pairs"]:
        """The distance from the pooled strengths, in the tangent space of the pooled covariance."""
        root, whitener, pooled, *_ = self.reference
        directions = root / (np.linalg.norm(root, axis=0, keepdims=True) + TINY)
        both_sides, upper = directions @ whitener, np.triu_indices(len(root), 1)
        matrices = (pair_matrix(own - pooled, len(root)) for own in strengths)
        return np.array([(both_sides @ matrix @ both_sides)[upper] for matrix in matrices])

    def _scores(self, values: Float[np.ndarray, "n all T"]) -> Batches:
        own = np.nan_to_num((values[:, self.nodes] - self.mean) / self.units)
        own = own.astype(self.reference.root.dtype)
        plan = Batching.of(np.arange(len(own)), *own.shape[1:])
        coordinates = Batches(plan, map(to_cosines, plan.split(own)))
        return project_on(coordinates, self.components, self.tested)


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
