"""Links that change over time, noise of any spectrum, filters, and the check of fit."""

import warnings

import numpy as np
import pytest
from scipy import ndimage, signal

import jfgm
from experiments import conditions, filtered, locked
from experiments.default_cases import accuracy
from jfgm.presets import Default
from tests.scan_files import saved


def quiet_fit(curves, known=None, **settings):
    with warnings.catch_warnings(action="ignore", category=jfgm.DataWarning):
        return jfgm.fit(curves, preset=Default(**settings), **(known or {}))


def assert_right(graph, truth):
    found = accuracy(graph.adjacency, truth)
    assert found["F1"] >= 0.9 and found["FDP"] <= 0.15, found


def chain(random, n=100, p=12, points=80, size=0.4):
    truth = np.abs(np.subtract.outer(range(p), range(p))) == 1
    root = np.linalg.cholesky(np.linalg.inv(np.eye(p) - size * truth))
    return root @ random.normal(size=(n, p, points)), truth


@pytest.mark.parametrize("name", ["flip", "onset"])
def test_a_link_that_changes_over_time_gets_the_coupling_by_time(name):
    curves, truth, _ = locked.draw(name, 0, p=12)
    graph = jfgm.fit(curves)
    assert graph.info["choices"]["blocks"] == "time" and graph.info["choices"]["windows"] > 2
    assert_right(graph, truth)
    assert graph.signed[truth].all() == (name == "onset")


@pytest.mark.slow
@pytest.mark.parametrize("source", locked.SOURCES)
@pytest.mark.parametrize("name", [name for name in locked.LINKS if name != "landmark"])
def test_every_kind_of_locked_link_is_found(name, source):
    scores = [
        accuracy(quiet_fit(curves).adjacency, truth)
        for curves, truth, _ in (locked.draw(name, seed, source) for seed in range(2))
    ]
    assert np.mean([each["F1"] for each in scores]) >= 0.9
    assert np.mean([each["FDP"] for each in scores]) <= 0.12


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seed"), [("burst", 0), ("burst", 1), ("onset", 3)])
def test_the_times_at_which_links_are_off_pass_neither_for_noise_nor_for_a_band(name, seed):
    # With sources that are nearly white, the principal components sort the times.
    white, slow = np.random.default_rng(seed).normal(size=(2, 100, 30, 300))
    curves, truth, _ = locked.draw(name, seed, white + ndimage.gaussian_filter1d(slow, 2))
    graph = jfgm.fit(curves)
    choices = graph.info["choices"]
    assert choices["basis"] == "pooled" and choices["windows"] > 1 and choices["noise_share"] < 0.05
    assert_right(graph, truth)


@pytest.mark.slow
def test_full_blocks_are_tried_among_many_components():
    curves, truth, _ = locked.draw("landmark", 0, n=300, p=12)
    graph = quiet_fit(curves)
    assert graph.info["choices"]["blocks"] == "full"
    assert_right(graph, truth)


@pytest.mark.slow
@pytest.mark.parametrize("kinds", ["constant+flip+delay", "constant+" * 10 + "flip"])
def test_links_of_several_kinds_are_all_found(kinds):
    curves, truth, _ = locked.draw(kinds, 0, p=12)
    graph = quiet_fit(curves)
    assert graph.adjacency[truth].all()
    assert_right(graph, truth)


@pytest.mark.slow
def test_the_coupling_by_time_goes_with_every_nuisance_and_a_cohort(tmp_path):
    random = np.random.default_rng(0)
    curves, truth, _ = locked.draw("onset", 0, n=120, shared=True)
    age, motion = random.normal(size=120), random.normal(size=(120, 2, 100))
    curves += age[:, None, None] * random.normal(size=(20, 100))
    curves += random.normal(size=(120, 20, 2)) @ motion
    known = {"covariates": age, "confounds": motion, "clusters": np.arange(120) // 2}
    saved(tmp_path, curves)
    graph, of_files = (quiet_fit(each, known) for each in (curves, jfgm.io.Cohort(tmp_path)))
    choices = graph.info["choices"]
    assert (choices["blocks"], choices["hidden_signals"]) == ("time", 1)
    assert_right(graph, truth)
    np.testing.assert_array_equal(of_files.adjacency, graph.adjacency)


@pytest.mark.slow
def test_operators_that_repeat_each_other_do_no_harm():
    curves, truth, _ = locked.draw("onset", 0, n=300, p=10, points=6, shared=True)
    graph = quiet_fit(curves, blocks="mixed", hidden=1)
    assert np.isfinite(graph.weights).all() and graph.adjacency[truth].mean() > 0.7


@pytest.mark.parametrize("seed", [0, 2])
def test_chance_peaks_of_a_white_spectrum_are_no_signal_above_a_floor(seed):
    curves = np.random.RandomState(seed).normal(size=(40, 4, 50))
    curves[:, 1, 3:] += curves[:, 0, :-3]
    graph = quiet_fit(curves)
    assert graph.info["choices"]["components"] == 50 and graph.adjacency[0, 1]


def test_too_few_components_for_windows_are_refused():
    with pytest.raises(jfgm.InputError, match="3 components or more"):
        jfgm.fit(chain(np.random.default_rng(0))[0], preset=Default(blocks="time", components=2))


def test_each_nodes_noise_is_recovered_from_the_graphs_zeros():
    random = np.random.default_rng(0)
    clean, truth = chain(random, n=400)
    shares = random.uniform(0.1, 0.45, 12)
    spreads = clean.std(axis=(0, 2)) * np.sqrt(shares / (1 - shares))
    curves = clean + spreads[:, None] * random.normal(size=clean.shape)
    graph = jfgm.fit(curves)
    assert graph.info["choices"]["own_noise"] == "fitted"
    assert_right(graph, truth)
    # A leaf's noise does not show in the graph.
    np.testing.assert_allclose(graph.info["own_noise_shares"][1:-1], shares[1:-1], atol=0.1)
    assert graph.correlations[truth].mean() == pytest.approx(0.4, abs=0.03)

    without = quiet_fit(curves, noise=False)
    assert "noise of their own" in without.info["warnings"][0]
    assert accuracy(without.adjacency, truth)["FDP"] > 0.3
    assert (without.info["departures"], without.info["choices"]["own_noise"]) == (["noise"], "off")


def test_true_triangles_are_not_taken_for_noise():
    truth = np.kron(np.eye(4), np.ones((3, 3))).astype(bool) & ~np.eye(12, dtype=bool)
    truth |= chain(np.random.default_rng(0), n=1)[1]
    root = np.linalg.cholesky(np.linalg.inv(np.eye(12) - 0.25 * truth))
    graph = quiet_fit(root @ np.random.default_rng(0).normal(size=(100, 12, 80)))
    assert graph.adjacency[truth].all() and graph.info["choices"]["own_noise"] == "none found"


@pytest.mark.slow
def test_noise_is_not_given_up_for_a_fit_that_relates_more_pairs():
    scores = []
    for seed in range(4):
        family = "positive lattice, 1/f and a rhythm"
        curves, truth, _ = conditions.draw("global_regressed", seed, family=family)
        graph = quiet_fit(curves)
        assert not graph.info["choices"]["all_nodes_held_fixed"]
        scores.append(accuracy(graph.adjacency, truth)["FDP"])
    assert np.mean(scores) <= 0.1


@pytest.mark.slow
def test_a_dense_graph_says_that_its_noise_is_unidentified():
    from jfgm.output.summary import findings

    graph = quiet_fit(conditions.dense_graph(0, p=60).curves)
    assert graph.info["choices"]["own_noise"] == "unidentified"
    assert any("too dense to tell" in sentence for sentence in findings(graph.info))


@pytest.mark.slow
@pytest.mark.parametrize("name", filtered.RECORDINGS)
def test_noise_and_filters_leave_the_graph(name):
    curves, truth, _ = filtered.draw(name, 0)
    assert_right(quiet_fit(curves), truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    "own",
    [([1], [1, -0.9]), ([1, 0.8], [1, -0.6]), ([1, -1], [1]), ([0, 0, 1], [1])],
    ids=["memory", "low-pass", "difference", "delay"],
)
def test_a_filter_of_one_node_does_not_change_the_graph(own):
    random = np.random.default_rng(0)
    curves, truth = chain(random, points=160)
    curves[:, 5] = signal.lfilter(*own, curves[:, 5])
    curves = curves[:, :, 40:] + 0.01 * random.normal(size=(100, 12, 120))
    np.testing.assert_array_equal(jfgm.fit(curves, fdr=0.01).adjacency, truth)


@pytest.mark.slow
def test_raw_confounds_are_brought_into_the_band_of_the_series():
    random, band = np.random.default_rng(0), signal.butter(5, [0.04, 0.32], "band", output="sos")
    clean, truth = chain(random, p=40, points=150, size=0.35)
    ill = np.arange(100) % 2 == 1
    motion = signal.lfilter([0.7], [1, -0.7], random.normal(size=(100, 6, 150)))
    motion *= 1 + ill[:, None, None]
    loadings = 0.15 * (random.normal(size=(40, 6)) + random.normal(size=(100, 40, 6)))
    curves = signal.sosfiltfilt(band, clean + loadings @ motion)
    with pytest.warns(jfgm.DataWarning, match="confounds have frequencies that the series lack"):
        graph = jfgm.fit(curves, confounds=motion)
        found = jfgm.associate(curves, ill, confounds=motion)
    assert_right(graph, truth)
    assert graph.correlations[truth].mean() == pytest.approx(0.35, abs=0.02)
    assert not found.different.any()
    alike = jfgm.fit(curves, confounds=signal.sosfiltfilt(band, motion))
    assert not alike.info["warnings"]


def test_a_fixed_coupling_that_does_not_fit_is_named():
    curves = locked.draw("flip", 0, p=12).curves
    with pytest.warns(jfgm.DataWarning, match=r"change over time.*Default\(blocks='time'\)"):
        graph = jfgm.fit(curves, preset=Default(blocks="scalar"))
    assert graph.info["departures"][0] == "time"


@pytest.mark.parametrize("link", [lambda u: u[:, ::-1], lambda u: np.roll(u, 30, axis=1)])
def test_a_link_that_no_coupling_has_is_warned_of(link):
    curves = chain(np.random.default_rng(0))[0]
    assert jfgm.fit(curves).info["departures"] == []
    curves[:, 9] += 0.6 * link(curves[:, 2])
    with pytest.warns(jfgm.DataWarning, match="predicts held-out subjects better.*2 -- 9"):
        assert jfgm.fit(curves).info["departures"] == ["kernel"]


def test_associate_sees_a_change_within_a_window_of_time():
    random, group = np.random.default_rng(0), np.arange(100) % 2
    curves, window = chain(random)[0], np.zeros(80)
    window[30:40], window[50:60] = 0.5, -0.5  # so that the mean over time does not change
    curves[group == 1, 11] += window * curves[group == 1, 0]
    found = jfgm.associate(curves, group)
    assert np.argwhere(np.triu(found.different)).tolist() == [[0, 11]] and not found.signed[0, 11]
