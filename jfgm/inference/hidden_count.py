"""Choose how many hidden signals there are, and how many turns their fit takes."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError
from jfgm.inference.bands import Layers
from jfgm.inference.hidden import EDGE_COST, FIRST_ROWS, Hidden, SparseFit, fit_hidden
from jfgm.inference.neighborhoods import (
    neighbor_cost,
    room_for_neighbors,
)

MOST_HIDDEN = 8
_MOST_TURNS = 100
# Each hidden signal needs this many nodes to stand out from the edges among them.
_NODES_A_SIGNAL = 8
# A signal of which two nodes say more than this share is their edges, not a hidden curve.
_MOST_LEVERAGE = 0.7
# By chance a signal takes 2 p off the misfit, and it can always mimic a triangle of edges.
_LOADING_COST = 3
# A hub with many weak edges looks like a signal too, so one that reaches less than this share of
# the nodes costs double.
_WIDE = 0.4


def most_hidden(nodes: int, known: int) -> int:
    return max(min(MOST_HIDDEN, nodes // _NODES_A_SIGNAL - known), 0)


def hidden_fitter(
    lost: Float[Any, "p r"], layer: Layers, samples: float, components: int, asked: int | None
) -> Callable[..., SparseFit]:
    """A function from the number of hidden signals to their fit, which remembers its results."""
    nodes, known = lost.shape
    if asked and 3 * (asked + known) > nodes:
        raise InputError(f"{nodes} nodes cannot tell {asked} hidden signals from their edges.")
    cost = np.asarray(neighbor_cost(1, nodes), layer.rows.dtype)
    most = room_for_neighbors(samples * components / 2, nodes)
    most = most if most == nodes - 1 else 2 ** int(np.log2(most))  # few sizes, few compilations
    matrices, rows = (layer.covariances, layer.noise), layer.rows * samples
    fit = cache(partial(fit_hidden, *matrices, lost, rows=rows, cost=cost, most=most))
    return lambda rank, turns=None: fit(
        rank, turns=turns or usual_turns(rows[0]) if rank + known else 1
    )


def choose_rank(fit: Callable[[int], SparseFit], nodes: int, most: int) -> int:
    """The number of hidden signals that leaves the sparsest graph, at a cost for each loading."""

    def cost(rank: int) -> float:
        hidden, _, misfit, _ = fit(rank)
        if not (rank and hidden):
            return float(misfit)
        if _leverage(hidden) > _MOST_LEVERAGE:
            return np.inf
        squares = np.sum(hidden.loadings[:, -rank:] ** 2, axis=1)
        narrow = squares.sum() ** 2 < _WIDE * nodes * np.sum(squares**2)
        return float(misfit) + (1 + narrow) * rank * (_LOADING_COST * nodes + 3 * EDGE_COST)

    # Null pairs cost one each. While most cost more, several signals may mask each other.
    masked = cost(0) > 1.5 * nodes * (nodes - 1)
    best = 0
    for rank in sorted({min(rank, most) for rank in (1, 2, 4, 8)}):
        if rank > max(2 * best, 4 if masked else 2):
            break
        best = min(best, rank, key=cost)
    between = {2: (3,), 4: (3, 6), 8: (6,)}.get(best, (best - 1,) * (best > 2))
    return min((best, *(rank for rank in between if rank <= most)), key=cost)


def _leverage(hidden: Hidden) -> float:
    """The largest share of one signal's estimate that two nodes make up."""
    hat = hidden.loadings @ hidden.weights
    own = np.diagonal(hat)
    between = np.maximum(hat * hat.T, 0) * ~np.eye(len(own), dtype=bool)
    # The larger eigenvalue of each pair's block.
    gaps = np.subtract.outer(own, own)
    return float(np.max(np.add.outer(own, own) / 2 + np.sqrt(gaps**2 / 4 + between)))


def usual_turns(rows: float) -> int:
    """Enough for the choices of neighbours to work up to half of this many rows."""
    return 7 + 3 * max(math.ceil(math.log2(rows / FIRST_ROWS)) - 2, 0)


def choose_turns(fit: Callable[[int], SparseFit], turns: int) -> int:
    """Precise data on few nodes need more turns: take them while they remove an edge's worth."""
    while (more := 2 * turns - 1) <= _MOST_TURNS and (
        fit(more).misfit < min(0.97 * fit(turns).misfit, fit(turns).misfit - EDGE_COST)
    ):
        turns = more
    return turns
