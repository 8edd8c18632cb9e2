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
