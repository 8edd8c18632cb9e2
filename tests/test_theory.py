import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import jfgm
from jfgm.projection import FPCA, BSpline, Fourier
from jfgm.simulation.population import Population
from jfgm.theory import basis_quality, true_kernel


@pytest.fixture(scope="module")
def model_a():
    return jfgm.simulate("A", 0, n=2, p=6, time_points=32)


def test_the_fourier_basis_leaks_nothing_in_model_d(x64):
    simulation = jfgm.simulate("D", 0, n=2, p=12, time_points=32)
    quality = basis_quality(simulation, Fourier(5))
    np.testing.assert_allclose(quality.omega, 0, atol=1e-12)
    np.testing.assert_allclose(quality.criterion, 0, atol=1e-12)
    linked = simulation.adjacency.any(axis=1)
    assert 0 < linked.sum() < 12
    diagonal = np.linalg.inv(simulation.population.covariance()[:, 0, :, 0])[0, 0]
    np.testing.assert_allclose(quality.tau, np.where(linked, 0.5 * 5**0.5 / diagonal, np.inf))
    assert np.array_equal(np.isinf(quality.kappa), ~linked)


def test_model_a_leaks_until_the_basis_is_complete(x64, model_a):
    assert basis_quality(model_a, Fourier(5)).omega.min() > 0.01
    np.testing.assert_allclose(basis_quality(model_a, Fourier(15)).omega, 0, atol=1e-12)
    assert np.isinf(basis_quality(model_a, Fourier(16)).criterion).all()


@pytest.mark.parametrize("kind", ["fixed", "gy"])
def test_quantities_follow_their_definitions(x64, model_a, kind):
    """Rotate the model into the completed basis, then take blocks as section 4 does."""
    node, near, others = 2, [0, 1, 3, 4], [0, 1, 3, 4, 5]
    covariance = model_a.population.covariance()
    if kind == "gy":
        turn = np.linalg.eigh(covariance[node, :, node])[1][:, ::-1]
        covariance = np.einsum("ab,jakc,cd->jbkd", turn, covariance, turn)
    inputs = covariance[others][:, :, others].reshape(75, 75)
    truth = np.linalg.solve(inputs, covariance[others][:, :, node].reshape(75, 15))
    truth = truth.reshape(5, 15, 15)
    leaks = np.einsum("kaq,kalm->lqm", truth[:, 5:, :5], covariance[others][:, 5:, others, :5])
    omega = np.linalg.norm(leaks, axis=(1, 2)).max()
    kappa = np.linalg.eigvalsh(covariance[near][:, :5, near, :5].reshape(20, 20))[0]
    tau = np.linalg.norm(truth[:4, :5, :5], axis=(1, 2)).min()

    projection = FPCA(5, kind="gy", smoother=None) if kind == "gy" else Fourier(5)
    found = [value[node] for value in jax.tree.leaves(basis_quality(model_a, projection))]
    np.testing.assert_allclose(found, [omega, kappa, tau, omega / kappa**0.5 / tau], rtol=1e-8)


@pytest.mark.slow
def test_the_criterion_is_differentiable_in_the_basis(x64, model_a):
    criterion = jax.jit(lambda basis: basis_quality(model_a, basis).criterion)
    check_grads(criterion, (BSpline(5)(jnp.arange(1, 33) / 32),), order=1, eps=1e-7)


def test_true_kernels_leave_residuals_uncorrelated_with_the_other_nodes(model_a):
    basis = model_a.basis
    covariance = np.einsum("ta,jakb,sb->jkts", basis, model_a.population.covariance(), basis)
    predicted = sum(true_kernel(model_a, 0, k) @ covariance[k] / 32 for k in range(1, 6))
    np.testing.assert_allclose(predicted[1:], covariance[0, 1:], atol=1e-8)
    assert not true_kernel(model_a, 0, 3).any()


def test_models_without_a_theory_are_refused(model_a):
    copies = Population(adjacency=~np.eye(2, dtype=bool), components=1, mix=lambda z: z[:, [0, 0]])
    for model, message in [
        (jfgm.simulate(copies, 0, n=2), "singular"),
        (jfgm.simulate("A", 0, n=2, p=3, time_points=8), "more time points"),
        (model_a.curves, "known model"),
    ]:
        with pytest.raises(jfgm.InputError, match=message):
            basis_quality(model, Fourier(1))
