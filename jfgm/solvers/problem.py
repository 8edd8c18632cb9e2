"""One penalised regression, as a solver sees it."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jfgm.solvers.design import Design, NarrowedDesign, Responses
from jfgm.solvers.penalty import Blocks, Penalty, PerGroup, block_norms, block_sums, flattened

Scalar = Float[Array, ""]
Result = TypeVar("Result")


class Problem(eqx.Module):
    """One regression, as a `Solver` receives it. It minimises::

        |y - X B|^2 / 2 + lam * sum_k weights_k value(B_k) + ridge |B|^2 / 2

    over B of shape (Q, M, K). The data are rescaled and their rows rotated, which leaves the
    solution as it is; the 1/n of the paper's objective is already in `design` and `y`. A solver
    needs only `correlation`, `prox` and `lipschitz`. Those, `lam` and `weights` are the public
    part.

    Attributes:
        design: The linear map X.
        y: (Q, rows), the responses.
        lam: Lambda, in the units of the rescaled data.
        weights: (K,), each group's multiple of `lam`.
        allowed: (K,), false for the groups that are held at zero.
        ridge: The weight of the squared norm, in the same units as `lam`.
        penalty: The norm ``value``.
        variances: (K,), the largest squared column norm of each group, kept so that no step
            recomputes it.
        unreachable: The squared norm of the part of y in rows that the design dropped.
        distinctness: (K,), about one less each group's squared correlation with the group most like
            it. None leaves the support untested.
        basis: Orthonormal columns, which combine those of each group of `design` into X. FPCA-gY's
            nodes then share one design. Only the default solver meets it.
    """

    design: Design
    y: Responses
    lam: Scalar
    weights: PerGroup
    allowed: Bool[Array, " K"]
    ridge: Scalar
    penalty: Penalty
    variances: PerGroup
    unreachable: Scalar
    distinctness: PerGroup | None = None
    basis: Float[Array, "S M"] | None = None

    def residual(self, coef: Blocks) -> Responses:
        """What the coefficients leave of the responses.

        Args:
            coef: B, (Q, M, K).

        Returns:
            ``y - X B``, (Q, rows).
        """
        return self.y - self.design.apply(coef if self.basis is None else _turned(self.basis, coef))

    def adjoint(self, residual: Responses) -> Blocks:
        """Carry a residual back to the coefficients.

        Args:
            residual: (Q, rows).

        Returns:
            ``X' residual``, (Q, M, K).
        """
        blocks = self.design.adjoint(residual)
        return blocks if self.basis is None else _turned(self.basis.T, blocks)

    def correlation(self, coef: Blocks) -> Blocks:
        """Minus the gradient of the data term.

        Args:
            coef: B, (Q, M, K).

        Returns:
            ``X'(y - X B)``, (Q, M, K).
        """
        return self.adjoint(self.residual(coef))

    def prox(self, blocks: Blocks, step: Scalar | PerGroup) -> Blocks:
        """The proximal map of `step` times everything but the data term.

        Args:
            blocks: (Q, M, K), the point to shrink.
            step: A positive scalar, or one for each group, (K,).

        Returns:
            (Q, M, K), shrunk by the penalty and the ridge, and zero outside `allowed`.
        """
        shrunk = self.penalty.prox(blocks, step * self.lam * self.weights)
        return shrunk * (self.allowed / (1 + step * self.ridge))[None, None]

    @property
    def lipschitz(self) -> Scalar:
        """The largest curvature of the data term."""
        return jnp.max(self.design.row_squares())

    def demand(self, correlation: Blocks) -> PerGroup:
        """The least lambda that keeps each group at zero.

        Args:
            correlation: (Q, M, K), from the method of that name.

        Returns:
            (K,), each block's dual norm over its weight; zero outside `allowed`.
        """
        return self.demand_of(self.penalty.dual_norm(correlation))

    def pulls(self, residual: Responses) -> PerGroup:
        """How strongly a residual draws each group in.

        Args:
            residual: (Q, rows).

        Returns:
            (K,), the dual norm of each group's correlation with it; zero outside `allowed`.
        """
        # The mask also keeps XLA from fusing the norms into the product, which slows it fivefold.
        correlation = jnp.where(self.allowed[None, None], self.adjoint(residual), 0)
        return self.penalty.dual_norm(correlation)

    def demand_of(self, pulls: PerGroup) -> PerGroup:
        """`demand`, from the dual norms.

        Args:
            pulls: (K,), from the method of that name.

        Returns:
            (K,), the least lambda that keeps each group at zero.
        """
        return jnp.where(self.allowed & (pulls != 0), pulls / self.weights, 0)

    def gap(self, coef: Blocks, residual: Responses, correlation: Blocks) -> Scalar:
        """The duality gap, at the residual scaled to be dual feasible.

        Args:
            coef: B, (Q, M, K).
            residual: ``self.residual(coef)``.
            correlation: ``self.correlation(coef)``.

        Returns:
            The gap over the objective at zero. With an unpenalised group it is an estimate, not a
            bound.
        """
        return self.gap_given(coef, jnp.sum(residual**2), correlation)

    def gap_given(self, coef: Blocks, squared_residual: Scalar, correlation: Blocks) -> Scalar:
        """`gap`, where only the residual's length is at hand.

        Args:
            coef: B, (Q, M, K).
            squared_residual: The sum of the residual's squares.
            correlation: ``self.correlation(coef)``.

        Returns:
            The gap over the objective at zero.
        """
        correlation = correlation - self.ridge * coef
        price = self.lam * self.weights
        free = price == 0
        worst = jnp.max(jnp.where(free, 0, self.demand_of(self.penalty.dual_norm(correlation))))
        scale = jnp.where(worst <= self.lam, 1, self.lam / worst)
        at_zero = jnp.sum(self.y**2) + self.unreachable
        norms = block_norms(coef)
        misfit = squared_residual + self.unreachable + self.ridge * jnp.sum(norms**2)
        # Primal minus dual as a sum of non-negative terms, which does not cancel in float32.
        slack = price * self.penalty.value(coef) - scale * block_sums(coef * correlation)
        # No scaling is feasible for an unpenalised group: count gradient times size instead.
        size = jnp.maximum(norms, jnp.sqrt(at_zero / self.variances))
        drift = jnp.where(self.allowed, block_norms(correlation) * size, 0)
        gap = (1 - scale) ** 2 * misfit / 2 + jnp.sum(jnp.where(free, drift, slack))
        return jnp.maximum(gap, 0) / jnp.where(at_zero == 0, 1, at_zero / 2)

    def at(self, lam: Scalar) -> Self:
        """Change lambda.

        Args:
            lam: In the units of the rescaled data.

        Returns:
            The same regression at that lambda.
        """
        return dataclasses.replace(self, lam=lam)

    def restricted_to(self, groups: Int[Array, " W"]) -> Self:
        """Keep some of the groups.

        Args:
            groups: (W,), their positions.

        Returns:
            The same regression, with coefficients of shape (Q, M, W).
        """
        names = ("weights", "allowed", "variances", "distinctness")
        kept = jax.tree.map(
            lambda leaf: leaf[..., groups], {name: getattr(self, name) for name in names}
        )
        design = self.design.take(groups)
        if self.basis is not None:
            design = design.on(self.basis)
        return dataclasses.replace(self, design=design, basis=None, **kept)

    def narrowed(self) -> Self:
        """Write out the design that `basis` leaves to each problem of a batch.

        Returns:
            The same batch without a basis, whose products are as narrow as its blocks.
        """
        assert self.basis is not None
        design = jax.vmap(NarrowedDesign.of, (None, 0))(self.design, self.basis)
        return dataclasses.replace(self, design=design, basis=None)

    def take(self, members: Int[Array, " C"] | None) -> Self:
        """Pick from a batch of problems that share their design.

        Args:
            members: (C,), their positions; None for all of them.

        Returns:
            The smaller batch.
        """
        if members is None:
            return self
        names = ("y", "lam", "weights", "allowed", "unreachable", "basis")
        own = {name: getattr(self, name) for name in names}
        return dataclasses.replace(self, **jax.tree.map(lambda leaf: leaf[members], own))


class GramProblem(Problem):
    """A problem on so few groups that X'X is cheaper to apply than X and X'."""

    gram: Float[Array, "#Q columns columns"] | None = eqx.field(kw_only=True)
    correlation_at_zero: Blocks = eqx.field(kw_only=True)

    @classmethod
    def of(cls, problem: Problem) -> "GramProblem":
        """It takes its coefficients `flattened`."""
        fields = {field.name: getattr(problem, field.name) for field in dataclasses.fields(problem)}
        at_zero = flattened(problem.penalty, problem.design.adjoint(problem.y))
        return cls(**fields, gram=problem.design.gram(), correlation_at_zero=at_zero)

    def correlation(self, coef: Blocks) -> Blocks:
        if self.gram is None:
            return (
                super()
                .correlation(coef.reshape(len(self.y), -1, coef.shape[-1]))
                .reshape(coef.shape)
            )
        stacked = coef.reshape(len(self.gram), -1, self.gram.shape[-1])
        product = jnp.matmul(stacked, self.gram, precision="highest")
        return self.correlation_at_zero - product.reshape(coef.shape)


def _turned(matrix: Float[Array, "A B"], blocks: Float[Array, "Q B K"]) -> Float[Array, "Q A K"]:
    each = jnp.broadcast_to(matrix, (len(blocks), *matrix.shape))
    return jnp.einsum("qab,qbk->qak", each, blocks, precision="highest")


def for_each(function: Callable[..., Result], problems: Problem, *arguments: Any) -> Result:
    """`vmap` over a batch of problems, which share their design unless it is narrowed."""
    shared = dict.fromkeys(("variances", "distinctness", "ridge", "penalty"))
    shared["design"] = 0 if isinstance(problems.design, NarrowedDesign) else None
    axes = {field.name: shared.get(field.name, 0) for field in dataclasses.fields(problems)}
    fields = {name: getattr(problems, name) for name in axes}
    each = jax.vmap(lambda fields, rest: function(type(problems)(**fields), *rest), (axes, 0))
    return each(fields, arguments)
