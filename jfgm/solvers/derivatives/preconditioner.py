"""A preconditioner that knows each column's variance, for the group norm.

The proximal map takes one step for a whole group, but FPCA's later components have a small part of
the first one's variance. With D the diagonal of X'X, the blocks (J^-1 - I + D)^-1 allow for that.
They have a closed form, since the group norm's J is a multiple of I plus a term of rank one.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jfgm.solvers.derivatives.conjugate_gradient import Batch, Linear
from jfgm.solvers.penalty import PerGroup, block_norms, block_sums
from jfgm.solvers.problem import Problem


def block_jacobi(
    problems: Problem, descended: Batch, step: PerGroup, diagonal: Float[Array, "1 Q M K"]
) -> Linear:
    """(J^-1 - I + `diagonal`)^-1, where J is the Jacobian of the proximal map at `descended`."""
    norms = block_norms(descended)
    threshold = step[None] * problems.lam[:, None] * problems.weights
    kept = problems.allowed & (norms > threshold)
    norms = jnp.where(kept, norms, 1)
    # J shrinks a change along a block by `along`, and one across it by `across`.
    along = (kept / (1 + step[None] * problems.ridge))[:, None, None]
    across = along * (1 - threshold / norms)[:, None, None]
    radial = descended / norms[:, None, None]

    # Sherman and Morrison's formula, arranged so that nothing cancels for a block near zero.
    damping = 1 / (1 - across + across * diagonal)
    overlap = block_sums(radial**2 * damping * (1 - along + along * diagonal))
    share = (along - across) / jnp.where(kept, overlap, 1)[:, None, None]
    scale, spike = across * damping, jnp.sqrt(share) * damping * radial

    def apply(blocks: Batch) -> Batch:
        # XLA would fuse the sum with what follows it, which is slower.
        loads = lax.optimization_barrier(block_sums(spike * blocks))
        return scale * blocks + spike * loads[:, None, None]

    return apply
