import functools

import jax
import numpy as np
import pytest

import jfgm
from jfgm.projection import FPCA, BSpline
from jfgm.solvers import ADMM
from jfgm.solvers.execution import calls, lanes, plan
from jfgm.solvers.path import Path
from tests.reference import correlated_scores, cvxpy_lasso, objective, regression_of, relative_gap

SHARES = np.array([0.9, 0.5, 0.2, 0.03])


def awkward_scores(case):
    shapes = {"p=2": (20, 2, 3), "M=1": (20, 5, 1)}
    scores = correlated_scores(1, *shapes.get(case, (10, 5, 3)))
    if case == "duplicate":
        scores[:, 3] = scores[:, 1]
    if case == "zero":
        scores[:, 2] = 0
    return scores


def own_grids(scores, shares=SHARES):
    return shares[:, None] * np.asarray(jfgm.lambda_max(scores))


def worst_gap(scores, path):
    """The largest gap of a path, recomputed from its coefficients."""
    coef, lambdas = np.asarray(path.coef), np.asarray(path.lambdas, float)
    return max(
        relative_gap(*regression_of(scores, j), np.delete(coef[step, j], j, 0), lambdas[step, j])
        for step, j in np.ndindex(lambdas.shape)
    )


@functools.cache
def cvxpy_objectives(case):
    scores = awkward_scores(case)
    lambdas = SHARES * float(np.max(jfgm.lambda_max(scores)))
    problems = [regression_of(scores, node) for node in range(scores.shape[1])]
    best = [[objective(*xy, cvxpy_lasso(*xy, lam), lam) for xy in problems] for lam in lambdas]
    return lambdas, np.array(best)


@pytest.mark.parametrize("solver", ["admm", "proximal_gradient"])
@pytest.mark.parametrize("schedule", ["scan", "vmap"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "cases",
    [("n<pM", "duplicate", "zero"), pytest.param(("p=2", "M=1"), marks=pytest.mark.slow)],
    ids=",".join,
)
def test_agrees_with_cvxpy(solver, schedule, dtype, cases):
    tol = 1e-5 if dtype == "float32" else 1e-9
    for case in cases:
        scores, (lambdas, best) = awkward_scores(case), cvxpy_objectives(case)
        with jax.enable_x64(dtype == "float64"):
            path = jfgm.neighborhood_path(
                scores, lambdas, tol, solver=solver, schedule=schedule, keep_coef=True
            )
        coef = np.asarray(path.coef)
        assert coef.dtype == dtype
        assert not np.einsum("ljjmq->ljmq", coef).any()
        np.testing.assert_allclose(path.norms, np.linalg.norm(coef, axis=(3, 4)), rtol=1e-5)
        for step, node in np.ndindex(best.shape):
            found = objective(scores, scores[:, node], coef[step, node], lambdas[step])
            at_zero = np.sum(scores[:, node] ** 2) / (2 * len(scores))
            assert abs(found - best[step, node]) <= tol * at_zero + 1e-7


def test_diagonal_blocks_agree_with_cvxpy(x64):
    scores = correlated_scores(2, 10, 5, 3)
    lam = 0.2 * float(np.max(jfgm.lambda_max(scores, blocks="diagonal")))
    path = jfgm.neighborhood_path(scores, [lam], 1e-10, blocks="diagonal", keep_coef=True)
    for node in range(5):
        expected = cvxpy_lasso(*regression_of(scores, node), lam, diagonal=True)
        found = np.delete(path.coef[0, node], node, 0)
        np.testing.assert_allclose(found, np.einsum("kmm->km", expected), atol=2e-4)


@pytest.mark.parametrize("smoother", [3, 6])
def test_gy_regresses_on_the_targets_basis(smoother):
    curves = correlated_scores(3, 15, 4, 20)
    scores = jfgm.project(curves, FPCA(3, kind="gy", smoother=BSpline(smoother, degree=2)))
    top = np.asarray(jfgm.lambda_max(scores))
    path = jfgm.neighborhood_path(scores, 0.3 * top[None], 1e-6)
    for node in range(4):
        projected = curves @ (np.asarray(scores.basis[node]) * np.asarray(scores.weights)[:, None])
        x, y = regression_of(projected, node)
        pull = np.linalg.norm(np.einsum("nkm,nq->kmq", x, y), axis=(1, 2)).max() / 15
        assert top[node] == pytest.approx(pull, rel=1e-4)
        expected = np.linalg.norm(cvxpy_lasso(x, y, 0.3 * pull), axis=(1, 2))
        np.testing.assert_allclose(np.delete(path.norms[0, node], node), expected, atol=3e-3)


@pytest.mark.parametrize("seed", range(6))
def test_empty_at_lambda_max_and_not_below(seed):
    scores = correlated_scores(seed, 10, 5, 3)
    path = jfgm.neighborhood_path(scores, own_grids(scores, np.array([2, 1, 0.98, 0.5])), 1e-6)
    assert not np.any(path.norms[:2])
    assert np.all(np.any(path.norms[2], axis=1))


@pytest.mark.parametrize("seed", range(6))
def test_invariant_to_reordering_and_rotation(seed, x64):
    random = np.random.default_rng(seed)
    scores = correlated_scores(seed, 10, 5, 3)
    lambdas = own_grids(scores)
    norms = np.asarray(jfgm.neighborhood_path(scores, lambdas, 1e-12).norms)
    nodes, steps = random.permutation(5), random.permutation(4)
    rotations = np.linalg.qr(random.normal(size=(5, 3, 3)))[0]
    changed = np.einsum("npm,pmq->npq", scores, rotations)[:, nodes]
    found = jfgm.neighborhood_path(changed, lambdas[steps][:, nodes], 1e-12).norms
    np.testing.assert_allclose(found, norms[np.ix_(steps, nodes, nodes)], atol=1e-5)


def test_new_data_lambdas_and_a_few_more_subjects_are_not_traced_again():
    traces = []

    class Counting(ADMM):
        def run(self, problem, state):
            traces.append(problem.y.shape)
            return super().run(problem, state)

    counts = []
    for seed, tol in enumerate([1e-3, 1e-4, 1e-5]):
        scores = correlated_scores(seed, 10 + 2 * seed, 5, 3)
        jfgm.neighborhood_path(scores, own_grids(scores), tol, solver=Counting())
        counts.append(len(traces))
    assert 0 < counts[0] == counts[-1]


def test_a_jitted_path_is_the_path_run_from_python():
    scores = correlated_scores(0, 10, 5, 3)
    lambdas = own_grids(scores)[[2, 0, 3, 1]]
    solve = functools.partial(jfgm.neighborhood_path, tol=1e-6, ridge=0.1, keep_coef=True)
    plain, whole = solve(scores, lambdas), jax.jit(solve)(scores, lambdas)
    np.testing.assert_array_equal(plain.lambdas, whole.lambdas)
    np.testing.assert_allclose(plain.coef, whole.coef, atol=1e-3)


def test_a_dominant_common_factor_converges_in_float32(request):
    random = np.random.default_rng(0)
    scores = random.normal(size=(40, 40, 3))
    scores[:, 4:, 0] += random.normal(size=(40, 1)) * random.uniform(0, 25, size=36)
    scores = scores.astype("float32").astype(float)
    lambdas = own_grids(scores, np.linspace(1, 0.05, 12))
    path = jax.device_get(jfgm.neighborhood_path(scores, lambdas, keep_coef=True))
    assert path.converged.all()
    assert worst_gap(scores, jax.tree.map(lambda leaf: leaf[:-1], path)) <= 1.2e-4

    # At the last lambda, rounding the coefficients moves the gap by a good part of tol, though not
    # the objective. So that is set against an optimum which its own gap certifies.
    request.getfixturevalue("x64")
    best = jfgm.neighborhood_path(scores, lambdas[-1:], 1e-10, keep_coef=True)
    assert worst_gap(scores, best) <= 1e-9
    for node, lam in enumerate(lambdas[-1]):
        x, y = regression_of(scores, node)
        found, least = (
            objective(x, y, np.delete(one.coef[-1, node], node, 0), lam) for one in (path, best)
        )
        assert found - least <= 1e-4 * np.sum(y**2) / (2 * len(y))


def test_working_sets_lanes_and_chunks_meet_the_whole_problems_gap(monkeypatch):
    monkeypatch.setattr(plan, "WORKING_SETS", ((3, 1, 1),))
    monkeypatch.setattr(plan, "LANES_OF_ONE_CORE", 4)
    monkeypatch.setattr(lanes, "WIDE_BATCH", 4)
    monkeypatch.setattr(lanes, "LAST_LANES", 1)
    monkeypatch.setattr(plan, "LEAST_CPU_CHUNK", 7)
    monkeypatch.setattr(calls, "LEAST_NODES_A_CALL", 15)
    monkeypatch.setattr(plan, "CPU_CHUNK_BYTES", 0)
    monkeypatch.setattr(calls, "_count_workers", lambda _: 2)
    scores = correlated_scores(4, 30, 31, 2)
    path = jfgm.neighborhood_path(
        scores, own_grids(scores, np.geomspace(1, 0.05, 9)), keep_coef=True
    )
    sizes = np.count_nonzero(path.norms, axis=2)
    assert np.sum((sizes > 0) & (sizes < 3)) > 20
    assert sizes[-1].min() > 3
    assert worst_gap(scores, path) <= 1e-4


def test_a_tight_memory_budget_changes_nothing_but_the_progress():
    scores = correlated_scores(5, 10, 5, 3)
    roomy = jfgm.neighborhood_path(scores, own_grids(scores), 1e-6)
    shares = []
    tight = jfgm.neighborhood_path(
        scores, own_grids(scores), 1e-6, memory_gb=15e-6, progress=shares.append
    )
    assert len(shares) > 1 and shares == sorted(shares) and shares[-1] == 1
    np.testing.assert_allclose(tight.norms, roomy.norms, atol=2e-3)


def test_a_problem_past_the_budget_is_refused_with_the_estimate():
    scores = np.ones((5, 2000, 5), "float32")
    with pytest.raises(jfgm.InputError, match=r"needs about 12\d GB .* budget is 8 GB"):
        jfgm.neighborhood_path(scores, np.ones(100), keep_coef=True, memory_gb=8)
    with pytest.raises(jfgm.InputError, match="100 lambdas on 1000000 nodes needs about"):
        jfgm.neighborhood_path(np.ones((2, 10**6, 1), "float32"), np.ones(100))


def test_stop_density_gives_the_head_of_the_whole_path():
    scores = correlated_scores(6, 40, 12, 2)
    lambdas = own_grids(scores, np.geomspace(1, 0.01, 30))
    whole = jfgm.neighborhood_path(scores, lambdas, 1e-5)
    head = jfgm.neighborhood_path(scores, lambdas, 1e-5, stop_density=0.3)
    edges = np.asarray(head.adjacency()).sum(axis=(1, 2)) // 2
    assert 8 < len(edges) < 30
    assert edges[-2] < 20 <= edges[-1]
    np.testing.assert_allclose(head.norms, whole.norms[: len(edges)], atol=5e-3)


def test_rules_and_thresholds():
    norms = np.array([[[0, 0.5, 0.1], [0.3, 0, 0], [0, 0, 0]]])
    path = Path(np.full((1, 3), 0.1), norms, *np.zeros((3, 1, 3)))

    def edges(*arguments):
        return np.argwhere(np.triu(path.adjacency(*arguments)[0])).tolist()

    assert edges("and") == edges("or", 2) == [[0, 1]]
    assert edges("or") == [[0, 1], [0, 2]]
    assert edges("and", 4) == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scores": np.ones((10, 1, 3))}, "at least two nodes"),
        ({"scores": np.full((10, 5, 3), np.inf)}, "NaN or infinite"),
        ({"lambdas": np.ones((4, 3))}, r"\(L,\) or \(L, 5\)"),
        ({"lambdas": 0.1}, r"\(L,\) or \(L, 5\)"),
        ({"lambdas": [0.1, -0.1]}, "must not be negative"),
        ({"blocks": "banded"}, "blocks must be"),
        ({"schedule": "map"}, "schedule must be"),
        ({"stop_density": 2}, "stop_density must be"),
        ({"memory_gb": -1}, "memory_gb must be"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(jfgm.InputError, match=message):
        jfgm.neighborhood_path(**{"scores": np.ones((10, 5, 3)), "lambdas": [0.1]} | change)
