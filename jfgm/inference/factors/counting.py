"""Choose how many hidden signals there are, and how many iterations their fit takes."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError
from jfgm.core.machine.cores import overlapped
from jfgm.inference.factors.hidden import Hidden, SparseFit, fit_hidden
from jfgm.inference.regression.forward import ForwardSelection
from jfgm.inference.regression.selectors import Selector, neighbor_cost, room_for_neighbors
from jfgm.inference.rules import Rules
from jfgm.inference.spectra.bands import Bands

#: From a number of hidden signals, and optionally of iterations, to their fit.
Fitter = Callable[..., SparseFit]


def most_hidden(lost: Float[Any, "p r"], rules: Rules) -> int:
    """Beside the signals whose loadings are known, since the nodes have `lost` those directions."""
    return max(min(rules.most_hidden, len(lost) // rules.nodes_a_signal - lost.shape[1]), 0)


def check_rank(lost: Float[Any, "p r"], rank: int) -> None:
    if rank and 3 * (rank + lost.shape[1]) > len(lost):
        raise InputError(f"{len(lost)} nodes cannot tell {rank} hidden signals from their edges.")


def hidden_fitter(
    lost: Float[Any, "p r"],
    band: Bands,
    samples: float,
    components: int,
    selector: Selector,
    rules: Rules,
) -> Fitter:
    """For one band of this many independent samples. The function remembers its results."""
    (nodes, fixed), rows = lost.shape, band.rows * samples
    cost = np.asarray(neighbor_cost(1, nodes, rules), rows.dtype)
    most = room_for_neighbors(samples * components / 2, nodes, rules)
    most = most if most == nodes - 1 else 2 ** int(np.log2(most))  # few sizes, few compilations

    @cache
    def fit(rank: int, iterations: int) -> SparseFit:
        matrices = band.covariances, band.noise, lost
        return fit_hidden(*matrices, rank, rows, cost, most, iterations, selector, rules)

    return lambda rank, iterations=None: fit(
        rank, iterations or usual_iterations(rows[0], rules) if rank + fixed else 1
    )


def choose_rank(fit: Fitter, nodes: int, most: int, selector: Selector, rules: Rules) -> int:
    """The number of hidden signals that leaves the sparsest graph, at a cost for each loading."""
    # These fits are always needed, and each uses one core. Other selectors may not bear threads.
    if type(selector) is ForwardSelection:
        list(overlapped((partial(fit, rank) for rank in range(min(most, 2), -1, -1)), 2))

    def cost(rank: int) -> float:
        hidden, _, misfit, _ = fit(rank)
        if not (rank and hidden):
            return float(misfit)
        if _leverage(hidden) > rules.most_leverage:
            return np.inf
        squares = np.sum(hidden.loadings[:, -rank:] ** 2, axis=1)
        narrow = squares.sum() ** 2 < rules.wide_signal * nodes * np.sum(squares**2)
        return float(misfit) + (1 + narrow) * rank * signal_cost(nodes, rules)

    # Null pairs cost one each. While most cost more, several signals may mask each other.
    masked = cost(0) > 1.5 * nodes * (nodes - 1)
    best = 0
    for rank in sorted({min(rank, most) for rank in (1, 2, 4, 8)}):
        if rank > max(2 * best, 4 if masked else 2):
            break
        best = min(best, rank, key=cost)
    between = {2: (3,), 4: (3, 6), 8: (6,)}.get(best, (best - 1,) * (best > 2))
    return min((best, *(rank for rank in between if rank <= most)), key=cost)


def signal_cost(nodes: int, rules: Rules) -> float:
    """The misfit that a signal must remove: its loadings', and a triangle, which it can mimic."""
    return rules.loading_cost * nodes + 3 * rules.edge_cost


def _leverage(hidden: Hidden) -> float:
    """The largest share of one signal's estimate that two nodes make up."""
    hat = hidden.loadings @ hidden.weights
    own = np.diagonal(hat)
    between = np.maximum(hat * hat.T, 0) * ~np.eye(len(own), dtype=bool)
    # The larger eigenvalue of each pair's block.
    gaps = np.subtract.outer(own, own)
    return float(np.max(np.add.outer(own, own) / 2 + np.sqrt(gaps**2 / 4 + between)))


def usual_iterations(rows: float, rules: Rules) -> int:
    """Enough for the choices of neighbours to work up to half of this many rows."""
    return 7 + 3 * max(math.ceil(math.log2(rows / rules.first_rows)) - 2, 0)


def choose_iterations(fit: Callable[[int], SparseFit], count: int, rules: Rules) -> int:
    """Precise data on few nodes need more: take iterations while they remove an edge's worth."""
    while (more := 2 * count - 1) <= rules.most_iterations and (
        fit(more).misfit < min(0.97 * fit(count).misfit, fit(count).misfit - rules.edge_cost)
    ):
        count = more
    return count
