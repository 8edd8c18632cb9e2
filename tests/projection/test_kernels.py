import numpy as np
import pytest
from matplotlib.figure import Figure

import jfgm
from jfgm.projection import FPCA, Fourier
from jfgm.simulation.population import Population

RANDOM = np.random.default_rng(0)
CURVES = RANDOM.normal(size=(9, 3, 10))
COEF = RANDOM.normal(size=(3, 3, 2, 2))


@pytest.mark.parametrize("kind", ["gx", "gy"])
def test_a_kernel_predicts_what_its_block_predicts(kind):
    scores = jfgm.project(CURVES, FPCA(2, kind=kind), center=False)
    inputs = scores.values if kind == "gx" else scores.coordinates @ scores.rotations[2]
    kernel = np.asarray(jfgm.regression_kernel(scores, COEF, 2, 1))
    expected = np.asarray(inputs)[:, 1] @ COEF[2, 1] @ np.asarray(scores.basis)[2].T
    np.testing.assert_allclose(CURVES[:, 1] @ kernel.T / 10, expected, atol=1e-5)
    assert np.linalg.norm(kernel) / 10 == pytest.approx(np.linalg.norm(COEF[2, 1]), rel=1e-5)


def test_diagonal_blocks():
    scores = jfgm.project(CURVES, Fourier(2))
    np.testing.assert_allclose(
        jfgm.regression_kernel(scores, COEF.diagonal(axis1=2, axis2=3), 0, 1),
        jfgm.regression_kernel(scores, COEF * np.eye(2), 0, 1),
    )


@pytest.mark.slow
def test_the_estimate_approaches_the_true_kernel():
    block = np.array([[0.2, 0.6], [0, -0.3]])  # not symmetric, so that a transposition shows
    precision = np.block([[np.eye(2), block], [block.T, np.eye(2)]]).reshape(2, 2, 2, 2)
    simulation = jfgm.simulate(
        Population.from_precision(precision), 0, 5000, time_points=8, noise=0
    )
    scores = jfgm.project(simulation, Fourier(2))
    path = jfgm.neighborhood_path(scores, [1e-3], keep_coef=True)
    truth = jfgm.theory.true_kernel(simulation, 0, 1)
    error = jfgm.regression_kernel(scores, path.coef[0], 0, 1) - truth
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(truth)


@pytest.mark.parametrize(
    "coef, target, source, message",
    [(None, 0, 1, "keep_coef"), (COEF, 0, 3, "from 0 to 2"), (COEF, 1, 1, "itself")],
)
def test_bad_input_names_its_cause(coef, target, source, message):
    with pytest.raises(jfgm.InputError, match=message):
        jfgm.regression_kernel(jfgm.project(CURVES, Fourier(2)), coef, target, source)


def test_the_plot_puts_the_target_on_the_vertical_axis_and_zero_mid_scale():
    ax = jfgm.plotting.kernel([[0, 2], [-1, 0]], target="a", source="b", ax=Figure().subplots())
    (mesh,) = ax.collections
    assert mesh.get_array()[0, 1] == 2 and mesh.get_clim() == (-2, 2)
    assert ax.get_ylabel().endswith("of a") and ax.get_xlabel().endswith("of b")
