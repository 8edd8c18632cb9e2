"""Stretches on working sets, tiles of derivatives and replicates, against the plain ways."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from examples.sparse_group_lasso import SparseGroupNorm
from jfgm.projection import FPCA, BSpline
from jfgm.solvers.derivatives import tiles
from jfgm.solvers.execution import plan, working_set
from tests.reference import correlated_scores, worst_gy_gap
from tests.solvers.test_implicit import TOL, assert_matches_differences, scramble
from tests.solvers.test_path import own_grids, worst_gap

NODES = 14
SHARES = np.geomspace(1, 0.03, 24)


@pytest.fixture(autouse=True)
def small_sets(monkeypatch):
    monkeypatch.setattr(plan, "WORKING_SETS", ((3, 1, 1), (6, 1, 1)))
    monkeypatch.setattr(plan, "LANES_OF_ONE_CORE", 4)
    monkeypatch.setattr(tiles, "GROUPS_OF_A_SPARSE_END", 3)


def entangled(seed):
    """Few subjects and shared factors, so that groups enter and leave again as lambda falls."""
    random = np.random.default_rng(seed)
    factors = random.normal(size=(8, 4)) @ random.normal(size=(4, NODES))
    sizes = random.uniform(0.3, 3, (1, NODES))
    return ((factors + 0.2 * random.normal(size=(8, NODES))) * sizes)[:, :, None].astype("f")


def test_no_group_that_enters_within_a_stretch_is_missed(monkeypatch):
    monkeypatch.setattr(plan, "WORKING_SETS", ((3, 1, 1),))
    left_again = 0
    for seed in range(30):
        scores = entangled(seed).astype(float)
        path = jfgm.neighborhood_path(scores, own_grids(scores, SHARES), keep_coef=True)
        assert worst_gap(scores, path) <= 1.05e-4
        np.testing.assert_allclose(path.norms, np.abs(path.coef[..., 0, 0]), rtol=1e-5)
        left_again += np.sum(np.diff(1 * (np.asarray(path.norms) > 0), axis=0) < 0)
    assert left_again > 100


@pytest.mark.slow
def test_many_nodes_take_more_lanes_to_the_solution():
    scores = correlated_scores(0, 20, working_set.MANY_NODES, 1)
    path = jfgm.neighborhood_path(scores, own_grids(scores, SHARES[1:9:3]), keep_coef=True)
    assert np.any(np.asarray(path.steps) % 4)  # ADMM's come in fours
    assert worst_gap(scores, path) <= 1.05e-4
    np.testing.assert_allclose(path.norms, np.abs(path.coef[..., 0, 0]), rtol=1e-5)


def weights_with_free_and_forbidden_blocks():
    weights = np.random.default_rng(0).uniform(0.5, 2, (NODES, NODES))
    weights[0, 9], weights[1, 2], weights[3, :9] = 0, np.inf, np.inf
    return weights


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"weights": weights_with_free_and_forbidden_blocks(), "ridge": 0.05},
        {"blocks": "diagonal"},
        {"penalty": SparseGroupNorm(0.3)},
    ],
    ids=["weights and a ridge", "diagonal blocks", "another penalty"],
)
def test_working_sets_find_the_full_solvers_path(x64, options):
    scores = correlated_scores(2, 30, NODES, 2)
    shares = np.random.default_rng(0).permutation(np.r_[SHARES, SHARES[3], 2])
    solve = functools.partial(
        jfgm.neighborhood_path, scores, own_grids(scores, shares), 1e-8, keep_coef=True, **options
    )
    found, expected = solve(), solve(solver="admm")
    assert np.all(found.converged) and np.any(np.asarray(found.steps) % 4)
    np.testing.assert_allclose(found.coef, expected.coef, atol=3e-4)


def gy_scores(curves):
    return jfgm.project(curves, FPCA(2, kind="gy", smoother=BSpline(5)))


@pytest.mark.slow
@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["plain", "jit"])
@pytest.mark.parametrize("stretch", [1, 1.5], ids=["orthonormal", "a caller's own rotations"])
def test_gy_meets_the_gap_of_each_nodes_own_design(stretch, transform):
    scores = gy_scores(jfgm.simulate("A", 0, n=30, p=NODES).curves)
    scores = dataclasses.replace(scores, rotations=scores.rotations.at[:, :, 1].multiply(stretch))
    solve = transform(functools.partial(jfgm.neighborhood_path, keep_coef=True))
    path = solve(scores, own_grids(scores, SHARES))
    assert np.any(np.asarray(path.steps) % 4) == (stretch == 1)  # only working sets step in threes
    assert np.count_nonzero(path.norms[-1], axis=1).max() > 6
    assert worst_gy_gap(scores, path) <= 1.05e-4


@pytest.mark.slow
def test_replicates_under_vmap_are_the_plain_calls():
    scores = np.stack([correlated_scores(seed, 16, NODES, 2) for seed in range(3)]).astype("f")
    lambdas = own_grids(scores[0], SHARES)

    def total(scores):
        norms = jfgm.neighborhood_path(scores, lambdas, 1e-5).norms
        return norms.sum(), norms

    one = jax.jit(jax.grad(total, has_aux=True))
    gradients, norms = jax.jit(jax.vmap(one))(scores)
    of_batch = jax.jit(jax.grad(lambda scores: jax.vmap(total)(scores)[0].sum()))(scores)
    np.testing.assert_allclose(of_batch, gradients, atol=0.02 * abs(gradients).max())
    for index, own in enumerate(scores):
        np.testing.assert_allclose(norms[index], total(own)[1], atol=3e-3)
        expected = one(own)[0]
        np.testing.assert_allclose(gradients[index], expected, atol=0.02 * abs(expected).max())


def path_loss(inputs, project):
    inputs = dict(inputs)
    path = jfgm.neighborhood_path(project(inputs.pop("curves")), **inputs, tol=TOL, keep_coef=True)
    return scramble(path.norms) + scramble(path.coef), path


def path_inputs(project):
    random = np.random.default_rng(0)
    curves = random.normal(size=(20, NODES, 12))
    return {
        "curves": curves,
        "lambdas": own_grids(project(curves), np.geomspace(1.5, 0.3, 7)),
        "weights": random.uniform(0.8, 1.2, (NODES, NODES)),
        "ridge": np.array(0.01),
    }


def gx_scores(curves):
    return jfgm.project(curves, FPCA(2))


@pytest.mark.slow
@pytest.mark.parametrize("project", [gx_scores, gy_scores])
def test_derivatives_in_tiles_match_differences(x64, project):
    both = jax.jit(jax.value_and_grad(functools.partial(path_loss, project=project), has_aux=True))
    inputs = path_inputs(project)
    sizes = np.count_nonzero(both(inputs)[0][1].norms, axis=2)
    assert np.any(sizes == 0) and np.any(sizes == 2) and np.any(sizes > 6)
    assert_matches_differences(both, inputs)


@pytest.mark.slow
def test_second_derivatives_in_tiles_match_differences(x64):
    inputs = path_inputs(gx_scores)

    def loss(scale):
        return path_loss(inputs | {"lambdas": scale * inputs["lambdas"]}, gx_scores)[0]

    slopes = jax.jit(lambda scale: jax.jvp(jax.grad(loss), (scale,), (jnp.ones(()),)))
    above, below = (slopes(jnp.asarray(1 + move))[0] for move in (1e-5, -1e-5))
    np.testing.assert_allclose(slopes(jnp.asarray(1.0))[1], (above - below) / 2e-5, rtol=1e-3)
