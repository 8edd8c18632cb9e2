"""The columns O_a z_k of a regression on operators, and the passes over the data that use them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jfgm.core.arrays import namespace
from jfgm.inference.algebra import TINY, diagonal, identity_like
from jfgm.inference.couplings.operators.matrices import (
    LEAST_NEW,
)
from jfgm.inference.factors.hidden import Hidden
from jfgm.inference.stage import stage


class Columns(NamedTuple):
    """Takes scores to each node's A columns, which are orthonormal and begin with its own scores.

    Attributes:
        operators: on the tested `components`, with each row weighted by its share of signal.
        rows: how many equally weighted components those are worth to the average column.
        hidden: the signals that are projected out first.
        whiteners: each node's mixture of the operators.
    """

    components: Int[np.ndarray, " M"]
    operators: Float[Any, "A M M"]
    rows: Float[Any, ""]
    hidden: Hidden | None
    whiteners: Float[Any, "p A A"] | None = None


def rows_worth(operators: Float[Any, "A M M"], weights: Float[Any, " M"]) -> Float[Any, ""]:
    """The inverse of the mean share of weight, with each row counted by its leverage."""
    xp, by_row = namespace(operators), operators.swapaxes(0, 1)
    by_row = by_row @ by_row.mT
    gram = by_row.sum(axis=0)
    gram = gram + identity_like(gram) * (LEAST_NEW * diagonal(gram) + TINY)[None]
    leverages = xp.tensordot(by_row, xp.linalg.inv(gram), 2)
    return weights.sum() * leverages.sum() / (weights @ leverages)


def _columns_of(scores: Float[Array, "b p T"], columns: Columns) -> Float[Array, "b D M"]:
    scores = scores[:, :, columns.components]
    if columns.hidden is not None:
        scores = columns.hidden.taken_from(scores)
    each = jnp.einsum("aml,bpl->bpam", columns.operators, scores)
    if columns.whiteners is not None:
        each = jnp.einsum("pca,bpam->bpcm", columns.whiteners, each)
    return jax.lax.collapse(each, 1, 3)


@stage
def column_products(scores: Float[Array, "b p T"], columns: Columns) -> Float[Array, "D D"]:
    each = _columns_of(scores, columns)
    return jnp.tensordot(each, each, ((0, 2), (0, 2)))


@stage
def column_residuals(
    scores: Float[Array, "b p T"], columns: Columns, maps: Float[Array, "p D"], count: int
) -> Float[Array, "b p count"]:
    return maps[None] @ _columns_of(scores, columns)[:, :, :count]


def column_influences(
    scores: Float[Array, "b p T"], columns: Columns, maps: Array, products: Array
) -> Float[Array, "A b p*p"]:
    """Each sample's influence on the correlation of every residual with every column."""
    each = _columns_of(scores, columns)
    residuals = maps[None] @ each
    squares = jnp.sum(residuals**2, axis=2)[:, :, None] + jnp.sum(each**2, axis=2)[:, None]
    influence = residuals @ each.mT - products[None] * squares / 2
    return influence.reshape(len(each), len(maps) ** 2, -1).transpose(2, 0, 1)


@stage
def whitened_columns(
    raw: Float[Array, "D D"],
    columns: Columns,
    white: Float[Array, "p p"] | None,
    variances: Float[Array, " M"],
) -> tuple[Float[Array, "p A A"], Array, Float[Array, "1 D D"], Array | None, Array | None]:
    """Each node's whitener; then the whitened covariance, that less noise, the filler and noise."""
    operators, width = columns.operators, len(columns.operators)
    shape = (len(raw) // width, width) * 2
    own = jnp.einsum("papb->pab", raw.reshape(shape))
    ridge = LEAST_NEW * diagonal(own).max(axis=1) + TINY
    eye = jnp.broadcast_to(identity_like(own), own.shape)
    factors = jnp.linalg.cholesky(own + ridge[:, None, None] * eye)
    whiteners = solve_triangular(factors, eye, lower=True)

    def whitened(matrix: Array) -> Array:
        blocks = jnp.einsum("jca,jakb,kdb->jckd", whiteners, matrix.reshape(shape), whiteners)
        return blocks.reshape(1, *raw.shape)

    def shared(between: Float[Array, "p p"], spectrum: Float[Array, " M"]) -> Array:
        """The columns' covariance for curves with this spectrum, and this covariance of nodes."""
        within = jnp.einsum("aml,l,bml->ab", operators, spectrum, operators)
        return whitened(jnp.kron(between, within))

    observed, filler = whitened(raw), None
    if columns.hidden is not None:
        flat = jnp.ones_like(variances) / jnp.sum(operators[0] ** 2)
        filler = shared(columns.hidden.filler, flat)
    noise = None if white is None else shared(white, 1 / variances)
    # An operator that repeats the others leaves a column of rounding error. The ridge fills it.
    filled = jnp.einsum("jk,jca,jda->jckd", jnp.diag(ridge), whiteners, whiteners)
    filled = observed + filled.reshape(observed.shape)
    return whiteners, observed[0], filled if noise is None else filled - noise, filler, noise
