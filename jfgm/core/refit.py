"""The ridge regression behind every refit of a node on its chosen neighbours."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import ArrayLike, Float


def solve_ridge(gram: Float[Any, "*B D D"], right: Float[Any, "*B Q D"], ridge: ArrayLike) -> Any:
    """``right @ inverse(gram + ridge I)``. NumPy arrays are solved on the host, in their type."""
    in_jax = any(isinstance(each, jax.Array) for each in (gram, right, ridge))
    xp: Any = jnp if in_jax else np
    shift = xp.maximum(ridge, least_ridge(gram, gram.dtype))
    gram = gram + xp.where(np.eye(shift.shape[-1], dtype=bool), shift, 0)
    if xp is np:
        return np.linalg.solve(gram.mT, right.mT).mT
    # The transpositions are free: LAPACK stores by columns.
    factor = lax.linalg.cholesky(gram.mT, symmetrize_input=False)
    return cho_solve((factor, True), right.mT).mT


def least_ridge(diagonal: Any, dtype: Any) -> Any:
    """A smaller one is lost to rounding, and duplicate columns would then be singular."""
    precision = jnp.finfo(dtype)
    return 16 * precision.eps * diagonal + precision.tiny**0.5
