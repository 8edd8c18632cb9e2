"""The L2 inner product on a grid."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfgm.core.arrays import is_traced
from jfgm.core.errors import InputError


def unit_grid(grid: Any, points: int) -> Any:
    """Map a grid linearly onto 1/T..1, so that nothing depends on the unit or origin of time."""
    if grid is None:
        return np.arange(1, points + 1) / points
    if not is_traced(grid):
        # On the host in float64: clock times lose their spacing in float32.
        grid = np.asarray(grid, dtype=np.float64)
    if grid.shape != (points,):
        raise InputError(
            f"The grid has shape {grid.shape}, but projection needs one grid of {points} time "
            "points for all curves. jfgm.projection.completion.complete puts curves on one."
        )
    if not is_traced(grid) and not (np.isfinite(grid).all() and (np.diff(grid) > 0).all()):
        raise InputError("The grid must be finite and strictly increasing.")
    if points == 1:
        return np.ones(1)
    return (1 + (points - 1) * (grid - grid[0]) / (grid[-1] - grid[0])) / points


def quadrature_weights(times: Float[Array, " T"]) -> Float[Array, " T"]:
    """The share of the interval nearest to each point: 1/T on an even grid."""
    if times.shape[0] == 1:
        return jnp.ones_like(times)
    gaps = jnp.diff(times)
    widths = jnp.concatenate([gaps[:1], (gaps[1:] + gaps[:-1]) / 2, gaps[-1:]])
    return widths / widths.sum()


def orthonormalize(
    functions: Float[Array, "T M"], weights: Float[Array, " T"]
) -> Float[Array, "T M"]:
    """Gram-Schmidt in column order. Linearly dependent functions give NaN, not arbitrary ones."""
    root = jnp.sqrt(weights)[:, None]
    weighted = root * functions
    orthogonal, triangle = jnp.linalg.qr(weighted)
    pivots = jax.lax.stop_gradient(jnp.diagonal(triangle))
    floor = 100 * jnp.finfo(weighted.dtype).eps * jnp.linalg.norm(weighted, axis=0)
    signs = jnp.where(jnp.abs(pivots) > floor, jnp.sign(pivots), jnp.nan)
    return orthogonal * signs[None, :] / root


def inner_products(
    curves: Float[Array, "n p T"], functions: Float[Array, "T M"], weights: Float[Array, " T"]
) -> Float[Array, "n p M"]:
    return jnp.matmul(curves, weights[:, None] * functions, precision="highest")
