"""Choose, on the host, how a neighbour enters a regression; `structure` scores the candidates."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError
from jfgm.inference import full_blocks, structure
from jfgm.inference.bands import Layers, measure_bands, merge_bands
from jfgm.inference.choices import Chooser
from jfgm.inference.head import head_of
from jfgm.inference.neighborhoods import MOST_NEIGHBORS
from jfgm.inference.pooling import Pooled
from jfgm.inference.preparation import Prepared

# Among fewer nodes, a quarter of the pairs is still a sparse graph.
LEAST_FOR_SPARSE = 30
# Holding all nodes fixed costs p of a layer's rows, which this many rows a node can afford.
_ROWS_A_NODE = 4
# A graph is dense if its mean neighbourhood fills this share of the room, or leaves the median
# pair with this |z|: twice the variance that chance gives.
_CROWDED = 0.5
_DENSE_Z = 1.4 * 0.6745
# In a dense graph every band differs a little, and further layers only take time.
_DENSE_LAYERS = 4
# The most numbers in the covariance of all pairs' layers.
_MOST_NUMBERS = 2**24
# Longer series are searched for lags only on request: it takes two more transforms of them all.
_LONGEST_FOR_PHASE = 1024
# Full blocks on the head say little about curves with more components than this.
_MOST_FOR_FULL = 2 * full_blocks.HEAD


def choose_structure(prepared: Prepared, pooled: Pooled, choose: Chooser) -> tuple[int, ...]:
    """Fix the blocks and whether the graph is dense, and return each band's layer."""
    asked, nodes, bands = choose.choices, len(prepared.nodes), pooled.bands
    assert asked.split is not None
    signal, spare = list(asked.split.signal), float(pooled.sampling.spare)
    alone = np.full(len(bands.counts), -1)
    alone[signal] = np.arange(len(signal))
    fine = merge_bands(bands, tuple(alone), asked.split.tail)
    cleaned, rows = _without_hidden(fine.covariances, pooled), spare * bands.counts[signal]
    z = structure.band_statistics(cleaned, fine.noise, rows)
    effect = structure.band_inflation(z, fine.information, nodes)
    limits = _layer_limits(pooled, choose)
    fixed = asked.blocks if asked.blocks in ("scalar", "diagonal") else None
    labels, best = structure.choose_layers(
        z / effect**0.5, fine.information, nodes, fixed=fixed, **limits
    )
    blocks: str = fixed or ("diagonal" if labels.any() else "scalar")
    scores = {blocks: best}

    count, cosines = int(bands.counts[signal].sum()), prepared.components.rotation is None
    if asked.blocks == "phase" and not cosines:
        raise InputError("blocks='phase' needs the cosine basis, and so takes no projection.")
    waves = cosines and count > full_blocks.HEAD // 2 and len(bands.labels) <= _LONGEST_FOR_PHASE
    if asked.blocks == "phase" or (asked.blocks is None and waves):
        late = cleaned + 1j * _out_of_phase(prepared, pooled, fine)
        late = structure.band_statistics(late, fine.noise, rows / effect)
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
        head = head_of(prepared, pooled, choose, widest)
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


def _layer_limits(pooled: Pooled, choose: Chooser) -> dict[str, Any]:
    """Decide whether the graph is dense, and so how many layers it may have and how small."""
    sizes, spare = np.asarray(pooled.neighbors.present).sum(axis=1), float(pooled.sampling.spare)
    nodes, rows = len(sizes), spare * float(pooled.layer.rows[0])
    crowded = sizes.mean() > _CROWDED * min(MOST_NEIGHBORS, nodes - 1)
    crowded |= nodes >= LEAST_FOR_SPARSE and pooled.median**0.5 > _DENSE_Z
    dense = choose("dense", lambda: bool(crowded and rows >= _ROWS_A_NODE * nodes))
    most = _DENSE_LAYERS if dense else structure.MOST_LAYERS
    return {
        "most": int(np.clip(np.sqrt(2 * _MOST_NUMBERS / nodes**2), 2, most)),
        "least_information": _ROWS_A_NODE * nodes / spare if dense else 0,
    }


def _without_hidden(matrices: Float[Any, "F p p"], pooled: Pooled) -> Float[Any, "F p p"]:
    return matrices if pooled.hidden is None else pooled.hidden.projected_out_of(matrices)


def _out_of_phase(prepared: Prepared, pooled: Pooled, fine: Layers) -> Float[np.ndarray, "F p p"]:
    kept = pooled.bands.labels >= 0
    late = measure_bands(prepared.scores, prepared.components.variances, kept, with_quadrature=True)
    matrices = _without_hidden(np.tensordot(fine.weights, late.covariances, 1), pooled)
    return (matrices - matrices.mT) / 2


def _checked_width(components: int, spare: float) -> int:
    if 2 * components + 2 > spare:
        raise InputError(
            f"Full blocks of {components} components need at least {2 * components + 3} subjects "
            f"for their test, and there are {spare + 1:.0f}. Lower components."
        )
    return components
