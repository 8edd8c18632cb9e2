import tracemalloc

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jfgm import simulate
from jfgm.core.errors import InputError
from jfgm.simulation import MODELS, Population

LAGS = np.abs(np.subtract.outer(np.arange(15), np.arange(15)))
TRIDIAGONAL = (LAGS == 0) + 0.5 * (LAGS == 1)


def population(model, p, seed=0, **options):
    return simulate(model, seed, n=1, p=p, time_points=2, **options).population


def precision_of(population):
    covariance = population.covariance()
    size = covariance.shape[0] * covariance.shape[1]
    return np.linalg.inv(covariance.reshape(size, size))


def lag(p, distance):
    return np.eye(p, k=distance) + np.eye(p, k=-distance)


@pytest.mark.parametrize("p", [2, 50])
def test_model_a_is_the_printed_precision_shifted(p):
    printed = (
        np.kron(np.eye(p), np.where(LAGS == 0, 1, 0.5 / np.maximum(LAGS, 1)))
        + np.kron(lag(p, 1), 0.4 * TRIDIAGONAL)
        + np.kron(lag(p, 2), 0.2 * np.eye(15))
    )
    least = np.linalg.eigvalsh(printed)[0]
    if p == 50:
        assert round(least, 3) == -0.085
    shift = abs(least) + 0.05 if least < 0.05 else 0
    assert_allclose(precision_of(population("A", p)), printed + shift * np.eye(15 * p), atol=1e-9)


def test_model_b_alternates_and_cuts_its_last_run_short():
    expected = np.eye(24 * 15)
    for start, size in ((0, 10), (20, 4)):
        run = slice(15 * start, 15 * (start + size))
        band = np.eye(size) + 0.4 * lag(size, 1) + 0.2 * lag(size, 2)
        expected[run, run] = np.kron(band, TRIDIAGONAL)
    assert_allclose(precision_of(population("B", 24)), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_model_c_deals_its_edges_to_four_layers(seed):
    drawn = population("C", 50, seed)
    precision = precision_of(drawn).reshape(50, 5, 50, 5)
    first, second = np.nonzero(np.triu(drawn.adjacency))
    within = np.abs(np.einsum("jlkl->jkl", precision)[first, second]) > 1e-8
    layers = np.resize([1, 1, 2, 1, 2, 3, 1, 2, 3, 4, 1], len(first))
    assert_array_equal(within, layers[:, None] == np.arange(1, 6))
    assert (first < first.max()).sum() <= 0.05 * 1225 < len(first)
    assert_allclose(drawn.noise**2, 0.05 * np.einsum("jljl", drawn.covariance()) / 50)
    assert not drawn.notes


def test_model_c_says_when_it_is_indefinite():
    drawn = population("C", 150)
    assert "indefinite" in drawn.notes[0]
    assert abs(np.linalg.eigvalsh(drawn.covariance().reshape(750, 750))[0]) < 1e-9


def test_model_c_does_not_depend_on_eigenvector_signs(monkeypatch):
    expected = simulate("C", 0, n=3, p=20).curves
    eigh = np.linalg.eigh
    signs = np.resize([1, -1, -1], 100)
    monkeypatch.setattr(np.linalg, "eigh", lambda a: (eigh(a)[0], eigh(a)[1] * signs))
    assert_allclose(simulate("C", 0, n=3, p=20).curves, expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_model_d_takes_the_least_definite_diagonal(seed):
    drawn = population("D", 30, seed)
    precision = precision_of(drawn)
    level = round(2 * precision[0, 0]) / 2
    expected = np.kron(level * np.eye(30) + 0.5 * drawn.adjacency, np.eye(15))
    assert_allclose(precision, expected, atol=1e-8)
    assert 0 < np.linalg.eigvalsh(expected)[0] <= 0.5


def test_the_text_of_the_paper_stays_available():
    dominant = population("D", 30, diagonal="dominant")
    assert_allclose(precision_of(dominant)[0, 0], 0.5 * dominant.adjacency.sum(axis=1).max() + 0.5)
    rows, columns = population("C", 30, normalize="rows"), population("C", 30)
    assert_array_equal(rows.adjacency, columns.adjacency)
    assert np.abs(rows.covariance() - columns.covariance()).max() > 0.01


@pytest.mark.parametrize("model", "ABCD")
def test_the_graph_is_the_support_of_the_precision(model):
    drawn = population(model, 25)
    blocks = precision_of(drawn).reshape(2 * (25, drawn.components))
    support = np.abs(blocks).max(axis=(1, 3)) > 1e-8
    assert_array_equal(support, drawn.adjacency | np.eye(25, dtype=bool))


@pytest.mark.parametrize(("model", "second"), [("A", np.sin), ("C", np.cos)])
def test_curves_have_the_covariance_of_their_population(model, second):
    simulation = simulate(model, 1, n=8000, p=3, time_points=16)
    basis, drawn = simulation.basis, simulation.population
    assert_allclose(simulation.grid, np.arange(1, 17) / 16)
    assert_allclose(basis.T @ basis / 16, np.eye(drawn.components), atol=1e-12)
    assert_allclose(basis[:, 1], np.sqrt(2) * second(2 * np.pi * simulation.grid))
    expected = np.einsum("sa,jakb,tb->jskt", basis, drawn.covariance(), basis).reshape(48, 48)
    expected += drawn.noise**2 * np.eye(48)
    observed = np.cov(np.asarray(simulation.curves).reshape(8000, 48), rowvar=False)
    assert_allclose(observed, expected, atol=0.06 * expected.max())


def test_the_key_fixes_the_draw():
    first = simulate("D", jax.random.key(3), n=4, p=20)
    assert first.curves.dtype == np.float32
    for same in (3, jax.random.PRNGKey(3)):
        assert_array_equal(simulate("D", same, n=4, p=20).curves, first.curves)
    assert not np.array_equal(simulate("D", 4, n=4, p=20).adjacency, first.adjacency)
    quiet = simulate("D", 3, n=4, p=20, noise=0)
    assert_allclose(np.std(np.asarray(first.curves) - np.asarray(quiet.curves)), 0.5, rtol=0.05)


def test_model_a_needs_no_dense_matrix():
    tracemalloc.start()
    drawn = population("A", 1500)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert drawn.adjacency.sum() == 2 * (1499 + 1498)
    assert peak < 100e6


def test_a_users_model_joins_the_table(monkeypatch):
    precision = np.kron(np.eye(4) + 0.3 * lag(4, 1), [[1, 0.2], [0.2, 1]])
    chain = Population.from_precision(precision.reshape(4, 2, 4, 2))
    monkeypatch.setitem(MODELS, "chain", lambda random, p: chain)
    assert_allclose(precision_of(chain), precision, atol=1e-12)
    assert_array_equal(simulate("chain", 0, p=4).adjacency, lag(4, 1))
    assert_array_equal(simulate(chain, 0).curves, simulate("chain", 0, p=4).curves)
    with pytest.raises(InputError, match="positive definite"):
        Population.from_precision(-precision.reshape(4, 2, 4, 2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "Z"}, "choose from A, B, C, D"),
        ({"key": "seed"}, "key must be"),
        ({"p": 1}, "p must be"),
        ({"n": 2.5}, "n must be"),
        ({"noise": -1}, "noise must be"),
        ({"diagonal": "big"}, "diagonal must be"),
        ({"nodes": 5}, "nodes"),
        ({"n": 10**7, "p": 10**4}, "memory"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"model": "D", "key": 0} | change)
