"""The group tests on values drawn directly, beside closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jfgm.inference.groups.model import group_model
from jfgm.inference.groups.networks import mean_tests
from jfgm.inference.groups.ranking import log_student_tail, weighted_log_pvalues
from jfgm.inference.groups.strengths import (
    Reference,
    band_ends,
    negated_correlations,
    subject_strengths,
)
from jfgm.inference.groups.subject_values import SubjectValues
from jfgm.inference.groups.testing import LinearDesign, group_tests
from jfgm.inference.rules import RULES

SAMPLES, NODES = 120, 30
PAIRS = np.triu_indices(NODES, 1)
COUNT = len(PAIRS[0])
EVERYONE = np.arange(SAMPLES)
AGE = np.random.default_rng(0).normal(size=SAMPLES)
COVARIATES = np.column_stack([np.ones(SAMPLES), AGE - AGE.mean()])
CHAIN = np.eye(NODES) - 0.4 * (np.eye(NODES, k=1) + np.eye(NODES, k=-1))


def run(values, variable, codes=EVERYONE, seed=0):
    """The first slice of `values` is the strengths, and the other two are their details."""
    values = values.astype(np.float32)
    given = SubjectValues(values[..., 0], np.linalg.inv(CHAIN).astype(np.float32), values[..., 1:])
    design = LinearDesign(COVARIATES, 1.0 * variable[:, None], np.eye(1), codes)
    return group_tests(given, design, RULES, flips=99, seed=seed)


def normal(random, rows=SAMPLES):
    return random.normal(size=(rows, COUNT, 3))


def each(values):
    return values[:, None, None]


SMALL, PERSON = EVERYONE < 11, EVERYONE // 4
NULLS = {
    "a small noisy group": lambda r: (normal(r) * each(1 + 2 * SMALL), SMALL),
    "a small quiet group": lambda r: (normal(r) * each(3 - 2 * SMALL), SMALL),
    "noisy at some pairs": lambda r: (
        normal(r) * (1 + each(SMALL) * r.integers(0, 3, (1, COUNT, 1))),
        SMALL,
    ),
    "heavy tails": lambda r: (r.standard_t(2.5, (SAMPLES, COUNT, 3)), SMALL),
    "only through a covariate": lambda r: (normal(r) + each(AGE), AGE + r.normal(size=SAMPLES)),
    "between clusters": lambda r: (normal(r) + normal(r, 30)[PERSON], PERSON < 10, PERSON),
    "within clusters, each with a slope of its own": lambda r: (
        normal(r) + normal(r, 30)[PERSON] + normal(r, 30)[PERSON] * each(EVERYONE % 2),
        EVERYONE % 2,
        PERSON,
    ),
}


@pytest.mark.parametrize("case", NULLS)
def test_nothing_is_found_where_nothing_changes(case):
    runs = [run(*NULLS[case](np.random.default_rng(seed)), seed=seed) for seed in range(20)]
    pvalues = np.array([found.pvalues for found in runs])
    assert np.sum(stats.false_discovery_control(pvalues, axis=1).min(axis=1) <= 0.05) <= 3
    assert 0.02 < np.mean(pvalues <= 0.05) < 0.06
    assert np.mean([found.node_pvalues <= 0.05 for found in runs]) < 0.07
    assert sum(found.graph_pvalue <= 0.05 for found in runs) <= 3
    low, high = np.array([found.intervals[:, 0] for found in runs]).swapaxes(0, 1)
    assert 0.94 < np.mean((low < 0) & (high > 0)) < 0.98


def test_a_diffuse_change_is_found_in_its_node_and_in_the_graph_but_in_no_pair():
    values, variable = normal(np.random.default_rng(1)), EVERYONE % 2
    values[:, PAIRS[0] < 3, 0] += 0.27 * variable[:, None] * (-1) ** np.arange(84)[None]
    found = run(values, variable)
    assert np.sum(stats.false_discovery_control(found.pvalues) <= 0.05) <= 2
    assert set(np.argsort(found.node_pvalues)[:3]) == {0, 1, 2}
    assert found.graph_pvalue < 0.05


def test_edges_that_weaken_together_are_found_in_the_graph():
    values, variable = normal(np.random.default_rng(1)), EVERYONE % 2
    values[:, :, 0] += (CHAIN[PAIRS] != 0)[None] * (1 - 0.14 * variable[:, None])
    assert run(values, variable).graph_pvalue < 0.05


def test_a_change_in_the_details_alone_has_no_sign():
    values, variable = normal(np.random.default_rng(2)), EVERYONE % 2
    values[:, 5, 1] += 1.5 * variable
    values[:, 9, 0] -= 1.5 * variable
    found = run(values, variable)
    assert set(np.argsort(found.pvalues)[:2]) == set(np.argsort(-found.odds)[:2]) == {5, 9}
    assert found.signed[[5, 9]].tolist() == [False, True]
    assert found.effects[0, 9] == pytest.approx(-1.5, abs=0.5)


def test_the_errors_are_those_of_leaving_each_cluster_out():
    random = np.random.default_rng(3)
    values = (normal(random) + normal(random, 30)[PERSON])[..., 0]
    terms = random.normal(size=(SAMPLES, 1))
    model = group_model(values, COVARIATES, terms, np.eye(1), PERSON, 30, RULES, tied=False)
    assert float(model.working.correlation) == pytest.approx(0.5, abs=0.05)

    deviations, same = np.asarray(model.working.deviations), PERSON[:, None] == PERSON[None]
    covariance = np.outer(deviations, deviations) * np.where(
        np.eye(SAMPLES), 1, same * float(model.working.correlation)
    )

    def slope(rows):
        design = np.hstack([COVARIATES, terms])[rows]
        weighted = np.linalg.solve(covariance[np.ix_(rows, rows)], design).T
        return np.linalg.solve(weighted @ design, weighted @ values[rows])[-1]

    estimates, influences = jax.jit(lambda model, values: model.fit(values))(model, values)
    moves = [slope(EVERYONE) - slope(EVERYONE[cluster != PERSON]) for cluster in range(30)]
    np.testing.assert_allclose(estimates[0], slope(EVERYONE), atol=1e-5)
    scale = np.linalg.norm(influences) / np.linalg.norm(moves)
    assert 0.95 < scale < 1
    np.testing.assert_allclose(influences[:, 0], scale * np.array(moves), atol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [0, 1])
def test_errors_are_unbiased_with_many_covariates_and_with_a_direction_that_pairs_share(shared):
    """A plain jackknife would be too wide, and weights that follow that direction too narrow."""
    random, errors = np.random.default_rng(6), []
    sites = 1.0 * (EVERYONE[:, None] % 24 == np.arange(24)[None])
    for _ in range(300):
        values = normal(random)[..., 0] + shared * random.normal(size=(SAMPLES, 1))
        design = LinearDesign(sites, random.normal(size=(SAMPLES, 1)), np.eye(1), EVERYONE, False)
        found = mean_tests(design.model(values, RULES), np.c_[values.mean(axis=1), values[:, :20]])
        errors.append(found.pvalues)
    z = stats.norm.isf(np.array(errors) / 2)
    assert np.sqrt(np.mean(z[:, 0] ** 2)) == pytest.approx(1, abs=0.1)
    assert np.sqrt(np.mean(z[:, 1:] ** 2)) == pytest.approx(1, abs=0.05)


def test_errors_allow_for_the_mean_that_a_small_group_has_lost():
    random, small, errors = np.random.default_rng(8), EVERYONE < 6, []
    design = LinearDesign(COVARIATES[:, :1], 1.0 * small[:, None], np.eye(1), EVERYONE)
    for _ in range(10):
        curves = random.normal(size=(SAMPLES, NODES, 40))
        for group in (small, ~small):
            curves[group] -= curves[group].mean(axis=0, keepdims=True)
        values = np.array([np.corrcoef(own)[PAIRS] for own in curves])
        estimates, influences = design.model(values, RULES).fit(values)
        errors.append(np.mean(estimates**2) / np.sum(influences**2, axis=0).mean())
    assert np.mean(errors) == pytest.approx(1, abs=0.1)


def test_a_broad_change_is_found_beside_a_direction_in_which_subjects_differ_widely():
    random, pvalues = np.random.default_rng(7), []
    design = LinearDesign(COVARIATES, 1.0 * (EVERYONE[:, None] % 2), np.eye(1), EVERYONE)
    for _ in range(10):
        values = normal(random)[..., 0] + 2 * random.normal(size=(SAMPLES, 1))
        values += 0.12 * design.terms * random.choice([-1, 1], (1, COUNT))
        given = SubjectValues(values.astype(np.float32), np.eye(NODES, dtype=np.float32))
        pvalues.append(group_tests(given, design, RULES, flips=99, seed=0).graph_pvalue)
    assert np.mean(np.array(pvalues) <= 0.05) >= 0.8


def test_the_degrees_of_freedom_are_welchs():
    values = normal(np.random.default_rng(4))[..., 0] * (1 + 0.5 * SMALL[:, None])
    model = group_model(
        values, COVARIATES[:, :1], 1.0 * SMALL[:, None], np.eye(1), EVERYONE, 120, RULES
    )
    parts, sizes = np.array([1.5**2 / 11, 1 / 109]), np.array([11, 109])
    welch = parts.sum() ** 2 / np.sum(parts**2 / (sizes - 1))
    assert float(model.freedom[0]) == pytest.approx(welch, rel=0.03)


def test_auxiliary_statistics_keep_null_pvalues_uniform_and_favour_the_side_they_point_to():
    random = np.random.default_rng(5)
    statistics, auxiliary = random.normal(size=(1, 20_000)), random.normal(size=(2, 1, 20_000))
    auxiliary[:, :, :200] += 4
    statistics[0, :2] = 3, -3
    logs = weighted_log_pvalues(statistics, auxiliary, np.ones((2, 20_000)), np.array([1e6]), RULES)
    assert stats.kstest(np.exp(logs), "uniform").pvalue > 0.01
    plain = np.log(2 * stats.norm.sf(3))
    assert logs[0] < plain - 2 < plain < logs[1] <= plain + 0.7
    even = weighted_log_pvalues(
        statistics, auxiliary, np.zeros((2, 20_000)), np.array([1e6]), RULES
    )
    np.testing.assert_allclose(np.exp(even), 2 * stats.t.sf(np.abs(statistics[0]), 1e6), rtol=1e-6)


def test_the_tail_keeps_its_order_past_underflow():
    assert (np.diff(log_student_tail(np.linspace(0, 200, 50), np.array(1000.0))) < 0).all()


def test_with_all_nodes_held_fixed_a_strength_inverts_a_shrunken_covariance():
    scores = (
        np.linalg.cholesky(np.linalg.inv(CHAIN)) @ normal(np.random.default_rng(8), 30)[:, :60, 0]
    )
    own = scores @ scores.T * NODES / np.trace(CHAIN @ scores @ scores.T)
    weight = RULES.shrinkage + NODES / 60
    inverse = weight * np.linalg.inv(own + weight * np.linalg.inv(CHAIN))
    direct = -(inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal())))[PAIRS]
    expected = -CHAIN[PAIRS] + (direct + CHAIN[PAIRS]) / (1 - inverse.diagonal().mean())
    reference = Reference.of(CHAIN, -CHAIN[PAIRS], np.ones(NODES), RULES)
    np.testing.assert_allclose(
        subject_strengths((CHAIN @ scores)[None], reference)[0], expected, atol=1e-4
    )


@pytest.mark.parametrize("size", [5, 60])
def test_a_groups_mean_strength_is_its_partial_correlation(size):
    other = CHAIN.copy()
    other[3, 4] = other[4, 3] = -0.1
    covariances = np.linalg.inv([CHAIN, other])
    noise = np.random.default_rng(6).normal(size=(2, 6000 // size, NODES, size))
    scores = np.concatenate(np.linalg.cholesky(covariances)[:, None] @ noise)
    precision = np.linalg.inv(covariances.mean(axis=0))
    reference = Reference.of(precision, negated_correlations(precision), np.ones(NODES), RULES)
    strengths = np.asarray(subject_strengths(precision @ scores, reference))
    means = np.mean(np.split(strengths, 2), axis=1)
    np.testing.assert_allclose(means, [-CHAIN[PAIRS], -other[PAIRS]], atol=0.055)
    np.testing.assert_allclose(means[:, CHAIN[PAIRS] != 0].mean(axis=1), [0.4, 0.39], atol=0.015)


@pytest.mark.slow
def test_scores_to_effects_can_be_differentiated(x64):
    random = np.random.default_rng(7)
    scores, direction = random.normal(size=(2, 12, 4, 3))
    terms = random.normal(size=(12, 1))

    @jax.jit
    def statistic(scores):
        strengths = subject_strengths(
            scores, Reference.of(np.eye(4), np.zeros(6), np.ones(4), RULES)
        )
        model = group_model(
            strengths, np.ones((12, 1)), terms, np.eye(1), np.arange(12) // 2, 6, RULES
        )
        estimates, influences = model.fit(strengths)
        return estimates[0, 0] / jnp.linalg.norm(influences[:, 0, 0])

    change = statistic(scores + 1e-5 * direction) - statistic(scores - 1e-5 * direction)
    slope = np.vdot(jax.grad(statistic)(scores), direction)
    assert slope == pytest.approx(float(change) / 2e-5, rel=1e-5)


def test_bands_are_never_too_narrow():
    assert band_ends(231, RULES) == (8, 25, 77, 231)
    assert all(min(np.diff(band_ends(size, RULES), prepend=0)) >= 4 for size in range(8, 300))


def test_skewed_correlations_of_a_small_group_keep_the_error_rate_and_their_own_scale():
    random, nodes, small = np.random.default_rng(0), 100, np.arange(165) < 15
    first, noise = random.normal(size=(2, 165, nodes * (nodes - 1) // 2, 5))
    second = 0.6 * first + 0.8 * noise
    values = (first * second).sum(2) / np.sqrt((first**2).sum(2) * (second**2).sum(2))
    design = LinearDesign(np.ones((165, 1)), 1.0 * small[:, None], np.eye(1), np.arange(165), False)
    given = SubjectValues(values.astype("f4"), np.eye(nodes, dtype="f4"))
    plain, bounded = (
        group_tests(each, design, RULES, flips=19, seed=0)
        for each in (given, given._replace(bounded=True))
    )
    assert np.mean(bounded.pvalues < 0.005) < 0.008 < np.mean(plain.pvalues < 0.005)
    np.testing.assert_allclose(bounded.effects, plain.effects, atol=0.01)
    np.testing.assert_allclose(bounded.intervals, plain.intervals, atol=0.03)
