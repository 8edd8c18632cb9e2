"""What is kept of each solve, and how a failure is told."""

import enum
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jfgm.core.arrays import is_traced
from jfgm.core.errors import ConvergenceWarning, warn
from jfgm.solvers.penalty import block_norms


class Status(enum.IntEnum):
    """Why a solve ended. A result's `status` holds these as integers.

    Attributes:
        CONVERGED: The gap met `tol`, and the support settled.
        STEP_LIMIT: It ran out of steps. Raise `max_steps` or `tol`.
        STALLED: It stopped improving above `tol`. Raise `tol`, or use float64.
        NON_FINITE: It met a NaN or an infinity.
        UNBOUNDED: The objective of `jfgm.difference_path` has no minimum. Raise lambda.
        UNSETTLED: The gap met `tol`, but rounding leaves open which of some nearly collinear groups
            belong. Remove an offset or a common signal, add a ridge, or use float64.
    """

    CONVERGED = 0
    STEP_LIMIT = 1
    STALLED = 2
    NON_FINITE = 3
    UNBOUNDED = 4
    UNSETTLED = 5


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
        count, length = self.gap.shape
        index = jnp.where(where, index, length)
        rows = jnp.arange(count) if members is None else members
        lane = jnp.arange(count) if members is None else slots_in(members, count)
        # The small tables are masked, which compiles in a third of a scatter's time.
        entered = jnp.append(index, length)[lane, None] == jnp.arange(length)[None]

        def mask(old: Array, new: Array) -> Array:
            return jnp.where(entered, new.at[lane].get(mode="clip")[:, None], old)

        return type(self)(
            norms=self.norms.at[rows, index].set(block_norms(coef), mode="drop"),
            coef=None if self.coef is None else self.coef.at[rows, index].set(coef, mode="drop"),
            gap=mask(self.gap, gap),
            steps=mask(self.steps, steps),
            status=mask(self.status, status),
        )


def slots_in(chosen: Int[Array, " some"], count: int) -> Int[Array, " count"]:
    """Where each of 0, ..., count - 1 stands in `chosen`; `len(chosen)` if it is absent."""
    places = jnp.arange(len(chosen), dtype=jnp.int32)[:, None]
    return jnp.min(jnp.where(chosen[:, None] == jnp.arange(count)[None], places, len(chosen)), 0)


_CAUSES = {
    Status.STEP_LIMIT: "ran out of steps (raise max_steps or tol)",
    Status.STALLED: "stopped improving (raise tol, or use float64)",
    Status.NON_FINITE: "met a non-finite value",
    Status.UNBOUNDED: "are unbounded below, and have no solution (raise lambda)",
    Status.UNSETTLED: (
        "met tol, but rounding leaves open which of some nearly collinear groups belong (remove an "
        "offset or a common signal, add a ridge, or use float64)"
    ),
}


def warn_of_failures(status: Int[Array, "..."], gap: Float[Array, "..."]) -> None:
    """Warn of solves that failed. Under a transformation only the result's status can tell."""
    if is_traced(status) or is_traced(gap):
        return
    codes, gaps = np.asarray(status), np.asarray(gap)
    causes = [f"{np.sum(codes == code)} {why}" for code, why in _CAUSES.items() if code in codes]
    if causes:
        warn(
            f"Not all of {codes.size} solves converged: {', '.join(causes)}. "
            f"The largest gap is {gaps.max():.2g}.",
            ConvergenceWarning,
        )
