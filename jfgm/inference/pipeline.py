"""The default from curves to tests, as two functions over the same stages.

`select` makes the discrete choices on the host. `estimate` makes none, and so can be traced. Each
stage has a `choose_` twin that returns the stage's own result, so `select` computes nothing twice.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from jfgm.core.arrays import namespace
from jfgm.core.machine.devices import Devices, require_device_memory
from jfgm.inference.algebra import pair_matrix
from jfgm.inference.couplings.choosing import choose_coupling, needs_cosines
from jfgm.inference.couplings.protocols import NodeFit, Proposal
from jfgm.inference.couplings.survey import Asked, Survey
from jfgm.inference.data.cleaning import Levelling, choose_cleaning, clean
from jfgm.inference.data.cosines import from_cosines
from jfgm.inference.data.loading import Samples, load
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.edges.tests import Tests
from jfgm.inference.pooling import Pooled, choose_pooling, pool
from jfgm.inference.rules import RULES, Rules
from jfgm.inference.scores.projecting import StandardScores, choose_scores, standard_scores
from jfgm.inference.stage import precise
from jfgm.inference.structure import (
    Choices,
    Structure,
    coupling_of,
    recorded,
    selector_of,
    structure_of,
)

# What a node and its copy get, in place of infinity.
_CERTAIN = 1e4


class PairTests(eqx.Module):
    """The test of every pair of nodes. All matrices are symmetric.

    Attributes:
        log_pvalues: Logarithms, which still order the pairs where p-values underflow.
        evidence: Minus the log p-value; where several tests are combined, minus the log of their
            harmonic mean, which orders weak pairs better than their minimum does.
        z: The statistic of the mean partial correlation, standard normal for a pair without an
            edge. With full blocks it is that of Wilks' test, and only its upper tail counts.
        correlations: The partial correlation, averaged over components. Where that would hide a
            dependence (a lag, or signs that differ between components), its root mean square.
        intervals: 95% intervals of `correlations`.
        signed: False where `correlations` is a root mean square.
        neighborhoods: Row j marks the nodes held fixed for node j. Not symmetric.
        choices: Every discrete choice. With them, `pair_tests` can be traced.
    """

    log_pvalues: Float[Array, "p p"]
    evidence: Float[Array, "p p"]
    z: Float[Array, "p p"]
    correlations: Float[Array, "p p"]
    intervals: Float[Array, "p p 2"]
    signed: Bool[Array, "p p"]
    neighborhoods: Bool[Array, "p p"]
    choices: Choices = eqx.field(static=True)


class Source(NamedTuple):
    """The curves, as a complete (n, p, T) array or a cohort, and what comes with them.

    Attributes:
        projection: a basis in place of the one chosen from the data.
        tick: is told of each share of a pass over the samples.
    """

    curves: Any
    nuisance: Nuisance
    projection: Any = None
    grid: Any = None
    devices: Devices | None = None
    tick: Callable[[float], None] = lambda passes: None

    def load(self, rules: Rules) -> Samples:
        nodes = self.curves.shape[1]
        what = f"Testing all pairs of {nodes} nodes"
        require_device_memory(1000 * nodes**2, what, "Use fewer nodes.", self.devices)
        where: Any = {"devices": self.devices, "tick": self.tick}
        return load(self.curves, self.nuisance, grid=self.grid, rules=rules, **where)


class Selection(NamedTuple):
    """A structure, with the results of the stages that were run to choose it.

    Attributes:
        asked: what was fixed beforehand.
        pooled, fit, survey: None if fewer than two distinct nodes vary.
        proposals: the couplings that were weighed.
    """

    asked: Choices
    structure: Structure
    scores: StandardScores
    pooled: Pooled | None = None
    fit: NodeFit | None = None
    survey: Survey | None = None
    proposals: Sequence[Proposal] = ()

    @property
    def choices(self) -> Choices:
        return recorded(self.asked, self.structure)

    @property
    def neighborhoods(self) -> Bool[np.ndarray, "all all"]:
        return _held(self.fit, self.scores)

    def test(self, min_correlation: Any = 0.0) -> "Analysis":
        tests = _tests(self.scores, self.pooled, self.fit, self.choices, min_correlation)
        return Analysis(self, tests)


class Analysis(NamedTuple):
    """The tests, and how they came about."""

    selection: Selection
    tests: PairTests


@precise
def estimate(source: Source, choices: Choices, min_correlation: Any = 0.0) -> PairTests:
    """Run the stages under recorded `choices`."""
    structure = structure_of(choices)
    assert structure is not None
    selector, rules, pooled, fit = structure.selector, structure.rules, None, None
    samples = source.load(rules)
    cleaned = clean(samples, structure.levelling, rules)
    scores = standard_scores(samples, cleaned, structure.scores, source.projection)
    if structure.pooled and structure.regression:
        pooled = pool(scores, structure.pooled, selector, rules)
        fit = structure.regression.fit(pooled, selector, rules)
    return _tests(scores, pooled, fit, choices, min_correlation)


@precise
def select(
    source: Source,
    asked: Choices,
    *,
    like: Selection | None = None,
    announce: Callable[[str], None] = lambda stage: None,
) -> Selection:
    """Choose whatever is not `asked`, stage by stage, on the host.

    `like` lends its basis and its tested components. `announce` is told as each stage starts.
    """
    found = select_pooling(source, asked, like, announce)
    if found.pooled is None:
        return found
    announce("Testing the pairs")
    fixed = Asked(
        asked.components, asked.hidden, asked.dense, False if asked.ranks else asked.noise
    )
    survey = Survey.of(found.pooled, selector_of(asked), asked.rules, fixed)
    survey, proposals, fit = choose_coupling(survey, coupling_of(asked))
    structure = dataclasses.replace(
        found.structure, pooled=survey.pooled.structure, regression=fit.structure
    )
    return Selection(asked, structure, found.scores, survey.pooled, fit, survey, proposals)


@precise
def select_pooling(
    source: Source,
    asked: Choices,
    like: Selection | None = None,
    announce: Callable[[str], None] = lambda stage: None,
) -> Selection:
    """`select`, up to the hidden signals."""
    coupling, selector, rules = coupling_of(asked), selector_of(asked), asked.rules
    announce("Cleaning the curves")
    samples = source.load(rules)
    cleaned = choose_cleaning(samples, bool(asked.level), rules)
    rotated = False if needs_cosines(coupling) else None
    if like is not None:
        # Scans of unequal length are cut into windows, whose length may differ between groups.
        rotated = like.structure.scores.rotated
        like = like if len(like.scores.grid) == len(samples.grid) else None
    scores = choose_scores(
        samples,
        cleaned,
        source.projection,
        rules,
        baseline=asked.baseline,
        rotated=rotated,
        reference=asked.reference,
        ranks=bool(asked.ranks),
        like=like.scores if like else None,
    )
    first = len(samples.units), len(samples.grid), cleaned.structure, scores.structure
    if len(scores.nodes) < 2:
        return Selection(asked, Structure(*first, None, None, selector, rules), scores)
    del samples, cleaned  # where the scores are stored anew, this frees the curves

    announce("Looking for noise and hidden signals")
    pooled = choose_pooling(
        scores,
        selector,
        rules,
        noise=asked.noise,
        components=asked.components,
        max_components=asked.max_components,
        hidden=asked.hidden,
        tested=like.pooled.structure.tested if like and like.pooled else None,
    )
    return Selection(
        asked, Structure(*first, pooled.structure, None, selector, rules), scores, pooled
    )


def unmet(asked: Choices, made: Choices) -> dict[str, str]:
    """For each setting that the data could not follow, why not."""
    if not asked.noise or made.noise:
        return {}
    return {
        "noise": "noise=True subtracted nothing. That needs components that hold only noise, or "
        "a sparse graph in which pairs share a neighbour. It does not go with ranks."
    }


@precise
def without_nuisance(values: Float[Any, "n p T"], nuisance: Nuisance) -> Float[Any, "n p T"]:
    samples = load(values, nuisance)
    # With confounds, the mean curves need every round.
    rounds = 1 if nuisance.confounds is None else RULES.levelling_rounds
    residuals = clean(samples, Levelling(False, rounds), RULES).coordinates.stack(from_cosines)
    return residuals * samples.units[None, :, None]


@precise
def _tests(
    scores: StandardScores, pooled: Pooled | None, fit: NodeFit | None, choices: Choices, least: Any
) -> PairTests:
    dtype = scores.batches.dtype
    if pooled is None or fit is None:
        nothing = np.zeros(0, dtype)
        tests = Tests(nothing, nothing, nothing, nothing, nothing.reshape(0, 2), nothing > 0)
    else:
        tests = fit.tests(pooled, namespace(least).asarray(least, dtype), choices.rules)
    return _for_all_nodes(tests, _held(fit, scores), scores, choices)


def _held(fit: NodeFit | None, scores: StandardScores) -> Bool[Any, "all all"]:
    sources = np.array(scores.structure.sources)
    distinct = np.outer(sources >= 0, sources >= 0) & (sources[:, None] != sources[None])
    places = np.searchsorted(scores.nodes, sources)
    return distinct if fit is None else fit.held[places][:, places] & distinct


def _for_all_nodes(
    tests: Tests, held: Bool[Any, "p p"], scores: StandardScores, choices: Choices
) -> PairTests:
    """A copy gets the results of the node that it copies, and a flat node none."""
    xp, sources = namespace(tests, scores.node_covariance), np.array(scores.structure.sources)
    places = np.searchsorted(scores.nodes, sources)
    live = np.outer(sources >= 0, sources >= 0) & ~np.eye(len(sources), dtype=bool)
    copies = live & (sources[:, None] == sources[None])
    signs = xp.sign(scores.node_covariance.sum(axis=0)[np.arange(len(sources)), sources])

    def spread(values: Array, between_copies: Any) -> Array:
        matrix = pair_matrix(values, len(scores.nodes))[places][:, places]
        return xp.where(copies, xp.asarray(between_copies, values.dtype), matrix) * live

    signed = spread(tests.signed, True)
    flip = xp.where(signed, signs[:, None] * signs[None], 1)
    ends = [spread(end, 1) * flip for end in tests.intervals.T]
    return PairTests(
        spread(tests.log_pvalues, -_CERTAIN),
        spread(tests.evidence, _CERTAIN),
        spread(tests.z, (2 * _CERTAIN) ** 0.5) * flip,
        spread(tests.correlations, 1) * flip,
        xp.stack([xp.minimum(*ends), xp.maximum(*ends)], axis=2),
        signed,
        held,
        choices,
    )
