"""What all components say together: the noise, the design effect and the hidden signals."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.spacing import evenly
from jfgm.inference.bands import Bands, Layers, measure_bands, merge_bands, one_layer
from jfgm.inference.choices import Chooser
from jfgm.inference.hidden import Hidden
from jfgm.inference.hidden_count import (
    choose_rank,
    choose_turns,
    hidden_fitter,
    most_hidden,
    usual_turns,
)
from jfgm.inference.known import Known
from jfgm.inference.layered import Sampling, design_effects, ridge_residuals
from jfgm.inference.neighborhoods import Neighbors
from jfgm.inference.preparation import Prepared
from jfgm.inference.splitting import choose_split
from jfgm.inference.stage import ENOUGH_NODES, TINY, diagonal
from jfgm.inference.variation import Residuals, between_clusters, tile_layers

# Dependent nodes that stay in the data get this share of variance of their own, to be solvable.
_DEPENDENT_RIDGE = 0.01


class Pooled(NamedTuple):
    """The summary of the scores that the tests start from.

    Attributes:
        bands: the covariance in each band of components.
        layer: the bands that carry signal as one layer, without the noise.
        effect: how many rows are worth one independent row, for the median pair.
        hidden: the hidden signals, or None if there is nothing to remove.
        neighbors: the neighbourhoods in that one layer.
        median: the squared z that they leave of the median pair.
    """

    bands: Bands
    layer: Layers
    sampling: Sampling
    effect: float
    hidden: Hidden | None
    neighbors: Neighbors
    median: Float[Any, ""]

    @property
    def noise_share(self) -> float:
        """The share of the tested scores' variance that was subtracted as noise."""
        if self.layer.noise is None:
            return 0.0
        white = diagonal(self.layer.noise)
        return float(np.mean(white / (white + diagonal(self.layer.covariances))))


def pool(prepared: Prepared, choose: Chooser) -> Pooled:
    asked = choose.choices
    bands = _bands(prepared, prepared.used, choose)
    if asked.split is not None:
        return _pool(prepared, bands, choose)
    choose("split", lambda: choose_split(prepared, bands, choose))
    pooled = _pool(prepared, bands, choose)
    if pooled.hidden is None or pooled.layer.noise is not None or asked.noise is not None:
        return pooled
    # A hidden signal with a spectrum of its own can mask the way in which noise shows.
    left = pooled.hidden.removed_from(bands.covariances)
    levels = diagonal(left).mean(axis=1) + TINY
    unmixed = bands._replace(
        covariances=left / levels[:, None, None], variances=bands.variances * levels
    )
    again = Chooser(asked)
    if again("split", lambda: choose_split(prepared, unmixed, again)).tail:
        choose.choices = again.choices
        return _pool(prepared, bands, choose)
    return pooled


def _pool(prepared: Prepared, bands: Bands, choose: Chooser) -> Pooled:
    scores, variances = prepared.scores, prepared.components.variances
    nodes, sampling = len(prepared.nodes), _sampling(prepared.known, scores.dtype)
    assert choose.choices.split is not None and choose.choices.tested is not None
    kept = np.isin(np.arange(len(variances)), choose.choices.tested)
    in_signal = np.isin(bands.labels, choose.choices.split.signal)
    if (in_signal & ~kept).any():
        bands = _bands(prepared, prepared.used & (kept | ~in_signal), choose)
    layer_of = one_layer(bands, choose.choices.split.signal)
    layer = merge_bands(bands, layer_of, choose.choices.split.tail)

    def design_effect() -> float:
        maps, between = ridge_residuals(layer, sampling.spare)
        some = evenly(np.argsort(np.sum(between[0] ** 2, axis=1)), ENOUGH_NODES)
        residuals = Residuals(maps[:, some], between[:, some[:, None], some])
        tiles = tile_layers(bands, layer, layer_of)
        variation = between_clusters(scores, prepared.known.clusters, tiles, residuals)
        correlations = residuals.correlations[:, *np.triu_indices(len(some), 1)]
        effects = design_effects(variation, correlations, layer.rows, sampling)
        # Rounded, so that rounding errors and the order of the samples do not move it.
        return round(max(float(np.median(effects)), 1), 1)

    effect = choose("design_effect", design_effect)
    components = len(choose.choices.tested)
    fit = hidden_fitter(
        prepared.lost, layer, float(sampling.spare) / effect, components, choose.choices.hidden
    )
    known = prepared.lost.shape[1]
    choose.evidence.setdefault("hidden_chosen", choose.choices.hidden is None)
    rank = choose("hidden", lambda: choose_rank(fit, nodes, most_hidden(nodes, known)))

    def enough_turns() -> int:
        usual = usual_turns(float(layer.rows[0] * sampling.spare) / effect)
        return choose_turns(partial(fit, rank), usual) if rank + known else 1

    turns = choose("turns", enough_turns)
    hidden, neighbors, _, median = fit(rank, turns)
    return Pooled(bands, layer, sampling, effect, hidden, neighbors, median)


def _bands(prepared: Prepared, kept: Bool[np.ndarray, " T"], choose: Chooser) -> Bands:
    bands, found = (
        measure_bands(prepared.scores, prepared.components.variances, kept),
        choose.choices.dependence,
    )
    if not (found and found.untreated):
        return bands
    ridge = np.diag(_DEPENDENT_RIDGE * np.isin(np.arange(len(prepared.nodes)), found.involved))
    return bands._replace(
        covariances=bands.covariances * (1 + ridge[None]).astype(bands.counts.dtype)
    )


def _sampling(known: Known, dtype: Any) -> Sampling:
    count, terms = known.regressors.shape
    clusters = known.effective_clusters
    freedom = max(clusters - known.cluster_terms, 1)
    # The fitted mean curves shrink the clusters' sums, and the fitted correlation takes one more.
    correction = (1 - terms / count) * clusters / max(freedom - 1, 1)
    return Sampling(
        *(np.asarray(each, dtype) for each in (count, count - terms, freedom, correction))
    )
