"""What is kept of each solve, and how a failure is told."""

import dataclasses
import enum
from typing import NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jfgm.core.arrays import is_traced
from jfgm.core.errors import ConvergenceWarning, warn

Results = TypeVar("Results")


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


class Grid(NamedTuple):
    """Some regressions' lambdas, falling, and where in the record each solution belongs."""

    lambdas: Float[Array, "C L"]
    rows: Int[Array, "C L"]
    responses: Int[Array, " C"]

    @classmethod
    def falling(cls, lambdas: Float[Array, "J L"]) -> "Grid":
        rows = lax.broadcasted_iota(jnp.int32, lambdas.shape, 1)
        if lambdas.shape[1] > 1:
            negated, rows = lax.sort_key_val(-lambdas, rows)
            lambdas = -negated
        return cls(lambdas, rows, jnp.arange(len(lambdas), dtype=jnp.int32))

    def take(self, members: Int[Array, " C"] | None) -> "Grid":
        return self if members is None else jax.tree.map(lambda leaf: leaf[members], self)


class Record(eqx.Module):
    """The results of J regressions at L lambdas."""

    norms: Float[Array, "L J K"]
    coef: Float[Array, "L J Q M K"] | None
    gap: Float[Array, "L J"]
    steps: Int[Array, "L J"]
    status: Int[Array, "L J"]

    @classmethod
    def of_zeros(
        cls, lambdas: Float[Array, "J L"], block: tuple[int, ...], keep_coef: bool
    ) -> Self:
        """The record where every solution is zero, as it is from lambda_max up."""
        shape, dtype = lambdas.shape[::-1], lambdas.dtype
        return cls(
            norms=jnp.zeros((*shape, block[-1]), dtype),
            coef=jnp.zeros(shape + block, dtype) if keep_coef else None,
            gap=jnp.zeros(shape, dtype),
            steps=jnp.zeros(shape, jnp.int32),
            status=jnp.zeros(shape, jnp.int32),
        )

    def write(
        self,
        grid: Grid,
        where: Bool[Array, "C *R"],
        place: Int[Array, "C *R"],
        entries: "Record",
        groups: Int[Array, "C W"] | None = None,
    ) -> Self:
        """Enter the `entries` in `where`, each at its own place on its regression's grid.

        With `groups`, the entries hold the norms of those groups only, and the others stay zero.
        """
        own = lax.broadcasted_iota(jnp.int32, place.shape, 0)
        rows = jnp.where(where, grid.rows.at[own, place].get(mode="clip"), len(self.gap))
        columns = lax.broadcast_in_dim(grid.responses, place.shape, (0,))
        if self.coef is None:
            entries = dataclasses.replace(entries, coef=None)

        def put(old: Array, new: Array) -> Array:
            if groups is not None and old is self.norms:
                cells = (rows[..., None], columns[..., None], groups[:, None])
                return old.at[cells].set(new, mode="drop")
            return old.at[rows, columns].set(new, mode="drop")

        return jax.tree.map(put, self, entries)


def swapped(results: Results) -> Results:
    """With the axes of lambdas and responses exchanged."""
    return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), results)


def slots_in(chosen: Int[Array, " some"], count: int) -> Int[Array, " count"]:
    """Where each of 0, ..., count - 1 stands in `chosen`; `len(chosen)` if it is absent."""
    places = jnp.arange(len(chosen), dtype=jnp.int32)[:, None]
    return jnp.min(jnp.where(chosen[:, None] == jnp.arange(count)[None], places, len(chosen)), 0)


def pick(values: Float[Array, "*block W"], slots: Int[Array, " K"]) -> Float[Array, "*block K"]:
    """The groups in these slots, and zero for a slot past the last."""
    chosen = jnp.arange(values.shape[-1])[:, None] == slots[None]
    return jnp.matmul(values, chosen.astype(values.dtype), precision="highest")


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
