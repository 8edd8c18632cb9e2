"""What all components say together: the noise, the design effect and the hidden signals."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.arrays import namespace
from jfgm.core.errors import InputError
from jfgm.core.spacing import evenly
from jfgm.inference import noise
from jfgm.inference.bands import Bands, Layers, measure_bands, merge_bands
from jfgm.inference.choices import Chooser
from jfgm.inference.hidden import (
    Hidden,
    SparseFit,
    choose_rank,
    choose_turns,
    fit_hidden,
    most_hidden,
    usual_turns,
)
from jfgm.inference.known import Known
from jfgm.inference.layered import Sampling, design_effects, ridge_residuals
from jfgm.inference.neighborhoods import Neighbors, neighbor_cost, room_for_neighbors
from jfgm.inference.preparation import Prepared
from jfgm.inference.stage import ENOUGH_NODES, TINY, diagonal
from jfgm.inference.variation import Residuals, between_clusters, tile_layers

# Dependent nodes that stay in the data get this share of variance of their own, to be solvable.
_DEPENDENT_RIDGE = 0.01
# A layer with fewer rows than this cannot see the bias of the pooled loadings.
_ROWS_A_NODE = 50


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
    choose("split", lambda: _split(prepared, bands, choose))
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
    if again("split", lambda: _split(prepared, unmixed, again)).tail:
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
    layer_of = _one_layer(bands, choose.choices.split.signal)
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
    fit = _hidden_fitter(
        prepared, layer, float(sampling.spare) / effect, components, choose.choices.hidden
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


def hidden_in_layers(
    prepared: Prepared, pooled: Pooled, layers: Layers, choose: Chooser
) -> Hidden | None:
    """Fit the signals again in each layer that has the rows for it.

    Layers that differ are no sparse graph once they are pooled, which bends the loadings and can
    pass for a signal.
    """
    nodes, known = prepared.lost.shape
    samples, count = float(pooled.sampling.spare) / pooled.effect, len(layers.rows)
    large = choose(
        "large_layers",
        lambda: tuple(np.flatnonzero(layers.rows * samples >= _ROWS_A_NODE * nodes).tolist()),
    )
    if pooled.hidden is None or not choose.choices.hidden or count == 1 or not large:
        return pooled.hidden

    def fitter(index: int) -> Callable[..., SparseFit]:
        own = slice(index, index + 1)
        noisy = None if layers.noise is None else layers.noise[own].real
        layer = layers._replace(
            covariances=layers.covariances[own].real, noise=noisy, rows=layers.rows[own]
        )
        return _hidden_fitter(prepared, layer, samples, len(choose.choices.tested or ()), None)

    fits, rank = {index: fitter(index) for index in large}, choose.choices.hidden
    if len(large) == count and choose.evidence.get("hidden_chosen"):
        rank = max(choose_rank(fit, nodes, rank) for fit in fits.values())
        choose.fix(hidden=rank)
    if not rank + known:
        return None
    turns = choose("layer_turns", lambda: usual_turns(float(layers.rows.max()) * samples) + 6)
    found = [
        fits[index](rank, turns).hidden if index in fits else pooled.hidden
        for index in range(count)
    ]
    xp = namespace(layers.covariances)
    return Hidden(*(xp.stack(parts) for parts in zip(*found, strict=True)))


def _sampling(known: Known, dtype: Any) -> Sampling:
    count, terms = known.regressors.shape
    clusters = known.effective_clusters
    freedom = max(clusters - known.cluster_terms, 1)
    # The fitted mean curves shrink the clusters' sums, and the fitted correlation takes one more.
    correction = (1 - terms / count) * clusters / max(freedom - 1, 1)
    return Sampling(
        *(np.asarray(each, dtype) for each in (count, count - terms, freedom, correction))
    )


def _one_layer(bands: Bands, signal: Any) -> tuple[int, ...]:
    return tuple(np.where(np.isin(np.arange(len(bands.counts)), signal), 0, -1).tolist())


def _hidden_fitter(
    prepared: Prepared, layer: Layers, samples: float, components: int, asked: int | None
) -> Callable[..., SparseFit]:
    """A function from the number of hidden signals to their fit, which remembers its results."""
    nodes, known = prepared.lost.shape
    if asked and 3 * (asked + known) > nodes:
        raise InputError(f"{nodes} nodes cannot tell {asked} hidden signals from their edges.")
    cost = np.asarray(neighbor_cost(1, nodes), layer.rows.dtype)
    most = room_for_neighbors(samples * components / 2, nodes)
    most = most if most == nodes - 1 else 2 ** int(np.log2(most))  # few sizes, few compilations
    matrices, rows = (layer.covariances, layer.noise), layer.rows * samples
    fit = cache(partial(fit_hidden, *matrices, prepared.lost, rows=rows, cost=cost, most=most))
    return lambda rank, turns=None: fit(
        rank, turns=turns or usual_turns(rows[0]) if rank + known else 1
    )


def _split(prepared: Prepared, bands: Bands, choose: Chooser) -> noise.Split:
    """Choose the signal and the tail, and within the signal the components that are tested."""
    asked, nodes = choose.choices, len(prepared.nodes)
    (rotation, variances), used = prepared.components, prepared.used
    spare = len(prepared.scans) - prepared.known.regressors.shape[1]
    if asked.rotated and rotation is not None:
        above = noise.above_noise_edge(variances, used, spare * nodes, len(rotation))
    else:
        above = noise.above_flat_tail(variances, used)

    def has_edges(tail: Bool[np.ndarray, " F"]) -> bool:
        layer = merge_bands(bands, _one_layer(bands, np.flatnonzero(tail)), ())
        fit = _hidden_fitter(prepared, layer, spare, int(layer.rows[0]), None)
        found = fit(choose_rank(fit, nodes, min(most_hidden(nodes, prepared.lost.shape[1]), 2)))
        left = found.hidden.removed_from(layer.covariances) if found.hidden else layer.covariances
        # Hidden signals in white noise come in bursts, which makes chance correlations larger.
        return noise.are_correlated(left[0], spare * layer.rows[0] / 2)

    subtract = False if asked.ranks else asked.noise
    split = noise.split_bands(bands, above, spare, has_edges, subtract)
    tested = np.flatnonzero(np.isin(bands.labels, split.signal))
    choose.evidence["components_above_noise"] = int(
        (used if above is None else above).sum() or used.sum()
    )
    if asked.components is not None and asked.components > len(tested):
        if asked.components > used.sum():
            raise InputError(
                f"components is {asked.components}, but the curves span only {used.sum()} "
                "dimensions."
            )
        tested, split = np.flatnonzero(used), split._replace(tail=())
    size = asked.components or asked.max_components
    tested = np.sort(tested[np.argsort(-variances[tested], kind="stable")[:size]])
    choose.fix(tested=tuple(tested.tolist()), noise=bool(split.tail))
    return split._replace(signal=tuple(np.unique(bands.labels[tested]).tolist()))
