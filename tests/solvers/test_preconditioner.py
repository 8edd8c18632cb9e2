import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from jfgm.solvers.derivatives import implicit
from jfgm.solvers.derivatives.conjugate_gradient import conjugate_gradient
from jfgm.solvers.derivatives.preconditioner import block_jacobi
from jfgm.solvers.design import Design
from jfgm.solvers.penalty import GroupNorm
from jfgm.solvers.problem import for_each
from jfgm.solvers.regressions import Regressions


@pytest.mark.parametrize(("lam", "ridge"), [(1.0, 0.0), (1.0, 0.3), (0.0, 0.0)])
def test_the_closed_form_matches_a_dense_inverse(x64, lam, ridge):
    """On groups that are kept, barely kept, shrunk to zero, unpenalised and forbidden."""
    random = np.random.default_rng(0)
    step, diagonal = random.uniform(0.5, 2, 5), random.uniform(0.01, 3, (1, 2, 3, 5))
    descended = random.normal(size=diagonal.shape)
    weights = np.sqrt(np.sum(descended**2, axis=(1, 2))) / step * [0.4, 1 - 1e-6, 1.5, 0, 0.4]
    allowed = np.array([[True, True, True, True, False]])
    data = np.ones((4, 5, 3)), np.ones((4, 1, 2)), np.array([[lam]]), weights, allowed, ridge
    problems = Regressions(*map(jnp.asarray, data), GroupNorm()).problems(orthogonal=False)

    def matrix_of(function):
        return np.asarray(jax.jit(jax.jacfwd(function))(descended)).reshape(30, 30)

    shrink = matrix_of(lambda blocks: for_each(lambda one, b: one.prox(b, step), problems, blocks))
    dense = shrink @ np.linalg.inv(np.eye(30) + np.diag(diagonal.ravel() - 1) @ shrink)
    found = matrix_of(block_jacobi(problems, jnp.asarray(descended), jnp.asarray(step), diagonal))
    np.testing.assert_allclose(found, dense, rtol=1e-6, atol=1e-12)


def test_orthogonal_columns_of_unequal_variance_need_one_step(x64, monkeypatch):
    """X'X is then diagonal, so the preconditioner is exact. A second step would give NaN."""
    random = np.random.default_rng(1)
    x = np.linalg.qr(random.normal(size=(40, 12)))[0] * np.tile([20, 10, 5, 2], 3)
    y, move = x @ random.normal(size=(12, 2)), random.normal(size=(40, 2))
    monkeypatch.setattr(
        implicit, "conjugate_gradient", lambda *system: conjugate_gradient(*system[:-1], 1)
    )

    def coef(y):
        return jfgm.group_lasso(x.reshape(40, 3, 4), y, 0.5, tol=1e-13).coef

    differences = (coef(y + 1e-4 * move) - coef(y - 1e-4 * move)) / 2e-4
    np.testing.assert_allclose(jax.jvp(coef, (y,), (move,))[1], differences, atol=1e-5)


@pytest.mark.parametrize("batch", [(1, 3), (5, 3)], ids=["through the design", "through X'X"])
def test_the_normal_map(x64, batch):
    random = np.random.default_rng(2)
    columns, coef = random.normal(size=(2, 4, 9)), random.normal(size=(*batch, 2, 4))
    found = Design(jnp.asarray(columns)).normal_map(coef.shape)(jnp.asarray(coef))
    np.testing.assert_allclose(found, np.einsum("cqmk,mkr,nlr->cqnl", coef, columns, columns))
