"""The design matrix, in the layout that makes a batch of regressions two large products."""

import dataclasses
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jfgm.core.pca import thin_svd
from jfgm.solvers.penalty import Blocks, PerGroup

Responses = Float[Array, "Q rows"]

GROUPS_COMPARED_AT_ONCE = 2048


class Design(eqx.Module):
    """The linear map X from coefficients to fitted values.

    With `diagonal`, response m sees only column m of each group, and blocks are (M, 1, K).
    """

    columns: Float[Array, "M K rows"]
    diagonal: bool = eqx.field(static=True, default=False)

    def apply(self, coef: Blocks) -> Responses:
        if self.diagonal:
            return jnp.einsum("mk,mkr->mr", coef[:, 0], self.columns, precision="highest")
        return jnp.matmul(coef.reshape(len(coef), -1), self._matrix, precision="highest")

    def adjoint(self, residual: Responses) -> Blocks:
        if self.diagonal:
            return jnp.einsum("mr,mkr->mk", residual, self.columns, precision="highest")[:, None]
        product = jnp.einsum("qr,cr->qc", residual, self._matrix, precision="highest")
        return product.reshape(len(residual), *self.columns.shape[:2])

    @property
    def _matrix(self) -> Float[Array, "M*K rows"]:
        return self.columns.reshape(-1, self.columns.shape[-1])

    def gram(self) -> Float[Array, "#Q columns columns"] | None:
        """X'X, or None if it is larger than X and X' together."""
        stacked = self.columns if self.diagonal else self._matrix[None]
        if stacked.shape[1] > 2 * stacked.shape[2]:
            return None
        return jnp.einsum("qar,qbr->qab", stacked, stacked, precision="highest")

    def normal_map(self, batch: tuple[int, ...]) -> Callable[[Array], Array]:
        """X'X, as a function on a batch of coefficients of this shape, (C, Q, M, K)."""
        responses, (columns, rows) = batch[0] * batch[1], self._matrix.shape
        if self.diagonal or columns > min(rows, responses):
            return jax.vmap(lambda coef: self.adjoint(self.apply(coef)))
        # At these sizes X'X costs less to form than one pass through X and X', and halves each.
        gram = jnp.matmul(self._matrix, self._matrix.T, precision="highest")

        def through_gram(coef: Array) -> Array:
            return jnp.matmul(coef.reshape(responses, -1), gram, precision="highest").reshape(batch)

        return through_gram

    def column_squares(self) -> Float[Array, "#Q M K"]:
        """The diagonal of X'X, laid out like the coefficients."""
        squares = jnp.sum(self.columns**2, axis=-1)
        return squares[:, None] if self.diagonal else squares[None]

    def group_gains(self) -> PerGroup:
        """A bound on each group's largest singular value (Gershgorin), exact for FPCA scores."""
        if self.diagonal:
            return jnp.sqrt(self.variances())
        grams = jnp.einsum("akr,bkr->kab", self.columns, self.columns, precision="highest")
        return jnp.sqrt(jnp.max(jnp.sum(jnp.abs(grams), axis=2), axis=1))

    def variances(self) -> PerGroup:
        """The largest squared column norm in each group."""
        return jnp.max(jnp.sum(self.columns**2, axis=-1), axis=0)

    def row_squares(self) -> Float[Array, "#Q rows"]:
        """The diagonal of X X', which is all of it after `orthogonalize_rows`."""
        squares = jnp.sum(self.columns**2, axis=1)
        return squares if self.diagonal else jnp.sum(squares, axis=0, keepdims=True)

    def distinctness(self) -> PerGroup:
        """About one less each group's squared correlation with the group most like it.

        Groups are compared through X_k X_k' g for one fixed g, which no rotation or scaling of a
        group turns. A copy, to rounding, does not count: the objective is indifferent to it.
        """
        probe = np.random.default_rng(0).normal(size=self.columns.shape[-1])
        loads = jnp.matmul(self.columns, probe.astype(self.columns.dtype), precision="highest")
        sketches = jnp.sum(self.columns * (loads / self.variances()[None])[:, :, None], axis=0)
        sketches = jnp.nan_to_num(sketches / jnp.linalg.norm(sketches, axis=1, keepdims=True))
        # Without their common part, the distances between groups survive rounding.
        sketches -= jnp.mean(sketches, axis=0, keepdims=True)
        squares, rounding = jnp.sum(sketches**2, axis=1), 16 * jnp.finfo(sketches.dtype).eps

        def nearest(sketch: Float[Array, " rows"], square: Float[Array, ""]) -> Float[Array, ""]:
            both = squares + square
            distances = both - 2 * jnp.matmul(sketches, sketch, precision="highest")
            return jnp.min(jnp.where(distances > rounding * (both + rounding), distances, 1))

        if len(squares) <= GROUPS_COMPARED_AT_ONCE:
            return jax.vmap(nearest)(sketches, squares)
        pairs = (sketches, squares)
        return lax.map(lambda pair: nearest(*pair), pairs, batch_size=GROUPS_COMPARED_AT_ONCE)

    def take(self, groups: Int[Array, " W"]) -> Self:
        return dataclasses.replace(self, columns=self.columns[:, groups])

    def on(self, basis: Float[Array, "S M"]) -> "Design":
        """With these combinations of each group's columns."""
        return Design(jnp.einsum("sm,skr->mkr", basis, self.columns, precision="highest"))


class NarrowedDesign(Design):
    """A design on a few orthonormal combinations of each group's columns, for one response.

    Its rows are no longer orthogonal, but the full design's X X' is diagonal and bounds its own.
    """

    # With few responses, transposing the design would take as long as a product with it.
    transposed: Float[Array, "rows M*K"] = eqx.field(kw_only=True)
    full_row_squares: Float[Array, "1 rows"] = eqx.field(kw_only=True)

    @classmethod
    def of(cls, full: Design, basis: Float[Array, "S M"]) -> "NarrowedDesign":
        columns = full.on(basis).columns
        transposed = columns.reshape(-1, columns.shape[-1]).T
        return cls(columns, transposed=transposed, full_row_squares=full.row_squares())

    def adjoint(self, residual: Responses) -> Blocks:
        product = jnp.matmul(residual, self.transposed, precision="highest")
        return product.reshape(len(residual), *self.columns.shape[:2])

    def row_squares(self) -> Float[Array, "#Q rows"]:
        return self.full_row_squares


def orthogonalize_rows(design: Design) -> tuple[Design, Float[Array, "#Q n rows"]]:
    """Rotate the subjects so that X X' is diagonal, and drop the rows past the rank bound.

    Returns the design and the rotation, to be applied to the responses. Least squares does not see
    the rotation, and afterwards (X X' + rho I) is inverted for any rho by a division.
    """
    columns = design.columns
    stacked = columns if design.diagonal else columns.reshape(1, -1, columns.shape[-1])
    # An SVD, since the eigenvectors of X X' are too coarse in float32 when variances differ.
    # LAPACK may never return on infinities; the product with the design carries them on.
    rotation = thin_svd(jnp.where(jnp.isfinite(stacked), stacked, 0))[1]
    rotated = jnp.matmul(stacked, rotation, precision="highest")
    # Rounding leaves a trace of the long rows in the short ones, enough to bias ADMM's fixed point
    # when one factor dominates. One Gram-Schmidt sweep takes it out.
    gram = jnp.matmul(rotated.mT, rotated, precision="highest")
    squares = jnp.diagonal(gram, axis1=1, axis2=2)[:, :, None]
    precision = jnp.finfo(gram.dtype)
    traces = jnp.triu(gram, 1) / jnp.maximum(
        squares, precision.eps * squares[:, :1] + precision.tiny
    )
    rotated -= jnp.matmul(rotated, traces, precision="highest")
    return Design(rotated.reshape(*columns.shape[:2], -1), design.diagonal), rotation
