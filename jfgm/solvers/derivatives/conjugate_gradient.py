"""Conjugate gradients for a batch of systems, in an inner product that may be degenerate."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

Batch = Float[Array, "C Q M K"]
Linear = Callable[[Batch], Batch]


class _State(NamedTuple):
    solution: Batch
    residual: Batch
    direction: Batch
    image: Batch  # the metric times the direction
    error: Float[Array, " C"]
    span: Float[Array, " C"]  # the direction's squared length
    steps: Int[Array, ""]


def conjugate_gradient(
    metric: Linear,
    coupling: Linear,
    target: Batch,
    rtol: Float[Array, ""],
    max_steps: Int[Array, ""],
) -> Batch:
    """Solve ``u - coupling(metric(u)) = target`` for each member of the batch.

    Both maps are symmetric and `metric` is positive semidefinite, so the system is self-adjoint
    in the inner product ``a . metric(b)``. A member that meets a direction without curvature or
    runs out of steps comes back as NaN. Library solvers need a definite inner product, and would
    apply `metric` three times a step where this applies it once.
    """

    def dot(first: Batch, second: Batch) -> Float[Array, " C"]:
        return jnp.sum(first * second, axis=(1, 2, 3))

    def each(factor: Array) -> Array:
        return factor[:, None, None, None]

    # Squares of a very small or large cotangent would leave the range of float32.
    size = jnp.max(jnp.abs(target), axis=(1, 2, 3))
    size = each(jnp.where(size == 0, 1, size))
    residual = target / size
    image = metric(residual)
    error = dot(residual, image)
    goal = rtol**2 * jnp.abs(error)
    flat = 32 * jnp.finfo(target.dtype).eps

    def step(state: _State) -> _State:
        busy = state.error > goal
        product = state.direction - coupling(state.image)
        curvature = dot(state.image, product)
        length = jnp.where(busy, state.error / curvature, 0)
        residual = state.residual - each(length) * product
        image = metric(residual)
        error = dot(residual, image)
        turn = jnp.where(busy, error / state.error, 0)
        singular = busy & ~(curvature > flat * state.span)
        return _State(
            solution=state.solution + each(length) * state.direction,
            residual=residual,
            direction=residual + each(turn) * state.direction,
            image=image + each(turn) * state.image,
            error=jnp.where(singular, jnp.nan, jnp.where(busy, error, state.error)),
            span=error + turn**2 * state.span,  # the residual is orthogonal to the last direction
            steps=state.steps + 1,
        )

    last = lax.while_loop(
        lambda state: jnp.any(state.error > goal) & (state.steps < max_steps),
        step,
        _State(jnp.zeros_like(target), residual, residual, image, error, error, jnp.int32(0)),
    )
    # Adding the residual makes the solution exact where the metric is blind.
    return jnp.where(each(last.error <= goal), size, jnp.nan) * (last.solution + last.residual)
