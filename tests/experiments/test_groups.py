import numpy as np
import pandas as pd
import pytest

from experiments import groups
from experiments.groups_data import CHAIN_NODES, CHANGED, chain, fudge_group


def test_the_chain_has_the_partial_correlations_that_it_is_given():
    levels = chain(np.random.default_rng(0), np.full(6000, -0.2), size=1).mean(axis=2)
    expected = np.eye(CHAIN_NODES) - 0.3 * np.eye(CHAIN_NODES, k=1)
    expected[CHANGED, CHANGED + 1] = 0.2
    np.testing.assert_allclose(np.triu(np.linalg.inv(np.cov(levels.T))), expected, atol=0.07)


def test_each_of_fudges_scores_has_a_fifth_of_the_time():
    curves = fudge_group(np.random.default_rng(0), np.diag([1e6, 1e-2, 1e6, 1e6, 1e6]))
    spreads = curves[:, 0].std(axis=0).reshape(5, 40).max(axis=1)
    np.testing.assert_allclose(spreads, [0.6, 20, 0.6, 0.6, 0.6], rtol=0.2)


@pytest.mark.slow
def test_the_command_writes_a_table(tmp_path, monkeypatch):
    first = next(groups.CHECKS["power"](None))
    monkeypatch.setitem(groups.CHECKS, "power", lambda data: [first])
    assert groups.main(["--quick", "--parts", "power", "planted", "--out", str(tmp_path)]) == 0
    assert pd.read_csv(tmp_path / "power.csv").loc[0, "AUC"] > 0.9
