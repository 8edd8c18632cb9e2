import jax
import numpy as np
import pytest

import jfgm
from jfgm.projection import FPCA, BSpline
from jfgm.selection import selective_cv
from jfgm.selection.scv import rounding_shrinkage
from jfgm.solvers.path import Path
from tests.reference import correlated_scores, scv_criterion

LEVELS = (0.0, 0.5, 2.0)


def random_path(seed, nodes, length=6):
    """Supports of every size, which SCV scores whatever made them."""
    random = np.random.default_rng(seed)
    norms = random.exponential(size=(length, nodes, nodes)) * (1 - np.eye(nodes))
    norms *= random.uniform(size=norms.shape) < np.linspace(0, 1, length)[:, None, None]
    lambdas = np.linspace(np.ones(nodes), 0, length)
    return Path(lambdas.astype("float32"), norms.astype("float32"), *np.zeros((3, length, nodes)))


def brute_force(designs, path):
    length, nodes = path.lambdas.shape
    values = np.empty((length, len(LEVELS), nodes))
    for step, level, node in np.ndindex(values.shape):
        lam = path.lambdas[step, node]
        support = path.norms[step, node] > LEVELS[level] * lam if lam else np.arange(nodes) != node
        values[step, level, node] = scv_criterion(designs[node], designs[node][:, node], support)
    return values


@pytest.mark.parametrize("unit", [1, 30])
def test_criterion_matches_brute_force(unit):
    scores, path = unit * correlated_scores(0, 23, 14, 2), random_path(0, 14)
    found = selective_cv(scores, path, LEVELS, prune=False).criterion
    expected = brute_force([scores] * 14, path)
    # Where the refit interpolates, the error is huge and as ill-conditioned in any precision.
    sane = expected < 30 * expected.min(axis=(0, 1))
    assert sane.mean() > 0.7
    np.testing.assert_allclose(found[sane], expected[sane], rtol=5e-3)


@pytest.mark.parametrize("seed", range(5))
def test_pruning_keeps_the_minimum_and_ties_go_to_the_largest_threshold(seed):
    scores, path = 2 * correlated_scores(seed, 23, 14, 2), random_path(seed, 14)
    selection = selective_cv(scores, path, LEVELS)
    expected = brute_force([scores] * 14, path)
    assert np.isinf(selection.criterion).any()
    for node in range(14):
        tied = np.argwhere(expected[..., node] == expected[..., node].min())
        step, level = max(tied.tolist(), key=lambda place: place[::-1])
        assert (selection.index[node], selection.thresholds[node]) == (step, LEVELS[level])
        cut = LEVELS[level] * path.lambdas[step, node]
        np.testing.assert_array_equal(selection.neighbors[node], path.norms[step, node] > cut)


def test_gy_refits_on_the_targets_basis():
    curves, path = 3 * correlated_scores(1, 30, 4, 20), random_path(1, 4)
    scores = jfgm.project(curves, FPCA(2, kind="gy", smoother=BSpline(5)))
    designs = [curves @ basis / 20 for basis in np.asarray(scores.basis)]
    found = selective_cv(scores, path, LEVELS, prune=False).criterion
    np.testing.assert_allclose(found, brute_force(designs, path), rtol=1e-3)


def test_duplicate_nodes_in_large_units_stay_finite():
    scores = 1e6 * correlated_scores(2, 23, 14, 2)
    scores[:, 5] = scores[:, 4]
    selection = selective_cv(scores, random_path(2, 14), LEVELS, prune=False)
    assert np.isfinite(selection.criterion).all()
    assert selection.neighbors[4, 5]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"path": random_path(0, 3)}, "path has 3 nodes"),
        ({"folds": 24}, "folds must be"),
        ({"thresholds": [-1.0]}, "must not be negative"),
        ({"thresholds": []}, "list of numbers"),
        ({"memory_gb": 1e-6}, "needs about"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(jfgm.InputError, match=message):
        selective_cv(**{"scores": np.ones((23, 4, 2)), "path": random_path(0, 4)} | change)


@pytest.mark.parametrize(
    ("scales", "off"), [((1e4, 1e4), False), ((30, 1), False), ((3e3, 1), True)]
)
def test_rounding_shrinkage_tells_when_the_criterion_is_off(scales, off):
    scores = np.random.default_rng(0).normal(size=(23, 14, 2)).astype("f4") * np.float32(scales)
    path = random_path(2, 14)
    found = selective_cv(scores, path, LEVELS, prune=False).criterion
    with jax.enable_x64(True):
        exact = selective_cv(scores.astype(float), path, LEVELS, prune=False).criterion
    error = np.quantile(abs(np.asarray(found) / np.asarray(exact) - 1), 0.9)
    assert (rounding_shrinkage(scores, 5, 0.1) > 0.05) == (error > 0.05) == off
