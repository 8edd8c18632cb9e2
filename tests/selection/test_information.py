import numpy as np
import pytest

import jfgm
from jfgm.core.errors import InputError
from jfgm.selection import ebic

SCORES = np.random.default_rng(0).normal(size=(200, 6, 2)).cumsum(axis=1)
SCORES -= SCORES.mean(axis=0)
LAMBDAS = np.geomspace(10, 0.01, 12)


@pytest.mark.parametrize(("blocks", "coefficients"), [("full", 4), ("diagonal", 2)])
def test_the_criterion_is_the_formula_and_finds_the_chain(blocks, coefficients):
    path = jfgm.neighborhood_path(SCORES, LAMBDAS, blocks=blocks)
    found = ebic(SCORES, path, gamma=1, blocks=blocks)

    def fit(support):
        volume = 0
        for columns in [[0, 1]] if blocks == "full" else [[0], [1]]:
            x, y = SCORES[:, support][..., columns].reshape(200, -1), SCORES[:, 2, columns]
            left = y - x @ np.linalg.lstsq(x, y)[0]
            volume += np.linalg.slogdet(left.T @ left)[1]
        return 200 * volume + support.sum() * (coefficients * np.log(200) + 2 * np.log(5))

    expected = [
        fit(support) - fit(np.zeros(6, bool)) for support in np.asarray(path.norms)[:, 2] > 0
    ]
    np.testing.assert_allclose(found.criterion[:, 2], expected, atol=1e-3)
    chain = np.abs(np.subtract.outer(range(6), range(6))) == 1
    np.testing.assert_array_equal(found.neighbors & found.neighbors.T, chain)


def test_bad_input():
    path = jfgm.neighborhood_path(SCORES, LAMBDAS)
    with pytest.raises(InputError, match="6 nodes and the scores 4"):
        ebic(SCORES[:, :4], path)
    with pytest.raises(InputError, match="gamma"):
        ebic(SCORES, path, gamma=-1)
