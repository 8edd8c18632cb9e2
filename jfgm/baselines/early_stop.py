"""The fixed-step proximal gradient behind the published FGLasso column."""

import math
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Bool, Float, Int

from jfgm.baselines.blocks import (
    Scalar,
    Stack,
    as_matrices,
    group_norms,
    identity,
    invert,
    off_diagonal,
)

STEP_SIZE = 0.01
RELATIVE_CHANGE = 1e-3
# The scripts form the determinant itself, in float64, and stop if it overflows.
LARGEST_LOGDET = math.log(sys.float_info.max)


class Descent(NamedTuple):
    precision: Stack
    singles: Float[Array, "nodes M M"]
    steps: Int[Array, ""]
    settled: Bool[Array, ""]


class _State(NamedTuple):
    iterate: Descent
    inverse: Stack
    single_inverses: Float[Array, "nodes M M"]
    objective: Scalar
    broken: Bool[Array, ""]


@jax.jit
def descend(
    covariance: Stack, singles: Float[Array, "nodes M M"], gamma: float, max_steps: int
) -> Descent:
    """Step from the identity until the objective settles or the determinant is unusable.

    `singles` holds the covariances of the nodes that screening left out. They stay isolated, but
    count in the objective, and so in when it settles.
    """
    free = off_diagonal(covariance)

    def step(state: _State) -> _State:
        last = state.iterate
        moved = last.precision - STEP_SIZE * (covariance - state.inverse)
        norms = group_norms(moved)
        kept = jnp.where(norms > STEP_SIZE * gamma, norms - STEP_SIZE * gamma, 0)
        precision = moved * jnp.where(free, jnp.where(kept > 0, kept / norms, 0), 1)
        alone = last.singles - STEP_SIZE * (singles - state.single_inverses)

        inverse, sign, logdet = _invert_any(precision)
        single_inverses, single_sign, single_logdet = _invert_by_lu(alone)
        objective = (covariance * precision).sum() + (singles * alone).sum()
        sign, logdet = sign * single_sign, logdet + single_logdet
        objective += gamma * jnp.where(free, kept, 0).sum() - logdet
        settled = jnp.abs(objective - state.objective) < RELATIVE_CHANGE * jnp.abs(state.objective)
        iterate = Descent(precision, alone, last.steps + 1, settled)
        return lax.cond(
            (sign > 0) & (logdet < LARGEST_LOGDET) & jnp.isfinite(objective),
            lambda: _State(iterate, inverse, single_inverses, objective, state.broken),
            lambda: state._replace(broken=jnp.array(True)),
        )

    def running(state: _State) -> Array:
        return ~state.broken & ~state.iterate.settled & (state.iterate.steps < max_steps)

    origin = identity(as_matrices(covariance)).reshape(covariance.shape)
    start = Descent(origin, identity(singles), jnp.zeros((), jnp.int32), jnp.array(False))
    objective = (covariance * origin).sum() + (singles * start.singles).sum()
    state = _State(start, origin, start.singles, objective, jnp.array(False))
    return lax.while_loop(running, step, state).iterate


def _invert_any(blocks: Stack) -> tuple[Stack, Scalar, Scalar]:
    # The published loop tests the determinant alone, and so runs on through indefinite iterates.
    def indefinite() -> tuple[Stack, Scalar, Scalar]:
        inverse, sign, logdet = _invert_by_lu(as_matrices(blocks))
        return inverse.reshape(blocks.shape), sign, logdet

    inverse, logdet = invert(blocks)
    return lax.cond(jnp.isnan(logdet), indefinite, lambda: (inverse, jnp.ones_like(logdet), logdet))


def _invert_by_lu(matrices: Array) -> tuple[Array, Scalar, Scalar]:
    """The inverses, and the sign and logarithm of the determinants' product."""
    factors, pivots = lu_factor(matrices)
    diagonal = jnp.diagonal(factors, axis1=1, axis2=2)
    flips = (diagonal < 0).sum() + (pivots != jnp.arange(pivots.shape[1])[None]).sum()
    inverses = lu_solve((factors, pivots), identity(matrices))
    sign = (1 - 2 * (flips % 2)).astype(matrices.dtype)
    return (inverses + inverses.mT) / 2, sign, jnp.log(jnp.abs(diagonal)).sum()
