"""Regressions and tests in which a neighbour enters through a matrix, which can express a lag.

A matrix has many entries, so it works on few components: each node's own leading ones, or the
smoothest. They are drawn from the leading scores of the common basis.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jfgm.core import pca
from jfgm.core.errors import InputError
from jfgm.inference.algebra import TINY, diagonal
from jfgm.inference.couplings.leading import LeadingScores, block_directions, leading_scores
from jfgm.inference.couplings.survey import Survey
from jfgm.inference.edges.block_tests import block_tests
from jfgm.inference.edges.tests import Tests, weaker_of
from jfgm.inference.factors.hidden import unmix
from jfgm.inference.pooling import Pooled
from jfgm.inference.regression.least_squares import block_columns, regress, subset_factor
from jfgm.inference.regression.own_noise import (
    OwnNoise,
    Regressions,
    fit_noise,
    used_noise,
    weigh_noise,
)
from jfgm.inference.regression.selectors import (
    Neighbors,
    SelectionProblem,
    Selector,
    find_neighbors,
    neighbor_cost,
    room_for_neighbors,
)
from jfgm.inference.rules import Rules
from jfgm.inference.stage import for_nodes, stage, to_host

_CHUNK = 2**21


class BlockRegression(NamedTuple):
    """The discrete choices of a regression with full blocks.

    Attributes:
        basis: "own" or "smoothest".
        width: the number of its functions.
        floor: whether the measured white noise is subtracted.
        largest: the most neighbours that a test holds fixed; None for as many as there is room for.
        noisy: the largest neighbourhood from which the nodes' own noise is fitted; None if none is.
    """

    basis: str
    width: int
    floor: bool
    dense: bool
    largest: int | None = None
    noisy: int | None = None

    @property
    def blocks(self) -> str:
        return "full"

    def fit(self, pooled: Pooled, selector: Selector, rules: Rules) -> "BlockFit":
        regressions, narrow = _unmixed(self, pooled, selector, rules)
        return _fit(self, regressions, narrow, fit_noise(regressions, self.noisy, rules), rules)


class Blocks(NamedTuple):
    """The covariance without hidden signals and `noise`, the neighbours and the residuals.

    `powers` are the mean squares of each curve's scores.
    """

    covariance: Float[Array, "1 D D"]
    noise: Float[Array, "1 D D"] | None
    neighbors: Neighbors
    residuals: Float[Array, "n p B"]
    powers: Float[Array, "n p"]


class BlockFit(NamedTuple):
    """Every node's regression on its neighbours' blocks."""

    structure: BlockRegression
    blocks: Blocks
    noise_shares: Float[Any, " p"]
    own_noise: OwnNoise | None = None

    @property
    def held(self) -> Bool[Any, "p p"]:
        return self.blocks.neighbors.mask()

    @property
    def room(self) -> int:
        return self.blocks.neighbors.nodes.shape[1]

    @property
    def numbers(self) -> int:
        return self.structure.width**2

    def tests(self, pooled: Pooled, least: Float[Any, ""], rules: Rules) -> Tests:
        members = _cluster_rows(pooled.scores.nuisance.clusters, len(self.blocks.residuals))
        pairs = np.array(np.triu_indices(pooled.nodes, 1))
        both = tuple(np.concatenate([pairs, pairs[::-1]], axis=1))
        freedom, most = pooled.sampling.residual_freedom, self.structure.largest or self.room
        statistics = to_host(_wilks_statistics(self.blocks, members, freedom, both, most, rules))
        halves = zip(*(part.reshape(2, -1) for part in statistics), strict=True)
        one, other = (block_tests(a, b, c, self.structure.width, least) for a, b, c in halves)
        return weaker_of(one, other, rules)

    def leaves_noise(self, pooled: Pooled, rules: Rules) -> bool:
        """Whether the samples are too few for the noise to be subtracted, and it does harm."""
        covariance, noise, neighbors, *_ = self.blocks
        if noise is None:
            return False
        share = np.mean(diagonal(noise) / (diagonal(noise + covariance) + TINY))
        # By Marchenko and Pastur, the least variance of this many columns shrinks to this share.
        columns = float(neighbors.present.sum(axis=1).mean() + 2) * self.structure.width
        left = (1 - min(columns / pooled.independent_samples, 1) ** 0.5) ** 2
        return bool(share > max(left, rules.harmful_noise))


def choose_block_fit(basis: str, width: int, survey: Survey) -> BlockFit:
    """All nodes are held fixed only on request, since each takes `width` degrees of freedom."""
    pooled, rules, dense = survey.pooled, survey.rules, bool(survey.asked.dense)
    if dense and (needed := pooled.nodes * width + 2) > pooled.sampling.residual_freedom:
        raise InputError(
            f"Holding all nodes fixed in full blocks of {width} components needs {needed + 1} "
            "subjects. Set dense=False, or use other blocks."
        )
    structure = BlockRegression(basis, width, pooled.noise_share > rules.least_block_noise, dense)
    regressions, narrow = _unmixed(structure, pooled, survey.selector, rules)
    largest = max(int(regressions.neighbors.present.sum(axis=1).max()), 1)
    own = weigh_noise(regressions, rules)
    noisy, psi = used_noise(own, survey.asked.noise)
    structure = structure._replace(largest=largest, noisy=noisy)
    return _fit(structure, regressions, narrow, psi, rules)._replace(own_noise=own)


@stage
def _narrow_scores(
    leading: LeadingScores, count: Float[Array, ""], basis: str, width: int
) -> tuple[Float[Array, "n D"], Float[Array, "1 D D"], Float[Array, "D S"], Float[Array, " S"]]:
    """The blocks' scores, covariance and directions; and each component's mean variance."""
    scores = leading.without_hidden()
    directions = block_directions(scores, leading, basis, width) * jnp.sqrt(count)
    narrow = jnp.einsum("nps,psb->npb", scores, directions).reshape(len(scores), -1)
    levels = jnp.mean(scores**2, axis=1).sum(axis=0) / count
    return narrow, (narrow.T @ narrow / count)[None], lax.collapse(directions.mT, 0, 2), levels


def _unmixed(
    structure: BlockRegression, pooled: Pooled, selector: Selector, rules: Rules
) -> tuple[Regressions, Float[Any, "n D"]]:
    """The blocks' covariance and scores, without the hidden signals."""
    width, sampling, hidden = structure.width, pooled.sampling, pooled.factors.hidden
    leading = leading_scores(pooled, width, rules)
    narrowed = _narrow_scores(leading, sampling.samples, structure.basis, width)
    narrow, covariance, columns, levels = to_host(narrowed)

    def in_blocks(between: Float[Any, "1 p p"], within: Float[Any, " S"]) -> Any:
        spread = between.repeat(width, axis=1).repeat(width, axis=2)
        return spread * ((columns * within[None]) @ columns.T)[None]

    noise = None
    if structure.floor and (white := pooled.white_noise) is not None:
        white = white[None] if hidden is None else hidden.projected_out_of(white[None])
        noise = in_blocks(white, (leading.spreads > 0) / (leading.spreads**2 + TINY))
        covariance = covariance - noise
    cleaned = covariance
    if hidden is not None:
        shares = levels * (levels > 0).sum(dtype=levels.dtype) / levels.sum()
        cleaned = covariance + in_blocks(hidden.filler[None], shares)
    rows = sampling.residual_freedom[None] / pooled.structure.design_effect
    if structure.dense:
        neighbors = Neighbors.everyone(pooled.nodes)
    else:
        raw = cleaned if noise is None else cleaned + noise
        cost = np.asarray(neighbor_cost(width**2, pooled.nodes, rules), rows.dtype)
        room = room_for_neighbors(float(sampling.residual_freedom), pooled.nodes, rules, width)
        neighbors = find_neighbors(selector, SelectionProblem(raw, rows, cost, room, width, width))
    if hidden is not None:
        # Nodes' own bases together may span all the columns, which would leave nothing to test.
        # So the signals are refitted in the functions that they share most.
        shared = columns @ pca.from_covariance(columns.T @ columns, width).directions
        loadings = hidden.loadings.repeat(width, axis=0)[:, :, None] * shared[:, None]
        loadings, start = loadings.reshape(1, len(columns), -1), (cleaned, noise)
        cleaned, noise, keep = unmix(cleaned, noise, loadings, start, neighbors, rules, width)
        narrow = narrow @ keep[0].T
    return Regressions(cleaned, noise, neighbors, rows, width, width), narrow


def _fit(
    structure: BlockRegression,
    regressions: Regressions,
    narrow: Float[Any, "n D"],
    psi: Float[Any, "1 p"] | None,
    rules: Rules,
) -> BlockFit:
    cleaned, noise, neighbors, _, width, _ = regressions.without(psi)
    residuals = narrow @ to_host(regress(cleaned, noise, neighbors, rules, width).maps)[0].T
    residuals, narrow = (part.reshape(len(narrow), -1, width) for part in (residuals, narrow))
    blocks = Blocks(cleaned, noise, neighbors, residuals, (narrow**2).mean(axis=2))
    return BlockFit(structure, blocks, 0 * blocks.powers[0] if psi is None else psi[0])


def _cluster_rows(clusters: Int[np.ndarray, " n"], size: int) -> Int[np.ndarray, "G m"]:
    """The samples of each cluster among `size` rows, filled with the last, which must be zero."""
    counts = np.bincount(clusters)
    rows = np.full((len(counts) + -len(counts) % 32, counts.max()), size - 1)
    rows[: len(counts)][np.arange(counts.max())[None] < counts[:, None]] = np.argsort(clusters)
    return rows


@stage
def _wilks_statistics(
    fit: Blocks,
    members: Int[Array, "G m"],
    freedom: Float[Array, ""],
    pairs: tuple[Array, Array],
    most: int,
    rules: Rules,
) -> tuple[Float[Array, " pairs"], Float[Array, " pairs"], Float[Array, " pairs"]]:
    """Each pair's log of Wilks' lambda, its degrees of freedom and its design effect.

    The pair is given its first node's other neighbours, of which there are `most` at most.
    """
    width = fit.residuals.shape[2]
    nodes, present = (part[:, :most] for part in fit.neighbors)

    def one_pair(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        given = nodes[pair[0]]
        usable = present[pair[0]] & (given != pair[1])
        usable &= jnp.cumsum(usable) <= (freedom - 2) // width - 2
        columns = block_columns(jnp.append(given, jnp.array(pair)), width)
        there = jnp.append(usable, jnp.ones(2, bool)).repeat(width)
        factor = subset_factor(fit.covariance, fit.noise, columns, there, rules)
        factor = factor[0, -width:, -2 * width :]
        whole = jnp.linalg.cholesky(factor @ factor.T)
        log_wilks = 2 * jnp.sum(jnp.log(diagonal(factor[:, width:]) / diagonal(whole)))
        return jnp.minimum(log_wilks, 0), freedom - width * usable.sum(dtype=freedom.dtype)

    chunk = max(_CHUNK // ((most + 2) * width) ** 2, 1)
    log_wilks, rows = for_nodes(one_pair, pairs, chunk)

    # The squared norm of a cluster's summed products of two nodes' residuals, without forming them.
    grouped = fit.residuals[members]
    inner = jnp.einsum("gapb,gcpb->gacp", grouped, grouped).reshape(-1, len(nodes))
    samples = jnp.sum(jnp.any(fit.residuals != 0, axis=(1, 2)), dtype=freedom.dtype)
    effects = (inner.T @ inner)[pairs] / (samples * width**2)
    # A sample in which both nodes are extreme is fitted, and so does not show in the residuals.
    shares = fit.powers / (fit.powers.sum(axis=0, keepdims=True) + TINY)
    extremes = samples * (shares.T @ shares)[pairs] / (1 - 2 * jnp.expm1(log_wilks / width) / width)
    return log_wilks, rows, jnp.maximum(effects, extremes)
