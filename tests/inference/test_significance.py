import numpy as np
import pytest
from scipy import stats

from jfgm.inference.components import standardise
from jfgm.inference.ranking import edge_weights, pair_matrix
from jfgm.inference.regression import Design, forward_selection
from jfgm.inference.significance import (
    _log_chi_square_tail,
    _log_wilks_tail,
    conditioning_sets,
    pair_tests,
    partial_correlations,
)
from jfgm.selection import benjamini_hochberg

NEIGHBORS = [np.array(each, int) for each in ([1, 2], [0, 3], [], [4], [])]


def scores_of(seed, shape=(60, 5, 3)):
    return standardise(np.random.default_rng(seed).normal(size=shape).cumsum(axis=1), ranks=False)


def residual(y, x):
    return y - x @ np.linalg.lstsq(x, y)[0]


def regressions(scores, blocks):
    """The separate regressions of a structure, each as (rows, nodes, columns)."""
    layers = [scores[:, :, [m]] for m in range(scores.shape[2])]
    return {"full": [scores], "diagonal": layers, "scalar": [np.concatenate(layers)]}[blocks]


@pytest.mark.parametrize("blocks", ["scalar", "diagonal", "full"])
def test_partial_correlations_match_least_squares(blocks):
    scores = scores_of(0)
    found, sizes = partial_correlations(Design(scores, blocks), NEIGHBORS)
    assert sizes[0] == 2
    for layer, data in enumerate(regressions(scores, blocks)):
        given = data[:, [2, 3]].reshape(len(data), -1)
        one, other = (np.linalg.qr(residual(data[:, node], given))[0] for node in (0, 1))
        canonical = np.linalg.svd(one.T @ other, compute_uv=False)
        expected = np.sqrt(1 - stats.gmean(1 - canonical**2))
        assert abs(found[0, layer]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("blocks", ["scalar", "diagonal", "full"])
def test_forward_selection_recovers_a_chain_within_its_candidates(blocks):
    design = Design(scores_of(1, (400, 5, 3)), blocks)
    found = forward_selection(design, np.arange(5))
    assert [sorted(each) for each in found] == [[1], [0, 2], [1, 3], [2, 4], [3]]
    candidates = np.ones((5, 5), bool)
    candidates[2, 1] = False
    assert sorted(forward_selection(design, np.arange(5), candidates=candidates)[2]) == [0, 3]


@pytest.mark.parametrize("blocks", ["scalar", "diagonal", "full"])
def test_residuals_match_least_squares(blocks):
    scores = scores_of(2)
    found = regressions(Design(scores, blocks).residuals(NEIGHBORS), blocks)
    for left, data in zip(found, regressions(scores, blocks), strict=True):
        expected = residual(data[:, 1], data[:, [0, 3]].reshape(len(data), -1))
        np.testing.assert_allclose(left[:, 1], expected, atol=1e-6)
        np.testing.assert_array_equal(left[:, 2], data[:, 2])


def test_a_union_that_is_too_large_keeps_the_smaller_neighbourhood_whole():
    neighbors = [np.array([2, 3, 4]), np.array([5, 6]), *[np.zeros(0, int)] * 5]
    design = Design(scores_of(0, (8, 7, 1)), "diagonal")
    given, sizes = conditioning_sets(design, neighbors, np.array([[0, 1]]))
    assert given[0, : sizes[0]].tolist() == [5, 6, 2]


def test_one_column_gives_the_t_test():
    correlation, freedom = np.array([0.1, 0.5, 0.9]), np.array([10, 40, 200])
    t = correlation * np.sqrt((freedom - 1) / (1 - correlation**2))
    expected = np.log(2) + stats.t.logsf(t, freedom - 1)
    np.testing.assert_allclose(_log_wilks_tail(np.log1p(-(correlation**2)), freedom, 1), expected)


def test_wilks_pvalues_are_uniform_with_few_degrees_of_freedom():
    random = np.random.default_rng(0)
    one, other = np.linalg.qr(random.normal(size=(2, 4000, 24, 8)))[0]
    log_wilks = np.log1p(-(np.linalg.svd(one.mT @ other, compute_uv=False) ** 2)).sum(axis=1)
    pvalues = np.exp(_log_wilks_tail(log_wilks, np.full(4000, 24), 8))
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_tails_stay_right_beyond_underflow():
    values = np.array([10.0, 1300, 1500, 1e5])
    exact = np.log1p(values / 2) - values / 2
    np.testing.assert_allclose(_log_chi_square_tail(values, 4), exact, rtol=1e-6)
    # With two columns the tail is x^a (1 + a (1 - x)), where x^2 is Wilks' lambda.
    x, a = np.array([0.99, 0.5, 0.1]), 1997
    exact = a * np.log(x) + np.log1p(a * (1 - x))
    np.testing.assert_allclose(
        _log_wilks_tail(2 * np.log(x), np.full(3, 2000), 2), exact, rtol=1e-6
    )


def test_an_edge_in_one_component_beats_the_summed_test():
    scores = np.random.default_rng(0).normal(size=(100, 2, 16))
    scores[:, 1, 0] += 0.6 * scores[:, 0, 0]
    design = Design(standardise(scores, ranks=False), "diagonal")
    found = pair_tests(design, [np.zeros(0, int)] * 2, np.ones(16)).log_pvalues[0]
    correlations = np.mean(design.scores[:, 0] * design.scores[:, 1], axis=0)
    assert found < stats.chi2.logsf(-97.5 * np.log1p(-(correlations**2)).sum(), 16)


def test_benjamini_hochberg_matches_scipy():
    pvalues = np.random.default_rng(0).random(200).round(2) ** 3
    np.testing.assert_allclose(benjamini_hochberg(pvalues), stats.false_discovery_control(pvalues))


def test_equal_evidence_weighs_more_at_a_hub():
    evidence = np.full((12, 12), 0.5)
    evidence[0, 1:6], evidence[0, 6], evidence[10, 11] = 200, 4, 4
    evidence = evidence[np.triu_indices(12, 1)]
    weights = pair_matrix(edge_weights(evidence, evidence > 100, 12), 12)
    assert weights[0, 1] == pytest.approx(stats.norm.isf(np.exp(-200) / 2), rel=0.02)
    assert weights[0, 1] > weights[0, 6] > weights[10, 11] > weights[8, 9]
