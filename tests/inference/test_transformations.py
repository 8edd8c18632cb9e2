"""Given its choices, the default is a pure function of the curves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from experiments.conditions import draw
from jfgm.inference import Choices, Rules, pair_tests, remove_nuisance
from jfgm.inference.data.cosines import to_cosines

# Few iterations make a short program.
BRIEF = Rules(first_rows=10**6, most_iterations=0, held_iterations=1)


def curves(seed):
    return draw("global+site+trials", seed, n=60, p=10, points=40)


def model_d():
    return np.float64(jfgm.simulate("D", 0, n=60, p=6, time_points=40).curves)


def assert_is_the_slope(slope, function, x, step):
    difference = (function(x + 1e-6 * step) - function(x - 1e-6 * step)) / 2e-6
    assert float(np.sum(slope * step)) == pytest.approx(float(difference), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("blocks", ["scalar", "phase", "full"])
def test_jit_gives_the_same_tests(blocks):
    x, _, known = curves(0)
    asked = Choices(blocks=blocks, hidden=int(blocks == "scalar"), noise=True, rules=BRIEF)
    found = pair_tests(x, asked, **known)
    traced = jax.jit(lambda x: pair_tests(x, found.choices, **known))(np.float32(x))
    assert traced.z.dtype == np.float32
    np.testing.assert_allclose(traced.z, found.z, atol=0.02)
    np.testing.assert_allclose(traced.intervals, found.intervals, atol=0.005)


@pytest.mark.slow
def test_vmap_and_grad_agree_with_single_calls_and_finite_differences(x64):
    (x, truth, known), other = curves(0), curves(1).curves
    asked = Choices(hidden=1, noise=True, dense=False, rules=BRIEF)
    choices = pair_tests(x, asked, **known).choices

    def loss(x):
        return jnp.sum(pair_tests(x, choices, **known).correlations * truth)

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(loss)))(np.stack([x, other]))
    np.testing.assert_allclose(values, [loss(x), loss(other)], atol=1e-8)
    assert_is_the_slope(slopes[0], loss, x, np.random.default_rng(0).normal(size=x.shape))


@pytest.mark.slow
def test_the_gradient_sees_a_change_in_one_nodes_amplitude(x64):
    x = model_d()
    choices = pair_tests(x).choices

    def strength(x):
        return pair_tests(x, choices).correlations[0, 1]

    slope = jax.jit(jax.grad(strength))(x)
    for seed in range(3):
        step = np.random.default_rng(seed).normal(size=x.shape)
        step[:, 0] += x[:, 0]
        assert_is_the_slope(slope, strength, x, step)


@pytest.mark.slow
def test_a_basis_can_be_learned_through_the_tests(x64):
    x, truth, _ = draw("clean", 0, n=60, p=10, points=40)
    basis = np.cos(np.pi * np.outer(np.arange(40) + 0.5, np.arange(4)) / 40)
    choices = pair_tests(x, Choices(hidden=0), projection=basis).choices

    def loss(basis):
        return jnp.sum(pair_tests(x, choices, projection=basis).z ** 2 * truth)

    step = np.random.default_rng(0).normal(size=basis.shape)
    assert_is_the_slope(jax.grad(loss)(basis), loss, basis, step)


@pytest.mark.slow
@pytest.mark.parametrize("transform", [jax.grad, jax.vmap])
@pytest.mark.parametrize("stage", ["remove_nuisance", "pair_tests"])
def test_grad_and_vmap_need_no_jit(stage, transform):
    random = np.random.default_rng(0)
    x, age = np.float32(random.normal(size=(40, 6, 30))), random.normal(size=40)
    choices = pair_tests(x, covariates=age).choices
    function = {
        "remove_nuisance": lambda x: jnp.mean(remove_nuisance(x, covariates=age) ** 2),
        "pair_tests": lambda x: pair_tests(x, choices, covariates=age).correlations[0, 1],
    }[stage]
    given = x if transform is jax.grad else np.stack([x, x[::-1]])
    plain = transform(function)(given)
    assert np.abs(plain).max() > 1e-4
    np.testing.assert_allclose(plain, jax.jit(transform(function))(given), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "points"), [(2, 30), (6, 64)])
def test_confounds_are_constants_under_jit(count, points, optimised):
    random = np.random.default_rng(0)
    x, motion = (
        np.float32(random.normal(size=(40, 6, points))),
        random.normal(size=(40, count, points)),
    )
    choices = pair_tests(x, confounds=motion).choices

    def both(x):
        tests = pair_tests(x, choices, confounds=motion)
        return remove_nuisance(x, confounds=motion), tests.correlations

    for traced, plain in zip(jax.jit(both)(x), both(x), strict=True):
        np.testing.assert_allclose(traced, plain, atol=1e-5)


@pytest.mark.parametrize("transform", [lambda f: f, jax.vmap])
def test_the_cosine_transform_may_feed_a_decomposition(transform, optimised):
    x = np.float32(np.random.default_rng(0).normal(size=(4, 3, 30)))
    sizes = jax.jit(transform(lambda x: jnp.linalg.svd(to_cosines(x), full_matrices=False)[1]))(x)
    np.testing.assert_allclose(sizes, np.linalg.svd(x, compute_uv=False), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("blocks", ["scalar", "phase", "full"])
def test_float32_curves_stay_float32_in_x64_mode(blocks, x64):
    x, _, known = curves(0)
    x, known["confounds"] = np.float32(x), np.random.default_rng(0).normal(size=(60, 2, 40))
    tests = pair_tests(x, Choices(blocks=blocks, hidden=1, noise=True, rules=BRIEF), **known)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(tests)} == {"float32", "bool"}
    traced = jax.jit(lambda x: pair_tests(x, tests.choices, **known)).trace(x)
    text = traced.lower(lowering_platforms=("tpu",)).as_text()
    # JAX passes Python's numbers as float64 scalars, and narrows them before any use.
    assert "xf64" not in text and "complex<f64>" not in text


def test_tracing_without_choices_says_what_to_do():
    with pytest.raises(jfgm.InputError, match="Make them first"):
        jax.eval_shape(pair_tests, np.float32(curves(0).curves))


def test_traced_nuisance_is_refused():
    x = np.float32(curves(0).curves)
    with pytest.raises(jfgm.InputError, match="covariates cannot be traced"):
        jax.grad(lambda age: remove_nuisance(x, covariates=age).sum())(np.arange(60.0))
