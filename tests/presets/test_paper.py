import jax
import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm.presets import Paper
from jfgm.projection import FPCA


@pytest.fixture(scope="module")
def simulation():
    return jfgm.simulate("A", 0, n=100, p=12)


def test_recovers_a_banded_graph_and_or_holds_and(simulation):
    both, either = (jfgm.fit(simulation.curves, preset="paper", rule=r) for r in ("and", "or"))
    assert both.pvalues is None
    assert np.all(either.adjacency >= both.adjacency)
    assert jfgm.metrics.precision(both, simulation) >= 0.95
    assert jfgm.metrics.recall(either, simulation) >= 0.6


def test_is_built_from_the_public_parts(simulation):
    scores = jfgm.project(simulation.curves, FPCA(5, continuous=True))
    lambdas = np.linspace(1, 0, 100)[:-1, None] * np.asarray(jfgm.lambda_max(scores))
    selection = jfgm.selection.selective_cv(scores, jfgm.neighborhood_path(scores, lambdas))
    graph = jfgm.fit(simulation.curves, preset=Paper())
    np.testing.assert_array_equal(graph.adjacency, selection.adjacency("and"))


@pytest.mark.parametrize("density", [0.05, 0.5, 1.0])
def test_a_density_is_met_exactly(simulation, density):
    assert jfgm.fit(simulation.curves, preset="paper", density=density).n_edges == round(
        66 * density
    )


@pytest.mark.filterwarnings("ignore::jfgm.DataWarning")
@pytest.mark.parametrize("density", [None, 1.0])
def test_a_constant_node_stays_isolated(simulation, density):
    curves = np.array(simulation.curves)
    curves[:, 3] = 7
    graph = jfgm.fit(curves, preset="paper", rule="or", density=density)
    assert graph.n_edges > 10
    assert not graph.adjacency[3].any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jfgm.DataWarning")
def test_adhd_graph_is_the_authors(shared):
    folder = shared / "data" / "adhd200"
    curves = jfgm.read(
        folder / "Peking",
        participants=folder / "Peking_phenotypic.csv",
        where=["QC_Rest_1==1", "DX!=0"],
    )
    ours = jfgm.fit(curves, preset="paper", density=0.02).to_pandas()
    theirs = pd.read_csv(shared / "published" / "authors_graphs.csv", dtype=str).query(
        "dataset == 'adhd200' and analysis == 'two_percent' and group == 'adhd'"
    )
    pairs = [set(map(frozenset, zip(e.source, e.target, strict=True))) for e in (ours, theirs)]
    assert curves.shape == (74, 116, 232)
    assert len(pairs[0]) == 133
    assert len(pairs[0] & pairs[1]) >= 110


def test_a_baseline_that_float32_cannot_carry_gets_a_warning_whose_remedies_work():
    curves = 10 * np.asarray(jfgm.simulate("D", 0, n=40, p=12).curves, float)
    curves += 1e4 * np.random.default_rng(0).normal(size=(40, 12, 1))
    preset = Paper(lambdas=10)
    with pytest.warns(jfgm.DataWarning, match="rounding affects the cross-validation"):
        jfgm.fit(curves, preset=preset)
    centred = jfgm.fit(curves - curves.mean(axis=2, keepdims=True), preset=preset)
    with jax.enable_x64(True):
        precise = jfgm.fit(curves, preset=preset)
    assert not centred.info["warnings"] and not precise.info["warnings"]
