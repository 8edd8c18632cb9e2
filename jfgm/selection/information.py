"""Select each neighbourhood on a path by the extended Bayesian information criterion."""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jfgm.core.arrays import centred_on_host
from jfgm.core.checks import check_choice
from jfgm.core.errors import InputError
from jfgm.core.refit import solve_ridge
from jfgm.projection.scores import Scores
from jfgm.solvers.path import Path

# Keeps duplicate nodes and absent components solvable. Scores have unit variance.
_RIDGE = 1e-8


class Ebic(NamedTuple):
    """The criterion along a path, and what minimises it at each node.

    Attributes:
        criterion: (L, p), relative to the empty neighbourhood; infinite for one too large to refit.
        neighbors: (p, p). Row j marks node j's neighbours; ``neighbors & neighbors.T`` is the AND
            graph.
        lambdas: (p,), each node's selected penalty.
    """

    criterion: Float[np.ndarray, "L p"]
    neighbors: Bool[np.ndarray, "p p"]
    lambdas: Float[np.ndarray, " p"]


def ebic(
    scores: Scores | ArrayLike,
    path: Path,
    *,
    gamma: float = 0.5,
    blocks: Literal["full", "diagonal"] = "full",
) -> Ebic:
    """Choose each node's neighbourhood on a path by the extended BIC.

    Every neighbourhood S is refitted by least squares, and the one chosen minimises::

        n log det(residual covariance) + |S| (d log n + 2 gamma log(p - 1))

    A neighbour has d = M^2 coefficients with full blocks, and M with diagonal ones (whose residual
    covariance is diagonal too). It runs on the host, and cannot be traced.

    Args:
        scores: (n, p, M), those that the path was computed from. FPCA-gY is refused.
        path: From `jfgm.neighborhood_path`.
        gamma: The extra price of searching among many nodes; 0 gives the ordinary BIC.
        blocks: As given to `jfgm.neighborhood_path`.

    Returns:
        An `Ebic`: the `criterion` (L, p), the chosen `neighbors` (p, p) and their `lambdas` (p,).

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> scores = np.random.RandomState(0).normal(size=(80, 4, 2))
        >>> scores[:, 1] += scores[:, 0]
        >>> path = jfgm.neighborhood_path(scores, [3.0, 0.6, 0.01])
        >>> np.argwhere(jfgm.selection.ebic(scores, path).neighbors).tolist()
        [[0, 1], [1, 0]]
    """
    values = centred_on_host(scores)
    subjects, nodes, components = values.shape
    supports = np.asarray(path.norms) > 0
    if getattr(scores, "rotations", None) is not None:
        raise InputError("ebic needs one set of scores for all regressions, and gY has one a node.")
    if supports.shape[1:] != (nodes, nodes):
        raise InputError(f"The path has {supports.shape[-1]} nodes and the scores {nodes}.")
    check_choice("blocks", blocks, ("full", "diagonal"))
    if not 0 <= gamma < np.inf:
        raise InputError(f"gamma must be finite and not negative, not {gamma!r}.")
    variances = np.mean(values**2, axis=0)
    present = variances > 1e-10 * variances.max(axis=1, keepdims=True)
    values /= np.sqrt(np.where(present, variances, np.inf))
    # One regression with M columns a node, or M regressions with one.
    width = components if blocks == "full" else 1
    x = values.reshape(1, subjects, -1) if blocks == "full" else values.transpose(2, 0, 1)
    gram, columns = x.mT @ x / subjects, np.arange(nodes * width).reshape(nodes, width)
    price = components * width * np.log(subjects) + 2 * gamma * np.log(nodes - 1)

    def log_volume(node: int, support: np.ndarray) -> float:
        own, others = columns[node][:, None], columns[support].reshape(1, -1)
        coef = solve_ridge(gram[:, others.T, others], gram[:, own, others], _RIDGE)
        left = gram[:, own, own.T] - coef @ gram[:, others.T, own.T]
        return float(np.linalg.slogdet(left + _RIDGE * np.eye(width))[1].sum())

    criterion = np.empty(supports.shape[:2])
    for node in range(nodes):
        distinct, places = np.unique(supports[:, node], axis=0, return_inverse=True)
        empty, found = log_volume(node, np.zeros(nodes, bool)), np.full(len(distinct), np.inf)
        for row, (support, size) in enumerate(zip(distinct, distinct.sum(axis=1), strict=True)):
            # As a refit nears interpolation, its likelihood outgrows any penalty.
            if size * width <= (subjects - 1) / 2:
                found[row] = subjects * (log_volume(node, support) - empty) + size * price
        criterion[:, node] = found[places]
    if np.isinf(criterion).all(axis=0).any():
        raise InputError(
            "Some node has no neighbourhood small enough to refit; add larger lambdas."
        )
    best, each = criterion.argmin(axis=0), np.arange(nodes)
    return Ebic(criterion, supports[best, each], np.asarray(path.lambdas)[best, each])
