import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from jfgm.solvers import Status

NODES, WIDTH = 4, 2
SIZE = NODES * WIDTH


def groups(seed, sizes=(30, 24)):
    random = np.random.default_rng(seed)
    units = np.array([1, 3, 0.5, 1])[None, :, None]
    mixings = np.eye(SIZE) + 0.25 * random.normal(size=(2, SIZE, SIZE))
    return [
        (random.normal(size=(n, SIZE)) @ mixing).reshape(n, NODES, WIDTH) * units
        for n, mixing in zip(sizes, mixings, strict=True)
    ]


def roots(first, second):
    centred = (each - each.mean(axis=0) for each in (first, second))
    return [each.reshape(len(each), -1) / len(each) ** 0.5 for each in centred]


def blocks(matrix):
    spans = [slice(WIDTH * j, WIDTH * (j + 1)) for j in range(NODES)]
    return [matrix[rows, columns] for rows in spans for columns in spans]


def top(first, second):
    one, other = roots(first, second)
    return max(np.linalg.norm(block) for block in blocks(other.T @ other - one.T @ one))


def as_matrix(coef):
    return np.asarray(coef).swapaxes(1, 2).reshape(SIZE, SIZE)


def reference(first, second, lam, weights=None):
    one, other = roots(first, second)
    weights = np.ones(NODES**2) if weights is None else weights.ravel()
    d = cp.Variable((SIZE, SIZE))
    loss = cp.sum_squares(one @ d @ other.T) / 2 - cp.trace(d @ (other.T @ other - one.T @ one))
    penalty = sum(w * cp.norm(block, "fro") for w, block in zip(weights, blocks(d), strict=True))
    cp.Problem(cp.Minimize(loss + lam * penalty)).solve(solver="CLARABEL")
    return d.value


def least_bounded_lambda(first, second):
    """The steepest fall, for a unit of penalty, along a direction without curvature."""
    one, other = roots(first, second)
    d = cp.Variable((SIZE, SIZE))
    unit = sum(cp.norm(block, "fro") for block in blocks(d)) <= 1
    fall = cp.trace(d @ (other.T @ other - one.T @ one))
    # The callers stay 15% away from this value, and the solver can stall short of eight digits.
    digits = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-6)
    problem = cp.Problem(cp.Maximize(fall), [one @ d @ other.T == 0, unit])
    return problem.solve(solver="CLARABEL", **digits)


@pytest.mark.parametrize("seed", range(3))
def test_the_path_agrees_with_cvxpy(seed):
    first, second = groups(seed)
    weights = np.random.default_rng(seed).uniform(1, 2, (NODES, NODES))
    lambdas = top(first, second) * np.array([0.05, 1.01, 0.3, 0.01])
    path = jfgm.difference_path(first, second, lambdas, weights=weights, keep_coef=True)
    assert path.converged.all()
    assert not path.norms[1].any()
    for lam, coef, norms in zip(lambdas, path.coef, path.norms, strict=True):
        exact = reference(first, second, lam, weights)
        np.testing.assert_allclose(as_matrix(coef), exact, atol=0.01 * np.abs(exact).max() + 1e-6)
        np.testing.assert_allclose(norms, np.linalg.norm(coef, axis=(2, 3)), rtol=1e-5)
    joined = np.asarray(path.norms + path.norms.mT > 0) & ~np.eye(NODES, dtype=bool)
    np.testing.assert_array_equal(path.adjacency(), joined)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_without_a_penalty_it_is_the_difference_of_the_precisions(unit):
    first, second = (unit * each for each in groups(0))
    path = jfgm.difference_path(first, second, np.zeros(4), keep_coef=True)
    one, other = (np.linalg.inv(root.T @ root) for root in roots(first, second))
    np.testing.assert_allclose(as_matrix(path.coef[3]), one - other, atol=0.01 * np.abs(one).max())


@pytest.mark.parametrize("seed", range(3))
def test_an_unbounded_objective_is_reported_and_a_bounded_one_is_solved(seed):
    first, second = groups(seed, (5, 6))
    lambdas = least_bounded_lambda(first, second) * np.array([2, 1.15, 0.85, 0.1])
    with pytest.warns(jfgm.ConvergenceWarning, match="2 are unbounded below"):
        path = jfgm.difference_path(first, second, lambdas, keep_coef=True)
    assert path.status.tolist() == 2 * [Status.CONVERGED] + 2 * [Status.UNBOUNDED]
    exact = reference(first, second, lambdas[0])
    np.testing.assert_allclose(
        as_matrix(path.coef[0]), exact, atol=0.02 * np.abs(exact).max() + 1e-6
    )


def test_the_groups_means_make_no_difference():
    first, second = groups(0)
    lambdas = top(first, second) * np.array([1.01, 0.5, 0.2, 0.1])
    means = 50 * np.random.default_rng(0).normal(size=(2, 1, NODES, WIDTH))
    moved = jfgm.difference_path(first + means[0], second + means[1], lambdas, keep_coef=True)
    plain = jfgm.difference_path(first, second, lambdas, keep_coef=True)
    assert not moved.norms[0].any() and moved.norms[1].any()
    np.testing.assert_allclose(moved.norms, plain.norms, atol=2e-3)


def test_a_flat_node_in_one_group_is_unbounded_with_many_subjects_too():
    first, second = groups(0)
    first[:, 1] = 0
    lambdas = top(first, second) * np.array([2, 1.1, 0.5, 0.1])
    with pytest.warns(jfgm.ConvergenceWarning, match="unbounded"):
        path = jfgm.difference_path(first, second, lambdas, keep_coef=True)
    assert path.status[-1] == Status.UNBOUNDED


@pytest.mark.slow
def test_derivatives_match_finite_differences(x64):
    first, second = groups(1)
    point = first, second, top(first, second) * np.array([0.03, 0.2]), np.ones((NODES, NODES))
    random = np.random.default_rng(0)
    direction = [0.1 * random.normal(size=part.shape) for part in point]

    def total(first, second, lambdas, weights):
        path = jfgm.difference_path(first, second, lambdas, 1e-9, weights=weights, keep_coef=True)
        return jnp.sum(jnp.sin(path.norms)) + jnp.sum(path.coef[:, 0, 1] ** 2)

    def moved(step):
        return total(*(part + step * move for part, move in zip(point, direction, strict=True)))

    gradient = jax.jit(jax.grad(total, argnums=(0, 1, 2, 3)))(*point)
    slope = sum(np.vdot(part, move) for part, move in zip(gradient, direction, strict=True))
    assert slope == pytest.approx(float(moved(1e-4) - moved(-1e-4)) / 2e-4, rel=1e-4)


@pytest.mark.slow
def test_a_batch_of_paths_equals_its_members():
    draws = [groups(seed) for seed in range(2)]
    lambdas = top(*draws[0]) * np.array([0.5, 0.2, 0.1, 0.05])
    stacked = [np.stack(part) for part in zip(*draws, strict=True)]
    batch = jax.vmap(lambda one, other: jfgm.difference_path(one, other, lambdas))(*stacked)
    alone = jfgm.difference_path(*draws[1], lambdas, keep_coef=True)
    np.testing.assert_allclose(batch.norms[1], alone.norms, atol=2e-3)


def test_bad_input():
    first, second = groups(0)
    with pytest.raises(jfgm.InputError, match="same nodes"):
        jfgm.difference_path(first, second[:, :3], [1.0])
    with pytest.raises(jfgm.InputError, match="negative"):
        jfgm.difference_path(first, second, [-1.0])
    curves = np.random.default_rng(0).normal(size=(2, 12, NODES, 10))
    apart = [jfgm.project(each, jfgm.projection.FPCA(WIDTH)) for each in curves]
    with pytest.raises(jfgm.InputError, match="different bases"):
        jfgm.difference_path(*apart, [1.0])
