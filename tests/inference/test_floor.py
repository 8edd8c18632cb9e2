"""The proof that a floor has edges, against the fits of hidden signals that it spares."""

import numpy as np
import pytest

import jfgm
from jfgm.inference import pooling
from jfgm.inference.factors.hidden import without_hidden
from jfgm.inference.rules import RULES
from jfgm.inference.spectra.noise import are_correlated, must_stay_correlated

NODES, ROWS = 24, 1e5


def paired(pairs, correlation):
    covariance = np.eye(NODES)
    for first in range(0, 2 * pairs, 2):
        covariance[first, first + 1] = covariance[first + 1, first] = correlation
    return covariance


@pytest.mark.parametrize("signals", [0, 1, 2, 3])
def test_no_proof_where_signals_of_any_strength_explain_the_correlations(signals):
    rng = np.random.default_rng(signals)
    for _ in range(200):
        loadings = rng.standard_cauchy((NODES, signals)) * (rng.random((NODES, signals)) < 0.7)
        signs = np.triu(rng.choice([-1, 1], (NODES, NODES), p=[0.1, 0.9]), 1)
        rest = np.eye(NODES) + 0.99 * RULES.negligible_correlation * (signs + signs.T)
        units = np.exp(rng.normal(size=NODES))
        covariance = (rest + loadings @ loadings.T) * np.outer(units, units)
        assert not must_stay_correlated(covariance, ROWS, signals, RULES)


@pytest.mark.parametrize(
    ("pairs", "correlation", "rows", "proved"),
    [
        (5, 0.32, ROWS, True),  # the bound is 5 * 0.05 / (1 - 4 * 0.05) = 0.3125
        (5, -0.32, ROWS, True),
        (5, 0.31, ROWS, False),
        (4, 0.9, ROWS, False),
        (12, 1, ROWS, True),
        (12, 0.9, 100, False),
    ],
)
def test_five_separate_pairs_are_more_than_two_signals(pairs, correlation, rows, proved):
    assert must_stay_correlated(paired(pairs, correlation), rows, 2, RULES) == proved


def test_what_is_proved_holds_after_any_signals_are_removed():
    rng, covariance = np.random.default_rng(0), paired(5, 0.4)[None]
    assert must_stay_correlated(covariance[0], ROWS, 2, RULES)
    for _ in range(100):
        loadings = rng.normal(size=(1, NODES, 2)) * (np.arange(NODES) < 10)[None, :, None]
        left = without_hidden(covariance, None, loadings, np.eye(NODES)[None], RULES).covariance
        assert are_correlated(left[0], ROWS, RULES)


def test_too_few_nodes_and_copies_of_one_prove_nothing():
    assert not must_stay_correlated(paired(4, 0.9)[:9, :9], ROWS, 2, RULES)
    assert not must_stay_correlated(np.ones((NODES, NODES), np.float32), ROWS, 2, RULES)


def test_the_proof_leaves_the_graph_as_the_search_finds_it(monkeypatch):
    rng = np.random.default_rng(0)
    smooth = 3 * rng.normal(size=(80, NODES, 4)) @ np.cos(np.outer(range(4), np.linspace(0, 3, 60)))
    curves = np.linalg.cholesky(paired(12, 0.7)) @ (smooth + rng.normal(size=smooth.shape))
    proofs = []

    def recorded(*arguments):
        proofs.append(must_stay_correlated(*arguments))
        return proofs[-1]

    monkeypatch.setattr(pooling, "must_stay_correlated", recorded)
    quick = jfgm.inference.pair_tests(curves)
    monkeypatch.setattr(pooling, "must_stay_correlated", lambda *arguments: False)
    searched = jfgm.inference.pair_tests(curves)
    assert proofs == [True]
    np.testing.assert_array_equal(quick.z, searched.z)
