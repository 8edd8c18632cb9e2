import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jfgm
from jfgm.baselines import fglasso, pskl, pskl_scores
from jfgm.baselines.blocks import invert
from jfgm.core.errors import ConvergenceWarning, InputError

P, M = 5, 2


def make_scores(n, p=P, seed=0):
    """A chain of nodes, with unequal variances within and between them."""
    random = np.random.default_rng(seed)
    scores = random.normal(size=(n, p, M))
    scores[:, 1:] += 0.7 * scores[:, :-1] @ random.normal(size=(M, M))
    return scores * random.uniform(0.3, 2, size=(p, M)) + 5


def covariance_of(scores):
    return np.cov(scores.reshape(len(scores), -1), rowvar=False)


def block_norms(matrix):
    p = len(matrix) // M
    return np.sqrt((matrix.reshape(p, M, p, M) ** 2).sum(axis=(1, 3)))


def largest_gamma(scores):
    return np.triu(block_norms(covariance_of(scores)), 1).max()


def cvxpy_fglasso(scores, gamma):
    theta = cp.Variable((P * M, P * M), symmetric=True)
    penalty = sum(
        2 * cp.norm(theta[j * M : (j + 1) * M, k * M : (k + 1) * M], "fro")
        for j, k in zip(*np.triu_indices(P, 1), strict=True)
    )
    loss = cp.trace(covariance_of(scores) @ theta) - cp.log_det(theta)
    cp.Problem(cp.Minimize(loss + gamma * penalty)).solve(cp.CLARABEL)
    return theta.value


def cvxpy_pskl(scores, gamma, alpha):
    n = len(scores)
    layers = [cp.Variable((P, P), symmetric=True) for _ in range(M)]
    loss = sum(
        cp.trace((n - 1) / n * np.corrcoef(scores[:, :, m].T) @ layer) - cp.log_det(layer)
        for m, layer in enumerate(layers)
    )
    groups = cp.vstack([layer[np.triu_indices(P, 1)] for layer in layers])
    penalty = alpha * cp.sum(cp.abs(groups)) + (1 - alpha) * cp.sum(cp.norm(groups, axis=0))
    cp.Problem(cp.Minimize(loss + 2 * gamma * penalty)).solve(cp.CLARABEL)
    return np.einsum("mjk,ml->jmkl", [layer.value for layer in layers], np.eye(M))


def published_iteration(covariance, gamma):
    """The published loop as the protocol words it: dense, unscreened and in float64."""
    p = len(covariance) // M
    off = 1 - np.eye(p)

    def objective(theta):
        penalty = gamma * (off * block_norms(theta)).sum()
        return np.sum(covariance * theta) - np.log(np.linalg.det(theta)) + penalty

    theta = np.eye(p * M)
    for step in range(2000):
        moved = theta - 0.01 * (covariance - np.linalg.inv(theta))
        shrink = np.maximum(1 - off * 0.01 * gamma / np.maximum(block_norms(moved), 1e-300), 0)
        moved *= np.kron(shrink, np.ones((M, M)))
        if np.linalg.det(moved) <= 0:
            return theta, step
        if abs(objective(moved) / objective(theta) - 1) < 1e-3:
            return moved, step + 1
        theta = moved
    return theta, 2000


@pytest.mark.parametrize("n", [7, 60])
def test_fglasso_agrees_with_cvxpy(n, x64):
    scores = make_scores(n)
    gammas = largest_gamma(scores) * np.array([1.1, 0.6, 0.2, 0.05])
    path = fglasso(scores, gammas, tol=1e-10, keep_precision=True)
    for gamma, precision, norms in zip(gammas, path.precision, path.norms, strict=True):
        expected = cvxpy_fglasso(scores, gamma)
        assert_allclose(precision.reshape(P * M, -1), expected, atol=1e-3 * expected.max())
        assert_allclose(norms, block_norms(expected) * (1 - np.eye(P)), atol=1e-3)
    assert not path.adjacency()[0].any()
    assert path.adjacency()[1].any()


@pytest.mark.parametrize("alpha", [0, 0.4, 1])
def test_pskl_agrees_with_cvxpy_in_float32(alpha):
    scores = make_scores(30)
    gammas = [2.0, 0.4, 0.1]
    path = pskl(scores, gammas, alpha=alpha, tol=1e-6, keep_precision=True)
    for gamma, precision, graph in zip(gammas, path.precision, path.adjacency(), strict=True):
        expected = cvxpy_pskl(scores, gamma, alpha)
        assert_allclose(precision, expected, atol=5e-3)
        assert_array_equal(graph, np.abs(expected).max(axis=(1, 3)) * (1 - np.eye(P)) > 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_screened_path_is_optimal_for_the_whole_problem(seed, x64):
    """With more than 25 nodes the solver sees only some; the conditions are checked on all."""
    scores = make_scores(40, p=30, seed=seed)
    covariance = covariance_of(scores)
    gammas = largest_gamma(scores) * np.geomspace(0.9, 0.03, 8)
    path = fglasso(scores, gammas, tol=1e-11, keep_precision=True)
    assert path.adjacency()[0].any(axis=1).sum() < 25 < path.adjacency()[-1].any(axis=1).sum()
    for gamma, precision, graph in zip(gammas, path.precision, path.adjacency(), strict=True):
        residual = block_norms(np.linalg.inv(precision.reshape(60, 60)) - covariance) / gamma
        assert_allclose(residual[graph], 1, atol=1e-3)
        assert residual[~graph].max() < 1.001
        assert np.diag(residual).max() < 1e-3


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_fglasso_follows_the_units(unit):
    scores = make_scores(30)
    gammas = largest_gamma(scores) * np.array([0.5, 0.1])
    scaled = fglasso(scores * unit, gammas * unit**2)
    assert_allclose(scaled.norms * unit**2, fglasso(scores, gammas).norms, rtol=1e-3)


@pytest.mark.parametrize(("scale", "settles"), [(0.4, True), (4, False)])
def test_early_stop_is_the_published_iteration(scale, settles, x64):
    scores = scale * make_scores(40, p=30)
    gammas = largest_gamma(scores) * np.array([0.8, 0.5, 0.1])
    path = fglasso(scores, gammas, early_stop=True, keep_precision=True)
    for index, gamma in enumerate(gammas):
        expected, steps = published_iteration(covariance_of(scores), gamma)
        assert path.steps[index] == steps
        assert_allclose(path.precision[index].reshape(60, 60), expected, atol=1e-6)
    assert path.converged.any() == settles


def test_recursive_inverse_matches_lapack():
    root = np.random.default_rng(0).normal(size=(2, 110, 130))
    matrices = root @ root.mT / 130
    inverse, logdet = invert(matrices.reshape(2, 2, 55, 2, 55).astype(np.float32))
    expected = np.linalg.inv(matrices)
    assert_allclose(inverse.reshape(2, 110, 110), expected, atol=1e-4 * expected.max())
    assert_allclose(logdet, np.linalg.slogdet(matrices).logabsdet.sum(), rtol=1e-5)


def test_stop_ends_the_path_at_the_first_graph_it_accepts():
    scores = make_scores(30)
    gammas = largest_gamma(scores) * np.linspace(1, 0.01, 20)
    path = fglasso(scores, gammas, stop=lambda graph: graph.sum() >= 8)
    sizes = path.adjacency().sum(axis=(1, 2))
    assert sizes[-2] < 8 <= sizes[-1]
    assert_array_equal(path.gammas, gammas[: len(sizes)])


@pytest.mark.parametrize("estimator", [jfgm.fglasso, jfgm.pskl])
def test_running_out_of_steps_warns(estimator):
    with pytest.warns(ConvergenceWarning, match="raise max_steps"):
        path = estimator(make_scores(7), 0.01, max_steps=2)
    assert path.steps.tolist() == [2]
    assert not path.converged.any()


@pytest.mark.parametrize("estimator", [fglasso, pskl])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gammas": [0.1, 0.2]}, "must decrease"),
        ({"gammas": [0.1, 0.0]}, "positive"),
        ({"gammas": []}, "one or more"),
        ({"tol": 0}, "tol"),
        ({"scores": np.ones((9, 4))}, "shape"),
        ({"scores": np.full((9, 4, 2), np.nan)}, "NaN"),
        ({"scores": np.where(np.arange(P)[:, None] == 3, 0.1, make_scores(9))}, r"nodes \[3\]"),
    ],
)
def test_bad_input_is_named(estimator, change, message):
    with pytest.raises(InputError, match=message):
        estimator(**{"scores": make_scores(9), "gammas": 0.1} | change)


@pytest.mark.parametrize(
    ("variances", "kept"),
    [([5, 4, 3, 2, 1, 1, 1], 5), ([96, 3.5, 0.1, 0.1, 0.1, 0.1, 0.1], 1)],
)
def test_pskl_scores_keep_the_leading_directions(variances, kept):
    curves = np.random.default_rng(0).normal(size=(2000, 4, 7)) * np.sqrt(variances)
    scores = pskl_scores(curves + np.arange(4)[:, None])
    assert_allclose(scores.var(axis=(0, 1)), variances[:kept], rtol=0.08)
