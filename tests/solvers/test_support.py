"""Converged means the right support, also where the objective hardly tells groups apart."""

import warnings

import jax
import numpy as np
import pytest

import jfgm
from jfgm.projection import FPCA
from jfgm.solvers import Status
from jfgm.solvers.design import Design
from jfgm.solvers.execution import plan
from tests.reference import correlated_scores, cvxpy_lasso, regression_of

SHARES = np.array([0.8, 0.4, 0.1, 0.02])


def ill_conditioned(case):
    random = np.random.default_rng(1)
    scores = correlated_scores(7, 30, 8, 2)
    if case == "common signal":
        scores += 30 * random.normal(size=(30, 1, 2))
    elif case == "offset":
        scores += 20
    elif case == "bridged":
        scores[:, 1:4] = scores[:, :1] + 0.03 * scores[:, 1:4]
    elif case == "random walk":
        scores = np.cumsum(scores * np.r_[1, [0.05] * 7][None, :, None], axis=1)
    return scores.astype("float32")


def exact_norms(x, y, lam):
    """CVXPY's, which leaves about 1e-7 where the solution is zero."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        coef = cvxpy_lasso(x.astype(float), y.astype(float), float(lam), tol=1e-13)
    return np.linalg.norm(coef, axis=(1, 2))


def assert_same_support(found, exact):
    ties = (exact > 1e-5) & (exact < 1e-3)
    np.testing.assert_array_equal((found > 0)[~ties], (exact > 1e-5)[~ties])


@pytest.mark.parametrize("case", ["common signal", "offset", "bridged", "random walk"])
def test_every_schedule_gives_the_exact_support_or_says_not(case, monkeypatch):
    scores = ill_conditioned(case)
    lambdas = SHARES[:, None] * np.asarray(jfgm.lambda_max(scores))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jfgm.ConvergenceWarning)
        paths = [jfgm.neighborhood_path(scores, lambdas, schedule=s) for s in ("scan", "vmap")]
        monkeypatch.setattr(plan, "WORKING_SETS", ((3, 1, 1),))
        paths = jax.device_get([*paths, jfgm.neighborhood_path(scores, lambdas)])
    assert all(path.converged.mean() > 0.8 for path in paths)
    for step, node in np.ndindex(lambdas.shape):
        exact = exact_norms(*regression_of(scores, node), lambdas[step, node])
        for path in paths:
            if path.converged[step, node]:
                assert_same_support(np.delete(path.norms[step, node], node), exact)


def test_groups_with_correlation_09999():
    random = np.random.default_rng(0)
    x = random.normal(size=(60, 1, 3)) + 0.01 * random.normal(size=(60, 12, 3))
    y = x[:, :3].mean(axis=1) + 0.002 * random.normal(size=(60, 3))
    solution = jfgm.group_lasso(x, y, 0.1)
    assert_same_support(np.asarray(solution.norms), exact_norms(x, y, 0.1))


def test_an_offset_that_float32_cannot_resolve_is_told_and_float64_resolves_it():
    random = np.random.default_rng(0)
    x = random.normal(size=(60, 12, 3))
    y = np.einsum("nkm,kmq->nq", x[:, :3], random.normal(size=(3, 3, 3))) + 1000
    with pytest.warns(jfgm.ConvergenceWarning, match="nearly collinear"):
        solution = jfgm.group_lasso(x + 1000, y, 0.3)
    assert solution.status == Status.UNSETTLED and solution.gap <= 1e-4
    with jax.enable_x64(True):
        norms = np.asarray(jfgm.group_lasso(x + 1000, y, 0.3).norms)
    assert_same_support(norms, exact_norms(x + 1000, y, 0.3))


def test_a_dense_solution_does_not_wait_for_a_violation_below_its_rounding():
    """Its terms sum to about ten times the length of y. Such a wait takes over 200 steps."""
    curves = jfgm.simulate("B", 71, n=100, p=150).curves
    scores = np.asarray(jfgm.project(curves, FPCA(5, continuous=True)))
    lambdas = np.array([0.04, 0.02, 0.01, 0.005]) * float(jfgm.lambda_max(scores).max())
    path = jax.device_get(jfgm.neighborhood_path(scores, lambdas))
    assert path.converged.all() and path.steps.max() < 200
    step, node = np.unravel_index(path.steps.argmax(), path.steps.shape)
    with jax.enable_x64(True):
        x, y = regression_of(scores.astype(float), node)
        exact = np.asarray(jfgm.group_lasso(x, y, lambdas[step], tol=1e-11).norms)
    assert_same_support(np.delete(path.norms[step, node], node), exact)


def test_distinctness_sees_near_copies_through_rotation_and_scale_and_ignores_exact_ones():
    random = np.random.default_rng(0)
    x = random.normal(size=(200, 6, 3))
    rotation = np.linalg.qr(random.normal(size=(3, 3)))[0]
    x[:, 1] = 5 * (x[:, 0] + 0.01 * x[:, 1]) @ rotation
    x[:, 3], x[:, 5] = x[:, 2], 0
    found = np.asarray(jax.jit(Design.distinctness)(Design(x.T.astype("float32"))))
    assert np.all((found[:2] > 2e-5) & (found[:2] < 1e-3)) and np.all(found[2:] > 0.5)
