import jax.numpy as jnp
import numpy as np
import pytest

from jfgm.core.refit import solve_ridge


@pytest.mark.parametrize("xp", [np, jnp])
def test_a_hermitian_matrix_is_inverted_and_not_its_conjugate(xp):
    root = np.random.default_rng(0).normal(size=(4, 8, 2)) @ np.array([1, 1j])
    gram = np.complex64(root @ root.conj().T)
    found = solve_ridge(xp.asarray(gram), xp.eye(4, dtype=gram.dtype), 0)
    np.testing.assert_allclose(found, np.linalg.inv(gram), atol=1e-4)
