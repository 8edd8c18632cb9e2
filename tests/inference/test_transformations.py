"""Given its choices, the default is a pure function of the curves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from experiments.conditions import draw
from jfgm.inference import Choices, pair_tests


def curves(seed):
    return draw("global+site+trials", seed, n=60, p=10, points=40)


@pytest.mark.slow
@pytest.mark.parametrize("blocks", ["scalar", "phase", "full"])
def test_jit_gives_the_same_tests(blocks):
    x, _, known = curves(0)
    found = pair_tests(
        x, Choices(blocks=blocks, hidden=int(blocks == "scalar"), noise=True, turns=2), **known
    )
    traced = jax.jit(lambda x: pair_tests(x, found.choices, **known))(np.float32(x))
    assert traced.z.dtype == np.float32
    np.testing.assert_allclose(traced.z, found.z, atol=0.02)
    np.testing.assert_allclose(traced.intervals, found.intervals, atol=0.005)


@pytest.mark.slow
def test_vmap_and_grad_agree_with_single_calls_and_finite_differences(x64):
    (x, truth, known), other = curves(0), curves(1).curves
    choices = pair_tests(x, Choices(hidden=1, noise=True, dense=False, turns=2), **known).choices

    def loss(x):
        return jnp.sum(pair_tests(x, choices, **known).correlations * truth)

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(loss)))(np.stack([x, other]))
    # The second sum nearly cancels, so its error is not measured against itself.
    np.testing.assert_allclose(values, [loss(x), loss(other)], rtol=1e-6, atol=2e-6)
    step = 1e-5 * np.random.default_rng(0).normal(size=x.shape)
    difference = (loss(x + step) - loss(x - step)) / 2
    assert float(np.sum(slopes[0] * step)) == pytest.approx(float(difference), rel=1e-2)


@pytest.mark.slow
def test_a_basis_can_be_learned_through_the_tests(x64):
    x, truth, _ = draw("clean", 0, n=60, p=10, points=40)
    basis = np.cos(np.pi * np.outer(np.arange(40) + 0.5, np.arange(4)) / 40)
    choices = pair_tests(x, Choices(hidden=0), projection=basis).choices

    def loss(basis):
        return jnp.sum(pair_tests(x, choices, projection=basis).z ** 2 * truth)

    step = 1e-5 * np.random.default_rng(0).normal(size=basis.shape)
    difference = (loss(basis + step) - loss(basis - step)) / 2
    slope = np.asarray(jax.jit(jax.grad(loss))(basis))
    assert np.sum(slope * step) == pytest.approx(float(difference), rel=1e-2)


def test_tracing_without_choices_says_what_to_do():
    with pytest.raises(jfgm.InputError, match="Make them first"):
        jax.eval_shape(pair_tests, np.float32(curves(0).curves))
