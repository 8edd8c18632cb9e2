"""Many regressions on one design: their data, and how it is readied for a solver."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jfgm.core.arrays import namespace
from jfgm.core.machine.compiling import bucket, is_transformed
from jfgm.solvers.design import Design, orthogonalize_rows
from jfgm.solvers.penalty import Penalty
from jfgm.solvers.problem import Problem, Scalar, for_each


class Regressions(eqx.Module):
    """J responses on K groups, each at L lambdas: everything that the solutions depend on.

    With `rotations`, response j has the design ``x @ rotations[j]`` to itself.
    """

    x: Float[Array, "n K S"]
    y: Float[Array, "n J Q"]
    lambdas: Float[Array, "J L"]
    weights: Float[Array, "J K"]
    allowed: Bool[Array, "J K"]
    ridge: Scalar
    penalty: Penalty
    rotations: Float[Array, "J S M"] | None = None
    diagonal: bool = eqx.field(static=True, default=False)

    @property
    def block_shape(self) -> tuple[int, int, int]:
        """(Q, M, K) of one response's coefficients."""
        width = (self.x if self.rotations is None else self.rotations).shape[-1]
        return self.y.shape[-1], 1 if self.diagonal else width, self.x.shape[1]

    def take(self, members: Int[Array, " C"]) -> "Regressions":
        return dataclasses.replace(
            self,
            y=self.y[:, members],
            lambdas=self.lambdas[members],
            weights=self.weights[members],
            allowed=self.allowed[members],
            rotations=None if self.rotations is None else self.rotations[members],
        )

    def alone(self, member: Int[Array, ""]) -> "Regressions":
        """One response with its own design written out."""
        one = self.take(member[None])
        if one.rotations is None:
            return one
        x = jnp.matmul(self.x, one.rotations[0], precision="highest")
        return dataclasses.replace(one, x=x, rotations=None)

    def without_plain_rotations(self) -> "Regressions":
        """Share the design if the rotations drop nothing: block norms and fits do not see them."""
        if self.rotations is None or self.rotations.shape[1] != self.rotations.shape[2]:
            return self
        return dataclasses.replace(self, rotations=None)

    def has_orthonormal_rotations(self) -> Bool[Any, ""]:
        """FPCA's are; but a caller may put any matrices in their place."""
        assert self.rotations is not None
        xp = namespace(self.rotations)
        rotations = xp.asarray(self.rotations)
        grams = xp.sum(rotations[:, :, :, None] * rotations[:, :, None], axis=1)
        errors = abs(grams - np.eye(grams.shape[1], dtype=grams.dtype)[None])
        return errors.max() <= 64 * np.finfo(grams.dtype).eps

    @property
    def can_go_to_host(self) -> bool:
        """Whether the arrays are neither traced nor placed on a device by the caller."""
        placed = (getattr(leaf, "committed", False) for leaf in (self.x, self.y))
        return not is_transformed(self) and not any(placed)

    def padded(self) -> "Regressions":
        """The same solutions from a number of subjects that others share, and so their program."""
        if not self.can_go_to_host:
            return self
        subjects, size = len(self.x), bucket(len(self.x))
        rows = ((0, size - subjects), (0, 0), (0, 0))
        data = {name: np.pad(np.asarray(getattr(self, name)), rows) for name in ("x", "y")}
        # The data term is a mean, which rows of zeros dilute.
        for name in ("lambdas", "ridge"):
            data[name] = np.asarray(
                np.asarray(getattr(self, name)) * (subjects / size), self.x.dtype
            )
        return dataclasses.replace(self, **jax.device_put(data))

    def in_unit_scale(self) -> "Regressions":
        """The same solutions from a design of size near 1, whose squares float32 can hold."""
        largest = jnp.max(jnp.abs(self.x))
        largest = jnp.where(largest == 0, 1, largest)
        scale = largest * jnp.sqrt(jnp.mean((self.x / largest) ** 2))
        scale = jax.lax.stop_gradient(jnp.where(scale == 0, 1, scale))
        return dataclasses.replace(
            self,
            x=self.x / scale,
            y=self.y / scale,
            lambdas=self.lambdas / scale / scale,
            ridge=self.ridge / scale / scale,
        )

    def problems(self, *, orthogonal: bool) -> Problem:
        """The batch of problems on the shared design, at their first lambdas.

        Solvers need `orthogonal` rows; without, this is plainly differentiable.
        """
        root = len(self.x) ** 0.5
        design = Design(self.x.transpose(2, 1, 0) / root, self.diagonal)
        y = self.y.transpose(1, 2, 0) / root
        variances = design.variances()
        unreachable, distinctness = jnp.zeros(len(y), y.dtype), None
        if orthogonal:
            distinctness = design.distinctness()
            design, rotation = orthogonalize_rows(design)
            rotation = jnp.broadcast_to(rotation, (y.shape[1], *rotation.shape[1:]))
            rotated = jnp.einsum("jqn,qnr->jqr", y, rotation, precision="highest")
            if rotated.shape != y.shape:
                back = jnp.einsum("jqr,qnr->jqn", rotated, rotation, precision="highest")
                unreachable = jnp.sum((y - back) ** 2, axis=(1, 2))
            y = rotated
        return Problem(
            design=design,
            y=y,
            lam=self.lambdas[:, 0],
            weights=self.weights,
            allowed=self.allowed,
            ridge=self.ridge,
            penalty=self.penalty,
            variances=jnp.where(variances == 0, 1, variances),
            unreachable=unreachable,
            distinctness=distinctness,
            basis=self.rotations,
        )


def largest_demand(problems: Problem) -> Float[Array, " C"]:
    """lambda_max of each problem."""
    return for_each(lambda one: jnp.max(one.demand_of(one.pulls(one.y))), problems)
