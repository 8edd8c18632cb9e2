import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from jfgm.solvers import GroupNorm, PaperADMM, Penalty, Solver, Status
from tests.reference import correlated_scores, cvxpy_lasso, objective, relative_gap

SOLVERS = ["admm", "proximal_gradient", PaperADMM()]


def regression(seed, n=12, groups=7):
    scores = correlated_scores(seed, n, groups + 1, 3)
    x, y = scores[:, 1:], scores[:, 0, :2]
    return x, y, np.linalg.norm(np.einsum("nkm,nq->kmq", x, y), axis=(1, 2)).max() / n


@pytest.mark.parametrize("solver", SOLVERS, ids=["admm", "proximal_gradient", "paper_admm"])
def test_optimality_conditions_hold(solver, x64):
    for seed in range(12):
        x, y, top = regression(seed)
        lam = top * np.random.default_rng(seed).uniform(0.02, 0.9)
        solution = jfgm.group_lasso(x, y, lam, tol=1e-11, solver=solver)
        coef, norms = np.asarray(solution.coef), np.asarray(solution.norms)
        pull = np.einsum("nkm,nq->kmq", x, y - np.einsum("nkm,kmq->nq", x, coef)) / len(y)
        active = norms > 0
        direction = coef[active] / norms[active, None, None]
        np.testing.assert_allclose(pull[active], lam * direction, atol=1e-4 * lam)
        assert np.all(np.linalg.norm(pull[~active], axis=(1, 2)) <= lam * (1 + 1e-6))


@pytest.mark.parametrize("n", [12, 60])
def test_reported_gap_is_the_textbook_gap(n, x64):
    x, y, top = regression(0, n)
    for tol in (1e-2, 1e-4, 1e-7):
        solution = jfgm.group_lasso(x, y, top / 10, tol=tol)
        assert solution.gap <= tol
        assert solution.gap == pytest.approx(relative_gap(x, y, solution.coef, top / 10), rel=1e-4)


@pytest.mark.parametrize("solver", ["admm", "proximal_gradient"])
@pytest.mark.parametrize("ridge", [0.0, 0.3])
def test_weights_and_ridge_match_cvxpy(solver, ridge, x64):
    x, y, top = regression(1)
    weights = np.array([1, 0, 2, 0.5, 1, 3, 0.2])
    solution = jfgm.group_lasso(x, y, top / 4, 1e-10, solver=solver, weights=weights, ridge=ridge)
    np.testing.assert_allclose(solution.coef, cvxpy_lasso(x, y, top / 4, weights, ridge), atol=2e-4)


def test_lambda_zero_is_least_squares(x64):
    x, y, _ = regression(2, n=60)
    exact = np.linalg.lstsq(x.reshape(60, -1), y, rcond=None)[0].reshape(7, 3, 2)
    np.testing.assert_allclose(jfgm.group_lasso(x, y, 0.0, tol=1e-10).coef, exact, atol=1e-7)


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-12, 1e-12), (1e12, 1e12), (1e-4, 1e4)])
def test_units_do_not_matter_in_float32(x_unit, y_unit):
    x, y, top = regression(3)
    plain = jfgm.group_lasso(x, y, top / 5, tol=1e-5)
    scaled = jfgm.group_lasso(x * x_unit, y * y_unit, top / 5 * x_unit * y_unit, tol=1e-5)
    np.testing.assert_allclose(scaled.coef * (x_unit / y_unit), plain.coef, atol=1e-3)


def test_residual_stop_ignores_tol_and_reports_the_gap(x64):
    x, y, top = regression(4)
    solution = jfgm.group_lasso(x, y, top / 5, tol=1e-14, solver=PaperADMM(residual_tol=1e-4))
    assert solution.converged
    assert 1e-14 < solution.gap < 1e-2


def test_running_out_of_steps_warns():
    x, y, top = regression(5)
    with pytest.warns(jfgm.ConvergenceWarning, match="ran out of steps"):
        solution = jfgm.group_lasso(x, y, top / 50, max_steps=4)
    assert solution.status == Status.STEP_LIMIT
    assert solution.gap > 1e-4


def test_a_tolerance_below_rounding_stalls_early():
    x, y, top = regression(5)
    with pytest.warns(jfgm.ConvergenceWarning, match="stopped improving"):
        solution = jfgm.group_lasso(x, y, top / 50, tol=1e-30, weights=np.zeros(7))
    assert solution.steps < 5000


def test_a_non_finite_member_is_flagged_and_spares_its_batch():
    x, y, top = regression(6)
    batch = np.stack([x, x, x])
    batch[1, 0, 0, 0], batch[2, 3, 2, 1] = np.nan, np.inf
    solutions = jax.vmap(lambda x: jfgm.group_lasso(x, y, top / 5))(batch)
    assert solutions.status.tolist() == [Status.CONVERGED, Status.NON_FINITE, Status.NON_FINITE]
    assert relative_gap(x, y, solutions.coef[0], top / 5) <= 1e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": np.ones((12, 7))}, r"x must have shape \(n, K, M\)"),
        ({"y": np.ones((11, 2))}, "12 rows and y has 11"),
        ({"y": np.full((12, 2), np.nan)}, "NaN or infinite"),
        ({"x": np.full((12, 7, 3), 1e300)}, "NaN or infinite in float32"),
        ({"lam": -1.0}, "lam must not be negative"),
        ({"lam": [1.0, 2.0]}, "a number"),
        ({"tol": 0.0}, "tol must be positive"),
        ({"weights": np.ones(3)}, r"weights must have shape \(7,\)"),
        ({"solver": "newton"}, "solver must be"),
    ],
)
def test_bad_arguments_are_named(change, message):
    x, y, _ = regression(0)
    with pytest.raises(jfgm.InputError, match=message):
        jfgm.group_lasso(**{"x": x, "y": y, "lam": 0.1} | change)


class PlainProximalGradient(Solver):
    def init(self, problem, coef, correlation):
        return coef

    def step(self, problem, coef):
        step = 1 / problem.lipschitz
        return problem.prox(coef + step * problem.correlation(coef), step)

    def coef(self, problem, coef):
        return coef


class GroupNormByBisection(Penalty):
    def value(self, blocks):
        return GroupNorm().value(blocks)

    def prox(self, blocks, threshold):
        return GroupNorm().prox(blocks, threshold)


def test_a_solver_and_a_penalty_of_ones_own():
    x, y, top = regression(7)
    own = {"solver": PlainProximalGradient(), "penalty": GroupNormByBisection()}
    found = objective(x, y, jfgm.group_lasso(x, y, top / 3, **own).coef, top / 3)
    assert found == pytest.approx(objective(x, y, cvxpy_lasso(x, y, top / 3), top / 3), rel=2e-4)


def test_bisected_dual_norm_has_the_right_value_and_gradient():
    blocks = correlated_scores(0, 2, 3, 4).astype("float32")
    total = jax.jit(jax.value_and_grad(lambda b: jnp.sum(GroupNormByBisection().dual_norm(b))))
    value, gradient = total(blocks)
    norms = np.linalg.norm(blocks, axis=(0, 1), keepdims=True)
    assert value == pytest.approx(norms.sum(), rel=1e-5)
    np.testing.assert_allclose(gradient, blocks / norms, atol=1e-5)
