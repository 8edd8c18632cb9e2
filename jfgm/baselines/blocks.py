"""Stacks of block matrices, stored as (layer, component, node, component, node).

A pair of nodes owns one group of entries: an M x M block for FGLasso (one layer), or one entry a
layer for PSKL (one component). Nodes come last so that sums over a group vectorise.
"""

from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

Stack = Float[Array, "layers M p M p"]
Scalar = Float[Array, ""]

_LEAF = 100
_matmul = partial(jnp.matmul, precision="highest")


def group_sums(blocks: Stack) -> Float[Array, "1 1 p 1 p"]:
    return blocks.sum(axis=(0, 1, 3), keepdims=True)


def group_norms(blocks: Stack) -> Float[Array, "1 1 p 1 p"]:
    return jnp.sqrt(group_sums(blocks**2))


def off_diagonal(blocks: Stack) -> Bool[Array, "1 1 p 1 p"]:
    return ~jnp.eye(blocks.shape[-1], dtype=bool)[None, None, :, None, :]


def as_matrices(blocks: Stack) -> Float[Array, "layers Mp Mp"]:
    layers, components, nodes = blocks.shape[:3]
    return blocks.reshape(layers, components * nodes, components * nodes)


def identity(like: Array) -> Array:
    return jnp.broadcast_to(jnp.eye(like.shape[-1], dtype=like.dtype), like.shape)


def log_determinant(blocks: Stack) -> Scalar:
    """Summed over layers; NaN unless all are positive definite."""
    return _cholesky(as_matrices(blocks))[1]


def invert(blocks: Stack) -> tuple[Stack, Scalar]:
    """The inverse and `log_determinant`."""
    inverse, _, logdet = _invert(as_matrices(blocks))
    return inverse.reshape(blocks.shape), logdet


def _cholesky(matrices: Array) -> tuple[Array, Scalar]:
    factor = lax.linalg.cholesky(matrices, symmetrize_input=False)
    return factor, 2 * jnp.log(jnp.diagonal(factor, axis1=1, axis2=2)).sum()


def _invert(matrices: Array) -> tuple[Array, Array, Scalar]:
    """The inverse, the inverse of the Cholesky factor, and the log determinant."""
    # Halving leaves nearly all the work to matrix products, which at the paper's sizes is about
    # twice as fast as triangular solves. Recursing on the inverse alone would be faster still,
    # but squares the condition number and stalls the gap in float32.
    size = matrices.shape[-1]
    if size <= _LEAF:
        factor, logdet = _cholesky(matrices)
        root = lax.linalg.triangular_solve(factor, identity(factor), left_side=True, lower=True)
        return _matmul(root.mT, root), root, logdet
    half = (size + 31) // 32 * 16
    first, first_root, first_logdet = _invert(matrices[:, :half, :half])
    below = _matmul(matrices[:, half:, :half], first_root.mT)
    second, second_root, second_logdet = _invert(
        matrices[:, half:, half:] - _matmul(below, below.mT)
    )
    slopes = _matmul(below, first_root)
    corner = -_matmul(second, slopes)
    first = first - _matmul(slopes.mT, corner)
    inverse = jnp.block([[(first + first.mT) / 2, corner.mT], [corner, second]])
    root = jnp.block(
        [[first_root, jnp.zeros_like(corner.mT)], [-_matmul(second_root, slopes), second_root]]
    )
    return inverse, root, first_logdet + second_logdet
