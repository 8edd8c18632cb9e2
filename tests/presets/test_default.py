import warnings

import numpy as np
import pytest
from scipy import stats

import jfgm
from jfgm import metrics
from jfgm.core.errors import DataWarning, InputError
from jfgm.presets import Default
from jfgm.simulation.population import fourier

NODES = 16
PAIRS = np.triu_indices(NODES, 1)
BASIS = fourier(np.arange(1, 101) / 100, 15)


@pytest.fixture(scope="module")
def sim():
    return jfgm.simulate("A", 0, p=NODES)


@pytest.fixture(scope="module")
def graph(sim):
    return jfgm.fit(sim.curves)


def fit_despite_warnings(curves, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return jfgm.fit(curves, **options)


@pytest.mark.parametrize(
    ("model", "blocks"), [("A", "diagonal"), ("D", "scalar"), ("lagged", "mixed")]
)
def test_finds_the_block_structure_and_the_graph(model, blocks):
    sim = jfgm.simulate(model, 1, p=NODES)
    graph = jfgm.fit(sim.curves)
    assert graph.info["choices"]["blocks"] == blocks
    assert graph.info["choices"]["components_above_noise"] == 15
    assert metrics.f1(graph, sim) > 0.9


def test_diagonal_blocks_are_blind_to_a_lag():
    sim = jfgm.simulate("lagged", 1, p=NODES)
    with pytest.warns(DataWarning, match="links have delays"):
        assert metrics.f1(jfgm.fit(sim.curves, preset=Default(blocks="diagonal")), sim) < 0.2
    assert metrics.f1(jfgm.fit(sim.curves, preset=Default(blocks="full")), sim) > 0.9


@pytest.mark.parametrize("fdr", [None, 1e-12, 0.6])
def test_edges_are_the_benjamini_hochberg_discoveries_and_the_heaviest_pairs(sim, fdr):
    graph = jfgm.fit(sim.curves, fdr=fdr)
    expected = stats.false_discovery_control(graph.pvalues[PAIRS]) <= (fdr or 0.05)
    np.testing.assert_array_equal(graph.adjacency[PAIRS], expected)
    assert graph.weights[PAIRS][expected].min() > graph.weights[PAIRS][~expected].max()
    assert graph.info["choices"]["fdr"] == (fdr or 0.05)


@pytest.mark.parametrize(("density", "edges"), [(0.001, 0), (0.02, 2), (0.5, 60), (1, 120)])
def test_a_density_is_met_exactly(sim, graph, density, edges):
    found = jfgm.fit(sim.curves, density=density)
    assert found.n_edges == edges
    heaviest = np.argsort(-graph.weights[PAIRS])[:edges]
    assert found.adjacency[PAIRS][heaviest].all()


@pytest.mark.parametrize("scale", [1e-6, 1e6, 1e-200, 1e200])
def test_units_and_mean_curves_do_not_matter(sim, graph, scale):
    curves = np.array(sim.curves, dtype=float)
    curves += 1e6 * np.random.default_rng(0).normal(size=(1, NODES, 100))
    curves[:, ::3] *= scale
    found = jfgm.fit(curves, grid=1e9 + 2.0 * np.arange(100))
    np.testing.assert_array_equal(found.adjacency, graph.adjacency)
    np.testing.assert_allclose(found.weights, graph.weights, rtol=1e-4)


def test_the_order_of_the_nodes_does_not_matter(sim, graph):
    order = np.random.default_rng(0).permutation(NODES)
    found = jfgm.fit(np.asarray(sim.curves)[:, order])
    np.testing.assert_allclose(found.weights, graph.weights[np.ix_(order, order)], rtol=1e-4)


LAWS = {
    "gaussian": lambda random, shape: random.normal(size=shape),
    "cauchy": lambda random, shape: random.standard_cauchy(shape),
    "skewed": lambda random, shape: random.lognormal(size=shape),
    "subjects of unlike amplitude": lambda random, shape: (
        random.normal(size=shape) * random.lognormal(size=(shape[0], 1, 1))
    ),
    "nodes of rank two": lambda random, shape: np.einsum(
        "npa,pab->npb", random.normal(size=(*shape[:2], 2)), random.normal(size=(NODES, 2, 15))
    ),
}


@pytest.mark.parametrize("law", LAWS)
def test_unrelated_nodes_get_valid_pvalues(law):
    random = np.random.default_rng(0)
    graphs = [
        jfgm.fit(
            LAWS[law](random, (100, NODES, 15)) @ BASIS.T + random.normal(size=(100, NODES, 100))
        )
        for _ in range(10)
    ]
    assert sum(graph.n_edges == 0 for graph in graphs) >= 8
    assert 0.01 < np.mean([graph.pvalues[PAIRS] < 0.05 for graph in graphs]) < 0.07


def test_a_dead_node_is_isolated(sim):
    curves = np.array(sim.curves)
    curves[:, 0] = 3.0
    curves[:, -1] = np.linspace(0, 1, 100)[None]
    graph = fit_despite_warnings(curves)
    assert (graph.pvalues[[0, -1]] == 1).all()
    assert not graph.weights[[0, -1]].any()
    assert metrics.f1(graph.adjacency[1:-1, 1:-1], sim.adjacency[1:-1, 1:-1]) > 0.9
    complete = fit_despite_warnings(curves, density=1)
    assert complete.n_edges == 14 * 13 // 2
    assert any("asks for 120 edges" in note for note in complete.info["warnings"])


@pytest.mark.parametrize("model", ["A", "lagged"])
def test_a_copy_of_a_node_is_joined_to_it_and_hides_no_edge(model):
    sim = jfgm.simulate(model, 2, p=NODES - 1)
    curves = np.concatenate([sim.curves, -2 * sim.curves[:, 5:6]], axis=1)
    graph = fit_despite_warnings(curves)
    assert graph.adjacency[5, -1]
    assert graph.adjacency[np.ix_([5, -1], [4, 6])].all()
    assert metrics.f1(graph.adjacency[:-1, :-1], sim.adjacency) > 0.9


def test_noise_free_curves(sim):
    graph = jfgm.fit(jfgm.simulate("A", 0, p=NODES, noise=0).curves)
    assert graph.info["choices"]["components"] == 15
    assert metrics.f1(graph, sim) > 0.9


def test_missing_points(sim):
    curves = np.array(sim.curves)
    curves[np.random.default_rng(0).random(curves.shape) < 0.3] = np.nan
    assert metrics.f1(fit_despite_warnings(curves), sim) > 0.9


def test_dependence_with_the_spectrum_of_noise_is_found():
    random = np.random.default_rng(0)
    curves = random.normal(size=(100, NODES, 40))
    curves[:, 1] += 0.3 * curves[:, 0]
    curves += random.normal(size=(100, NODES, 1))
    graph = jfgm.fit(curves)
    assert graph.info["choices"]["components"] == 39  # all but the baseline
    assert graph.edges[0] == ("0", "1")
    assert graph.pvalues[0, 1] < 1e-20


@pytest.mark.parametrize("points", [2, 8, 2500])
def test_two_nodes_and_ten_subjects(points):
    random = np.random.default_rng(0)
    curves = random.normal(size=(10, 2, points)).cumsum(axis=2)
    curves[:, 1] = curves[:, 0] + 0.2 * curves[:, 1]
    graph = fit_despite_warnings(curves, preset=Default(max_components=8))
    assert graph.n_edges == 1
    assert graph.info["partial_correlations"][0, 1] > 0.5


def test_identical_subjects_are_refused():
    with pytest.raises(InputError, match=r"same curves|vary|identical"):
        fit_despite_warnings(np.tile(np.arange(24.0).reshape(1, 3, 8), (10, 1, 1)))


@pytest.mark.slow
def test_true_edges_are_the_stable_ones(sim):
    stability = jfgm.fit(sim.curves, preset=Default(subsamples=6)).info["stability"]
    assert stability[sim.adjacency].mean() > 0.8
    assert 0 < stability[~sim.adjacency].mean() < 0.05


def test_the_record_repeats_the_fit(sim, graph, tmp_path):
    graph.save(tmp_path / "graph.npz")
    choices = jfgm.load_graph(tmp_path / "graph.npz").info["choices"]
    preset = Default(
        blocks=choices["blocks"], components=choices["components"], ranks=choices["normal_scores"]
    )
    np.testing.assert_allclose(jfgm.fit(sim.curves, preset=preset).pvalues, graph.pvalues)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"blocks": "banded"}, "blocks must be"),
        ({"components": 0}, "components must be"),
        ({"max_components": 2.5}, "max_components must be"),
        ({"ranks": "yes"}, "ranks must be"),
        ({"components": 101}, "span only 100"),
        ({"components": 60, "blocks": "full"}, "at least 123 subjects"),
    ],
)
def test_bad_settings(sim, settings, message):
    with pytest.raises(InputError, match=message):
        jfgm.fit(sim.curves, preset=Default(**settings))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Left out")
def test_halves_of_the_peking_subjects_agree(shared):
    folder = shared / "data" / "adhd200"
    curves = jfgm.read(
        folder / "Peking", participants=folder / "Peking_phenotypic.csv", where=["QC_Rest_1==1"]
    )
    halves = np.array_split(np.random.default_rng(0).permutation(183), 2)
    first, second = (jfgm.fit(curves.take(half), density=0.02).adjacency for half in halves)
    assert (first & second).sum() // 2 >= 110
    assert min(np.diagonal(each, 1)[:108:2].sum() for each in (first, second)) >= 46


@pytest.mark.slow
def test_a_lag_in_the_slowest_wave_of_a_flat_spectrum_is_found():
    turn = np.zeros((15, 15))
    turn[1, 2], turn[2, 1] = 1, -1
    links = 0.45 * np.kron(np.eye(NODES, k=1), turn)
    precision = (np.eye(15 * NODES) + links + links.T).reshape(NODES, 15, NODES, 15)
    sim = jfgm.simulate(jfgm.simulation.Population.from_precision(precision), 0)
    graph = jfgm.fit(sim.curves)
    assert metrics.f1(graph, sim) > 0.85
    graph = jfgm.fit(sim.curves, preset=Default(blocks="full"))
    assert graph.info["choices"]["components"] <= 5
    assert metrics.f1(graph, sim) > 0.85
