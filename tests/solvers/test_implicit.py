import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jfgm
from examples.sparse_group_lasso import SparseGroupNorm
from jfgm.projection import FPCA, BSpline
from jfgm.solvers import Solver

TOL = 1e-13
SOLVERS = ["admm", "proximal_gradient"]
slow = functools.partial(pytest.param, marks=pytest.mark.slow)


def lasso_inputs(seed):
    """Ten subjects for twelve columns, whose groups differ in variance."""
    random = np.random.default_rng(seed)
    return {
        "x": random.normal(size=(10, 6, 2)) * np.geomspace(0.5, 3, 6)[:, None],
        "y": random.normal(size=(10, 3)),
        "lam": np.array(0.5),
        "weights": random.uniform(0.5, 1.5, 6),
        "ridge": np.array(0.05),
    }


def path_inputs():
    random = np.random.default_rng(0)
    return {
        "curves": random.normal(size=(8, 5, 12)),
        "lambdas": np.array([0.02, 5, 0.06])[:, None] * random.uniform(0.8, 1.2, (3, 5)),
        "weights": random.uniform(0.5, 1.5, (5, 5)),
        "ridge": np.array(0.01),
    }


def scramble(values):
    """A loss without symmetries, to which every entry matters."""
    return jnp.sum(jnp.sin(values.ravel() + jnp.arange(values.size)))


def lasso_loss(inputs, **options):
    solution = jfgm.group_lasso(**inputs, **{"tol": TOL} | options)
    return scramble(solution.coef) + scramble(solution.norms), solution


@functools.cache
def lasso_gradient(solver):
    return jax.jit(jax.value_and_grad(functools.partial(lasso_loss, solver=solver), has_aux=True))


def path_loss(inputs, projection=None, **options):
    inputs = dict(inputs)
    scores = jfgm.project(inputs.pop("curves"), projection or FPCA(2))
    path = jfgm.neighborhood_path(scores, **inputs, **{"tol": TOL} | options)
    return scramble(path.norms) + (0 if path.coef is None else scramble(path.coef)), path


def assert_matches_differences(value_and_grad, inputs):
    """Central differences along two random directions in each input by itself."""
    (_, result), gradient = value_and_grad(inputs)
    assert np.all(result.converged) and 0 < np.mean(np.asarray(result.norms) > 0) < 1
    random = np.random.default_rng(0)
    for name in 2 * list(inputs):
        move = 1e-5 * inputs[name] * random.normal(size=inputs[name].shape)
        above, below = (
            value_and_grad(inputs | {name: np.asarray(inputs[name] + sign * move)})[0][0]
            for sign in (1, -1)
        )
        np.testing.assert_allclose(
            np.sum(np.asarray(gradient[name]) * move), (above - below) / 2, rtol=1e-4, err_msg=name
        )


def unrolled(x, y, lam, weights, ridge):
    """Plain proximal gradient, written apart from the library and differentiated step by step."""
    design = x.reshape(len(x), -1) / len(x) ** 0.5
    step = 1 / (jnp.sum(jax.lax.stop_gradient(design) ** 2) + 1)

    def advance(_, coef):
        slope = design.T @ (design @ coef - y / len(x) ** 0.5) + ridge * coef
        blocks = (coef - step * slope).reshape(x.shape[1], -1)
        shrink = jnp.maximum(1 - step * lam * weights / jnp.linalg.norm(blocks, axis=1), 0)
        return (blocks * shrink[:, None]).reshape(coef.shape)

    coef = jax.lax.fori_loop(0, 6000, advance, jnp.zeros((design.shape[1], y.shape[1])))
    coef = coef.reshape(*x.shape[1:], -1)
    return coef, jnp.sqrt(jnp.sum(coef**2, axis=(1, 2)) + 1e-100)


@jax.jit
@jax.grad
def unrolled_gradient(inputs):
    return sum(map(scramble, unrolled(**inputs)))


@jax.jit
@jax.grad
def unrolled_path_gradient(inputs):
    """Differs from `path_loss` in everything after the smoother."""
    coordinates = jfgm.project(inputs["curves"], BSpline(5), center=True).values
    directions = jnp.linalg.eigh(jnp.einsum("ijs,ijr->jsr", coordinates, coordinates))[1]
    scores = jnp.einsum("ijs,jsm->ijm", coordinates, directions[:, :, -2:])
    weights = inputs["weights"] + 1e6 * jnp.eye(5)

    def norms(lambdas):
        fit = jax.vmap(unrolled, (None, 1, 0, 0, None))
        return fit(scores, scores, lambdas, weights, inputs["ridge"])[1]

    return scramble(jax.vmap(norms)(inputs["lambdas"]))


def assert_same(found, expected, tolerance=1e-5):
    for name in expected:
        size = np.abs(expected[name]).max()
        assert np.abs(found[name] - expected[name]).max() <= tolerance * size, name


@pytest.mark.parametrize("solver", SOLVERS)
def test_group_lasso_matches_differences_and_unrolling(x64, solver):
    for seed in range(4):
        inputs = lasso_inputs(seed)
        assert_matches_differences(lasso_gradient(solver), inputs)
        assert_same(lasso_gradient(solver)(inputs)[1], unrolled_gradient(inputs))


@pytest.mark.parametrize("solver", ["admm", slow("proximal_gradient")])
def test_from_raw_curves_to_a_loss(x64, solver):
    loss = functools.partial(path_loss, solver=solver)
    value_and_grad = jax.jit(jax.value_and_grad(loss, has_aux=True))
    assert_matches_differences(value_and_grad, path_inputs())
    assert_same(value_and_grad(path_inputs())[1], unrolled_path_gradient(path_inputs()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"projection": FPCA(2, kind="gy"), "keep_coef": True},
        {"blocks": "diagonal", "schedule": "vmap", "keep_coef": True},
    ],
    ids=["own designs", "diagonal blocks, lambdas at once"],
)
def test_other_layouts(x64, options):
    loss = functools.partial(path_loss, **options)
    assert_matches_differences(jax.jit(jax.value_and_grad(loss, has_aux=True)), path_inputs())


@pytest.mark.slow
def test_nodes_in_chunks(x64, monkeypatch):
    monkeypatch.setattr("jfgm.solvers.execution.plan.items_that_fit", lambda *_, **__: 2)
    gradient, _ = jax.jit(jax.grad(path_loss, has_aux=True))(path_inputs())
    assert_same(gradient, unrolled_path_gradient(path_inputs()))


@pytest.mark.slow
def test_forward_mode_under_vmap(x64):
    batch = [lasso_inputs(seed) for seed in range(2)]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *batch)
    gradients, _ = jax.jit(jax.vmap(jax.jacfwd(lasso_loss, has_aux=True)))(stacked)
    for index, inputs in enumerate(batch):
        assert_same({name: gradients[name][index] for name in inputs}, unrolled_gradient(inputs))


@pytest.mark.slow
@pytest.mark.parametrize("outer", ["forward", "reverse"])
def test_second_derivatives_match_differences_of_the_gradient(x64, outer):
    """Forward over reverse from the raw curves, and reverse over reverse for one regression."""
    loss, inputs = (
        (path_loss, path_inputs()) if outer == "forward" else (lasso_loss, lasso_inputs(0))
    )
    point, unravel = ravel_pytree(inputs)
    gradient = jax.grad(lambda point: loss(unravel(point))[0])

    @jax.jit
    def gradient_and_product(point, move):
        if outer == "forward":
            return jax.jvp(gradient, (point,), (move,))
        slope, pull_back = jax.vjp(gradient, point)
        return slope, pull_back(move)[0]

    move = point * np.random.default_rng(1).normal(size=point.shape)
    above, below = (gradient_and_product(point + step * move, move)[0] for step in (1e-5, -1e-5))
    product = gradient_and_product(point, move)[1]
    assert_same({"all": product}, {"all": (above - below) / 2e-5}, 1e-3)


@pytest.mark.parametrize("factor", [1, 3])
def test_zero_from_lambda_max_up(x64, factor):
    inputs = lasso_inputs(0)
    pulls = np.linalg.norm(np.einsum("ikm,iq->kmq", inputs["x"], inputs["y"]), axis=(1, 2)) / 10
    inputs["lam"] = np.array(factor * np.max(pulls / inputs["weights"]))
    assert not ravel_pytree(lasso_gradient("admm")(inputs)[1])[0].any()


def test_a_solution_that_is_not_unique_gives_nan_and_a_ridge_mends_it(x64):
    inputs = lasso_inputs(0) | {"weights": np.ones(6)}
    inputs["x"][:, 4] = inputs["x"][:, 5]
    assert_matches_differences(lasso_gradient("admm"), inputs)
    (_, solution), gradient = lasso_gradient("admm")(inputs | {"ridge": np.array(0.0)})
    assert solution.converged and solution.norms[4] > 0
    assert np.isnan(gradient["y"]).all()


def test_no_penalty_with_too_few_subjects_gives_nan(x64):
    inputs = lasso_inputs(0) | {"lam": np.array(0.0), "ridge": np.array(0.0)}
    assert np.isnan(lasso_gradient("admm")(inputs)[1]["y"]).all()


def test_float32_on_noise_free_low_rank_curves():
    inputs = path_inputs()
    inputs["curves"] = inputs["curves"][:, :, :2] @ np.vander(np.linspace(0, 1, 12), 2).T
    inputs["curves"][:, 4] = 0
    loss = functools.partial(path_loss, projection=FPCA(4), tol=1e-4)
    gradient_of = jax.jit(jax.grad(loss, has_aux=True))
    inputs["ridge"] = np.array(0.0)
    gradient, path = gradient_of(inputs)
    flat = ravel_pytree(gradient)[0]
    assert flat.dtype == jnp.float32 and np.isfinite(flat).all() and flat.any()
    assert not path.norms[1].any() and not gradient["lambdas"][1].any()

    # The same problem in a unit a million times smaller has the same gradient.
    scaled = inputs | {"curves": 1e6 * inputs["curves"], "lambdas": 1e12 * inputs["lambdas"]}
    assert_same(gradient_of(scaled)[0], {"weights": gradient["weights"]}, 2e-2)


class Jacobi(Solver):
    """Every group at once, each with a step of its own that is safe whatever the design."""

    def init(self, problem, coef, correlation):
        return {"coef": coef, "steps": 1 / (coef[0].size * problem.variances)}

    def step(self, problem, state):
        moved = state["coef"] + state["steps"][None, None] * problem.correlation(state["coef"])
        return state | {"coef": problem.prox(moved, state["steps"])}

    def coef(self, problem, state):
        return state["coef"]


def test_a_users_penalty_and_solver(x64):
    def loss(inputs):
        inputs = dict(inputs)
        penalty = SparseGroupNorm(inputs.pop("share"))
        return lasso_loss(inputs, penalty=penalty, solver=Jacobi())

    inputs = lasso_inputs(0) | {"share": np.array(0.3)}
    value_and_grad = jax.jit(jax.value_and_grad(loss, has_aux=True))
    assert_matches_differences(value_and_grad, inputs)

    # The optimality conditions of the sparse group lasso, on the blocks that it keeps.
    solution = value_and_grad(inputs)[0][1]
    kept = np.asarray(solution.norms) > 0
    x, coef = inputs["x"][:, kept], np.asarray(solution.coef)[kept]
    residual = inputs["y"] - np.einsum("ikm,kmq->iq", x, coef)
    pull = np.einsum("ikm,iq->kmq", x, residual) / 10 - inputs["ridge"] * coef
    pull /= inputs["lam"] * inputs["weights"][kept, None, None]
    signs = (pull - 0.7 * coef / np.linalg.norm(coef, axis=(1, 2), keepdims=True)) / 0.3
    assert (coef == 0).any() and np.abs(signs).max() < 1 + 1e-5
    np.testing.assert_allclose(signs[coef != 0], np.sign(coef[coef != 0]), atol=1e-5)
