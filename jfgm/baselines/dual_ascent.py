"""Solve the sparse-group graphical lasso by projected gradient ascent on its dual.

The problem is to minimise ``-log det(precision) + <covariance, precision> + penalty``, where
the penalty sums ``entrywise * |group|_1 + groupwise * |group|_2`` over off-diagonal groups. Its
dual maximises ``log det(covariance + shift)`` over shifts whose every group is the sum of a point
in a box and a point in a ball. A step costs one inverse, and no eigendecomposition.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jfgm.baselines.blocks import (
    Scalar,
    Stack,
    as_matrices,
    group_norms,
    group_sums,
    invert,
    log_determinant,
    off_diagonal,
)

_MEMORY = 8
_CHECK_EVERY = 3


class SparseGroup(NamedTuple):
    entrywise: Scalar | float
    groupwise: Scalar | float

    def __call__(self, precision: Stack) -> Scalar:
        groups = self.entrywise * group_sums(jnp.abs(precision))
        groups += self.groupwise * group_norms(precision)
        return jnp.where(off_diagonal(precision), groups, 0).sum()

    def excess(self, shift: Stack) -> Stack:
        """What lies outside the box, and so must fit in the ball."""
        return shift - jnp.clip(shift, -self.entrywise, self.entrywise)

    def project(self, shift: Stack) -> Stack:
        excess = self.excess(shift)
        norms = group_norms(excess)
        outside = jnp.where(norms > self.groupwise, 1 - self.groupwise / norms, 0)
        return jnp.where(off_diagonal(shift), shift - outside * excess, 0)


class Ascent(NamedTuple):
    shift: Stack
    precision: Stack
    gap: Scalar
    steps: Int[Array, ""]


class _State(NamedTuple):
    shift: Stack
    inverse: Stack
    logdets: Float[Array, " memory"]  # of the latest iterates, the current one first
    norms: Float[Array, "1 1 p 1 p"]
    step_size: Scalar
    gap: Scalar
    steps: Int[Array, ""]


@jax.jit
def ascend(
    covariance: Stack, guess: Stack, safe: Stack, penalty: SparseGroup, tol: float, max_steps: int
) -> Ascent:
    """Ascend until the duality gap per variable is at most `tol`.

    `safe` is a feasible shift that keeps the covariance definite. The ascent starts from `guess`,
    drawn towards `safe` as far as that takes.
    """

    def running(state: _State) -> Array:
        return ~(state.gap <= tol) & (state.steps < max_steps) & jnp.isfinite(state.logdets[0])

    def gap_of(state: _State, precision: Stack) -> Scalar:
        variables = precision.size // precision.shape[-1] // precision.shape[-2]
        primal = (covariance * precision).sum() + penalty(precision) - log_determinant(precision)
        gap = (primal - state.logdets[0]) / variables - 1
        return jnp.where(jnp.isnan(gap), jnp.inf, jnp.maximum(gap, 0))

    def advance(state: _State) -> _State:
        shift, _, norms, curvature = _propose(state, penalty)
        inverse, logdet = invert(covariance + shift)
        move, turn = shift - state.shift, state.inverse - inverse
        # Barzilai and Borwein's long and short steps in turn, under a non-monotone safeguard.
        agreement = (move * turn).sum()
        step_size = jnp.where(
            state.steps % 2 == 0,
            (move**2 * curvature).sum() / agreement,
            agreement / (turn**2 / curvature).sum(),
        )
        step_size = jnp.where(agreement > 0, jnp.clip(step_size, 1e-6, 1e3), state.step_size)
        rounding = 100 * jnp.finfo(logdet.dtype).eps * (1 + jnp.abs(logdet))
        logdets = jnp.roll(state.logdets, 1).at[0].set(logdet)
        state = state._replace(norms=norms, steps=state.steps + 1)
        return lax.cond(
            logdet >= state.logdets.min() - rounding,
            lambda: state._replace(
                shift=shift, inverse=inverse, logdets=logdets, step_size=step_size
            ),
            lambda: state._replace(step_size=state.step_size / 4),
        )

    def stretch(carry: tuple[_State, Stack]) -> tuple[_State, Stack]:
        count = jnp.minimum(_CHECK_EVERY, max_steps - carry[0].steps)
        state = lax.fori_loop(0, count, lambda _, state: advance(state), carry[0])
        _, precision, norms, _ = _propose(state, penalty)
        return state._replace(norms=norms, gap=gap_of(state, precision)), precision

    shift, inverse, logdet = _definite_start(covariance, penalty.project(guess), safe)
    state = _State(
        shift=shift,
        inverse=inverse,
        logdets=jnp.full(_MEMORY, logdet),
        norms=group_norms(inverse),
        step_size=jnp.full_like(logdet, 0.5),
        gap=jnp.full_like(logdet, jnp.inf),
        steps=jnp.zeros((), jnp.int32),
    )
    state, precision = lax.while_loop(lambda carry: running(carry[0]), stretch, (state, inverse))
    return Ascent(state.shift, precision, state.gap, state.steps)


def _definite_start(covariance: Stack, guess: Stack, safe: Stack) -> tuple[Stack, Stack, Scalar]:
    weights = jnp.array([1, 0.7, 0.3, 0], covariance.dtype)

    def attempt(carry: tuple) -> tuple:
        shift = safe + weights[carry[0]] * (guess - safe)
        return carry[0] + 1, shift, *invert(covariance + shift)

    return lax.while_loop(
        lambda carry: ~jnp.isfinite(carry[3]) & (carry[0] < len(weights)),
        attempt,
        (0, safe, safe, jnp.array(jnp.nan, covariance.dtype)),
    )[1:]


def _propose(state: _State, penalty: SparseGroup) -> tuple[Stack, Stack, Array, Stack]:
    """One projected step in the metric of the Hessian's diagonal, and the sparse primal point.

    The metric makes the step blind to the variables' scales, which differ a hundredfold between
    principal components. Its price is a scalar equation a group, for the primal group's norm.
    """
    diagonal = jnp.diagonal(as_matrices(state.inverse), axis1=1, axis2=2)
    diagonal = diagonal.reshape(state.inverse.shape[:3])
    curvature = diagonal[:, :, :, None, None] * diagonal[:, None, None, :, :]
    metric = curvature / state.step_size
    target = state.shift + state.inverse / metric
    excess = penalty.excess(target)
    radius = jnp.maximum(penalty.groupwise, 1e-6 * penalty.entrywise)

    norms = state.norms
    for _ in range(2):  # Newton's method from the last step's root; 1 / length is nearly linear.
        weight = 1 / (radius * metric + norms)
        squares = (metric * excess * weight) ** 2
        total = group_sums(squares)
        change = (jnp.sqrt(total) - 1) * total / group_sums(squares * weight)
        norms = jnp.where(total > 0, jnp.maximum(norms + change, 0), 0)
    direction = metric * excess / (radius * metric + norms)
    lengths = group_norms(direction)
    direction = direction / jnp.where(norms > 0, lengths, jnp.maximum(lengths, 1))

    free = off_diagonal(target)
    shift = jnp.where(free, target - excess + radius * direction, 0)
    return shift, jnp.where(free, norms * direction, state.inverse), norms, curvature
