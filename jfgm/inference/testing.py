"""The second half of a fit: every node's regression, and from those a test of every pair."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jfgm.inference import full_blocks
from jfgm.inference.bands import Layers, analytic, measure_bands, merge_bands
from jfgm.inference.batches import Batches
from jfgm.inference.choices import Chooser
from jfgm.inference.coupling import choose_structure
from jfgm.inference.full_blocks import BlockFit
from jfgm.inference.head import head_of
from jfgm.inference.layer_signals import hidden_in_layers
from jfgm.inference.layered import LayerFit, fit_layers, layer_tests_of
from jfgm.inference.neighborhoods import neighbor_cost, room_for_neighbors
from jfgm.inference.pooling import Pooled
from jfgm.inference.preparation import Prepared
from jfgm.inference.significance import Tests, block_tests, weaker_of
from jfgm.inference.stage import TINY, diagonal, to_host
from jfgm.inference.variation import Tiles, between_clusters, tile_layers

# Less noise than this leaves false partial correlations below 0.02.
_HARMFUL_NOISE = 0.1


class Fitted(NamedTuple):
    """Every node's regression.

    Attributes:
        held: row j marks the nodes held fixed for node j.
        room: how many each could have had.
        scores, layers, tiles: unless the blocks are full, what the regressions were fitted to.
    """

    fit: LayerFit | BlockFit
    held: Bool[Any, "p p"]
    room: int
    scores: Batches | None = None
    layers: Layers | None = None
    tiles: Tiles | None = None


def fit_nodes(prepared: Prepared, pooled: Pooled, choose: Chooser) -> Fitted:
    """Choose the blocks and the neighbours, and regress each node on its neighbours."""
    layer_of = choose("layers", lambda: choose_structure(prepared, pooled, choose))
    if choose.choices.blocks == "full":
        return _fit_blocks(prepared, pooled, choose)
    scores, bands = prepared.scores, pooled.bands
    assert choose.choices.split is not None
    if phase := choose.choices.blocks == "phase":
        scores = scores.map(analytic)
        bands = measure_bands(scores, prepared.components.variances, bands.labels >= 0)
    layers = merge_bands(bands, layer_of, choose.choices.split.tail)
    nodes, count, dense = len(prepared.nodes), max(layer_of) + 1, bool(choose.choices.dense)
    rows = layers.rows * pooled.sampling.spare
    neighbors: Any = pooled.neighbors
    room = neighbors.nodes.shape[1]
    if (count > 1 or phase) and not dense:
        neighbors = None
        room = choose(
            "most_neighbors", lambda: room_for_neighbors(min(rows) / (2 + 2 * phase), nodes)
        )
    cost = np.asarray(neighbor_cost(count * (1 + phase), nodes), rows.dtype)
    hidden = pooled.hidden if dense else hidden_in_layers(prepared, pooled, layers, choose)
    fit = fit_layers(layers, hidden, neighbors, rows / pooled.effect, cost, room, dense)
    tiles = tile_layers(bands, layers, layer_of)
    return Fitted(fit, fit.held, nodes if dense else room, scores, layers, tiles)


def _fit_blocks(prepared: Prepared, pooled: Pooled, choose: Chooser) -> Fitted:
    assert choose.choices.block is not None
    (basis, width), nodes, sampling = choose.choices.block, len(prepared.nodes), pooled.sampling
    head = head_of(prepared, pooled, choose, width)
    room = room_for_neighbors(float(sampling.spare), nodes, width)
    cost = np.asarray(neighbor_cost(width**2, nodes), sampling.spare.dtype)
    rows = sampling.spare[None] / pooled.effect
    fit = full_blocks.fit_blocks(
        head, pooled.hidden, sampling.count, rows, cost, basis, width, room
    )
    if fit.noise is not None and not choose.traced:
        share = np.mean(diagonal(fit.noise) / (diagonal(fit.noise + fit.covariance) + TINY))
        # By Marchenko and Pastur, the least variance of this many columns shrinks to this share.
        columns = (to_host(fit.neighbors).present.sum(axis=1).mean() + 2) * width
        left = (1 - min(columns / rows[0], 1) ** 0.5) ** 2
        choose.evidence["noise_left"] = share > max(left, _HARMFUL_NOISE)
    return Fitted(fit, to_host(fit.neighbors).mask(), room)


def tests_of(
    fitted: Fitted, prepared: Prepared, pooled: Pooled, choose: Chooser, least: Float[Any, ""]
) -> Tests:
    """Test whether each pair's dependence exceeds `least`."""
    fit, clusters = fitted.fit, prepared.known.clusters
    if isinstance(fit, LayerFit):
        assert fitted.scores is not None and fitted.layers is not None and fitted.tiles is not None
        variation = between_clusters(fitted.scores, clusters, fitted.tiles, fit.residuals)
        return layer_tests_of(fit, variation, fitted.layers, pooled.sampling, least)
    most = choose("most_neighbors", lambda: max(int(fitted.held.sum(axis=1).max()), 1))
    members = full_blocks.cluster_rows(clusters, len(fit.residuals))
    pairs = np.array(np.triu_indices(len(fitted.held), 1))
    both = tuple(np.concatenate([pairs, pairs[::-1]], axis=1))
    statistics = to_host(
        full_blocks.wilks_statistics(fit, members, pooled.sampling.spare, both, most)
    )
    halves = zip(*(part.reshape(2, -1) for part in statistics), strict=True)
    return weaker_of(*(block_tests(a, b, c, fit.residuals.shape[2], least) for a, b, c in halves))
