import numpy as np
import pytest
from scipy import interpolate

from jfgm.core.errors import InputError
from jfgm.projection import FPCA, BSpline, Fourier, choose_size

TIMES = np.arange(1, 41) / 40
KNOTS = np.r_[0, 0, 0, np.linspace(0, 1, 4), 1, 1, 1]
SPLINES = interpolate.BSpline.design_matrix(TIMES, KNOTS, 3).toarray()


def curves_in(functions):
    random = np.random.default_rng(0)
    signal = random.normal(size=(30, 3, functions.shape[1])) @ functions.T
    return signal + 0.1 * random.normal(size=signal.shape)


@pytest.mark.parametrize("kind", ["gx", "gy"])
def test_errors_match_the_papers_recipe(kind):
    curves = curves_in(SPLINES)
    centred = curves - curves.mean(axis=0)
    expected = np.zeros(3)
    for held in np.split(np.arange(40), 5):
        kept = np.setdiff1d(np.arange(40), held)
        for node in range(3):
            fits = SPLINES @ np.linalg.lstsq(SPLINES[kept], centred[:, node, kept].T)[0]
            basis = np.linalg.svd(fits)[0][:, :2]
            tried = centred.reshape(-1, 40) if kind == "gy" else centred[:, node]
            predicted = basis[held] @ np.linalg.lstsq(basis[kept], tried[:, kept].T)[0]
            expected[node] += np.mean((predicted.T - tried[:, held]) ** 2) / 5
    choice = choose_size(curves, [FPCA(2, kind=kind, smoother=BSpline(6))])
    np.testing.assert_allclose(choice.errors[0], expected, rtol=1e-3)


def test_finds_the_size_of_a_fixed_basis():
    angle = 2 * np.pi * TIMES
    curves = curves_in(np.c_[np.ones(40), np.sin(angle), np.cos(angle)])
    assert choose_size(curves, map(Fourier, (2, 3, 5))).best == Fourier(3)


@pytest.mark.slow
def test_the_default_grid_finds_the_rank_and_the_smoother():
    curves = curves_in(SPLINES @ np.array([[1, -2, 3, -3, 2, -1], [2, 2, -3, -3, 2, 2]]).T)
    assert choose_size(curves, interleaved=True).best == FPCA(2, smoother=BSpline(6))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 41}, "cannot be split"),
        ({"candidates": []}, "no candidates"),
        ({"candidates": [FPCA(2, smoother=None)]}, "without a smoother"),
        ({"candidates": [FPCA(7, smoother=BSpline(6))]}, "larger smoother"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        choose_size(curves_in(SPLINES), **options)
