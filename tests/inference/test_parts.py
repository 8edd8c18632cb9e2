"""Couplings and selectors: the user's own, and the group lasso."""

import cvxpy
import jax
import numpy as np
import pytest
from scipy import stats

import jfgm
from experiments.conditions import draw
from jfgm import InputError, metrics
from jfgm.inference import (
    Choices,
    Coupling,
    GroupLassoSelection,
    SelectionProblem,
    Selector,
    pair_tests,
)
from jfgm.presets import Default

NODES = 8
CHAIN = np.abs(np.subtract.outer(range(NODES), range(NODES))) == 1


class Given(Coupling):
    def __init__(self, make):
        self.make = make

    def operators(self, grid):
        return self.make(grid)


class Marks(Selector):
    def __init__(self, make):
        self.make = make

    def select(self, problem):
        return self.make(problem)


DELAY = Given(lambda grid: [np.eye(len(grid), k=-5)])


def delayed_chain(seed, strength=0.5, n=60):
    x = np.random.default_rng(seed).normal(size=(n, NODES, 40))
    for node in range(1, NODES):
        x[:, node, 5:] += strength * x[:, node - 1, :-5]
    return x


def test_a_coupling_finds_what_the_constant_one_cannot(tmp_path):
    x = delayed_chain(0)
    graph = jfgm.fit(x, preset=Default(blocks=DELAY), fdr=0.01)
    np.testing.assert_array_equal(graph.adjacency, CHAIN)
    assert not graph.signed[CHAIN].any()
    with pytest.warns(jfgm.DataWarning, match="links have delays"):
        assert metrics.recall(jfgm.fit(x, preset=Default(blocks="scalar")), CHAIN) < 0.3
    graph.save(tmp_path / "graph.npz")
    jfgm.load_graph(tmp_path / "graph.npz").to_html(tmp_path / "report.html")
    assert "operators of Given" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_couplings_pvalues_are_valid_for_unrelated_nodes():
    upper = np.triu_indices(NODES, 1)
    runs = (pair_tests(delayed_chain(seed, 0), Choices(blocks=DELAY)) for seed in range(30))
    pvalues = np.exp([each.log_pvalues[upper] for each in runs])
    assert 0.01 < np.mean(pvalues < 0.05) < 0.06


def test_two_nodes_get_the_f_test_of_least_squares():
    x = delayed_chain(1, 0.06, n=200)[:, :2]
    x -= x.mean(axis=0)
    rules = jfgm.inference.Rules(errors="independent", both_regressions=False)
    found = pair_tests(x, Choices(blocks=DELAY, level=False, noise=False, rules=rules))
    columns = np.stack([(x[:, 1] @ np.eye(40, k=k)).ravel() for k in (0, 5, -5)], axis=1)
    left = np.linalg.lstsq(columns, x[:, 0].ravel())[1][0] / np.sum(x[:, 0] ** 2)
    expected = stats.f.logsf((1 / left - 1) * (199 * 40 - 3) / 3, 3, 199 * 40 - 3)
    # Half the level goes to the test of a constant link.
    assert found.log_pvalues[0, 1] == pytest.approx(expected + np.log(2), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("condition", ["three_hidden", "noise", "average_reference+trials"])
def test_the_identity_as_an_operator_is_the_constant_coupling(condition):
    x, truth, known = draw(condition, 0)
    own, constant = (
        pair_tests(x, Choices(blocks=blocks), **known)
        for blocks in (Given(lambda grid: np.eye(len(grid))), "scalar")
    )
    assert np.abs(own.correlations - constant.correlations)[truth].mean() < 0.015
    assert np.corrcoef(own.z.ravel(), constant.z.ravel())[0, 1] > 0.99


@pytest.mark.slow
def test_associate_takes_a_coupling():
    x = delayed_chain(0, n=80)
    x[:40, 1] += 0.5 * x[:40, 6]
    found = jfgm.associate(x, np.arange(80) < 40, preset=Default(blocks=DELAY), permutations=99)
    assert found.different[1, 6] and found.weights[1, 6] == found.weights.max()


def test_a_selector_decides_what_is_held_fixed():
    x, truth, _ = draw("clean", 0, p=NODES)
    oracle = jfgm.fit(x, preset=Default(neighbors=Marks(lambda _: truth), hidden=0), fdr=0.01)
    np.testing.assert_array_equal(oracle.info["neighborhoods"], truth)
    np.testing.assert_array_equal(oracle.adjacency, truth)
    nobody = pair_tests(x, Choices(neighbors=Marks(lambda _: 0 * truth), hidden=0, noise=False))
    assert not nobody.neighborhoods.any()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"blocks": Coupling()}, "gives no operators"),
        ({"blocks": Given(lambda grid: [grid])}, r"shape \(40, 40\)"),
        ({"blocks": Given(lambda grid: [np.eye(40), np.eye(3)])}, "one shape"),
        ({"blocks": Given(lambda grid: np.full((40, 40), np.nan))}, "not finite"),
        ({"neighbors": Marks(lambda _: None)}, r"real \(8, 8\) array"),
        ({"neighbors": Marks(lambda _: np.full((8, 8), np.nan))}, "returned NaN"),
    ],
)
def test_a_faulty_part_is_named(setting, message):
    with pytest.raises(InputError, match=message):
        jfgm.fit(delayed_chain(0), preset=Default(**setting))


def test_a_selector_in_numpy_says_why_it_cannot_be_traced():
    x, selector = delayed_chain(0), Marks(lambda problem: np.asarray(problem.correlations) > 0.1)
    choices = pair_tests(x, Choices(neighbors=selector, blocks="scalar")).choices
    with pytest.raises(InputError, match=r"must be written in jax\.numpy"):
        jax.eval_shape(lambda x: pair_tests(x, choices).z, x)


@pytest.mark.parametrize(
    ("bands", "width", "kind"), [(1, 1, float), (3, 1, float), (1, 2, float), (2, 1, complex)]
)
def test_the_lasso_selector_solves_the_group_lasso(bands, width, kind):
    random = np.random.default_rng(0)
    scores = random.normal(size=(bands, 200, 5 * width)).astype(kind)
    if kind is complex:
        scores += 1j * random.normal(size=scores.shape)
    scores[..., width:] += (0.5j if kind is complex else 0.5) * scores[..., :-width].copy()
    scores /= np.linalg.norm(scores, axis=1, keepdims=True)
    covariance = (scores.conj().mT @ scores).astype("F" if kind is complex else "f")
    problem = SelectionProblem(covariance, np.full(bands, 200, "f"), np.float32(9), 4, width, width)
    found = GroupLassoSelection().select(problem)

    # The same least squares on few rows.
    scores = np.linalg.cholesky(scores.conj().mT @ scores).conj().mT
    slopes = [cvxpy.Variable((4 * width, width), complex=kind is complex) for _ in range(bands)]
    errors = [
        own[:, :width] / bands**0.5 - own[:, width:] @ b
        for own, b in zip(scores, slopes, strict=True)
    ]
    groups = [cvxpy.vstack([b[k * width : (k + 1) * width] for b in slopes]) for k in range(4)]
    norms = [cvxpy.norm(cvxpy.vec(group, order="C")) for group in groups]
    loss = sum(cvxpy.sum_squares(each) for each in errors) / 2
    cvxpy.Problem(cvxpy.Minimize(loss + (9 / 200 / bands) ** 0.5 * sum(norms))).solve()
    np.testing.assert_allclose(found[0, 1:], [each.value for each in norms], atol=0.01)
    assert found[0, 1] > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("model", ["A", "lagged"])
def test_the_lasso_selector_gives_the_graph(model):
    simulation = jfgm.simulate(model, 0, p=16)
    assert (
        metrics.f1(jfgm.fit(simulation.curves, preset=Default(neighbors="lasso")), simulation) > 0.9
    )
