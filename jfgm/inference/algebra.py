"""Small operations on stacks of matrices, in NumPy or JAX as their arguments are."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Inexact

from jfgm.core.arrays import is_traced, namespace

# Stands in for a variance of zero, among variances near one. Its square is still a float32.
TINY = 1e-12


def diagonal(matrices: Inexact[Any, "... p p"]) -> Any:
    return matrices.diagonal(axis1=-2, axis2=-1).real


def outer(left: Any, right: Any = None) -> Any:
    return left[..., :, None] * (left if right is None else right)[..., None, :]


def adjoint(matrices: Any) -> Any:
    return matrices.mT.conj()


def as_correlation(matrices: Inexact[Any, "... p p"]) -> Inexact[Any, "... p p"]:
    return matrices * outer(namespace(matrices).maximum(diagonal(matrices), TINY) ** -0.5)


def identity_like(matrices: Inexact[Any, "... p p"]) -> Inexact[Any, "... p p"]:
    size = matrices.shape[-1]
    eye = namespace(matrices).eye(size, dtype=matrices.dtype)
    return eye.reshape((1,) * (matrices.ndim - 2) + (size, size))


def least_eigenvalue(matrices: Inexact[Any, "C p p"]) -> Any:
    """Of each Hermitian matrix, with a derivative that stays finite among ties."""
    if not is_traced(matrices):
        return np.linalg.eigvalsh(matrices)[:, 0]
    vector = jnp.linalg.eigh(jax.lax.stop_gradient(matrices))[1][:, :, :1]
    return (adjoint(vector) @ matrices @ vector)[:, 0, 0].real


def real_parts(values: Inexact[Any, "C ..."]) -> Any:
    """Complex bands become twice as many real ones: all in phase, then all out of phase."""
    if values.dtype.kind != "c":
        return values
    return namespace(values).concatenate([values.real, values.imag])


def pair_matrix(values: Any, nodes: int, diagonal: Any = 0) -> Any:
    """The symmetric matrix whose upper triangle, row by row, is `values`."""
    xp = namespace(values)
    first, second = np.triu_indices(nodes, 1)
    places = np.full((nodes, nodes), len(first))
    places[first, second] = places[second, first] = np.arange(len(first))
    return xp.concatenate([values, xp.full((1, *values.shape[1:]), diagonal, values.dtype)])[places]


def in_pairs(nodes: Bool[np.ndarray, " p"]) -> Bool[np.ndarray, " pairs"]:
    """The pairs that have one of these nodes, in the order of `numpy.triu_indices`."""
    return (nodes[:, None] | nodes[None])[np.triu_indices(len(nodes), 1)]
