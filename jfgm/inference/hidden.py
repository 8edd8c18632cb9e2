"""Hidden signals: unobserved curves that many nodes share, each node with a loading of its own.

The nodes are a sparse graph plus loadings times signals. Nothing is assumed of the signals, so all
that the data hold along the loadings is discarded, and replaced by what the graph predicts there.
Fitting the graph and replacing take turns, as in the EM algorithm. A common reference is the same
model with known loadings.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact

from jfgm.core import pca
from jfgm.core.refit import solve_ridge
from jfgm.inference.neighborhoods import (
    Neighbors,
    forward_selection,
    partial_correlations,
    regress,
)
from jfgm.inference.stage import TINY, adjoint, diagonal, identity_like, outer, stage

MOST_HIDDEN = 8
_TURNS = 6
# Each hidden signal needs this many nodes to stand out from the edges among them.
_NODES_A_SIGNAL = 8
# A signal of which one node says more than this share is that node's edges, not a hidden curve.
_MOST_LEVERAGE = 0.6
# In the misfit, an edge costs what a pair with z = 3 does. By chance, a signal fits 2 p.
_EDGE_COST = 9
_LOADING_COST = 3
# The least precision along a loading, among variances near one.
_LEAST_PRECISION = 0.02


class Hidden(NamedTuple):
    """Hidden signals in a covariance, and the sparse graph that is left.

    Attributes:
        loadings: one column a signal, the known ones first; zero columns are unused.
        weights: each signal is estimated as this combination of nodes.
        filler: the covariance of what the graph cannot predict along the loadings.
        neighbors: the graph's neighbourhoods.
        misfit: the sum of the pairs' squared z, each capped at the cost of an edge.
    """

    loadings: Float[Array, "p R"]
    weights: Float[Array, "R p"]
    filler: Float[Array, "p p"]
    neighbors: Neighbors
    misfit: Float[Array, ""]

    def removed_from(self, covariance: Inexact[Array, "C p p"]) -> Inexact[Array, "C p p"]:
        """Other covariances of these nodes, roughly without the signals."""
        left = project_out(covariance, self.loadings[None], self.weights[None])
        own = diagonal(left).mean(axis=1)
        return left + (own / own.mean())[:, None, None] * self.filler[None]


def project_out(covariance: Array, loadings: Array, weights: Array) -> Array:
    half = covariance - loadings @ (weights @ covariance)
    return half - (half @ adjoint(weights)) @ adjoint(loadings)


def predictors(
    loadings: Inexact[Array, "C D R"], precision: Inexact[Array, "C D D"]
) -> tuple[Inexact[Array, "C R D"], Inexact[Array, "C D D"]]:
    """The best estimate of the signals under the graph's `precision`, and the filler."""
    pulled = adjoint(loadings) @ (precision + adjoint(precision)) / 2
    inner = pulled @ loadings
    eye = identity_like(inner)
    inner += eye * (diagonal(adjoint(loadings) @ loadings) < TINY)[:, None, :]
    least = jnp.linalg.eigvalsh(lax.stop_gradient(inner))[:, :1, None]
    inner += eye * jnp.maximum(_LEAST_PRECISION - least, 0)
    inverse = solve_ridge(inner, jnp.broadcast_to(eye, inner.shape), 0)
    return inverse @ pulled, loadings @ inverse @ adjoint(loadings)


def without_hidden(covariance: Array, loadings: Array, precision: Array) -> tuple[Array, Array]:
    """The covariance that the graph's nodes would have had, and the signals' weights."""
    weights, filler = predictors(loadings, precision)
    return project_out(covariance, loadings, weights) + filler, weights


def most_hidden(nodes: int, known: int) -> int:
    return max(min(MOST_HIDDEN, nodes // _NODES_A_SIGNAL - known), 0)


@stage
def fit_hidden(
    covariance: Float[Array, "p p"],
    noise: Float[Array, " p"],
    known: Float[Array, "p R"],
    free: Float[Array, " R"],
    rows: Float[Array, ""],
    cost: Float[Array, ""],
    most: int,
) -> Hidden:
    """Fit the loadings of the columns marked `free`, beside the `known` ones.

    `covariance` is without the `noise`, whose variances only steady the choice of neighbours.
    """
    spreads = jnp.sqrt(jnp.maximum(diagonal(covariance), 0.1 * noise) + TINY)
    correlation = (covariance / outer(spreads))[None]
    steadying = jnp.diag(noise / spreads**2)[None]
    known = known / spreads[:, None]
    used = jnp.maximum(free, jnp.any(known != 0, axis=0))

    def orthonormal(found: Float[Array, "p R"]) -> Float[Array, "1 p R"]:
        columns = jnp.where(free[None] > 0, found, known)
        columns *= lax.rsqrt(jnp.sum(columns**2, axis=0, keepdims=True) + TINY**2)
        gram = columns.T @ columns + jnp.diag(1e-6 + 1 - used)
        factor = jnp.linalg.cholesky(gram)
        return lax.linalg.triangular_solve(factor, columns, lower=True, transpose_a=True)[None]

    fixed = orthonormal(jnp.zeros_like(known))
    leading = pca.from_covariance(project_out(correlation, fixed, fixed.mT)[0], len(free))
    loadings = orthonormal(leading.directions[:, jnp.cumsum(free).astype(int) - 1])
    left = diagonal(project_out(correlation, loadings, loadings.mT))[0]
    precision = jnp.diag(1 / jnp.maximum(left, 1e-3 * left.mean() + TINY))[None]
    # Strong signals leave little variance, so measure in what is left.
    level = jnp.exp(-jnp.log(diagonal(precision)).mean())
    correlation, steadying, precision = correlation / level, steadying / level, precision * level

    def turn(state: tuple) -> tuple:
        loadings, precision = state[:2]
        weights = predictors(loadings, precision)[0]
        loadings = orthonormal((correlation @ weights.mT)[0])
        cleaned = without_hidden(correlation, loadings, precision)[0]
        neighbors = forward_selection(cleaned + steadying, rows[None], cost, most)
        precision = regress(cleaned, steadying, neighbors).precision
        shrink = 1 / outer(1 + diagonal(steadying) * diagonal(precision))
        squares = rows * shrink * partial_correlations(cleaned, precision) ** 2
        return (
            loadings,
            precision,
            neighbors,
            jnp.triu(jnp.minimum(squares[0], _EDGE_COST), 1).sum(),
        )

    def step(state: tuple, index: Array) -> tuple[tuple, None]:
        return lax.cond((index == 0) | (used.sum() > 0), turn, lambda same: same, state), None

    none = jnp.zeros((len(spreads), most), int)
    start = loadings, precision, Neighbors(none, none > 0), jnp.zeros_like(level)
    (loadings, precision, neighbors, misfit), _ = lax.scan(step, start, jnp.arange(_TURNS))
    weights, filler = predictors(loadings, precision)
    return Hidden(
        loadings[0] * spreads[:, None],
        weights[0] / spreads[None],
        filler[0] * outer(spreads) * level,
        neighbors,
        misfit,
    )


def choose_rank(fit: Callable[[int], Hidden], nodes: int, most: int) -> int:
    """The number of hidden signals that leaves the sparsest graph, at a cost for each loading."""
    pairs, best, least = nodes * (nodes - 1) / 2, 0, float(fit(0).misfit)
    for rank in (rank for rank in (1, 2, 3, 4, 6, 8) if rank <= most):
        # Null pairs cost one each. While most cost more, several signals may mask each other.
        patience = 4 if least > 3 * pairs else 2
        if rank > best + patience or least < _LOADING_COST * rank * nodes:
            break
        found = fit(rank)
        leverage = np.sum(np.asarray(found.loadings) * np.asarray(found.weights).T, axis=1)
        cost = float(found.misfit) + _LOADING_COST * rank * nodes
        if cost < least and leverage.max() < _MOST_LEVERAGE:
            best, least = rank, cost
    return best
