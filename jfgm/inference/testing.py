"""The second half of a fit: from prepared scores to a test of every pair."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.errors import InputError
from jfgm.inference import full_blocks, structure
from jfgm.inference.bands import Bands, Layers, analytic, measure_bands, merge_bands
from jfgm.inference.choices import Chooser
from jfgm.inference.full_blocks import Head
from jfgm.inference.layered import fit_layers, test_layers
from jfgm.inference.neighborhoods import MOST_NEIGHBORS, neighbor_cost, room_for_neighbors
from jfgm.inference.pooling import Pooled
from jfgm.inference.preparation import Prepared
from jfgm.inference.significance import Tests, block_tests, weaker_of
from jfgm.inference.stage import namespace, stage, to_host
from jfgm.inference.variation import between_clusters, tile_layers

# Holding all nodes fixed costs p of a layer's rows, which this many rows a node can afford.
_ROWS_A_NODE = 4
# A graph is dense if its mean neighbourhood fills this share of the room.
_CROWDED = 0.5
# In a dense graph every band differs a little, and further layers only take time.
_DENSE_LAYERS = 4
# The most numbers in the covariance of all pairs' layers.
_MOST_NUMBERS = 2**24
# Longer series are searched for lags only on request: it takes two more transforms of them all.
_LONGEST_FOR_PHASE = 1024
# Full blocks on the head say little about curves with more components than this.
_MOST_FOR_FULL = 2 * full_blocks.HEAD
_SAMPLE_BUCKET = 32


class Tested(NamedTuple):
    """The tests, the nodes held fixed for each node, and how many each could have had."""

    tests: Tests
    held: Bool[Any, "p p"]
    room: int


def test_pairs(
    prepared: Prepared, pooled: Pooled, choose: Chooser, least: Float[Any, ""]
) -> Tested:
    """Choose the blocks, and test whether each pair's dependence exceeds `least`."""
    if choose.choices.layers is None:
        choose("layers", lambda: _choose_structure(prepared, pooled, choose))
    if choose.choices.blocks == "full":
        return _test_blocks(prepared, pooled, choose, least)
    scores, bands, layer_of = prepared.scores, pooled.bands, choose.choices.layers
    assert layer_of is not None and choose.choices.split is not None
    if phase := choose.choices.blocks == "phase":
        scores = scores.map(analytic)
        bands = measure_bands(scores, prepared.components.variances, bands.labels >= 0)
    layers = merge_bands(bands, layer_of, choose.choices.split.tail)
    nodes, count, dense = len(prepared.nodes), max(layer_of) + 1, bool(choose.choices.dense)
    rows = layers.rows * pooled.sampling.spare / pooled.effect
    own_choice = (count > 1 or phase) and not dense
    most = choose(
        "most_neighbors",
        lambda: room_for_neighbors(np.min(rows) * pooled.effect / (2 + 2 * phase), nodes),
    )
    cost = np.asarray(neighbor_cost(count * (1 + phase), nodes), rows.dtype)
    neighbors = None if own_choice else pooled.neighbors
    fit = fit_layers(layers, pooled.hidden, neighbors, rows, cost, most if own_choice else 0, dense)
    tiles = tile_layers(bands, layers, layer_of)
    variation = between_clusters(scores, prepared.known.clusters, tiles, fit.residuals)
    tests = test_layers(fit, variation, layers, pooled.sampling, least)
    room = nodes if dense else most if own_choice else pooled.neighbors.nodes.shape[1]
    return Tested(tests, fit.held, room)


def _choose_structure(prepared: Prepared, pooled: Pooled, choose: Chooser) -> tuple[int, ...]:
    """Fix the blocks and whether the graph is dense, and return each band's layer."""
    asked, nodes, bands = choose.choices, len(prepared.nodes), pooled.bands
    spare, total = float(pooled.sampling.spare), float(pooled.layer.rows[0])
    sizes = np.asarray(pooled.neighbors.present).sum(axis=1)
    crowded = sizes.mean() > _CROWDED * min(MOST_NEIGHBORS, nodes - 1)
    dense = choose("dense", lambda: bool(crowded and spare * total >= _ROWS_A_NODE * nodes))
    most = _DENSE_LAYERS if dense else structure.MOST_LAYERS
    limits = {
        "most": int(np.clip(np.sqrt(2 * _MOST_NUMBERS / nodes**2), 2, most)),
        "least_information": _ROWS_A_NODE * nodes / spare if dense else 0,
    }
    assert asked.split is not None
    signal = list(asked.split.signal)
    alone = np.full(len(bands.counts), -1)
    alone[signal] = np.arange(len(signal))
    fine = merge_bands(bands, tuple(alone), asked.split.tail)
    cleaned = (
        fine.covariances if pooled.hidden is None else pooled.hidden.removed_from(fine.covariances)
    )
    z = structure.band_statistics(cleaned, fine.noise, spare * bands.counts[signal])
    effect = max(structure.band_inflation(z, fine.information, nodes), 1)
    z /= np.sqrt(effect)
    fixed = asked.blocks if asked.blocks in ("scalar", "diagonal") else None
    labels, best = structure.choose_layers(z, fine.information, nodes, fixed=fixed, **limits)
    blocks = fixed or ("diagonal" if labels.any() else "scalar")
    scores = {blocks: best}

    count, cosines = int(bands.counts[signal].sum()), prepared.components.rotation is None
    if asked.blocks == "phase" and not cosines:
        raise InputError("blocks='phase' needs the cosine basis, and so takes no projection.")
    waves = cosines and count > full_blocks.HEAD // 2 and len(bands.labels) <= _LONGEST_FOR_PHASE
    if asked.blocks == "phase" or (asked.blocks is None and waves):
        late = _out_of_phase(prepared, pooled, fine, tuple(alone))
        late = structure.band_statistics(
            cleaned + 1j * late, fine.noise, spare / effect * bands.counts[signal]
        )
        limits["most"] = max(limits["most"] // 2, 1)
        turned, scores["phase"] = structure.choose_layers(
            late, fine.information, nodes, fixed=None, **limits
        )
        if asked.blocks or scores["phase"] > structure.WIDER_MARGIN * best:
            labels, best, blocks = turned, scores["phase"], "phase"

    widest = full_blocks.widest_block(spare / pooled.effect + 1, nodes, count)
    exact = asked.blocks == "full" and asked.components is not None
    useful = widest > 1 and (count <= _MOST_FOR_FULL or not waves)
    if asked.blocks == "full" or (asked.blocks is None and useful):
        widest = _checked_width(count, spare) if exact else widest
        head = _head(prepared, pooled, choose, widest)
        *block, scores["full"] = full_blocks.choose_block(
            head, pooled.hidden, spare, max(effect, pooled.effect), widest, exact
        )
        if asked.blocks or scores["full"] > structure.WIDER_MARGIN * best:
            blocks = "full"
            choose.fix(block=tuple(block), dense=False)
    choose.fix(blocks=blocks)
    choose.evidence["structure_scores"] = scores
    alone[signal] = labels
    return tuple(alone.tolist())


def _out_of_phase(
    prepared: Prepared, pooled: Pooled, fine: Layers, alone: tuple[int, ...]
) -> Float[np.ndarray, "F p p"]:
    late: Bands = measure_bands(
        prepared.scores,
        prepared.components.variances,
        pooled.bands.labels >= 0,
        with_quadrature=True,
    )
    matrices = np.tensordot(fine.weights, late.covariances, 1)
    if pooled.hidden is not None:
        matrices = pooled.hidden.projected_out_of(matrices)
    return (matrices - matrices.mT) / 2


def _checked_width(components: int, spare: float) -> int:
    if 2 * components + 2 > spare:
        raise InputError(
            f"Full blocks of {components} components need at least {2 * components + 3} subjects "
            f"for their test, and there are {spare + 1:.0f}. Lower components."
        )
    return components


def _head(prepared: Prepared, pooled: Pooled, choose: Chooser, width: int) -> Head:
    split, (rotation, variances) = choose.choices.split, prepared.components
    assert split is not None
    places = np.flatnonzero(np.isin(pooled.bands.labels, split.signal))[
        : max(full_blocks.HEAD, width)
    ]
    there = np.arange(len(places) + -len(places) % 8) < len(places)
    places = np.resize(places, len(there))
    scores = prepared.scores.stack(_take_components, places, there)
    xp = namespace(scores)
    scores = xp.pad(scores, ((0, _SAMPLE_BUCKET - len(scores) % _SAMPLE_BUCKET), (0, 0), (0, 0)))
    spreads = xp.sqrt(variances[places] / variances.max()) * there
    # The slope of cosine k is proportional to k.
    functions = np.eye(places.max() + 1) if rotation is None else rotation
    slopes = (
        functions[:, np.minimum(places, functions.shape[1] - 1)]
        * np.arange(len(functions))[:, None]
    )
    slopes = slopes * there[None]
    roughness = xp.sum(slopes[:, :, None] * slopes[:, None], axis=0)
    roughness = roughness / (roughness.max() + 1) + len(there) * np.diag(~there)
    noise = None
    if pooled.layer.noise is not None and choose("noisy_head", lambda: pooled.noise_share > 0.02):
        noise = pooled.layer.noise[0] / (pooled.layer.weights[0] / pooled.bands.variances).sum()
    return Head(scores, spreads, roughness.astype(spreads.dtype), noise)


@stage
def _take_components(scores: Any, places: Any, there: Any) -> Float[Any, "b p S"]:
    return scores[:, :, places] * there[None, None]


def _test_blocks(prepared: Prepared, pooled: Pooled, choose: Chooser, least: Any) -> Tested:
    assert choose.choices.block is not None
    (basis, width), nodes, sampling = choose.choices.block, len(prepared.nodes), pooled.sampling
    head = _head(prepared, pooled, choose, width)
    room = room_for_neighbors(float(sampling.spare), nodes, width)
    cost = np.asarray(neighbor_cost(width**2, nodes), sampling.spare.dtype)
    rows = sampling.spare[None] / pooled.effect
    fit = full_blocks.fit_blocks(
        head, pooled.hidden, sampling.count, rows, cost, basis, width, room
    )
    most = choose(
        "most_neighbors", lambda: max(int(to_host(fit.neighbors).present.sum(1).max()), 1)
    )
    members = full_blocks.cluster_rows(prepared.known.clusters, len(head.scores))

    def tested(ends: Any) -> Tests:
        statistics = full_blocks.wilks_statistics(fit, members, sampling.spare, ends, most)
        return block_tests(*to_host(statistics), width, least)

    pairs = np.triu_indices(nodes, 1)
    return Tested(
        weaker_of(tested(pairs), tested(pairs[::-1])), to_host(fit.neighbors).mask(), room
    )
