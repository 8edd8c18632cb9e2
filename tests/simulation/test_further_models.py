import numpy as np
import pytest

import jfgm


@pytest.mark.parametrize("model", ["lagged", "own_bases"])
def test_the_graph_is_the_support_of_the_precision(model):
    sim = jfgm.simulate(model, 0, n=2, p=6)
    covariance = sim.population.covariance()
    side = 6 * sim.population.components
    precision = np.linalg.inv(covariance.reshape(side, side)).reshape(covariance.shape)
    support = np.abs(precision).max(axis=(1, 3)) > 1e-8
    np.testing.assert_array_equal(support & ~np.eye(6, dtype=bool), sim.adjacency)


def test_lagged_neighbours_are_uncorrelated_at_equal_times():
    sim = jfgm.simulate("lagged", 0, n=2, p=6)
    kernel = sim.basis @ sim.population.covariance()[2, :, 3] @ sim.basis.T
    np.testing.assert_allclose(np.diagonal(kernel), 0, atol=1e-10)
    assert np.abs(kernel).max() > 1


def test_own_bases_differ_and_their_spectra_decay_slowly():
    covariance = jfgm.simulate("own_bases", 0, n=2, p=6).population.covariance()
    (values, first), (_, second) = (np.linalg.eigh(covariance[j, :, j]) for j in (0, 1))
    np.testing.assert_allclose(values[::-1] / values[-1], 1 / np.arange(1, 21))
    assert abs(first[:, -1] @ second[:, -1]) < 0.7
