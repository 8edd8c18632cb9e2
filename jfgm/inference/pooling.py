"""What all components say together: the noise, the design effect and the hidden signals."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.spacing import evenly
from jfgm.inference.algebra import diagonal, identity_like
from jfgm.inference.edges.design_effects import Sampling, design_effects
from jfgm.inference.edges.variation import (
    Residuals,
    correlation_variation,
    standardized_residuals,
    tile_bands,
)
from jfgm.inference.factors.counting import (
    Fitter,
    check_rank,
    choose_iterations,
    choose_rank,
    hidden_fitter,
    most_hidden,
    usual_iterations,
)
from jfgm.inference.factors.hidden import SparseFit
from jfgm.inference.regression.least_squares import regress_on_all
from jfgm.inference.regression.selectors import Selector
from jfgm.inference.rules import Rules
from jfgm.inference.scores.projecting import StandardScores
from jfgm.inference.spectra.bands import Bands, Bins, measure_bins, merge_bins, one_band
from jfgm.inference.spectra.noise import Split, are_correlated, faded_floor, must_stay_correlated
from jfgm.inference.spectra.splitting import Tested, choose_split, choose_tested

# The median of the absolute value of a standard normal variable.
_MEDIAN_Z = 0.6745


class PooledStructure(NamedTuple):
    """The discrete choices between scores and a coupling.

    Attributes:
        tested: the components that are tested, and the noise floor.
        design_effect: how many rows are worth one independent row, for the median pair.
        rank: the number of hidden signals, apart from those of a common reference.
        iterations: how often they and the graph are fitted in turn.
    """

    tested: Tested
    design_effect: float
    rank: int
    iterations: int


class Pooled(NamedTuple):
    """The summary of the scores that every coupling starts from.

    Attributes:
        bins: the covariance in each bin of components.
        band: the bins that carry signal as one band, without the noise.
        factors: the hidden signals in that band, and the sparse graph beside them.
    """

    scores: StandardScores
    bins: Bins
    band: Bands
    sampling: Sampling
    factors: SparseFit
    structure: PooledStructure

    @property
    def nodes(self) -> int:
        return len(self.scores.nodes)

    @property
    def independent_samples(self) -> float:
        return float(self.sampling.residual_freedom) / self.structure.design_effect

    @property
    def noise_share(self) -> float:
        """The share of the tested scores' variance that was subtracted as noise."""
        if self.band.noise is None:
            return 0.0
        white = diagonal(self.band.noise)
        return float(np.mean(white / (white + diagonal(self.band.covariances))))

    @property
    def white_noise(self) -> Float[Any, "p p"] | None:
        """The noise's covariance in a component, in units of the strongest one's variance."""
        if self.band.noise is None:
            return None
        return self.band.noise[0] / (self.band.weights[0] / self.bins.variances).sum()

    def is_crowded(self, rules: Rules) -> bool:
        return self.factors.neighbors.are_crowded(rules)

    def is_dense(self, rules: Rules) -> bool:
        """Whether most pairs seem related, and the rows suffice to hold all nodes fixed."""
        full = self.is_crowded(rules) or is_inflated(self.factors.median, self.nodes, rules)
        return full and self.can_hold_all(rules)

    def can_hold_all(self, rules: Rules) -> bool:
        rows = float(self.sampling.residual_freedom) * float(self.band.rows[0])
        return rows >= rules.dense_rows_a_node * self.nodes

    def with_rank(self, rank: int, selector: Selector, rules: Rules) -> "Pooled":
        """The same with another number of hidden signals."""
        factors = self.fitter(selector, rules, self.band)(rank, self.structure.iterations)
        return self._replace(factors=factors, structure=self.structure._replace(rank=rank))

    def fitter(self, selector: Selector, rules: Rules, band: Bands) -> Fitter:
        """What fits hidden signals in another band of these scores."""
        size = len(self.structure.tested.components)
        return hidden_fitter(
            self.scores.lost, band, self.independent_samples, size, selector, rules
        )


def is_inflated(median: Any, nodes: int, rules: Rules) -> bool:
    """Whether a median squared z over all pairs is more than a sparse graph gives."""
    return bool(nodes >= rules.least_for_sparse and median**0.5 > rules.dense_inflation * _MEDIAN_Z)


def pool(
    scores: StandardScores, structure: PooledStructure, selector: Selector, rules: Rules
) -> Pooled:
    """Sum the covariances, subtract the noise floor, and fit the hidden signals."""
    bins = _bins(scores, scores.measured, rules)
    bins, band = _tested_band(scores, bins, structure.tested, rules)
    fit = _fitter(scores, band, structure.tested, structure.design_effect, selector, rules)
    sampling = Sampling.of(scores.nuisance, scores.batches.dtype)
    return Pooled(
        scores, bins, band, sampling, fit(structure.rank, structure.iterations), structure
    )


def choose_pooling(
    scores: StandardScores,
    selector: Selector,
    rules: Rules,
    *,
    noise: bool | None,
    components: int | None,
    max_components: int | None,
    hidden: int | None,
    tested: Tested | None = None,
) -> Pooled:
    """`pool`, with what is None chosen from the data."""
    bins = _bins(scores, scores.measured, rules)

    if tested is not None:
        return _choose_factors(scores, bins, tested, hidden, selector, rules)
    subtract = False if scores.structure.ranks else noise
    split = choose_split(
        scores, bins, partial(_has_edges, scores, bins, selector, rules), subtract, rules
    )

    def pooled_with(split: Split, above_noise: int) -> Pooled:
        tested = choose_tested(scores, bins, split, above_noise, components, max_components)
        return _choose_factors(scores, bins, tested, hidden, selector, rules)

    pooled = pooled_with(*split)
    # Fading shows noise only among frequencies. Principal components may instead sort the times
    # by how strong a link is, which makes the correlations fade without any noise.
    may_fade = subtract is None and not (scores.structure.rotated or pooled.is_dense(rules))
    if pooled.band.noise is not None or not (subtract or may_fade):
        return pooled
    # The hidden signals go first, since a spectrum of their own would mask the fading.
    left = bins
    if (signals := pooled.factors.hidden) is not None:
        own = signals.removed_from(bins.covariances)
        left = bins._replace(covariances=own, variances=bins.variances * diagonal(own).mean(axis=1))
    if (faded := faded_floor(left, pooled.independent_samples, bool(subtract), rules)) is None:
        return pooled
    less = pooled_with(faded, int(bins.counts[list(faded.signal)].sum()))
    # Subtracting what is not white noise relates most pairs, where it should part some.
    return pooled if less.is_dense(rules) and not subtract else less


def _choose_factors(
    scores: StandardScores,
    bins: Bins,
    tested: Tested,
    rank: int | None,
    selector: Selector,
    rules: Rules,
) -> Pooled:
    bins, band = _tested_band(scores, bins, tested, rules)
    sampling, lost = Sampling.of(scores.nuisance, scores.batches.dtype), scores.lost
    effect = _design_effect(scores, bins, band, tested, sampling, rules)
    fit = _fitter(scores, band, tested, effect, selector, rules)
    if rank is None:
        rank = choose_rank(fit, len(lost), most_hidden(lost, rules), selector, rules)
    else:
        check_rank(lost, rank)
    iterations = 1
    if rank + lost.shape[1]:
        usual = usual_iterations(float(band.rows[0] * sampling.residual_freedom) / effect, rules)
        iterations = choose_iterations(partial(fit, rank), usual, rules)
    structure = PooledStructure(tested, effect, int(rank), iterations)
    return Pooled(scores, bins, band, sampling, fit(rank, iterations), structure)


def _bins(scores: StandardScores, kept: Bool[np.ndarray, " T"], rules: Rules) -> Bins:
    bins = measure_bins(scores.batches, scores.basis.variances, kept)
    if not (found := scores.structure.dependence).untreated:
        return bins
    ridge = np.diag(rules.dependent_ridge * np.isin(np.arange(len(scores.nodes)), found.involved))
    return bins._replace(covariances=bins.covariances * (1 + ridge[None]).astype(bins.counts.dtype))


def _tested_band(
    scores: StandardScores, bins: Bins, tested: Tested, rules: Rules
) -> tuple[Bins, Bands]:
    """The bins, measured again if only part of one is tested; and their signal as one band."""
    kept = np.isin(np.arange(len(bins.labels)), tested.components)
    in_signal = np.isin(bins.labels, tested.split.signal)
    if (in_signal & ~kept).any():
        bins = _bins(scores, scores.measured & (kept | ~in_signal), rules)
    return bins, merge_bins(bins, one_band(bins, tested.split.signal), tested.split.floor, rules)


def _fitter(
    scores: StandardScores,
    band: Bands,
    tested: Tested,
    effect: float,
    selector: Selector,
    rules: Rules,
) -> Fitter:
    samples = scores.nuisance.residual_freedom / effect
    return hidden_fitter(scores.lost, band, samples, len(tested.components), selector, rules)


def _has_edges(
    scores: StandardScores,
    bins: Bins,
    selector: Selector,
    rules: Rules,
    floor: Bool[np.ndarray, " F"],
) -> bool:
    """Whether the correlations in these bins are more than two hidden signals would give."""
    band = merge_bins(bins, one_band(bins, np.flatnonzero(floor)), (), rules)
    lost, samples = scores.lost, scores.nuisance.residual_freedom
    # Hidden signals in white noise come in bursts, which makes chance correlations larger.
    most, rows = min(most_hidden(lost, rules), 2), samples * band.rows[0] / 2
    if must_stay_correlated(band.covariances[0], rows, lost.shape[1] + most, rules):
        return True  # the search for signals could not change that, and is slow
    fit = hidden_fitter(lost, band, samples, int(band.rows[0]), selector, rules)
    hidden = fit(choose_rank(fit, len(lost), most, selector, rules)).hidden
    left = hidden.removed_from(band.covariances) if hidden else band.covariances
    return are_correlated(left[0], rows, rules)


def _design_effect(
    scores: StandardScores,
    bins: Bins,
    band: Bands,
    tested: Tested,
    sampling: Sampling,
    rules: Rules,
) -> float:
    """The median pair's, from ridge residuals, which need no neighbourhoods."""
    raw = band.covariances + (0 if band.noise is None else band.noise)
    ridge = 0.1 + raw.shape[1] / (sampling.residual_freedom * band.rows)
    steadied = raw + identity_like(raw) * (ridge[:, None] * diagonal(raw))[:, None]
    maps, between = standardized_residuals(regress_on_all(steadied, None, rules).maps, raw)[0]
    # Picked by their rank in a statistic, so that the nodes' order does not matter.
    some = evenly(np.argsort(np.sum(between[0] ** 2, axis=1)), rules.enough_nodes)
    residuals = Residuals(maps[:, some], between[:, some[:, None], some])
    tiles = tile_bands(bins, band, one_band(bins, tested.split.signal))
    variation = correlation_variation(scores.batches, scores.nuisance.clusters, tiles, residuals)
    correlations = residuals.correlations[:, *np.triu_indices(len(some), 1)]
    effects = design_effects(variation, correlations, band.rows, sampling)
    # Rounded, so that rounding errors and the order of the samples do not move it.
    return round(max(float(np.median(effects)), 1), 1)
