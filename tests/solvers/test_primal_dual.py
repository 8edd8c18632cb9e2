"""The solver of FPCA-gY, against ADMM and against the gap on each node's own design."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from jfgm.projection import FPCA, BSpline
from jfgm.solvers import admm
from jfgm.solvers.execution import plan
from jfgm.solvers.primal_dual import PrimalDual
from tests.reference import correlated_scores, worst_gy_gap
from tests.solvers.test_path import own_grids


@pytest.mark.slow
def test_on_orthogonal_rows_it_takes_the_steps_of_admm(x64, monkeypatch):
    moved = admm.moved  # which must measure the dual's way alike for both, to give the same rho
    monkeypatch.setattr(admm, "moved", lambda *arguments: moved(*arguments[:5]))
    scores = correlated_scores(0, 30, 6, 2)
    lambdas = own_grids(scores, np.array([0.8, 0.7, 0.6, 0.1, 0.09]))
    found, expected = (
        jfgm.neighborhood_path(scores, lambdas, 1e-9, solver=solver, keep_coef=True)
        for solver in (PrimalDual(), "admm")
    )
    assert expected.steps.max() > 16  # so rho has changed within a solve
    np.testing.assert_array_equal(found.steps, expected.steps)
    np.testing.assert_allclose(found.coef, expected.coef, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("most_bytes", [np.inf, 0], ids=["narrowed", "shared"])
def test_gy_converges_on_nodes_of_very_unequal_size(monkeypatch, most_bytes):
    """Rho falls without end here, if its balance overlooks the coordinates that a node drops."""
    monkeypatch.setattr(plan, "MOST_NARROWED_BYTES", most_bytes)
    random = np.random.default_rng(0)
    sizes = 10 ** random.uniform(-1.5, 1.5, (1, 30, 2)).repeat(3, axis=2)
    values = (random.normal(size=(40, 30, 6)) + random.normal(size=(40, 1, 6)) / 2) * sizes
    rotations = np.linalg.svd(values.swapaxes(0, 1), full_matrices=False)[2][:, :3].mT
    scores = dataclasses.replace(
        jfgm.project(random.normal(size=(40, 30, 12)), FPCA(3, kind="gy", smoother=BSpline(6))),
        values=jnp.asarray(np.einsum("nks,ksm->nkm", values, rotations), "float32"),
        coordinates=jnp.asarray(values, "float32"),
        rotations=jnp.asarray(rotations, "float32"),
    )
    lambdas = own_grids(scores, np.geomspace(1, 0.005, 30))
    path = jfgm.neighborhood_path(scores, lambdas, keep_coef=True)
    assert np.all(path.converged) and worst_gy_gap(scores, path) <= 1.1e-4
