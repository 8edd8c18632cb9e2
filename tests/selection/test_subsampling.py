import numpy as np
import pytest

import jfgm
from jfgm import metrics
from jfgm.core.errors import DataWarning, InputError
from jfgm.projection import FPCA, BSpline
from jfgm.selection import stars


@pytest.fixture(scope="module")
def sim():
    return jfgm.simulate("A", 0, p=16)


def test_stars_stops_before_the_instability_passes_its_limit(sim):
    scores = jfgm.project(sim, FPCA(5))
    lambdas = float(np.max(jfgm.lambda_max(scores))) * np.geomspace(1.5, 0.01, 20)
    found = stars(scores, lambdas, subsamples=8)
    upper = found.frequency[:, *np.triu_indices(16, 1)]
    np.testing.assert_allclose(found.instability, np.mean(2 * upper * (1 - upper), axis=1))
    assert found.instability[: found.chosen + 1].max() <= 0.05 < found.instability[found.chosen + 1]
    assert found.instability[-1] < 0.05
    assert metrics.f1(found.adjacency, sim) > 0.6
    assert metrics.ranking_auc(found.frequency.mean(axis=0), sim) > 0.9


@pytest.mark.slow
def test_a_choice_at_the_end_of_the_grid_is_warned_of(sim):
    scores = jfgm.project(sim, FPCA(3, kind="gy", smoother=BSpline(5)))
    with pytest.warns(DataWarning, match="even the last is stable"):
        assert not stars(scores, [200.0, 100.0], subsamples=2).adjacency.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambdas": [0.1, 0.2]}, "decreasing"),
        ({"size": 20}, "less than the 20 subjects"),
        ({"subsamples": 1}, "at least 2"),
        ({"limit": 0.5}, "limit"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        stars(np.ones((20, 3, 2)), **{"lambdas": [0.2, 0.1]} | options)


@pytest.mark.parametrize(
    ("shares", "advice"),
    [
        (np.geomspace(3e-4, 1e-4, 20), "joins most pairs. Add larger"),
        (np.geomspace(0.22, 0.2, 20), "too unstable. Add larger"),
        (np.geomspace(4, 3, 20), "Add smaller"),
        (np.repeat([3, 1e-4], 10), "between"),
    ],
)
@pytest.mark.filterwarnings("ignore::jfgm.ConvergenceWarning")
def test_the_advice_points_towards_the_choice(sim, shares, advice):
    scores = jfgm.project(sim, FPCA(5))
    with pytest.warns(DataWarning, match=advice):
        stars(scores, float(np.max(jfgm.lambda_max(scores))) * shares, subsamples=2)
