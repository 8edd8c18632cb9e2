import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import pywt
from scipy import interpolate

from jfgm.core.errors import InputError
from jfgm.curves import Curves
from jfgm.projection import FPCA, BSpline, Fourier, Wavelet, project, smooth

TIMES = np.arange(1, 33) / 32
CURVES = np.random.default_rng(0).normal(size=(12, 3, 32)).cumsum(axis=2) + 2


def splines(times, size, degree=3):
    knots = np.r_[[0] * degree, np.linspace(0, 1, size - degree + 1), [1] * degree]
    return interpolate.BSpline.design_matrix(times, knots, degree).toarray()


def smoothed(size):
    design = splines(TIMES, size)
    return CURVES @ np.linalg.pinv(design).T @ design.T


def components(curves, size):
    """The leading eigenfunctions of the covariance summed over the given nodes."""
    centred = (curves - curves.mean(axis=0)).reshape(-1, len(TIMES))
    return np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :size] * len(TIMES) ** 0.5


@pytest.mark.parametrize("size, degree", [(5, 3), (9, 2), (4, 0), (2, 3)])
def test_splines_are_scipys(size, degree):
    values = jax.jit(BSpline(size, degree=degree))(jnp.asarray(TIMES))
    np.testing.assert_allclose(values, splines(TIMES, size, min(degree, size - 1)), atol=1e-6)


@pytest.mark.parametrize("moments", [1, 2, 4])
def test_wavelets_are_those_of_pywavelets(moments):
    values = Wavelet(8, moments=moments)(jnp.arange(1, 4097) / 4096)
    for index in range(8):
        levels = np.split(np.eye(1, 4096, index)[0], 2 ** np.arange(12))
        expected = 64 * pywt.waverec(levels, f"db{moments}", mode="periodization")
        np.testing.assert_allclose(values[:, index], expected, atol=1e-5)


def test_fourier_scores_are_the_coefficients():
    curve = 3 + 2**0.5 * (2 * np.sin(2 * np.pi * TIMES) - np.cos(4 * np.pi * TIMES))
    scores = project(curve[None, None], Fourier(5))
    np.testing.assert_allclose(np.asarray(scores)[0, 0], [3, 2, 0, 0, -1], atol=1e-5)


def test_a_full_fourier_basis_keeps_the_curves():
    np.testing.assert_allclose(smooth(CURVES, Fourier(32)), CURVES, atol=1e-4)


def test_smoothing_is_least_squares():
    np.testing.assert_allclose(smooth(CURVES, BSpline(7)), smoothed(7), atol=1e-4)


@pytest.mark.parametrize("kind", ["gx", "gy", "pooled"])
@pytest.mark.parametrize("splines", [7, None])
def test_fpca_is_the_eigenbasis_of_the_smoothed_curves(kind, splines):
    scores = project(CURVES, FPCA(3, kind=kind, smoother=splines and BSpline(splines)))
    curves = smoothed(splines) if splines else CURVES
    for node in range(3):
        expected = components(curves if kind == "pooled" else curves[:, node], 3)
        basis = np.asarray(scores.basis)[0 if kind == "pooled" else node]
        np.testing.assert_allclose(np.abs(basis.T @ expected / 32), np.eye(3), atol=1e-4)
        inner = (curves if kind == "gy" else curves - curves.mean(axis=0)) @ basis / 32
        np.testing.assert_allclose(scores.values[:, node], inner[:, node], atol=1e-4)
        share = inner[:, node].var(axis=0) / CURVES[:, node].var(axis=0).mean()
        np.testing.assert_allclose(scores.explained[node], share, atol=1e-5)
        if kind == "gy":
            design = np.asarray(scores.coordinates) @ np.asarray(scores.rotations[node])
            np.testing.assert_allclose(design, inner, atol=1e-4)


def test_an_uneven_grid_is_weighted_by_its_spacing():
    grid = np.linspace(0, 1, 400) ** 3
    scores = project(grid[None, None], Fourier(1), grid=grid)
    assert scores.values.item() == pytest.approx(0.5, abs=5e-3)  # the plain mean is 0.25


def test_the_unit_of_time_and_a_large_offset_do_not_matter():
    expected = project(CURVES, FPCA(3, smoother=BSpline(7))).values
    moved = Curves(CURVES + 1e8, grid=1.7e9 + 2 * np.arange(32))
    np.testing.assert_allclose(
        project(moved, FPCA(3, smoother=BSpline(7))).values, expected, atol=1e-4
    )


def test_a_users_basis_is_orthonormalised_in_order():
    class Powers(eqx.Module):
        exponents: jax.Array

        def __call__(self, times):
            return times[:, None] ** self.exponents[None, :]

    powers = np.vander(TIMES, 3, increasing=True)
    orthogonal, triangle = np.linalg.qr(powers)
    expected = CURVES @ (orthogonal * np.sign(np.diag(triangle))) / 32**0.5
    for basis in (Powers(jnp.arange(3.0)), powers):
        np.testing.assert_allclose(project(CURVES, basis).values, expected, atol=1e-4)


def test_a_dead_node_has_zero_scores():
    curves = CURVES.copy()
    curves[:, 1] = 0.1
    scores = project(curves, FPCA(3, smoother=BSpline(7)))
    assert not np.asarray(scores)[:, 1].any()
    assert not np.asarray(scores.explained)[1].any()


def test_fewer_subjects_than_components():
    scores = project(CURVES[:3], FPCA(5))
    np.testing.assert_allclose(scores.values[:, :, 2:], 0, atol=1e-4)
    np.testing.assert_allclose(scores.basis[0].T @ scores.basis[0] / 32, np.eye(5), atol=1e-5)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: Fourier(0), "at least 1"),
        (lambda: BSpline(2.5), "whole number"),
        (lambda: Wavelet(4, moments=40), "at most 20"),
        (lambda: FPCA(3, kind="gz"), "'gx', 'gy' or 'pooled'"),
        (lambda: project(CURVES, FPCA(6)), "larger smoother"),
        (lambda: project(CURVES, Fourier(33)), "32 time points"),
        (lambda: project(CURVES, "fourier"), "is no basis"),
        (lambda: project(CURVES, Fourier), "is no basis"),
        (lambda: project(CURVES, np.ones((32, 3))), "linearly dependent"),
        (lambda: project(CURVES, np.ones((3, 32))), r"shape \(32, M\)"),
        (lambda: project(CURVES[0], Fourier(3)), "subjects, nodes, time points"),
        (lambda: project(CURVES.astype(str), Fourier(3)), "real array"),
        (lambda: project(CURVES * np.nan, Fourier(3)), "subject 0, node 0, time point 0"),
        (lambda: project(np.ma.masked_less(CURVES, 0), Fourier(3)), "is missing"),
        (lambda: project(CURVES, lambda times: np.vander(times, 3)), "must use jax.numpy"),
        (lambda: project(CURVES * 1e30, Fourier(3)), "too large"),
        (lambda: project(CURVES, Fourier(3), grid=-TIMES), "increasing"),
        (lambda: project(CURVES, Fourier(3), grid=TIMES[1:]), "one grid of 32"),
        (lambda: smooth(CURVES, FPCA(3)), "fixed basis"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_continuous_fpca_measures_the_fitted_splines_by_their_integral():
    scores = project(CURVES, FPCA(5, continuous=True))
    centred = CURVES[:, 1] - CURVES[:, 1].mean(axis=0)
    fits = np.linalg.lstsq(splines(TIMES, 5), centred.T, rcond=None)[0]
    # Four Gauss points on each side of the knot integrate a product of cubics exactly.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    at_nodes = splines(np.r_[nodes + 1, nodes + 3] / 4, 5) @ fits
    integrals = at_nodes.T @ (np.tile(weights, 2)[:, None] / 4 * at_nodes)
    values = np.asarray(scores)[:, 1]
    np.testing.assert_allclose(values @ values.T, integrals, atol=2e-4)
    np.testing.assert_allclose(scores.basis[1] @ values.T, splines(TIMES, 5) @ fits, atol=1e-4)
    np.testing.assert_allclose(centred @ scores.duals[1] / 32, values, atol=1e-4)
    with pytest.raises(InputError, match="callable smoother"):
        FPCA(5, smoother=None, continuous=True)
