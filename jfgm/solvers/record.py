"""What is kept of each solve, and how a failure is told."""

import enum
import warnings
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jfgm.core.checks import is_traced
from jfgm.core.errors import ConvergenceWarning
from jfgm.solvers.penalty import block_norms


class Status(enum.IntEnum):
    """Why a solve ended."""

    CONVERGED = 0
    STEP_LIMIT = 1
    STALLED = 2
    NON_FINITE = 3
    UNBOUNDED = 4


class Record(eqx.Module):
    """The results of C regressions at L lambdas."""

    norms: Float[Array, "C L K"]
    coef: Float[Array, "C L Q M K"] | None
    gap: Float[Array, "C L"]
    steps: Int[Array, "C L"]
    status: Int[Array, "C L"]

    @classmethod
    def of_zeros(cls, coef: Float[Array, "C Q M K"], length: int, keep_coef: bool) -> Self:
        """The record where every solution is zero, as it is from lambda_max up."""
        shape = (len(coef), length)
        return cls(
            norms=jnp.zeros((*shape, coef.shape[-1]), coef.dtype),
            coef=jnp.zeros(shape + coef.shape[1:], coef.dtype) if keep_coef else None,
            gap=jnp.zeros(shape, coef.dtype),
            steps=jnp.zeros(shape, jnp.int32),
            status=jnp.zeros(shape, jnp.int32),
        )

    def write(
        self,
        members: Int[Array, " C"] | None,
        where: Bool[Array, " C"],
        index: Int[Array, " C"],
        coef: Float[Array, "C Q M K"],
        gap: Float[Array, " C"],
        steps: Int[Array, " C"],
        status: Int[Array, " C"],
    ) -> Self:
        """Enter one solution for each of `members` (None: all) in `where`, at its own lambda."""
        entries = type(self)(
            block_norms(coef), None if self.coef is None else coef, gap, steps, status
        )
        rows = jnp.arange(len(index)) if members is None else members
        place = (rows, jnp.where(where, index, self.gap.shape[1]))
        return jax.tree.map(lambda old, new: old.at[place].set(new, mode="drop"), self, entries)


_CAUSES = {
    Status.STEP_LIMIT: "ran out of steps (raise max_steps or tol)",
    Status.STALLED: "stopped improving (raise tol, or use float64)",
    Status.NON_FINITE: "met a non-finite value",
    Status.UNBOUNDED: "are unbounded below, and have no solution (raise lambda)",
}


def warn_of_failures(status: Int[Array, "..."], gap: Float[Array, "..."]) -> None:
    """Warn of solves that failed. Under a transformation only the result's status can tell."""
    if is_traced(status) or is_traced(gap):
        return
    codes, gaps = np.asarray(status), np.asarray(gap)
    causes = [f"{np.sum(codes == code)} {why}" for code, why in _CAUSES.items() if code in codes]
    if causes:
        warnings.warn(
            f"Not all of {codes.size} solves converged: {', '.join(causes)}. "
            f"The largest gap is {gaps.max():.2g}.",
            ConvergenceWarning,
            stacklevel=3,
        )
