"""Choose each node's neighbours and regress it on them, from covariances alone.

A covariance here has C layers, each a separate regression with the same neighbours, and a block of
`width` columns for each node. It may be complex.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Inexact, Int
from scipy import special

from jfgm.core.arrays import namespace
from jfgm.core.devices import map_in_chunks
from jfgm.core.refit import solve_ridge
from jfgm.inference.stage import adjoint, diagonal, identity_like, least_eigenvalue, outer, stage

# Keeps dependent nodes and absent components solvable in float32, among variances near one.
RIDGE = 1e-5
# The chance that a node gets a false neighbour.
CHANCE = 0.03
MOST_NEIGHBORS = 32
# Noise is subtracted where this many times as much could be, so that what is left is well posed.
_NOISE_MARGIN = 1.2
# The most numbers that the nodes worked on together may hold.
_CHUNK = 2**23


class Neighbors(NamedTuple):
    """Row j lists node j's neighbours in the order found; those that are `present` count."""

    nodes: Int[Array, "p K"]
    present: Bool[Array, "p K"]

    def mask(self) -> Bool[Array, "p p"]:
        others = np.arange(len(self.nodes))[None, None]
        return ((self.nodes[:, :, None] == others) & self.present[:, :, None]).any(axis=1)


class NodeFits(NamedTuple):
    """Every node's regression on its neighbours.

    Attributes:
        maps: takes the scores to each node's residuals, of variance one.
        precision: the inverse covariance that the regressions imply; nearly symmetric.
    """

    maps: Inexact[Array, "C D D"]
    precision: Inexact[Array, "C D D"]


def neighbor_cost(freedom: int, nodes: int) -> float:
    """The deviance that a neighbour must earn: a chi-square quantile that luck rarely reaches."""
    return float(special.chdtri(freedom, CHANCE / max(nodes - 1, 1)))


def room_for_neighbors(rows: float, nodes: int, width: int = 1) -> int:
    """The most neighbours that leave a test about half its degrees of freedom."""
    return int(max(min(rows // (2 * width), nodes - 1, MOST_NEIGHBORS), 1))


def block_columns(nodes: Int[Array, " k"], width: int) -> Int[Array, " kB"]:
    return (nodes[:, None] * width + jnp.arange(width)[None]).ravel()


def with_own_noise(covariance: Array, noise: Array | None) -> Array:
    """Neighbours are chosen with each node's noise left in: chance then has its usual law."""
    return covariance if noise is None else covariance + noise * identity_like(noise)


@stage
def forward_selection(
    covariance: Inexact[Array, "C D D"],
    rows: Float[Array, " C"],
    cost: Float[Array, ""],
    most: int,
    width: int = 1,
) -> Neighbors:
    """Add the neighbour that explains most, one at a time, and keep as many as pay their `cost`.

    `rows` are each layer's residual degrees of freedom.
    """
    covariance = lax.stop_gradient(covariance + RIDGE * identity_like(covariance))
    rows, cost = lax.stop_gradient((rows, cost))
    layers, size = covariance.shape[:2]
    count = size // width
    # An edge can hide behind two others of opposite sign, so look a little past the best.
    patience = 1 if width > 1 else 3

    def block(matrix: Array, node: Array, axis: int) -> Array:
        return lax.dynamic_slice_in_dim(matrix, node * width, width, axis)

    def advance(step: Array, node: Array, found: Array, cross: Array, left: Array, free: Array):  # type: ignore[no-untyped-def]  # noqa: ANN202
        """`found` are the neighbours' orthonormalised rows; `cross` and `left` what they leave."""
        white, volume = _whiten(block(cross, node, 2), cross)
        shares = jnp.sum(jnp.abs(white) ** 2, axis=1) / jnp.maximum(left, RIDGE)
        new = jnp.argmax(jnp.where(free, (rows @ shares).reshape(count, width).sum(axis=1), -1))
        row = block(covariance, new, 1) - adjoint(block(found, new, 2)) @ found
        row = _whiten(block(row, new, 2), row)[0]
        cross = cross - adjoint(block(row, node, 2)) @ row
        # Bartlett's correction makes the deviance chi-square in small samples too.
        freedom = jnp.maximum(rows - (step + 1) * width - 0.5, 0)
        deviance = freedom @ (volume - _whiten(block(cross, node, 2), cross[:, :, :1])[1])
        left = left - jnp.sum(jnp.abs(row) ** 2, axis=1)
        return new, jnp.nan_to_num(deviance), row, cross, left, free.at[new].set(False)

    def select(nodes: Int[Array, " m"]) -> Neighbors:
        def grow(state: tuple) -> tuple:
            step, order, profit, found, *rest = state
            new, deviance, row, *rest = jax.vmap(advance, (None, *[0] * 5))(
                step, nodes, found, *rest
            )
            found = lax.dynamic_update_slice_in_dim(found, row, step * width, 2)
            profit = profit.at[:, step + 1].set(profit[:, step] + deviance - cost)
            return step + 1, order.at[:, step].set(new.astype(order.dtype)), profit, found, *rest

        def promising(state: tuple) -> Array:
            step, _, profit = state[:3]
            return (step < most) & (profit.argmax(axis=1).max() + patience > step)

        start = (
            jnp.array(0),
            jnp.zeros((len(nodes), most), nodes.dtype),
            jnp.full((len(nodes), most + 1), -jnp.inf, rows.dtype).at[:, 0].set(0),
            jnp.zeros((len(nodes), layers, most * width, size), covariance.dtype),
            jax.vmap(lambda node: block(covariance, node, 1))(nodes),
            jnp.broadcast_to(diagonal(covariance), (len(nodes), layers, size)),
            nodes[:, None] != jnp.arange(count)[None],
        )
        _, order, profit, *_ = lax.while_loop(promising, grow, start)
        return Neighbors(order, jnp.arange(most)[None] < profit.argmax(axis=1)[:, None])

    together = max(_CHUNK // (layers * most * width * size), 1)
    nodes = jnp.arange(count)
    return select(nodes) if count <= together else map_in_chunks(select, nodes, together)


def _whiten(
    block: Inexact[Array, "C B B"], rows: Inexact[Array, "C B D"]
) -> tuple[Inexact[Array, "C B D"], Float[Array, " C"]]:
    """`rows` divided by the root of `block`, and the log determinant of `block`."""
    if block.shape[-1] == 1:
        variance = jnp.maximum(block.real, RIDGE)
        return rows * lax.rsqrt(variance), jnp.log(variance[:, 0, 0])
    factor = jnp.linalg.cholesky(block + RIDGE * identity_like(block))
    inverse = solve_triangular(
        factor, jnp.broadcast_to(identity_like(block), block.shape), lower=True
    )
    return inverse @ rows, 2 * jnp.log(diagonal(factor)).sum(axis=1)


def subset_factor(
    covariance: Inexact[Array, "C D D"],
    noise: Inexact[Array, "C D D"] | None,
    columns: Int[Array, " k"],
    present: Bool[Array, " k"],
) -> Inexact[Array, "C k k"]:
    """The Cholesky factor of some columns' covariance; absent ones become independent of the rest.

    `noise` has been subtracted from `covariance`. Where the rows are too few to bear that, it is
    put back.
    """

    def subset(matrix: Array) -> Array:
        both = (present[:, None] & present[None])[None]
        return jnp.where(both, matrix[:, columns[:, None], columns[None]], 0)

    part = subset(covariance)
    part += identity_like(part) * jnp.where(present, RIDGE, 1).astype(part.dtype)[None, None]
    if noise is not None:
        trial = jnp.linalg.cholesky(lax.stop_gradient(part - (_NOISE_MARGIN - 1) * subset(noise)))
        part += jnp.where(jnp.isnan(trial[:, -1:, -1:]), subset(noise), 0)
    return jnp.linalg.cholesky(part)


@stage
def regress(
    covariance: Inexact[Array, "C D D"],
    noise: Inexact[Array, "C D D"] | None,
    neighbors: Neighbors,
    width: int = 1,
) -> NodeFits:
    """Least squares of every node on its neighbours. `noise` is as in `subset_factor`."""
    layers, size = covariance.shape[:2]

    def one_node(arguments: tuple[Array, Array, Array]) -> NodeFits:
        node, others, present = arguments
        columns = block_columns(jnp.append(others, node), width)
        factor = subset_factor(covariance, noise, columns, jnp.append(present, True).repeat(width))
        last = jnp.broadcast_to(identity_like(factor)[:, -width:], (layers, width, len(columns)))
        rows = lax.linalg.triangular_solve(factor, last, lower=True)
        maps = jnp.zeros((layers, width, size), rows.dtype).at[:, :, columns].add(rows)
        return NodeFits(maps, adjoint(rows[:, :, -width:]) @ maps)

    found = jax.vmap(one_node)((jnp.arange(size // width), *neighbors))
    return NodeFits(*(part.swapaxes(0, 1).reshape(covariance.shape) for part in found))


def regress_on_all(
    covariance: Inexact[Array, "C p p"], noise: Inexact[Array, "C p p"] | None
) -> NodeFits:
    """Least squares of every node on all others, for graphs that are not sparse."""
    xp = namespace(covariance)
    if noise is not None:
        short = least_eigenvalue(covariance - (_NOISE_MARGIN - 1) * noise) < 0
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
