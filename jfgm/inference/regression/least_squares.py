"""Regress each node on its neighbours, from covariances alone.

A covariance here has C bands, each a separate regression with the same neighbours, and a block of
`width` columns for each node. It may be complex.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Inexact, Int

from jfgm.core.arrays import namespace
from jfgm.core.machine.cores import BATCHED_LAPACK
from jfgm.core.refit import solve_ridge
from jfgm.inference.algebra import adjoint, diagonal, identity_like, least_eigenvalue, outer
from jfgm.inference.regression.selectors import Neighbors
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage, to_host

# Keeps dependent nodes and absent components solvable in float32, among variances near one.
RIDGE = 1e-5


class NodeFits(NamedTuple):
    """Every node's regression on its neighbours.

    Attributes:
        maps: takes the scores to each node's residuals, of variance one.
        precision: the inverse covariance that the regressions imply; nearly symmetric.
    """

    maps: Inexact[Array, "C D D"]
    precision: Inexact[Array, "C D D"]


def block_columns(nodes: Int[Any, "*batch k"], width: int) -> Int[Any, "*batch kB"]:
    within = np.arange(width, dtype=np.int32).reshape((1,) * nodes.ndim + (width,))
    return (nodes[..., None] * width + within).reshape(*nodes.shape[:-1], -1)


def with_own_noise(covariance: Array, noise: Array | None) -> Array:
    """Neighbours are chosen with each node's noise left in: chance then has its usual law."""
    return covariance if noise is None else covariance + noise * identity_like(noise)


def subset_factor(
    covariance: Inexact[Array, "C D D"],
    noise: Inexact[Array, "C D D"] | None,
    columns: Int[Array, " k"],
    present: Bool[Array, " k"],
    rules: Rules,
) -> Inexact[Array, "C k k"]:
    """The Cholesky factor of some columns' covariance; absent ones become independent of the rest.

    `noise` has been subtracted from `covariance`. Where the rows are too few to bear that, it is
    put back.
    """

    def subset(matrix: Array) -> Array:
        both = (present[:, None] & present[None])[None]
        return jnp.where(both, matrix[:, columns[:, None], columns[None]], 0)

    part = subset(covariance)
    part += identity_like(part) * (RIDGE + (1 - RIDGE) * (~present).astype(part.dtype))[None, None]
    if noise is not None:
        trial = jnp.linalg.cholesky(
            lax.stop_gradient(part - (rules.noise_margin - 1) * subset(noise))
        )
        part += jnp.where(jnp.isnan(trial[:, -1:, -1:]), subset(noise), 0)
    # It is Hermitian already, and making sure would gather it a second time.
    return lax.linalg.cholesky(part, symmetrize_input=False)


@stage
def regress(
    covariance: Inexact[Array, "C D D"],
    noise: Inexact[Array, "C D D"] | None,
    neighbors: Neighbors,
    rules: Rules,
    width: int = 1,
    responses: int | None = None,
) -> NodeFits:
    """Least squares of every node's first `responses` columns, or all, on its neighbours' columns.

    With the Cholesky factor F of the covariance of (neighbours, node), the last rows of the inverse
    of F map the columns to the standardised residuals. `noise` is as in `subset_factor`.
    """
    (bands, size), own = covariance.shape[:2], responses or width

    def one_node(arguments: tuple[Array, Array, Array]) -> NodeFits:
        node, others, present = arguments
        used = len(others) * width + own
        columns = block_columns(jnp.append(others, node), width)[:used]
        there = jnp.append(present, True).repeat(width)[:used]
        factor = subset_factor(covariance, noise, columns, there, rules)
        last = jnp.broadcast_to(identity_like(factor)[:, -own:], (bands, own, used))
        rows = lax.linalg.triangular_solve(factor, last, lower=True)
        maps = jnp.zeros((bands, own, size), rows.dtype).at[:, :, columns].add(rows)
        return NodeFits(maps, adjoint(rows[:, :, -own:]) @ maps)

    found = jax.vmap(one_node)((jnp.arange(size // width), *neighbors))
    return NodeFits(*(part.swapaxes(0, 1).reshape(bands, -1, size) for part in found))


def implied_precision(
    covariance: Float[Any, "1 p p"],
    noise: Float[Any, "1 p p"] | None,
    neighbors: Neighbors,
    rules: Rules,
) -> Float[Any, "1 p p"]:
    """`regress`'s precision, for a search that asks dozens of times and from several threads.

    Row j is the last row of the inverse of the covariance of (neighbours, node j). NumPy finds it
    at the size of the neighbourhoods at hand, and without the lock. It has no trial factorisation
    to tell which of them can bear the `noise`.
    """
    if noise is not None or namespace(covariance, neighbors) is not np:
        with BATCHED_LAPACK:
            return to_host(regress(covariance, noise, neighbors, rules).precision)
    others, present = neighbors.trimmed(None)
    nodes, most = others.shape
    # An absent neighbour's place goes to one of `most` further nodes, which depend on nothing.
    padded, own = np.eye(nodes + most), np.arange(nodes)[:, None]
    padded[:nodes, :nodes] = covariance[0] + RIDGE * np.eye(nodes)
    columns = np.hstack([np.where(present, others, nodes + np.arange(most)), own])
    parts = padded.take(columns[:, :, None] * len(padded) + columns[:, None])
    precision = np.zeros((1, nodes, len(padded)), covariance.dtype)
    precision[0, own, columns] = np.linalg.solve(parts, np.eye(most + 1)[-1])
    return precision[:, :, :nodes]


def regress_on_all(
    covariance: Inexact[Array, "C p p"], noise: Inexact[Array, "C p p"] | None, rules: Rules
) -> NodeFits:
    """Least squares of every node on all others, for graphs that are not sparse."""
    xp = namespace(covariance, noise)
    if noise is not None:
        short = least_eigenvalue(covariance - (rules.noise_margin - 1) * noise) < 0
        covariance = covariance + short[:, None, None] * noise
    eye = xp.broadcast_to(identity_like(covariance), covariance.shape)
    precision = solve_ridge(covariance, eye, RIDGE)
    return NodeFits(precision * diagonal(precision)[:, :, None] ** -0.5, precision)


def partial_correlations(
    covariance: Inexact[Array, "C p p"], precision: Inexact[Array, "C p p"]
) -> Inexact[Array, "C p p"]:
    """One Newton step from the regressions' precision towards the inverse of the covariance.

    This is the bias-corrected statistic of Liu (2013, Annals of Statistics 41, 2948-2978). It is
    right to first order for a pair if either of the two neighbourhoods is.
    """
    stepped = precision + adjoint(precision) - precision @ covariance @ adjoint(precision)
    return -stepped * outer(diagonal(precision) ** -0.5)
