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


def from_covariance(covariance: Float[ArrayLike, "S S"], size: int | None = None) -> Components:
    """The leading `size` components of a symmetric matrix that has no negative eigenvalue."""
    return _components(covariance, size, factored=False)


def _components(matrix: Any, size: int | None, factored: bool) -> Components:
    on_host = isinstance(matrix, np.ndarray)
    xp: Any = np if on_host else jnp
    if size is not None and size > len(matrix) and factored:
        # Rows of zeros change no covariance, and let the thin SVD return `size` directions.
        matrix = xp.pad(matrix, ((0, size - len(matrix)), (0, 0)))
    fixed = matrix if on_host else jax.lax.stop_gradient(matrix)
    if factored:
        _, levels, rows = xp.linalg.svd(fixed, full_matrices=False)
        directions = rows.T
    else:
        levels, directions = xp.linalg.eigh(fixed)
        levels, directions = xp.maximum(levels[::-1], 0), directions[:, ::-1]
    largest = xp.take_along_axis(directions, xp.abs(directions).argmax(0, keepdims=True), 0)
    leading = _leading.fun if on_host else _leading
    return leading(size, factored, matrix, levels, directions * xp.sign(largest))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _leading(
    size: int | None, factored: bool, matrix: Array, levels: Array, directions: Array
) -> Components:
    """`levels` are the singular values of samples, or the eigenvalues of a covariance."""
    return Components(levels[:size] ** (1 + factored), directions[:, :size])


@_leading.defjvp
def _leading_jvp(size: int | None, factored: bool, primals: tuple, tangents: tuple) -> tuple:
    """First-order perturbation of the kept eigenvectors alone.

    Gaps between two discarded eigenvalues never enter. Directions tied with a kept one have no
    derivative; they are held still, which is exact for a loss that ignores rotations among
    kept directions.
    """
    found = _leading(size, factored, *primals)
    kept, (matrix, levels, directions) = found.directions, primals
    scale = jnp.where(levels[0] > 0, levels[0], 1)
    matrix, change, levels = matrix / scale, tangents[0] / scale, levels / scale

    def inverse_gaps(others: Array) -> Array:
        gaps = levels[None, :size] - others[:, None]
        apart = jnp.abs(gaps) > 32 * jnp.finfo(matrix.dtype).eps
        gaps *= levels[None, :size] + others[:, None] if factored else 1
        return jnp.where(apart, 1 / jnp.where(apart, gaps, 1), 0)

    pushed = _product(change if factored else (change + change.T) / 2, kept)
    if factored:
        pushed = _product(change.T, _product(matrix, kept)) + _product(matrix.T, pushed)
    within = _product(directions.T, pushed)
    tangent = _product(directions, inverse_gaps(levels) * within)
    if directions.shape[1] < directions.shape[0]:  # the null space that the thin SVD leaves out
        outside = pushed - _product(directions, within)
        tangent += outside * inverse_gaps(jnp.zeros(1, matrix.dtype))
    return found, Components((kept * pushed).sum(axis=0) * scale ** (1 + factored), tangent)
