import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics as reference

from jfgm import Graph, metrics
from jfgm.core.errors import InputError

UPPER = np.triu_indices(12, 1)


def example(seed):
    random = np.random.default_rng(seed)
    truth = np.triu(random.uniform(size=(12, 12)) < 0.3, 1)
    weights = np.triu(random.integers(0, 5, size=(12, 12)) + 2 * truth, 1)
    return weights + weights.T, truth | truth.T


@pytest.mark.parametrize("seed", range(4))
def test_metrics_agree_with_scikit_learn(seed):
    weights, truth = example(seed)
    path = weights > np.arange(6, -1, -1)[:, None, None]
    expected = reference.roc_auc_score(truth[UPPER], weights[UPPER])
    assert_allclose(metrics.auc(path, truth), expected)
    assert_allclose(metrics.ranking_auc(weights, truth), expected)
    for name in ("precision", "recall", "f1"):
        score = getattr(reference, f"{name}_score")
        expected = [score(truth[UPPER], graph[UPPER], zero_division=1) for graph in path]
        assert_allclose(getattr(metrics, name)(path, truth), expected)


def test_the_area_is_taken_in_path_order():
    _, truth = example(0)
    assert metrics.auc([truth, ~truth], truth) == 0.5
    assert metrics.auc([truth], truth) == 1
    assert_allclose(metrics.auc([[truth], [~truth]], truth), [1, 0])


def test_graphs_are_accepted_and_the_diagonal_is_ignored():
    _, truth = example(0)
    assert metrics.f1(Graph(truth), truth | np.eye(12, dtype=bool)) == 1
    assert metrics.ranking_auc(Graph(truth, weights=2.0 * truth), truth) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda truth: metrics.f1(np.triu(truth), truth), "not symmetric"),
        (lambda truth: metrics.f1(truth[:5, :5], truth), "as many nodes"),
        (lambda truth: metrics.f1(truth[0], truth), "shape"),
        (lambda truth: metrics.auc(truth, truth), "single graph"),
        (lambda truth: metrics.auc([truth], truth & False), "both an edge"),
        (lambda truth: metrics.ranking_auc(truth * np.nan, truth), "NaN"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(example(0)[1])


def every_metric(weights, truth):
    path = weights[None] > np.arange(6, -1, -1)[:, None, None]
    scores = [metric(path, truth) for metric in (metrics.precision, metrics.recall, metrics.f1)]
    return *scores, metrics.auc(path, truth), metrics.ranking_auc(weights, truth)


def test_traced_metrics_equal_concrete_ones_and_are_nan_where_those_raise():
    weights, truths = (np.array(each) for each in zip(*map(example, range(7)), strict=True))
    weights = np.where(weights == 4, np.inf, weights)
    weights[3] = np.triu(weights[3])
    truths[4] = np.triu(truths[4])
    truths[5] = False
    weights[6, 0, 1] = weights[6, 1, 0] = np.nan
    traced = jax.device_get(jax.jit(jax.vmap(every_metric))(weights, truths))
    for index in range(3):
        for found, expected in zip(
            traced, every_metric(weights[index], truths[index]), strict=True
        ):
            assert_allclose(found[index], expected, rtol=1e-5)
    for found in traced:
        assert np.isnan(found[3]).any() and np.isnan(found[4]).all()
    assert np.isnan([traced[3][5], traced[4][5], traced[4][6]]).all()


def test_either_argument_alone_may_be_traced():
    weights, truth = example(0)
    expected = every_metric(weights, truth)[2:]
    for found in (
        jax.jit(lambda weights: every_metric(weights, truth)[2:])(weights),
        jax.jit(lambda truth: every_metric(weights, truth)[2:])(truth),
    ):
        assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-5)
