"""Regressions and tests in which a neighbour enters through a matrix, which can express a lag.

A matrix has many entries, so it works on few components: each node's own leading ones, or the
smoothest. They are drawn from the head, the leading components of the common basis.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jfgm.core import pca
from jfgm.inference import structure
from jfgm.inference.hidden import Hidden, unmix
from jfgm.inference.neighborhoods import (
    Neighbors,
    block_columns,
    forward_selection,
    regress,
    subset_factor,
)
from jfgm.inference.stage import TINY, diagonal, for_nodes, identity_like, stage, to_host

HEAD = 32
# The most components of one node, and of all nodes (the side of the covariance).
_WIDEST = 16
_MOST_COLUMNS = 4000
# A constant and whole pairs of waves, since a lag mixes the two of a pair.
_SMOOTH_WIDTHS = (3, 5, 9)
_CHUNK = 2**21


class Head(NamedTuple):
    """The leading standardised scores of all samples, and what is known of those components.

    Attributes:
        scores: zero in the rows and the components that only fill the shape.
        spreads: the standard deviation that was divided out of each component.
        roughness: the inner products of the components' slopes.
        noise: the covariance of the nodes' white noise, in the unit of `spreads`; or None.
    """

    scores: Float[Any, "n p S"]
    spreads: Float[Any, " S"]
    roughness: Float[Any, "S S"]
    noise: Float[Any, "p p"] | None


class BlockFit(NamedTuple):
    """The covariance without hidden signals and `noise`, the neighbours and the residuals.

    `powers` are the mean squares of each curve's scores.
    """

    covariance: Float[Array, "1 D D"]
    noise: Float[Array, "1 D D"] | None
    neighbors: Neighbors
    residuals: Float[Array, "n p B"]
    powers: Float[Array, "n p"]


def widest_block(rows: float, nodes: int, components: int) -> int:
    return int(max(min(rows // 6, _WIDEST, _MOST_COLUMNS // nodes, components), 1))


def choose_block(
    head: Head,
    hidden: Hidden | None,
    spare: float,
    effect: float,
    widest: int,
    fixed: bool,
) -> tuple[str, int, float]:
    """The basis and the width that score best, and their score; with `fixed`, at width `widest`."""
    nodes, found = head.scores.shape[1], []
    own = {widest} if fixed else {-(-widest // part) for part in (1, 2, 4)}
    smooth = [widest] if fixed else [width for width in _SMOOTH_WIDTHS if width <= widest]
    pairs = np.triu_indices(nodes, 1)
    for basis, widths in (("own", tuple(sorted(own))), ("smoothest", tuple(smooth))):
        norms = np.asarray(_norms(head, hidden, basis, widths)) if widths else ()
        for width, matrix in zip(widths, norms, strict=True):
            squares = spare * matrix[pairs]
            squares /= max(structure.inflation(squares, width**2, nodes), effect)
            found.append((basis, width, structure.score(squares, width**2, nodes)))
    return max(found, key=lambda each: (each[2], -each[1]))


@stage
def _norms(
    head: Head, hidden: Hidden | None, basis: str, widths: tuple[int, ...]
) -> Float[Array, "widths p p"]:
    """Every pair's sum of squared canonical correlations."""
    scores = _without_hidden(head.scores, hidden)
    narrow = jnp.einsum("nps,psb->bnp", scores, _directions(scores, head, basis, widths[-1]))

    def add(totals: Array, first: Array) -> tuple[Array, None]:
        squares = (narrow[first].T[None] @ narrow) ** 2
        within = jnp.maximum(first, jnp.arange(len(narrow)))[None] < np.array(widths)[:, None]
        return totals + jnp.tensordot(within.astype(squares.dtype), squares, 1), None

    start = jnp.zeros((len(widths), scores.shape[1], scores.shape[1]), scores.dtype)
    return lax.scan(add, start, jnp.arange(len(narrow)))[0]


def _without_hidden(scores: Float[Array, "n p S"], hidden: Hidden | None) -> Array:
    if hidden is None:
        return scores
    return scores - hidden.loadings[None] @ (hidden.weights[None] @ scores)


def _directions(
    scores: Float[Array, "n p S"], head: Head, basis: str, width: int
) -> Float[Array, "p S B"]:
    """Takes each node's head to `width` orthonormal columns, nested from narrow to wide."""
    products = jnp.einsum("nps,npt->pst", scores, scores)
    if basis == "own":
        plain = products * (head.spreads[:, None] * head.spreads[None])[None]
        leading = jax.vmap(lambda matrix: pca.from_covariance(matrix, width).directions)(plain)
    else:
        flipped = jnp.trace(head.roughness) * identity_like(head.roughness) - head.roughness
        leading = pca.from_covariance(flipped, width).directions[None]
    leading = jnp.broadcast_to(head.spreads[None, :, None] * leading, (*products.shape[:2], width))
    inner = leading.mT @ products @ leading
    ridge = 1e-5 * diagonal(inner).max(axis=1) + TINY
    factor = jnp.linalg.cholesky(inner + ridge[:, None, None] * identity_like(inner))
    return lax.linalg.triangular_solve(factor, leading, lower=True, transpose_a=True)


@stage
def _narrow_scores(
    head: Head, hidden: Hidden | None, count: Float[Array, ""], basis: str, width: int
) -> tuple[Float[Array, "n D"], Float[Array, "1 D D"], Float[Array, "D S"], Float[Array, " S"]]:
    """The blocks' scores, covariance and directions; and each component's mean variance."""
    scores = _without_hidden(head.scores, hidden)
    directions = _directions(scores, head, basis, width) * jnp.sqrt(count)
    narrow = jnp.einsum("nps,psb->npb", scores, directions).reshape(len(scores), -1)
    levels = jnp.mean(scores**2, axis=1).sum(axis=0) / count
    return narrow, (narrow.T @ narrow / count)[None], lax.collapse(directions.mT, 0, 2), levels


def fit_blocks(
    head: Head,
    hidden: Hidden | None,
    count: Float[Any, ""],
    rows: Float[Any, "1"],
    cost: Float[Any, ""],
    basis: str,
    width: int,
    most: int,
) -> BlockFit:
    narrow, covariance, columns, levels = to_host(_narrow_scores(head, hidden, count, basis, width))

    def in_blocks(between: Float[Any, "1 p p"], within: Float[Any, " S"]) -> Any:
        spread = between.repeat(width, axis=1).repeat(width, axis=2)
        return spread * ((columns * within[None]) @ columns.T)[None]

    noise = None
    if head.noise is not None:
        white = head.noise[None] if hidden is None else hidden.projected_out_of(head.noise[None])
        noise = in_blocks(white, (head.spreads > 0) / (head.spreads**2 + TINY))
        covariance = covariance - noise
    cleaned = covariance
    if hidden is not None:
        shares = levels * (levels > 0).sum() / levels.sum()
        cleaned = covariance + in_blocks(hidden.filler[None], shares)
    raw = cleaned if noise is None else cleaned + noise
    neighbors = forward_selection(raw, rows, cost, most, width)
    if hidden is not None:
        loadings = hidden.loadings.repeat(width, axis=0)[:, :, None] * columns[:, None]
        loadings, start = loadings.reshape(1, len(columns), -1), (cleaned, noise)
        cleaned, noise, keep = unmix(covariance, noise, loadings, start, neighbors, width)
        narrow = narrow @ keep[0].T
    residuals = narrow @ to_host(regress(cleaned, noise, neighbors, width).maps)[0].T
    residuals, narrow = (part.reshape(len(narrow), -1, width) for part in (residuals, narrow))
    return BlockFit(cleaned, noise, neighbors, residuals, (narrow**2).mean(axis=2))


def cluster_rows(clusters: Int[np.ndarray, " n"], size: int) -> Int[np.ndarray, "G m"]:
    """The samples of each cluster among `size` rows, filled with the last, which must be zero."""
    counts = np.bincount(clusters)
    rows = np.full((len(counts) + -len(counts) % 32, counts.max()), size - 1)
    rows[: len(counts)][np.arange(counts.max())[None] < counts[:, None]] = np.argsort(clusters)
    return rows


@stage
def wilks_statistics(
    fit: BlockFit,
    members: Int[Array, "G m"],
    spare: Float[Array, ""],
    pairs: tuple[Array, Array],
    most: int,
) -> tuple[Float[Array, " pairs"], Float[Array, " pairs"], Float[Array, " pairs"]]:
    """Each pair's log of Wilks' lambda, its degrees of freedom and its design effect.

    The pair is given its first node's other neighbours, of which there are `most` at most.
    """
    width = fit.residuals.shape[2]
    nodes, present = (part[:, :most] for part in fit.neighbors)

    def one_pair(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        given = nodes[pair[0]]
        usable = present[pair[0]] & (given != pair[1])
        usable &= jnp.cumsum(usable) <= (spare - 2) // width - 2
        columns = block_columns(jnp.append(given, jnp.array(pair)), width)
        there = jnp.append(usable, jnp.ones(2, bool)).repeat(width)
        factor = subset_factor(fit.covariance, fit.noise, columns, there)[0, -width:, -2 * width :]
        whole = jnp.linalg.cholesky(factor @ factor.T)
        log_wilks = 2 * jnp.sum(jnp.log(diagonal(factor[:, width:]) / diagonal(whole)))
        return jnp.minimum(log_wilks, 0), spare - width * usable.sum()

    chunk = max(_CHUNK // ((most + 2) * width) ** 2, 1)
    log_wilks, rows = for_nodes(one_pair, pairs, chunk)

    # The squared norm of a cluster's summed products of two nodes' residuals, without forming them.
    grouped = fit.residuals[members]
    inner = jnp.einsum("gapb,gcpb->gacp", grouped, grouped).reshape(-1, len(nodes))
    samples = jnp.sum(jnp.any(fit.residuals != 0, axis=(1, 2)))
    effects = (inner.T @ inner)[pairs] / (samples * width**2)
    # A sample in which both nodes are extreme is fitted, and so does not show in the residuals.
    shares = fit.powers / (fit.powers.sum(axis=0, keepdims=True) + TINY)
    extremes = samples * (shares.T @ shares)[pairs] / (1 - 2 * jnp.expm1(log_wilks / width) / width)
    return log_wilks, rows, jnp.maximum(effects, extremes)
