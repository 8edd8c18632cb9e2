"""The leading scores of all samples, from which full blocks are drawn."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jaxtyping import Float

from jfgm.core import pca
from jfgm.core.arrays import namespace
from jfgm.inference.algebra import TINY, diagonal, identity_like, outer
from jfgm.inference.factors.hidden import Hidden
from jfgm.inference.pooling import Pooled
from jfgm.inference.rules import Rules
from jfgm.inference.scores.basis import take_components

_SAMPLE_BUCKET = 32


class LeadingScores(NamedTuple):
    """The leading standardised scores of all samples, and what is known of those components.

    Attributes:
        scores: zero in the rows and the components that only fill the shape.
        spreads: the standard deviation that was divided out of each component.
        roughness: the inner products of the components' slopes.
        hidden: the hidden signals in the scores.
    """

    scores: Float[Any, "n p S"]
    spreads: Float[Any, " S"]
    roughness: Float[Any, "S S"]
    hidden: Hidden | None

    def without_hidden(self) -> Float[Any, "n p S"]:
        return self.scores if self.hidden is None else self.hidden.taken_from(self.scores)


def leading_scores(pooled: Pooled, width: int, rules: Rules) -> LeadingScores:
    """Enough of them for blocks of this `width`."""
    (rotation, variances), signal = pooled.scores.basis, pooled.structure.tested.split.signal
    places = np.flatnonzero(np.isin(pooled.bins.labels, signal))[: max(rules.leading_scores, width)]
    there = np.arange(len(places) + -len(places) % 8) < len(places)
    places = np.resize(places, len(there))
    scores = pooled.scores.batches.stack(take_components, places, overlap=True) * there[None, None]
    xp = namespace(scores, variances)
    scores = xp.pad(scores, ((0, _SAMPLE_BUCKET - len(scores) % _SAMPLE_BUCKET), (0, 0), (0, 0)))
    spreads = xp.sqrt(variances[places] / variances.max()) * there
    # The slope of cosine k is proportional to k.
    functions = np.eye(places.max() + 1) if rotation is None else rotation
    orders = np.arange(len(functions), dtype=functions.dtype)
    slopes = (
        functions[:, np.minimum(places, functions.shape[1] - 1)] * orders[:, None] * there[None]
    )
    roughness = (slopes[:, :, None] * slopes[:, None]).sum(axis=0)
    roughness = roughness / (roughness.max() + 1) + np.diag(len(there) * ~there).astype(
        orders.dtype
    )
    return LeadingScores(scores, spreads, roughness.astype(spreads.dtype), pooled.factors.hidden)


def block_directions(
    scores: Float[Any, "n p S"], leading: LeadingScores, basis: str, width: int
) -> Float[Any, "p S B"]:
    """Takes each node's leading scores to `width` orthonormal columns; narrower ones nest."""
    xp, by_node = namespace(scores, leading), scores.swapaxes(0, 1)
    products = by_node.mT @ by_node

    def directions(matrix: Any) -> Any:
        return pca.from_covariance(matrix, width).directions

    if basis == "own":
        plain = products * outer(leading.spreads)[None]
        found = directions(plain) if xp is np else jax.vmap(directions)(plain)
    else:
        roughness = leading.roughness
        found = directions(xp.trace(roughness) * identity_like(roughness) - roughness)[None]
    found = xp.broadcast_to(leading.spreads[None, :, None] * found, (*products.shape[:2], width))
    inner = found.mT @ products @ found
    ridge = 1e-5 * diagonal(inner).max(axis=1) + TINY
    factor = xp.linalg.cholesky(inner + ridge[:, None, None] * identity_like(inner))
    if xp is np:
        return found @ np.linalg.inv(factor).mT
    return lax.linalg.triangular_solve(factor, found, lower=True, transpose_a=True)
