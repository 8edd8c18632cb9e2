"""Rank all pairs by their posterior odds of being an edge."""

import numpy as np
from jaxtyping import Bool, Float

# Before the data is seen, a pair of average nodes has these odds of being an edge...
_PRIOR_ODDS = 0.05
# ...and the nodes' propensities to have edges follow a gamma law of this shape, with mean one.
_PRIOR_SHAPE = 1.5


def pair_matrix(values: np.ndarray, nodes: int, diagonal: float = 0) -> np.ndarray:
    """The symmetric matrix whose upper triangle, row by row, is `values`."""
    first, second = np.triu_indices(nodes, 1)
    matrix = np.full((nodes, nodes), diagonal, dtype=values.dtype)
    matrix[first, second] = matrix[second, first] = values
    return matrix


def edge_weights(
    evidence: Float[np.ndarray, " pairs"], significant: Bool[np.ndarray, " pairs"], nodes: int
) -> Float[np.ndarray, " pairs"]:
    """Posterior odds of an edge, on a scale where a strong edge's weight is its z statistic.

    An edge's p-value is taken to follow Beta(1/2, 1), and a pair's prior odds to be the product
    of its nodes' propensities, which are estimated. So weak evidence counts for more at a hub.
    The `significant` pairs always outweigh the rest.
    """
    log_factor = evidence / 2 - np.log(2)
    factor = pair_matrix(np.exp(np.minimum(log_factor, 50)), nodes)
    propensity = np.ones(nodes)
    for _ in range(30):
        odds = _PRIOR_ODDS * np.outer(propensity, propensity)
        np.fill_diagonal(odds, 0)
        degree = np.sum(factor * odds / (1 + factor * odds), axis=1)
        expected = np.sum(odds / (1 + odds), axis=1) / propensity
        # The geometric mean with the last value damps an iteration that would oscillate.
        propensity = np.sqrt(propensity * (_PRIOR_SHAPE + degree) / (_PRIOR_SHAPE + expected))
    first, second = np.triu_indices(nodes, 1)
    log_odds = log_factor + np.log(_PRIOR_ODDS * propensity[first] * propensity[second])
    weights = 2 * np.sqrt(np.logaddexp(0, log_odds))
    if significant.any() and not significant.all():
        ceiling = 0.999 * weights[significant].min()
        weights[~significant] *= min(1, ceiling / weights[~significant].max())
    return weights
