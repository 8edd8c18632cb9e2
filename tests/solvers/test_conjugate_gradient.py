import jax
import jax.numpy as jnp
import numpy as np

from jfgm.solvers.derivatives.conjugate_gradient import conjugate_gradient

RANDOM = np.random.default_rng(0)
METRIC = np.diag([1, 1, 0.5, 0.1, 1e-3, 0])
DESIGNS = RANDOM.normal(size=(2, 9, 6)) / 3
TARGETS = RANDOM.normal(size=(2, 6))


@jax.jit
def solve(designs, targets, max_steps):
    couplings = jnp.eye(6)[None] - designs.mT @ designs
    return conjugate_gradient(
        lambda blocks: blocks @ METRIC,
        lambda blocks: jnp.einsum("cqmk,ckl->cqml", blocks, couplings),
        targets[:, None, None],
        1e-6,
        max_steps,
    )[:, 0, 0]


def dense(member):
    coupling = np.eye(6) - DESIGNS[member].T @ DESIGNS[member]
    return np.linalg.solve(np.eye(6) - coupling @ METRIC, TARGETS[member])


def test_matches_a_dense_solve_at_any_scale():
    scales = np.array([[1e-25], [1e25]])
    found = np.asarray(solve(DESIGNS, scales * TARGETS, 50)) / scales
    np.testing.assert_allclose(found, [dense(0), dense(1)], rtol=1e-3)


def test_a_singular_member_is_nan_and_spares_the_other():
    designs = DESIGNS.copy()
    designs[0, :, 0] = designs[0, :, 1]
    found = solve(designs, TARGETS, 50)
    assert np.isnan(found[0]).all()
    np.testing.assert_allclose(found[1], dense(1), rtol=1e-3)


def test_running_out_of_steps_is_nan_but_a_zero_target_needs_none():
    found = solve(DESIGNS, TARGETS * [[1], [0]], 1)
    assert np.isnan(found[0]).all() and not found[1].any()
