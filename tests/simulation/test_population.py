from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import jfgm
from jfgm.projection import FPCA
from jfgm.simulation import MODELS, Population, build_population

KEY = jax.random.key(0)
ROOT = linalg.toeplitz([1, 0.5, 0.1])


def own(mix):
    return Population(adjacency=~np.eye(3, dtype=bool), components=2, mix=mix, noise=0.0)


@pytest.mark.parametrize(("model", "p"), [*((model, 13) for model in MODELS), ("A", 2)])
def test_the_traced_mixing_is_the_one_that_simulate_uses(model, p):
    population = build_population(model, 3, p=p)
    assert_array_equal(population.adjacency, jfgm.simulate(model, 3, 1, p).adjacency)
    white = np.random.default_rng(0).normal(size=(3, p, population.components))
    traced = jax.jit(lambda population, white: population.mix(white))(population, white)
    assert_allclose(traced, population.mix(white), atol=2e-4)


def test_samples_have_the_populations_covariance():
    population = build_population("C", 1, p=3)
    sample = jax.jit(lambda key: population.sample(key, 40_000, time_points=8))(KEY)
    expected = np.einsum("tk,jklm,sm->jtls", sample.basis, population.covariance(), sample.basis)
    expected = expected.reshape(24, 24) + population.noise**2 * np.eye(24)
    found = np.cov(np.reshape(sample.curves, (-1, 24)).T)
    assert_allclose(found, expected, atol=0.03 * expected.max())


def test_stacked_populations_are_sampled_in_one_program():
    populations = [build_population("D", seed, p=8) for seed in range(3)]
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), *populations)
    keys = jax.random.split(KEY, 3)
    draw = jax.jit(lambda population, key: population.sample(key, 4, time_points=6))
    batch = jax.vmap(draw)(stack, keys)
    assert_array_equal(batch.adjacency, [each.adjacency for each in populations])
    assert_allclose(batch.curves[2], draw(populations[2], keys[2]).curves, atol=1e-5)
    assert_array_equal(batch.grid, np.arange(1, 7) / 6)
    with pytest.raises(jfgm.InputError, match="vmap"):
        stack.sample(KEY)


def test_a_users_mixing_is_sampled_alike_in_numpy_and_in_jax():
    draw = jax.jit(lambda population: population.sample(KEY, 4, time_points=6).curves)
    expected = draw(own(lambda white: jnp.einsum("jk,nkm->njm", ROOT, white)))
    in_numpy = own(lambda white: np.einsum("jk,nkm->njm", ROOT, np.asarray(white)))
    for population in (in_numpy, build_population(in_numpy)):
        assert_allclose(draw(population), expected, atol=1e-5)


def test_a_nonlinear_mixing_in_numpy_is_simulated_but_not_traced():
    population = own(np.sinh)
    assert jfgm.simulate(population, 0, 4).curves.shape == (4, 3, 100)
    with pytest.raises(jfgm.InputError, match="neither linear"):
        population.sample(KEY)


def test_the_noise_has_a_gradient():
    population = replace(own(lambda white: 0 * white), noise=0.5)

    def power(noise):
        return jnp.mean(population.sample(KEY, 4, time_points=6, noise=noise).curves ** 2)

    value, slope = jax.jit(jax.value_and_grad(power))(0.3)
    assert_allclose(slope, 2 * value / 0.3, rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda population: population.sample(jax.random.split(KEY)), "vmap"),
        (lambda population: population.sample(0.5), "key must be"),
        (lambda population: population.sample(KEY, 0), "n must be"),
        (lambda population: jax.jit(population.sample)(KEY, 4), "static"),
        (lambda population: population.sample(KEY, noise=-1), "noise"),
        (lambda _: jax.jit(lambda key: build_population("D", key))(KEY), r"sample\(key\)"),
        (lambda _: build_population(lambda random, p: np.eye(p)), "must return a Population"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(jfgm.InputError, match=message):
        call(build_population("D", 0, p=8))


@pytest.mark.slow
def test_one_program_goes_from_eight_keys_to_the_published_auc():
    population = build_population("B", 0, p=50)

    def area(key):
        sample = population.sample(key, n=100)
        scores = jfgm.project(sample.curves, FPCA(5, continuous=True))
        lambdas = jfgm.lambda_max(scores).max() * jnp.linspace(1, 0, 100)[:-1]
        path = jfgm.neighborhood_path(scores, lambdas)
        return jfgm.metrics.auc(path.adjacency("and"), sample.adjacency), path.converged.all()

    areas, converged = jax.jit(jax.vmap(area))(jax.random.split(KEY, 8))
    assert converged.all()
    assert len(set(areas.tolist())) == 8
    assert float(areas.mean()) == pytest.approx(0.969, abs=0.02)
