"""Tests that sum squares: over a pair's details, over a node's pairs, and over the whole graph.

Their null law depends on how the terms of the sum are correlated, so it is drawn, by flipping the
sign of each cluster's score at random (Hemerik, Goeman and Finos 2020). Unlike shuffling the
variable, that holds with covariates, with clusters and with unequal variances.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jfgm.inference.algebra import TINY
from jfgm.inference.groups.model import GroupModel
from jfgm.inference.groups.strengths import block_details
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage

# The pairs' standardised statistics share one null law, which is counted in bins.
LOWEST, BIN, BINS = -6.0, 0.002, 10_000


class Flips(NamedTuple):
    """B patterns of signs, the first of which flips nothing, and the scale of each term's sum."""

    signs: Float[Array, "G B"]
    scales: Float[Array, "k B"]


class NodeSums(NamedTuple):
    """Sums over each node's pairs, for each pattern of signs.

    Attributes:
        squares: Of the strengths' squared statistics.
        along: Of those statistics times the pooled strength: do the edges weaken together?
        details: Of the details' squared statistics.
    """

    squares: Float[Array, "p B"]
    along: Float[Array, "p k B"]
    details: Float[Array, "p B"]


class DetailTests(NamedTuple):
    """Each pair's standardised statistic, and how many flipped ones fall in each bin."""

    statistics: Float[Array, " pairs"]
    counts: Int[Array, " bins"]


@stage
def scale_flips(model: GroupModel, signs: Float[Array, "G B"]) -> Flips:
    """Bring all patterns to one variance, which a sum over thousands of pairs needs exactly."""
    # A flipped term is no longer orthogonal to the covariates, and loses that part.
    overlaps = model.working.sum_clusters(model.tested[:, :, None] * model.nuisance[:, None])
    variances = 1 - jnp.sum(jnp.einsum("gkc,gb->kbc", overlaps, signs) ** 2, axis=2)
    # Taking out a group's mean curves ties its subjects together, in the unflipped sum alone.
    own = jnp.hstack([model.nuisance[:, :1], model.tested])
    leverages = model.working.sum_clusters(model.tested[:, :, None] * own[:, None]) ** 2
    variances = variances.at[:, 0].set(1 / jnp.maximum(1 - leverages.sum(axis=(0, 2)), 0.1))
    return Flips(signs, jax.lax.rsqrt(jnp.maximum(variances, 0.01)))


@stage
def flip_pairs(
    model: GroupModel,
    flips: Flips,
    sums: NodeSums,
    pairs: Int[Array, "2 E"],
    tested: Bool[Array, " E"],
    edges: Float[Array, " E"],
    strengths: Float[Array, "n E"],
    bands: Float[Array, "n E F"] | None,
    residuals: Float[Array, "n p m"] | None,
    windows: int,
    rules: Rules,
) -> tuple[NodeSums, DetailTests | None]:
    """Add some pairs to the sums, and test their details: `bands`, or blocks of `residuals`.

    `edges` are the pooled strengths where those are beyond doubt, and zero elsewhere. The last
    `windows` of the `bands` are of time. They get a sum of their own, and the larger sum counts.
    """

    def statistics(values: Float[Array, "n E F"]) -> Float[Array, "E F k B"]:
        scores = model.null_scores(values.reshape(len(values), -1))
        scores = scores.transpose(2, 1, 0).reshape(*values.shape[1:], -1, len(scores))
        scale = tested / jnp.sqrt(jnp.sum(scores**2, axis=(1, 2, 3)) + TINY)
        flipped = jnp.tensordot(scores * scale[:, None, None, None], flips.signs, 1)
        return flipped * flips.scales[None, None]

    def added(total: Array, values: Array) -> Array:
        return total.at[pairs[0]].add(values).at[pairs[1]].add(values)

    signed = statistics(strengths[:, :, None])[:, 0]
    sums = sums._replace(
        squares=added(sums.squares, jnp.sum(signed**2, axis=1)),
        along=added(sums.along, signed * edges[:, None, None]),
    )
    if residuals is not None:
        bands = block_details(residuals[:, pairs[0]], residuals[:, pairs[1]])
    if bands is None:
        return sums, None
    kinds = jnp.split(bands.astype(strengths.dtype), [bands.shape[2] - windows], axis=2)
    each = jnp.stack([jnp.sum(statistics(kind) ** 2, axis=(1, 2)) for kind in kinds if kind.size])
    squares, standard = each.sum(axis=0), _standardised(each)
    if windows:
        standard = standard.at[-1].add(-_handicaps(model, kinds[1], rules)[:, None])
    standard = standard.max(axis=0)
    counts = jnp.zeros(BINS, jnp.int32).at[bins_of(standard)].add(tested[:, None].astype(jnp.int32))
    return sums._replace(details=added(sums.details, squares)), DetailTests(standard[:, 0], counts)


def _handicaps(model: GroupModel, windows: Float[Array, "n E F"], rules: Rules) -> Array:
    """What is taken from the z of each pair's windows, unless its pooled strength varies over time.

    A change within a window shows as clearly in the pooled windows, which no flip depends on.
    """
    values = model.working.whiten(windows.reshape(len(windows), -1))
    pooled = model.nuisance[:, :1] * values
    squares, variances = (
        part.reshape(windows.shape[1:]).sum(axis=1)
        for part in (pooled.sum(axis=0) ** 2, model.working.sum_clusters(pooled).var(axis=0))
    )
    ratios = squares / (variances * model.working.clusters + TINY)
    z = (jnp.sqrt(ratios) - 1) * (2 * windows.shape[2]) ** 0.5
    return rules.window_handicap * jnp.maximum(1 - z / rules.borderline, 0)


def bins_of(statistics: Float[Any, "*shape"]) -> Int[Array, "*shape"]:
    return ((statistics - LOWEST) / BIN).clip(0, BINS - 1).astype("int32")


@stage
def diffuse_pvalues(sums: NodeSums) -> tuple[Float[Array, " p"], Float[Array, ""]]:
    """Of each node and of the graph, from the largest of the three standardised sums.

    The nodes share one null law, which resolves the small p-values that their number calls for.
    """
    sums = NodeSums(*(jnp.concatenate([part, part.sum(axis=0, keepdims=True)]) for part in sums))
    parts = jnp.stack([sums.squares, jnp.sum(sums.along**2, axis=1), sums.details])
    largest = jnp.max(jnp.where(parts[..., :1] > 0, _standardised(parts), LOWEST), axis=0)
    nodes, graph = largest[:-1], largest[-1]
    live = sums.squares[:-1, 0] > 0
    counts = jnp.zeros(BINS, jnp.int32).at[bins_of(nodes)].add(live[:, None].astype(jnp.int32))
    at_least = jnp.cumsum(counts[::-1])[::-1]
    by_node = jnp.where(live, at_least[bins_of(nodes[:, 0])] / jnp.maximum(at_least[0], 1), 1)
    return by_node, jnp.mean(graph >= graph[0])


def _standardised(squares: Float[Array, "*batch B"]) -> Float[Array, "*batch B"]:
    """The fourth root of a sum of squares is nearly normal."""
    roots = jnp.sqrt(jnp.sqrt(squares))
    roots -= roots.mean(axis=-1, keepdims=True)
    return roots * jax.lax.rsqrt(jnp.mean(roots**2, axis=-1, keepdims=True) + TINY)
