import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from jfgm.projection import FPCA, BSpline, project

RANDOM = np.random.default_rng(1)
CURVES = RANDOM.normal(size=(8, 2, 12))


def subspace_loss(curves, projection):
    """Depends on the kept subspace, but not on rotations within it."""
    scores = project(curves, projection).values
    return jnp.sum(jnp.sin(jnp.einsum("ipm,jpm->pij", scores, scores)))


@pytest.mark.parametrize(
    "projection", [FPCA(2), FPCA(2, kind="gy", smoother=None), FPCA(2, kind="pooled")]
)
def test_scores_match_finite_differences(x64, projection):
    scores = jax.jit(lambda curves: project(curves, projection).values)
    check_grads(scores, (jnp.asarray(CURVES),), order=1, eps=1e-6, atol=1e-6, rtol=1e-6)


def test_derivatives_in_the_basis_and_the_grid(x64):
    def scores(basis, grid):
        return project(project(CURVES, BSpline(6), grid=grid).values, basis).values

    arguments = jnp.asarray(RANDOM.normal(size=(6, 3))), jnp.arange(12.0) ** 1.2
    check_grads(jax.jit(scores), arguments, order=1, eps=1e-6, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("spreads", [(3, 2, 0, 0), (3, 2, 1, 1), (2, 2, 1, 1)])
def test_low_rank_and_ties_leave_two_derivatives_exact(x64, spreads):
    left = np.linalg.qr(np.c_[np.ones(8), CURVES[:, 0, :4]])[0][:, 1:]
    right = np.linalg.qr(CURVES[:4, 1].T)[0]
    curves = jnp.asarray((left * spreads) @ right.T)[:, None]
    loss = jax.jit(lambda curves: subspace_loss(curves, FPCA(2, smoother=None)))
    check_grads(loss, (curves,), order=2, modes=["rev"], eps=1e-6, atol=1e-5, rtol=1e-6)


@pytest.mark.parametrize("smoother", [None, BSpline(6)])
def test_float32_gradients_are_finite_when_rank_is_below_the_size(smoother):
    curves = CURVES[:, :, :1] * np.linspace(1, 2, 12)
    curves[:, 1] = 0
    gradient = jax.jit(jax.grad(subspace_loss), static_argnums=1)(
        jnp.asarray(curves), FPCA(4, smoother=smoother)
    )
    assert gradient.dtype == jnp.float32
    assert 0 < np.abs(gradient).max() < 100


def test_vmap_matches_a_loop():
    batch = jnp.asarray(np.stack([CURVES, CURVES**2]))
    mapped = jax.vmap(lambda curves: project(curves, FPCA(2)).values)(batch)
    np.testing.assert_allclose(mapped[1], project(batch[1], FPCA(2)).values, atol=1e-5)


def test_the_hessian_is_right_with_a_flat_node(x64):
    def loss(step):
        curves = (jnp.asarray(CURVES) + step * CURVES[::-1]).at[:, 1].set(0)
        return jnp.sum(jnp.sin(project(curves, FPCA(3)).values))

    slope = jax.jit(jax.grad(loss))
    expected = (slope(0.1 + 1e-6) - slope(0.1 - 1e-6)) / 2e-6
    np.testing.assert_allclose(jax.jit(jax.hessian(loss))(0.1), expected, rtol=1e-6)
