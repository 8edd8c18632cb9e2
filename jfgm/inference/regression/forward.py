"""Forward selection: the default's neighbourhood selector."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Inexact, Int

from jfgm.core.machine.devices import map_in_chunks
from jfgm.inference.algebra import adjoint, diagonal, identity_like
from jfgm.inference.regression.least_squares import RIDGE
from jfgm.inference.regression.selectors import SelectionProblem, Selector
from jfgm.inference.stage import stage

# The most numbers that the nodes worked on together may hold.
_CHUNK = 2**23


@dataclasses.dataclass(frozen=True)
class ForwardSelection(Selector):
    """Adds the neighbour that explains most, one at a time: "forward".

    It keeps the first s neighbours for which the deviance less s times the cost is largest.
    """

    def select(self, problem: SelectionProblem) -> Int[Any, "p p"]:
        """Choose every node's neighbours.

        Args:
            problem: The covariances, and how much they are worth.

        Returns:
            A (p, p) array: `problem.most` at a node's first neighbour, one less at each further
            one, and zero at the other nodes.
        """
        return _forward_selection(problem)


@stage
def _forward_selection(problem: SelectionProblem) -> Int[Array, "p p"]:
    covariance, rows, cost, most, width, responses = problem
    covariance = covariance + RIDGE * identity_like(covariance)
    bands, size = covariance.shape[:2]
    count = size // width
    # An edge can hide behind two others of opposite sign, so look a little past the best.
    patience = 1 if width > 1 else 3

    def block(matrix: Array, node: Array, axis: int) -> Array:
        return lax.dynamic_slice_in_dim(matrix, node * width, width, axis)

    def own(matrix: Array, node: Array, axis: int) -> Array:
        return lax.dynamic_slice_in_dim(matrix, node * width, responses, axis)

    def explained(found: Array, node: Array, step: Array) -> Array:
        """The part of a node's covariances that runs through the `step` neighbours `found`."""

        def through(rows: Array) -> Array:
            return adjoint(block(rows, node, 2)) @ rows

        def one_by_one(found: Array) -> Array:
            start = jnp.zeros((bands, width, size), found.dtype)
            return lax.fori_loop(0, step, lambda i, sums: sums + through(block(found, i, 1)), start)

        # A CPU gains by skipping the rows that are still zero; an accelerator wants one product.
        return lax.platform_dependent(found, cpu=one_by_one, default=through)

    def advance(
        step: Array, node: Array, found: Array, cross: Array, left: Array, free: Array
    ) -> tuple[Array, ...]:
        """`found` are the neighbours' orthonormalised rows; `cross` and `left` what they leave."""
        white, volume = _whiten(own(cross, node, 2), cross)
        shares = jnp.sum(jnp.abs(white) ** 2, axis=1) / jnp.maximum(left, RIDGE)
        new = _argmax(jnp.where(free, (rows @ shares).reshape(count, width).sum(axis=1), -1))
        row = block(covariance, new, 1) - explained(found, new, step)
        row = _whiten(block(row, new, 2), row)[0]
        cross = cross - adjoint(own(row, node, 2)) @ row
        # Bartlett's correction makes the deviance chi-square in small samples too.
        freedom = jnp.maximum(rows - (step + 1) * width - 0.5, 0)
        deviance = freedom @ (volume - _whiten(own(cross, node, 2), cross[:, :, :1])[1])
        left = left - jnp.sum(jnp.abs(row) ** 2, axis=1)
        return new, jnp.nan_to_num(deviance), row, cross, left, free & (jnp.arange(count) != new)

    def select(nodes: Int[Array, " m"]) -> Int[Array, "m p"]:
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
            jnp.zeros((len(nodes), bands, most * width, size), covariance.dtype),
            jax.vmap(lambda node: own(covariance, node, 1))(nodes),
            jnp.broadcast_to(diagonal(covariance), (len(nodes), bands, size)),
            nodes[:, None] != jnp.arange(count)[None],
        )
        _, order, profit, *_ = lax.while_loop(promising, grow, start)
        steps = jnp.arange(most, dtype=order.dtype)[None]
        marks = (most - steps) * (steps < profit.argmax(axis=1)[:, None])
        blank = jnp.zeros((len(nodes), count), order.dtype)
        return blank.at[jnp.arange(len(nodes))[:, None], order].max(marks)

    together = max(_CHUNK // (bands * most * width * size), 1)
    nodes = jnp.arange(count)
    return select(nodes) if count <= together else map_in_chunks(select, nodes, together)


def _argmax(values: Float[Array, " p"]) -> Int[Array, ""]:
    """As two plain reductions, which XLA vectorises on a CPU, as it does not `jnp.argmax`."""
    return jnp.where(values == values.max(), jnp.arange(len(values)), len(values) - 1).min()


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
