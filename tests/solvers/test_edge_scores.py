import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from jfgm.projection import FPCA

CURVES = np.random.default_rng(0).normal(size=(12, 6, 10))
SCORES = CURVES[:, :, :2]
LAMBDAS = np.array([5, 0.6, 0.3])


@pytest.mark.parametrize(
    "projection, options",
    [
        (FPCA(2), {"ridge": 0.1, "weights": np.linspace(0.5, 2, 36).reshape(6, 6)}),
        pytest.param(FPCA(2, kind="gy"), {"blocks": "diagonal"}, marks=pytest.mark.slow),
    ],
)
def test_cold_scores_are_the_graph(projection, options):
    scores = jfgm.project(CURVES * 3, projection)
    options = options | {"tol": 1e-6, "keep_coef": True}
    path = jfgm.neighborhood_path(scores, LAMBDAS, **options)
    assert (path.adjacency("and") != path.adjacency("or")).any()
    for rule in ("and", "or"):
        soft = jfgm.edge_scores(scores, LAMBDAS, rule=rule, temperature=1e-5, **options)
        np.testing.assert_allclose(soft, path.adjacency(rule), atol=1e-3)


@pytest.mark.slow
def test_absent_and_present_edges_have_the_right_gradient(x64):
    soft = jax.jit(lambda x, move: jax.jvp(edges, (x,), (move,)))

    def edges(scores):
        return jfgm.edge_scores(scores, LAMBDAS[1:], temperature=0.3, tol=1e-13)

    move = 1e-5 * CURVES[:, :, 2:4]
    values, change = soft(SCORES, move)
    expected = (soft(SCORES + move, move)[0] - soft(SCORES - move, move)[0]) / 2
    np.testing.assert_allclose(change, expected, rtol=1e-4, atol=1e-12)
    pairs = jnp.triu_indices(6, 1)
    assert values[0][pairs].min() < 0.1 and (change[0][pairs] != 0).all()


@pytest.mark.parametrize("options", [{"rule": "xor"}, {"temperature": 0}])
def test_bad_options_are_named(options):
    with pytest.raises(jfgm.InputError, match=next(iter(options))):
        jfgm.edge_scores(SCORES, LAMBDAS, **options)
