"""The default under the conditions of real recordings, and its warnings."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jfgm
from experiments.conditions import CONDITIONS, band_coupling, draw, unrelated
from jfgm import DataWarning, InputError, metrics
from jfgm.inference import Rules
from jfgm.presets import Default
from jfgm.projection import FPCA, Fourier
from tests.scan_files import saved

NODES = 20
CHAIN = np.abs(np.subtract.outer(range(NODES), range(NODES))) == 1


def chain(n=100, p=NODES, seed=0, strength=0.4):
    """Five cosines a node, and a chain with this partial correlation."""
    random = np.random.default_rng(seed)
    links = np.abs(np.subtract.outer(range(p), range(p))) == 1
    root = np.linalg.cholesky(np.linalg.inv(np.eye(p) - strength * links))
    waves = np.cos(np.pi * np.outer(range(5), np.arange(50) + 0.5) / 50)
    scores = root @ random.normal(size=(n, p, 5)) / np.sqrt(np.arange(1, 6))
    return scores @ waves + 0.1 * random.normal(size=(n, p, 50))


def quietly(curves, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return jfgm.fit(curves, **options)


def assert_right(graph, truth=CHAIN):
    assert metrics.f1(graph, truth) >= 0.9


@pytest.mark.parametrize("name", [*CONDITIONS, "gains+average_reference", "trials+global"])
def test_the_graph_survives(name):
    curves, truth, known = draw(name, 0)
    graph = quietly(curves, **known)
    assert_right(graph, truth)
    hidden = {"clean": 0, "global": 1, "three_hidden": 3}
    assert graph.info["choices"]["hidden_signals"] == hidden.get(name) or name not in hidden


def test_each_remedy_can_be_turned_off():
    for name, off in (("global", {"hidden": 0}), ("noise_many", {"noise": False, "hidden": 0})):
        curves, truth, _ = draw(name, 0)
        assert metrics.precision(quietly(curves, preset=Default(**off)), truth) < 0.8


def test_an_average_reference_is_named_and_undone():
    referenced = (x := chain()) - x.mean(axis=1, keepdims=True)
    with pytest.warns(DataWarning, match=r"sum to zero.* nodes, such as 0, 1"):
        graph = jfgm.fit(referenced)
    assert_right(graph)
    assert graph.correlations[CHAIN].mean() == pytest.approx(0.4, abs=0.04)
    assert_right(jfgm.fit(referenced, preset=Default(reference=True)))
    assert not jfgm.fit(referenced, preset=Default(reference=True)).info["warnings"]


@pytest.mark.slow
def test_negative_edges_and_one_strong_direction_are_no_reference():
    sim = jfgm.simulate("D", 8, p=50)
    assert jfgm.fit(sim.curves).info["choices"]["linear_dependences"] == 0


def test_a_node_that_is_a_sum_of_others_is_named():
    x = chain()
    x[:, 9] = x[:, 2] + x[:, 15]
    with pytest.warns(DataWarning, match=r"linearly dependent.*3 nodes: 2, 9, 15"):
        graph = jfgm.fit(x)
    assert graph.info["choices"]["dependent_nodes"] == ["2", "9", "15"]


@pytest.mark.slow
@pytest.mark.parametrize(("band", "blocks"), [((30, 45), "diagonal"), ((8, 12, 1.2), "phase")])
def test_coupling_in_one_weak_band_is_found(band, blocks):
    curves, truth, _ = band_coupling(0, *band)
    graph = jfgm.fit(curves)
    assert graph.info["choices"]["blocks"] == blocks
    assert_right(graph, truth)


@pytest.mark.slow
@pytest.mark.parametrize("asked", [True, False])
@pytest.mark.parametrize(
    ("model", "n", "p", "blocks"), [("A", 40, 50, "diagonal"), ("lagged", 100, 16, "full")]
)
def test_a_hidden_signal_is_removed_under_wider_blocks(model, n, p, blocks, asked):
    sim, random = jfgm.simulate(model, 0, n=n, p=p), np.random.default_rng(0)
    common = np.asarray(jfgm.simulate(model, 1, n=n, p=2, noise=0).curves[:, :1])
    curves = np.asarray(sim.curves) + random.uniform(0.5, 1.5, (p, 1)) * common
    graph = jfgm.fit(curves, preset=Default(blocks=blocks if asked else None))
    assert graph.info["choices"]["blocks"] != "scalar"
    assert graph.info["choices"]["hidden_signals"] == 1
    assert_right(graph, sim)


@pytest.mark.slow
@pytest.mark.parametrize("hertz", [45, 65])
def test_coupling_that_stops_at_some_frequency_is_neither_noise_nor_hidden(hertz):
    curves, truth, _ = band_coupling(0, 0, hertz)
    graph = jfgm.fit(curves)
    assert graph.info["choices"]["noise_share"] == graph.info["choices"]["hidden_signals"] == 0
    assert_right(graph, truth)


@pytest.mark.slow
def test_a_global_signal_beside_coupling_in_some_frequencies():
    curves, truth, _ = band_coupling(0, 0, 45)
    loadings = np.random.default_rng(0).uniform(0.5, 1.5, (20, 1))
    graph = jfgm.fit(curves + loadings * band_coupling(1, 0, 0).curves[:, :1])
    assert graph.info["choices"]["hidden_signals"] == 1
    assert_right(graph, truth)


def test_sites_age_and_motion_make_no_edges_once_given():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"site": np.arange(100) // 25, "age": random.normal(size=100)})
    motion = random.normal(size=(100, 1, 50)).cumsum(axis=2)
    x = chain(strength=0) + chain(4, seed=1, strength=0)[table["site"]]
    x += table["age"].to_numpy()[:, None, None] * chain(1, seed=2, strength=0)
    x += random.normal(size=(NODES, 1)) * (motion - motion.mean(axis=2, keepdims=True))
    plain = Default(hidden=0)
    assert quietly(x, preset=plain).n_edges > 20
    known = {"covariates": table.astype({"site": "category"}), "confounds": motion}
    graph = jfgm.fit(x, preset=plain, **known)
    assert graph.n_edges <= 1
    assert list(graph.info["settings"]["covariates"]) == ["site", "age"]
    assert quietly(x, preset="paper", **known).n_edges < quietly(x, preset="paper").n_edges


def test_sessions_in_a_table_are_clusters():
    x = np.repeat(chain(25, strength=0), 4, axis=0) + chain(seed=1, strength=0)
    sample, node, time = np.indices(x.shape).reshape(3, -1)
    columns = {"subject": sample // 4, "session": sample % 4, "node": node, "time": time}
    graph = quietly(pd.DataFrame(columns | {"value": x.ravel()}))
    assert graph.n_edges == 0
    assert graph.info["data"] == {"subjects": 25, "samples": 100, "nodes": 20, "time_points": 50}


def test_trials_of_one_person_give_that_persons_graph():
    with pytest.warns(DataWarning, match="only 1 cluster,"):
        assert_right(jfgm.fit(chain(), clusters=["a"] * 100))


@pytest.mark.slow
def test_few_subjects_and_many_nodes_give_no_edges_and_a_warning():
    for seed in range(3):
        with pytest.warns(DataWarning, match="only 6 independent subjects"):
            assert jfgm.fit(chain(6, 200, seed, 0)).n_edges == 0


def test_one_wild_subject_changes_little():
    x = chain()
    x[3] = 1e4 * np.random.default_rng(0).normal(size=(1, 50)) ** 3 + x[3]
    assert_right(quietly(x))


def test_effects_have_signs_and_intervals_that_cover():
    flipped = np.tile([1, -1], NODES // 2)[:, None]
    graphs = [jfgm.fit(chain(seed=seed) * flipped) for seed in range(6)]
    low, high = np.moveaxis([graph.intervals for graph in graphs], -1, 0)
    covered = (low <= -0.4 * CHAIN) & (high >= -0.4 * CHAIN)
    assert 0.88 < covered[:, CHAIN].mean() <= 1
    assert 0.93 < covered[:, ~CHAIN].mean() < 0.995
    assert (graphs[0].to_pandas()["correlation"].head(19) < -0.25).all()


def test_signs_that_differ_between_components_do_not_cancel():
    x = chain()
    x[:, 1::2] = x[:, 1::2, ::-1]  # the odd cosines change sign
    graph = jfgm.fit(x)
    assert_right(graph)
    assert graph.info["signed"][CHAIN].mean() < 0.2
    assert graph.correlations[CHAIN].mean() == pytest.approx(0.4, abs=0.05)


def test_a_least_correlation_leaves_out_the_weak_edges():
    x = np.concatenate([chain(2000, 10), chain(2000, 10, 1, 0.08)], axis=1)
    assert jfgm.fit(x).n_edges >= 18
    graph = jfgm.fit(x, min_correlation=0.15)
    assert graph.n_edges == graph.adjacency[:10, :10].sum() // 2 == 9


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_only_allowed_pairs_become_edges(preset):
    allowed = np.ones((NODES, NODES), bool)
    allowed[4, 5] = allowed[5, 4] = False
    graph = jfgm.fit(2 * chain(), preset=preset, allowed=allowed)
    assert not graph.adjacency[4, 5]
    assert metrics.recall(graph, CHAIN & allowed) > 0.9
    with pytest.raises(InputError, match="allows 0 with 1 and not the reverse"):
        jfgm.fit(chain(), preset=preset, allowed=np.triu(allowed))


def test_the_order_of_the_subjects_does_not_matter():
    curves, _, known = draw("trials+global", 0)
    order = np.random.default_rng(0).permutation(100)
    first, second = jfgm.fit(curves, **known), jfgm.fit(curves[order], clusters=order // 10)
    np.testing.assert_array_equal(first.adjacency, second.adjacency)
    np.testing.assert_allclose(first.weights, second.weights, atol=0.01)


@pytest.mark.parametrize(
    "projection",
    [Fourier(9), np.vander(np.linspace(-1, 1, 50), 7), FPCA(4), FPCA(4, kind="pooled")],
    ids=["fourier", "array", "gx", "pooled"],
)
def test_any_projection_serves(projection):
    graph = jfgm.fit(chain(), preset=Default(projection=projection))
    assert graph.info["choices"]["components"] <= 9
    assert metrics.f1(graph, CHAIN) > 0.8


def test_a_projection_decides_what_is_seen():
    fast = np.cos(np.pi * np.outer(np.arange(50) + 0.5, range(20, 25)) / 50)
    assert jfgm.fit(chain(), preset=Default(projection=fast)).n_edges == 0


def test_statistics_of_a_graph_that_is_not_sparse_are_warned_of():
    curves = draw("global", 0, n=1000).curves
    with pytest.warns(DataWarning, match="not look like a sparse graph"):
        jfgm.fit(curves, preset=Default(hidden=0))


def test_the_paper_preset_warns_of_units_and_of_few_subjects():
    with pytest.warns(DataWarning, match="vary too little"):
        assert jfgm.fit(1e-6 * chain(), preset="paper").n_edges == 0
    with pytest.warns(DataWarning, match="variances differ"):
        jfgm.fit(chain() * np.tile([1, 100], 10)[:, None], preset="paper")
    with pytest.warns(DataWarning, match="too few for 5 folds"):
        jfgm.fit(3 * chain(10, 4), preset="paper")


@pytest.mark.parametrize("seed", [4, 8, 19])
def test_a_component_of_pure_noise_makes_no_edges_among_five_subjects(seed):
    curves = unrelated(np.random.default_rng(seed), 5, 100, "Cauchy").curves
    assert quietly(curves).n_edges <= 1


def test_curves_filled_in_with_the_mean_count_as_missing():
    x = chain()
    x[:50, ::2] = x[50:, ::2].mean(axis=0, keepdims=True)
    with pytest.warns(DataWarning, match=r"500 curves are their node's mean curve.* as 0, 2"):
        missing = np.isnan(jfgm.io.as_curves(x).values)
    assert missing[:50, ::2].all() and missing.sum() == 500 * 50
    assert_right(quietly(x))


def test_a_signal_shared_by_too_few_nodes_is_warned_of():
    with pytest.warns(DataWarning, match="of the 21 pairs are edges"):
        jfgm.fit(draw("global", 0, n=300, p=7).curves)


def test_choices_made_on_some_nodes_do_not_depend_on_their_order():
    preset = Default(rules=jfgm.inference.Rules(enough_nodes=12, enough_curves=0))
    (curves, truth, known), order = draw("trials", 0), np.random.default_rng(0).permutation(40)
    graph, shuffled = (jfgm.fit(x, preset=preset, **known) for x in (curves, curves[:, order]))
    assert_right(graph, truth)
    assert graph.info["choices"]["design_effect"] > 1.5
    np.testing.assert_allclose(shuffled.weights, graph.weights[order][:, order], atol=0.01)


def test_a_cohort_gives_the_graph_of_its_array(tmp_path, monkeypatch):
    x = chain() + 50
    whole = jfgm.fit(x)
    monkeypatch.setattr("jfgm.inference.data.batches._MOST_BYTES_HELD", 0)
    batched = jfgm.fit(jfgm.io.Cohort(saved(tmp_path, x)))
    np.testing.assert_array_equal(batched.adjacency, whole.adjacency)
    np.testing.assert_allclose(batched.weights, whole.weights, atol=0.01)


def test_batches_on_disk_leave_no_file_and_a_failing_disk_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("jfgm.inference.data.batches._MOST_BYTES_HELD", 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    seen = []
    assert_right(jfgm.fit(chain(), progress=lambda *_: seen.extend(tmp_path.iterdir())))
    assert seen == []  # so a process that is killed leaves nothing either
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    with pytest.raises(InputError, match=r"absent.*TMPDIR"):
        jfgm.fit(chain())


def test_scans_of_unequal_length_are_used_whole(tmp_path):
    # Only the second half of the longer scans holds the chain.
    scans = [*np.concatenate([chain(60, strength=0), chain(60, seed=1)], axis=2)]
    graph = quietly(jfgm.io.Cohort(saved(tmp_path, [*scans, chain(1, seed=2)[0]])))
    assert_right(graph)
    assert graph.info["choices"]["clusters"] == 61


def test_a_bad_file_in_a_cohort_is_named(tmp_path):
    (saved(tmp_path, chain(12)) / "sub-007.npy").write_bytes(b"\x93NUMPY" + b"x" * 9000)
    with pytest.raises(InputError, match="sub-007"):
        jfgm.fit(jfgm.io.Cohort(tmp_path))


def test_narrow_blocks_of_the_nodes_own_functions_stay_calibrated_beside_a_hidden_signal():
    """The signal has a loading in each of 30 components, which could span all 12 columns."""
    random = np.random.default_rng(0)
    curves = random.normal(size=(100, 12, 30)) + random.normal(size=(100, 1, 30))
    graph = quietly(curves, preset=Default(blocks="full", hidden=1, rules=Rules(widest_block=1)))
    assert graph.info["choices"]["basis"] == "own"
    assert 0.4 < graph.pvalues[np.triu_indices(12, 1)].mean() < 0.7
