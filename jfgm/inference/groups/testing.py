"""All tests of a variable, from what each subject says of each pair."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from jfgm.inference.algebra import pair_matrix
from jfgm.inference.edges.ranking import posterior_log_odds
from jfgm.inference.groups import ranking
from jfgm.inference.groups.effects import Effects, pair_effects, pair_estimates
from jfgm.inference.groups.flips import (
    BINS,
    Diffuse,
    Flips,
    Sums,
    bins_of,
    diffuse_pvalues,
    flip_pairs,
    scale_flips,
)
from jfgm.inference.groups.model import GroupModel, group_model
from jfgm.inference.groups.networks import BlockTests, block_tests, with_intervals
from jfgm.inference.groups.subject_values import SubjectValues
from jfgm.inference.rules import Rules
from jfgm.inference.stage import to_host

# The working covariance is estimated from this many pairs at most.
WORKING_PAIRS = 2048
# The most numbers that the pairs flipped together may hold; about what a CPU's cache does.
CHUNK_NUMBERS = 2**21
# The whitened sum costs the cube of the number of clusters, and so many have power without it.
MOST_WHITENED = 2048


class GroupTests(NamedTuple):
    """The results for k terms, as `jfgm.associate` describes them. `odds` are log odds."""

    effects: Float[np.ndarray, "k pairs"]
    intervals: Float[np.ndarray, "2 k pairs"]
    pvalues: Float[np.ndarray, " pairs"]
    signed: Bool[np.ndarray, " pairs"]
    odds: Float[np.ndarray, " pairs"]
    node_pvalues: Float[np.ndarray, " p"]
    graph_pvalue: float
    slopes: Float[np.ndarray, "c pairs"]
    freedom: float
    blocks: BlockTests | None


class LinearDesign(NamedTuple):
    """The linear model of the samples' values.

    Attributes:
        covariates: They start with the constant.
        terms: What is estimated: a number, indicators of levels, or products of those.
        contrasts: The combinations of several terms that are tested.
        codes: Each sample's cluster, numbered from 0.
        tied: Whether the terms' mean curves were taken out, which ties a group's values together.
        serial: Whether the clusters are stretches of time, numbered in their order.
    """

    covariates: Float[np.ndarray, "n c"]
    terms: Float[np.ndarray, "n k"]
    contrasts: Float[np.ndarray, "J k"]
    codes: Int[np.ndarray, " n"]
    tied: bool = True
    serial: bool = False

    def take(self, rows: Int[np.ndarray, " m"]) -> "LinearDesign":
        covariates, terms, codes = (
            part[rows] for part in (self.covariates, self.terms, self.codes)
        )
        return self._replace(covariates=covariates, terms=terms, codes=codes)

    def model(self, values: Float[np.ndarray, "n E"], rules: Rules) -> GroupModel:
        """Its first contrasts are the terms. If there are several, the tested ones follow."""
        count, clusters = self.terms.shape[1], int(self.codes.max()) + 1
        contrasts = np.eye(1) if count == 1 else np.vstack([np.eye(count), self.contrasts])
        # Where each sample is a cluster of its own, the model numbers them as they come.
        codes, in_time = self.codes, np.arange(clusters)
        if clusters == len(codes):
            codes, in_time = np.arange(clusters), np.argsort(codes)
        return group_model(
            values[:, :: -(-values.shape[1] // WORKING_PAIRS)],
            *(part.astype(values.dtype) for part in (self.covariates, self.terms, contrasts)),
            codes,
            clusters,
            rules,
            self.tied,
            in_time if self.serial else None,
        )


def draw_flips(model: GroupModel, count: int, seed: int) -> Flips:
    signs = np.random.default_rng(seed).choice([-1, 1], (model.working.clusters, count + 1))
    signs[:, 0] = 1
    return scale_flips(model, signs.astype(model.tested.dtype))


def group_tests(
    given: SubjectValues,
    design: LinearDesign,
    rules: Rules,
    *,
    flips: int,
    seed: int,
    blocks: Int[np.ndarray, " pairs"] | None = None,
    tick: Callable[[float], None] = lambda share: None,
) -> GroupTests:
    """Test each pair, each node, each block of pairs and the graph.

    `blocks` number each pair's two networks, with 0 for a pair that lies in none. The tests
    are of the values made symmetric, and the effects of the values as `given`.
    """
    values, tested = given.symmetric(), given.tested
    nodes, model = len(tested), design.model(values.strengths, rules)
    upper = np.triu_indices(nodes, 1)
    lower, live = upper[::-1], tested[upper]
    sets = np.zeros(len(live), int) if blocks is None else blocks

    found: Any = Effects(*to_host(pair_effects(model, values.strengths, values.covariance)))
    shown = found
    if given is not values:
        shown = found._replace(**to_host(pair_estimates(model, given.strengths, given.covariance)))
    # Under unequal variances, the noise in a pair's mean is correlated with that in its effect.
    sure = np.abs(found.pooled[upper]) > np.sqrt(2 * np.log(len(live))) + 1.5
    edges = values.strengths.mean(axis=0) * sure
    diffuse, details = _flip(
        model, draw_flips(model, flips, seed), values, edges, sets, rules, tick
    )

    freedom = np.asarray(model.freedom, float)
    used = model.used
    statistics = (found.estimates / found.errors)[used, *upper].astype(float)
    gains = np.sqrt(np.maximum(np.diagonal(values.covariance) - 1, 0))
    strength = np.ones(len(live))
    strength[live] = np.exp(
        ranking.weighted_log_pvalues(
            statistics[:, live],
            np.stack([found.auxiliary[used, *ends][:, live] for ends in (upper, lower)]),
            np.stack([gains[ends[1]][live] for ends in (upper, lower)]),
            freedom[used],
            rules,
        )
    )
    own = [ranking.two_sided(statistics, freedom[used])]
    pvalues, plain, signed = strength, np.exp(own[0]), np.ones(len(live), bool)
    if details is not None:
        standard, detail = details
        share = rules.detail_share
        pvalues, plain = (ranking.either(each, detail, share) for each in (strength, plain))
        own.append(special.log_ndtr(-standard))
        # A sign stands unless the details show a change, and the strength no clear one.
        signed = (detail > 0.01) | (np.exp(own[0]) <= np.maximum(detail, 0.001))

    least = pair_matrix(np.where(live, plain, 1), nodes, 1).min(axis=1)
    effects, intervals = with_intervals(
        model, *(each[:, *upper] * live[None] for each in (shown.estimates, shown.errors))
    )
    by_block = None
    if blocks is not None:
        by_block = block_tests(model, given, values, blocks, live, diffuse.blocks, plain, rules)
    return GroupTests(
        effects=effects,
        intervals=intervals,
        pvalues=np.where(live, pvalues, 1),
        signed=signed,
        odds=np.where(live, _odds(model, values, found, own, used, rules)[upper], -np.inf),
        node_pvalues=ranking.with_least_pair(diffuse.nodes, least, tested.sum(axis=1)),
        graph_pvalue=float(ranking.with_least_pair(diffuse.graph, pvalues.min(), live.sum())),
        slopes=shown.slopes[:, *upper],
        freedom=float(freedom[used].min()),
        blocks=by_block,
    )


def _flip(
    model: GroupModel,
    flips: Flips,
    values: SubjectValues,
    edges: Float[np.ndarray, " pairs"],
    blocks: Int[np.ndarray, " pairs"],
    rules: Rules,
    tick: Callable[[float], None],
) -> tuple[Diffuse, tuple[np.ndarray, np.ndarray] | None]:
    """The sums' p-values; and the details' statistics and p-values, if there are any."""
    dtype, nodes, terms = values.strengths.dtype, len(values.covariance), model.tested.shape[1]
    sets = np.stack([*np.triu_indices(nodes, 1), nodes + blocks])
    live, (clusters, patterns) = values.tested[*sets[:2]], flips.signs.shape

    width = 1 if values.bands is None else values.bands.shape[2]
    width = width if values.residuals is None else values.residuals.shape[2] ** 2
    numbers = terms * width * max(patterns, len(values.strengths))
    step = -(-len(live) // -(-len(live) * numbers // CHUNK_NUMBERS))
    zeros: Any = np.zeros((sets.max() + 1, terms, patterns), dtype)
    products: Any = None if clusters > MOST_WHITENED else np.zeros((terms, *[clusters] * 2), dtype)
    sums, parts, counts = Sums(zeros[:, 0], zeros, zeros[:, 0], products), [], np.zeros(BINS, int)
    for start in range(0, len(live), step):
        tick(step / len(live))
        wanted = np.arange(start, start + step)
        rows = np.minimum(wanted, len(live) - 1)
        own = sets[:, rows], live[rows] & (wanted == rows), edges[rows], values.strengths[:, rows]
        bands = None if values.bands is None else values.bands[:, rows]
        details = bands, values.residuals, values.windows, rules
        sums, tests = to_host(flip_pairs(model, flips, sums, *own, *details))
        if tests is not None:
            parts.append(tests.statistics)
            counts += tests.counts
    diffuse = Diffuse(*(np.asarray(x, float) for x in diffuse_pvalues(sums, flips, nodes, rules)))
    if not parts:
        return diffuse, None
    statistics = np.concatenate(parts)[: len(live)]
    at_least = np.maximum(np.cumsum(counts[::-1])[::-1], 1)
    pvalues = np.where(live, at_least[bins_of(statistics)] / at_least[0], 1)
    return diffuse, (statistics.astype(float), pvalues)


def _odds(
    model: GroupModel,
    values: SubjectValues,
    found: Effects,
    own: list[np.ndarray],
    used: slice,
    rules: Rules,
) -> Float[np.ndarray, "p p"]:
    nodes = len(values.covariance)
    own = [pair_matrix(each, nodes) for each in own]
    reach = ranking.two_sided(np.asarray(found.reach)[used], np.asarray(model.freedom, float)[used])
    wide = [*own, reach, reach.T]
    pooled = [np.log(2) + special.log_ndtr(-np.abs(found.pooled.astype(float)))]
    if values.residuals is not None and values.scores is not None:

        def blocks(left: np.ndarray, right: np.ndarray, terms: np.ndarray) -> np.ndarray:
            statistics = np.asarray(ranking.block_statistics(left, right, terms), float)
            return ranking.block_log_pvalues(statistics, terms.shape[1] * left.shape[2] ** 2)

        terms = np.asarray(model.estimators)[:, used]
        across = blocks(values.residuals, values.scores, terms)
        wide += [across, across.T, blocks(values.scores, values.scores, terms)]
        pooled.append(blocks(values.residuals, values.residuals, np.ones_like(terms[:, :1])))
    of_edges = ranking.log_factor(pooled, rules) * values.tested
    edges = special.expit(posterior_log_odds(of_edges, rules))
    return ranking.change_odds(
        ranking.log_factor(own, rules), ranking.log_factor(wide, rules), edges, values.tested, rules
    )
