"""The difference of two precision matrices, as a problem for the group lasso's solvers.

With S = R'R for each group, the loss is ``|R1 D R2'|^2 / 2 - <D, S2 - S1>``. That is least squares
but for its linear term, which has a row of the residual to itself: no coefficient changes that
row, and the adjoint turns it into S2 - S1.
"""

import math

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jfgm.core.pca import thin_svd
from jfgm.solvers.design import Design, Responses
from jfgm.solvers.penalty import Blocks, Penalty
from jfgm.solvers.problem import Problem, Scalar

Square = Float[Array, "pM pM"]
Root = Float[Array, "rows pM"]

# Below this share of lambda_max, optimality is measured against that share, which float32 can meet.
SMALLEST_SCALE = 0.01


def as_matrix(blocks: Blocks) -> Square:
    """Block ``j * p + k`` becomes the rows of node j and the columns of node k."""
    width, nodes = len(blocks), math.isqrt(blocks.shape[-1])
    return (
        blocks.reshape(width, width, nodes, nodes).transpose(2, 0, 3, 1).reshape(nodes * width, -1)
    )


def as_blocks(matrix: Square, nodes: int) -> Blocks:
    width = len(matrix) // nodes
    return (
        matrix.reshape(nodes, width, nodes, width).transpose(1, 3, 0, 2).reshape(width, width, -1)
    )


def _sandwich(left: Array, middle: Array, right: Array) -> Array:
    return jnp.einsum("ra,ab,sb->rs", left, middle, right, precision="highest")


class _TwoSided(Design):
    """D -> R1 D R2'. Each node has unit scale in `roots`, and `columns` scales the blocks.

    `spans` are orthonormal bases of the roots' rows, where they are known to fall short.
    """

    roots: tuple[Root, Root] = eqx.field(kw_only=True)
    linear: Square = eqx.field(kw_only=True)
    spans: tuple[Root, Root] | None = eqx.field(kw_only=True)

    def apply(self, coef: Blocks) -> Responses:
        fitted = _sandwich(self.roots[0], as_matrix(coef * self.scales), self.roots[1])
        return jnp.pad(fitted.ravel(), (0, 1))[None]

    def adjoint(self, residual: Responses) -> Blocks:
        first, second = self.roots
        pulled = _sandwich(first.T, residual[0, :-1].reshape(len(first), -1), second.T)
        return as_blocks(pulled + residual[0, -1] * self.linear, self.nodes) * self.scales

    def unseen(self, blocks: Blocks) -> Blocks:
        """The part of `blocks` that `apply` sends to zero."""
        assert self.spans is not None
        first, second = self.spans
        seen = _sandwich(
            first.T, _sandwich(first, as_matrix(blocks * self.scales), second), second.T
        )
        return blocks - as_blocks(seen, self.nodes) / self.scales

    @property
    def scales(self) -> Float[Array, "1 1 K"]:
        return self.columns.mT

    @property
    def nodes(self) -> int:
        return math.isqrt(self.columns.shape[1])


class DifferenceProblem(Problem):
    """Minimise ``tr(S1 D S2 D') / 2 - tr(D (S2 - S1))`` plus the penalty on the blocks of D."""

    design: _TwoSided

    def gap(self, coef: Blocks, residual: Responses, correlation: Blocks) -> Scalar:
        """The largest violation of optimality, over lambda; infinite if there is no minimum.

        The dual has no point that is known to be feasible, so there is no duality gap to take.
        """
        step = 1 / self.variances
        moved = self.prox(coef + correlation * step[None, None], step) - coef
        descent = moved / step[None, None]
        pull = self.design.adjoint(self.y)
        top = jnp.max(jnp.where(self.weights > 0, self.demand(pull), 0))
        scale = jnp.maximum(self.lam, SMALLEST_SCALE * top)
        violation = jnp.max(self.penalty.dual_norm(descent)) / jnp.where(scale == 0, 1, scale)
        if self.design.spans is None:
            return violation
        unbounded = self._falls_for_ever(coef, pull) | self._falls_for_ever(moved, pull)
        return jnp.where(unbounded, jnp.inf, violation)

    def _falls_for_ever(self, guess: Blocks, pull: Blocks) -> Bool[Array, ""]:
        """Whether the objective falls linearly along the part of `guess` that has no curvature."""
        ray, scales = self.design.unseen(guess), self.design.scales
        more_than_rounding = jnp.sum((ray * scales) ** 2) > 1e-4 * jnp.sum((guess * scales) ** 2)
        price = self.lam * jnp.sum(self.weights * self.penalty.value(ray))
        return more_than_rounding & (jnp.sum(pull * ray) > 1.01 * price)


def difference_problem(
    first: Float[Array, "n1 p M"],
    second: Float[Array, "n2 p M"],
    weights: Float[Array, "p p"],
    penalty: Penalty,
    *,
    reduced: bool,
) -> DifferenceProblem:
    """A batch of one problem, at lambda zero.

    Solving needs it `reduced` to its ranks; without that it is plainly differentiable.
    """
    (_, nodes, width), dtype = first.shape, first.dtype
    groups = [each.reshape(len(each), -1) / len(each) ** 0.5 for each in (first, second)]
    covariances = [jnp.matmul(each.T, each, precision="highest") for each in groups]
    variances = [jnp.diagonal(each).reshape(nodes, width).max(axis=1) for each in covariances]
    sizes = [lax.stop_gradient(jnp.sqrt(jnp.where(each == 0, 1, each))) for each in variances]
    units = [jnp.repeat(each, width) for each in sizes]
    left, right = (each / unit[None] for each, unit in zip(groups, units, strict=True))
    spans = None
    if reduced:
        left, left_span = _reduce(left)
        # One after the other: under vmap, jaxlib 0.10 can deadlock on two factorisations at once.
        right, right_span = _reduce(right + 0 * left[0, 0])
        spans = left_span, right_span
    # The solver judges rounding by the length of y, and the fitted values are about this long.
    last = (nodes * width) ** 0.5
    linear = (covariances[1] - covariances[0]) / jnp.outer(units[0], units[1]) / last
    scales = jnp.outer(sizes[0], sizes[1]).ravel()
    return DifferenceProblem(
        design=_TwoSided(scales[None, :, None], roots=(left, right), linear=linear, spans=spans),
        y=jnp.zeros((1, 1, len(left) * len(right) + 1), dtype).at[..., -1].set(last),
        lam=jnp.zeros(1, dtype),
        weights=weights.reshape(1, -1),
        allowed=jnp.ones((1, nodes**2), bool),
        ridge=jnp.zeros((), dtype),
        penalty=penalty,
        variances=scales**2,
        unreachable=jnp.zeros(1, dtype),
    )


def _reduce(root: Root) -> tuple[Root, Root]:
    """The same covariance from at most pM rows, and an orthonormal basis of their span."""
    # LAPACK may never return on infinities; the linear term carries them on all the same.
    values, directions = thin_svd(jnp.where(jnp.isfinite(root), root, 0))
    kept = values > 32 * jnp.finfo(root.dtype).eps * values[0]
    return values[:, None] * directions.T, kept[:, None] * directions.T
