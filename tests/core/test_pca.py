import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from jfgm.core import pca

SAMPLES = np.random.default_rng(0).normal(size=(9, 4))


@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES.T], ids=["tall", "wide"])
@pytest.mark.parametrize("kind", [np.asarray, jnp.asarray])
def test_both_forms_give_numpys_eigenvectors(samples, kind):
    variances, directions = (part[..., :-4:-1] for part in np.linalg.eigh(samples.T @ samples))
    directions *= np.sign(directions[np.abs(directions).argmax(axis=0), range(3)])
    for found in (
        pca.from_samples(kind(samples), 3),
        pca.from_covariance(kind(samples.T @ samples), 3),
    ):
        assert isinstance(found.directions, np.ndarray) == (kind is np.asarray)
        np.testing.assert_allclose(found.variances, variances, rtol=1e-5)
        np.testing.assert_allclose(found.directions, directions, atol=1e-5)


def test_a_covariance_of_low_rank_has_two_derivatives(x64):
    leading = jax.jit(lambda covariance: pca.from_covariance(covariance, 2))
    check_grads(leading, (jnp.asarray(SAMPLES @ SAMPLES.T),), 2, ["fwd"], 1e-6, 1e-6, 1e-6)


@pytest.mark.parametrize("shape", [(500, 5), (5, 500)])
def test_the_svd_is_square_since_cuda_would_compute_its_long_side_in_full(shape):
    program = str(jax.make_jaxpr(lambda samples: pca.from_samples(samples, 2))(jnp.ones(shape)))
    (line,) = (line for line in program.splitlines() if "= svd[" in line)
    assert "500" not in line
