"""The fixed-step proximal gradient behind the published FGLasso column."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Bool, Float, Int

from jfgm.baselines.blocks import Blocks, Scalar, as_matrices, group_norms, invert, off_diagonal

STEP_SIZE = 0.01
RELATIVE_CHANGE = 1e-3


class Descent(NamedTuple):
    precision: Blocks
    singles: Float[Array, "nodes M M"]
    steps: Int[Array, ""]
    settled: Bool[Array, ""]


class _State(NamedTuple):
    iterate: Descent
    inverse: Blocks
    single_inverses: Float[Array, "nodes M M"]
    objective: Scalar
    broken: Bool[Array, ""]


@jax.jit
def descend(
    covariance: Blocks, singles: Float[Array, "nodes M M"], gamma: float, max_steps: int
) -> Descent:
    """Step from the identity until the objective settles or the determinant turns negative.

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
        objective += gamma * jnp.where(free, kept, 0).sum() - logdet - single_logdet
        settled = jnp.abs(objective - state.objective) < RELATIVE_CHANGE * jnp.abs(state.objective)
        iterate = Descent(precision, alone, last.steps + 1, settled)
        return lax.cond(
            (sign * single_sign > 0) & jnp.isfinite(objective),
            lambda: _State(iterate, inverse, single_inverses, objective, state.broken),
            lambda: state._replace(broken=jnp.array(True)),
        )

    def running(state: _State) -> Array:
        return ~state.broken & ~state.iterate.settled & (state.iterate.steps < max_steps)

    identity = _identity(as_matrices(covariance)).reshape(covariance.shape)
    start = Descent(identity, _identity(singles), jnp.zeros((), jnp.int32), jnp.array(False))
    objective = (covariance * identity).sum() + (singles * start.singles).sum()
    state = _State(start, identity, start.singles, objective, jnp.array(False))
    return lax.while_loop(running, step, state).iterate


def _identity(like: Array) -> Array:
    return jnp.broadcast_to(jnp.eye(like.shape[-1], dtype=like.dtype), like.shape)


def _invert_any(blocks: Blocks) -> tuple[Blocks, Scalar, Scalar]:
    # The published loop tests the determinant alone, and so runs on through indefinite iterates.
    def indefinite() -> tuple[Blocks, Scalar, Scalar]:
        inverse, sign, logdet = _invert_by_lu(as_matrices(blocks))
        return inverse.reshape(blocks.shape), sign, logdet

    inverse, logdet = invert(blocks)
    return lax.cond(jnp.isnan(logdet), indefinite, lambda: (inverse, jnp.ones_like(logdet), logdet))


def _invert_by_lu(matrices: Array) -> tuple[Array, Scalar, Scalar]:
    """The inverses, and the sign and logarithm of the determinants' product."""
    factors, pivots = lu_factor(matrices)
    diagonal = jnp.diagonal(factors, axis1=1, axis2=2)
    flips = (diagonal < 0).sum() + (pivots != jnp.arange(pivots.shape[1])[None]).sum()
    inverses = lu_solve((factors, pivots), _identity(matrices))
    sign = (1 - 2 * (flips % 2)).astype(matrices.dtype)
    return (inverses + inverses.mT) / 2, sign, jnp.log(jnp.abs(diagonal)).sum()
