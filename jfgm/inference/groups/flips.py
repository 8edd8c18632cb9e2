"""Tests that sum squares: over a pair's details, over sets of pairs, and over the whole graph.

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


class Sums(NamedTuple):
    """For each pattern of signs, sums over sets of pairs: each node's, then each block's.

    Attributes:
        squares: Of the strengths' squared statistics.
        along: Of those statistics times the pooled strength: do the edges weaken together?
        details: Of the details' squared statistics.
        products: Of the clusters' scores with each other, over all pairs; None for too many.
    """

    squares: Float[Array, "sets B"]
    along: Float[Array, "sets k B"]
    details: Float[Array, "sets B"]
    products: Float[Array, "k G G"] | None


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
    variances = variances.at[:, 0].set(model.ties)
    return Flips(signs, jax.lax.rsqrt(jnp.maximum(variances, 0.01)))


@stage
def flip_pairs(
    model: GroupModel,
    flips: Flips,
    sums: Sums,
    sets: Int[Array, "3 E"],
    tested: Bool[Array, " E"],
    edges: Float[Array, " E"],
    strengths: Float[Array, "n E"],
    bands: Float[Array, "n E F"] | None,
    residuals: Float[Array, "n p m"] | None,
    windows: int,
    rules: Rules,
) -> tuple[Sums, DetailTests | None]:
    """Add some pairs to the sums, and test their details: `bands`, or blocks of `residuals`.

    A pair's `sets` are its two nodes and its block. `edges` are the pooled strengths where those
    are beyond doubt, and zero elsewhere. The last `windows` of the `bands` are of time. They get a
    sum of their own, and the larger sum counts.
    """

    def statistics(values: Float[Array, "n E F"]) -> Float[Array, "E F k B"]:
        return _flipped(_unit_scores(model, values, tested), flips)

    def added(total: Array, values: Array) -> Array:
        return total.at[sets[0]].add(values).at[sets[1]].add(values).at[sets[2]].add(values)

    scores = _unit_scores(model, strengths[:, :, None], tested)
    signed = _flipped(scores, flips)[:, 0]
    if sums.products is not None:
        sums = sums._replace(products=sums.products + jnp.einsum("efkg,efkh->kgh", scores, scores))
    sums = sums._replace(
        squares=added(sums.squares, jnp.sum(signed**2, axis=1)),
        along=added(sums.along, signed * edges[:, None, None]),
    )
    if residuals is not None:
        bands = block_details(residuals[:, sets[0]], residuals[:, sets[1]])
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


def _unit_scores(
    model: GroupModel, values: Float[Array, "n E F"], tested: Bool[Array, " E"]
) -> Float[Array, "E F k G"]:
    """The clusters' scores, whose squares sum to one for each pair that is `tested`."""
    scores = model.null_scores(values.reshape(len(values), -1))
    scores = scores.transpose(2, 1, 0).reshape(*values.shape[1:], -1, len(scores))
    scale = tested / jnp.sqrt(jnp.sum(scores**2, axis=(1, 2, 3)) + TINY)
    return scores * scale[:, None, None, None]


def _flipped(scores: Float[Array, "E F k G"], flips: Flips) -> Float[Array, "E F k B"]:
    return jnp.tensordot(scores, flips.signs, 1) * flips.scales[None, None]


@stage
def squares_pvalue(
    model: GroupModel, flips: Flips, values: Float[Array, "n E"]
) -> Float[Array, ""]:
    """Of a change in any of some values."""
    scores = _unit_scores(model, values[:, :, None], jnp.ones(values.shape[1], bool))
    squares = jnp.sum(_flipped(scores, flips) ** 2, axis=(0, 1, 2))
    return jnp.mean(squares >= squares[0])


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


class Diffuse(NamedTuple):
    """The p-values of the sums."""

    nodes: Float[Any, " p"]
    blocks: Float[Any, " m"]
    graph: Float[Any, ""]


@stage
def diffuse_pvalues(sums: Sums, flips: Flips, nodes: int, rules: Rules) -> Diffuse:
    """Each set and the graph are tested by the largest of their standardised sums."""

    def largest(squares: Array, along: Array, *others: Array) -> Array:
        parts = jnp.stack([squares, jnp.sum(along**2, axis=-2), *others])
        return jnp.max(jnp.where(parts[..., :1] > 0, _standardised(parts), LOWEST), axis=0)

    whole = [part[:nodes].sum(axis=0) for part in sums[:3]]
    if sums.products is not None:
        whole.append(_whitened_squares(sums.products, flips, rules))
    graph, sets, live = largest(*whole), largest(*sums[:3]), sums.squares[:, 0] > 0
    return Diffuse(
        _under_one_law(sets[:nodes], live[:nodes]),
        _under_one_law(sets[nodes:], live[nodes:]),
        jnp.mean(graph >= graph[0]),
    )


def _whitened_squares(
    products: Float[Array, "k G G"], flips: Flips, rules: Rules
) -> Float[Array, " B"]:
    """Hotelling's statistic with a ridge r (Chen, Paul, Prentice and Wang 2011).

    For signs s and the scores' products K it is ``s' K (K + r I)^-1 s``. Subjects differ most in a
    few directions, such as their overall connectivity, and those would rule the plain sum s' K s.
    """
    variances, directions = jnp.linalg.eigh(products)
    variances = jnp.maximum(variances, 0)
    # The ridge is a multiple of the average variance, in which no direction counts beyond it.
    ridge = least = rules.graph_ridge * variances.mean(axis=1, keepdims=True) + TINY
    for _ in range(3):
        ridge = rules.graph_ridge * jnp.minimum(variances, ridge).mean(axis=1, keepdims=True)
    weights = variances / (variances + jnp.maximum(ridge, 1e-3 * least))
    squares = jnp.tensordot(directions.mT, flips.signs, 1) ** 2
    return jnp.einsum("kg,kgb,kb->b", weights, squares, flips.scales**2)


def _under_one_law(statistics: Float[Array, "sets B"], live: Bool[Array, " sets"]) -> Array:
    """Sets share one null law, which resolves the small p-values that their number calls for."""
    counts = jnp.zeros(BINS, jnp.int32).at[bins_of(statistics)].add(live[:, None].astype(jnp.int32))
    at_least = jnp.cumsum(counts[::-1])[::-1]
    return jnp.where(live, at_least[bins_of(statistics[:, 0])] / jnp.maximum(at_least[0], 1), 1)


def _standardised(squares: Float[Array, "*batch B"]) -> Float[Array, "*batch B"]:
    """The fourth root of a sum of squares is nearly normal."""
    roots = jnp.sqrt(jnp.sqrt(squares))
    roots -= roots.mean(axis=-1, keepdims=True)
    return roots * jax.lax.rsqrt(jnp.mean(roots**2, axis=-1, keepdims=True) + TINY)
