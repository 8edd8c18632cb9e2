"""Principal components, with derivatives that survive ties and low rank.

A JAX array gives JAX arrays, under any transformation. A NumPy array is decomposed on the host,
in its own precision and with nothing to compile.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

_product = partial(jnp.matmul, precision="highest")


class Components(NamedTuple):
    """Eigenvalues, largest first, and unit eigenvectors whose largest entries are positive."""

    variances: Float[Array, " M"]
    directions: Float[Array, "S M"]


def from_samples(samples: Float[ArrayLike, "n S"], size: int | None = None) -> Components:
    """The leading `size` components of ``samples.T @ samples``, which is never formed."""
    return _components(samples, size, factored=True)


def from_covariance(covariance: Float[ArrayLike, "*B S S"], size: int | None = None) -> Components:
    """The leading `size` components of a symmetric matrix that has no negative eigenvalue.

    A NumPy array may be a stack of such matrices. In JAX, use `vmap`.
    """
    return _components(covariance, size, factored=False)


def _components(matrix: Any, size: int | None, factored: bool) -> Components:
    on_host = isinstance(matrix, np.ndarray)
    xp: Any = np if on_host else jnp
    if size is not None and size > len(matrix) and factored:
        # Rows of zeros change no covariance, and let the thin SVD return `size` directions.
        matrix = xp.pad(matrix, ((0, size - len(matrix)), (0, 0)))
    fixed = matrix if on_host else jax.lax.stop_gradient(matrix)
    if factored:
        levels, directions = thin_svd(fixed)
    else:
        levels, directions = xp.linalg.eigh(fixed)
        levels, directions = xp.maximum(levels[..., ::-1], 0), directions[..., ::-1]
    largest = xp.take_along_axis(directions, xp.abs(directions).argmax(-2, keepdims=True), -2)
    leading = _leading.fun if on_host else _leading
    return leading(size, factored, matrix, levels, directions * xp.sign(largest))


def thin_svd(samples: Float[Any, "*B n S"]) -> tuple[Float[Any, "*B R"], Float[Any, "*B S R"]]:
    """Singular values and right vectors, from a square SVD: CUDA's would form n x n or S x S."""
    xp: Any = np if isinstance(samples, np.ndarray) else jnp
    if samples.shape[-2] >= samples.shape[-1]:
        _, spreads, rows = xp.linalg.svd(xp.linalg.qr(samples, mode="r"))
        return spreads, rows.mT
    span, triangle = xp.linalg.qr(samples.mT)
    columns, spreads, _ = xp.linalg.svd(triangle)
    return spreads, span @ columns if xp is np else _product(span, columns)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _leading(
    size: int | None, factored: bool, matrix: Array, levels: Array, directions: Array
) -> Components:
    """`levels` are the singular values of samples, or the eigenvalues of a covariance."""
    return Components(levels[..., :size] ** (1 + factored), directions[..., :size])


@_leading.defjvp
def _leading_jvp(size: int | None, factored: bool, primals: tuple, tangents: tuple) -> tuple:
    """Differentiate C V = V L for the kept directions V, as a linear system in their change.

    The full decomposition only solves that system and is never differentiated, so derivatives of
    every order are free of the gaps between discarded eigenvalues. Tied directions have no
    derivative; they are held still, which is exact for a loss that ignores rotations among them.
    """
    found = _leading(size, factored, *primals)
    levels, directions = jax.lax.stop_gradient(primals[1:])
    scale = jnp.where(levels[0] > 0, levels[0], 1)
    matrix, change, levels = primals[0] / scale, tangents[0] / scale, levels / scale
    kept, count = found.directions, len(found.variances)

    def times(first: Array, second: Array, vectors: Array) -> Array:
        return _product(first.T, _product(second, vectors))

    def covariance_times(vectors: Array) -> Array:
        if factored:
            return times(matrix, matrix, vectors)
        return _product((matrix + matrix.T) / 2, vectors)

    def inverse_gaps(others: Array) -> Array:
        gaps = levels[None, :count] - others[:, None]
        apart = jnp.abs(gaps) > 32 * jnp.finfo(matrix.dtype).eps
        gaps *= levels[None, :count] + others[:, None] if factored else 1
        return jnp.where(apart, 1 / jnp.where(apart, gaps, 1), 0)

    inverses = inverse_gaps(levels)
    tied = inverses[:count] == 0

    def among_tied(vectors: Array) -> Array:
        return jnp.where(tied, _product(kept.T, vectors), 0)

    def system(turn: Array) -> Array:
        turned = _product(turn, among_tied(covariance_times(kept))) - covariance_times(turn)
        return turned + _product(kept, among_tied(turn))

    def solve(_: Any, right: Array) -> Array:
        within = _product(directions.T, right)
        turn = _product(directions, inverses.at[:count].add(tied.astype(scale.dtype)) * within)
        if directions.shape[1] < directions.shape[0]:  # the null space, which a thin SVD leaves out
            turn += (right - _product(directions, within)) * inverse_gaps(
                jnp.zeros_like(levels[:1])
            )
        return turn

    if factored:
        pushed = times(change, matrix, kept) + times(matrix, change, kept)
    else:
        pushed = _product((change + change.T) / 2, kept)
    right = pushed - _product(kept, among_tied(pushed))
    turn = jax.lax.custom_linear_solve(system, right, solve, symmetric=True)
    return found, Components((kept * pushed).sum(axis=0) * scale ** (1 + factored), turn)
