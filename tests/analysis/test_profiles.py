import csv
import warnings

import numpy as np
import pandas as pd
import pytest

import jfgm
from experiments import conditions, locked

TIMES = np.linspace(0, 1, 100)


@pytest.fixture(scope="module")
def planted():
    curves, truth = locked.planted_profiles(0, n=150)
    graph = jfgm.Graph(np.eye(13, k=1) + np.eye(13, k=-1))
    return curves, truth, graph, jfgm.profiles(curves, graph, grid=TIMES)


def test_the_intervals_hold_a_planted_profile_and_the_test_tells_which_vary(planted):
    _, truth, _, found = planted
    assert (found.pairs.shape, found.intervals.shape) == ((12, 2), (12, 20, 2))
    true = np.stack([np.interp(found.grid, TIMES, truth[link]) for link in found.pairs[:, 0]])
    assert np.mean((found.intervals[..., 0] <= true) & (true <= found.intervals[..., 1])) > 0.9
    assert np.diff(found.intervals).mean() < 0.25
    np.testing.assert_array_equal(found.pvalues < 0.005, found.pairs[:, 0] % 4 > 0)


def test_a_window_gives_the_partial_correlation_of_its_points():
    curves = locked.planted_profiles(1, p=4, points=12)[0]
    everything = jfgm.Graph(1 - np.eye(4), info={"settings": {"noise": False}})
    found = jfgm.profiles(curves, everything, windows=3)
    for window, part in enumerate(np.split(curves - curves.mean(axis=0), 3, axis=2)):
        precision = np.linalg.inv(np.tensordot(part, part, ((0, 2), (0, 2))))
        expected = -precision / np.sqrt(np.outer(*[np.diag(precision)] * 2))
        np.testing.assert_allclose(found.values[:, window], expected[*found.pairs.T], atol=0.03)


@pytest.mark.parametrize("lag", [0, 1.5])
def test_frequencies_are_in_the_datas_units_and_a_delay_leaves_a_size(lag):
    curves, truth, _ = conditions.band_coupling(0, 30, 45, lag, n=60, p=5)
    found = jfgm.profiles(curves, jfgm.Graph(truth), over="frequency", grid=np.arange(500) / 250)
    inside, outside = abs(found.grid - 37.5) < 4.5, abs(found.grid - 37.5) > 12
    np.testing.assert_allclose(found.values[:, inside], 0.45, atol=0.08)
    assert abs(found.values[:, outside]).mean() < 0.04 and found.pvalues.max() < 1e-6
    assert (found.signed == (lag == 0)).all()


@pytest.mark.slow
@pytest.mark.parametrize("over", ["time", "frequency"])
@pytest.mark.parametrize("source", locked.SOURCES)
def test_constant_edges_are_seldom_said_to_vary(over, source):
    draws = (locked.draw("constant", seed, source) for seed in range(10))
    pvalues = [jfgm.profiles(x, jfgm.Graph(truth), over=over).pvalues for x, truth, _ in draws]
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.1


@pytest.mark.slow
def test_nuisance_and_hidden_signals_are_taken_out_as_in_the_fit():
    random = np.random.default_rng(0)
    clean, truth = locked.planted_profiles(0, p=21)
    age, motion = random.normal(size=100), random.normal(size=(100, 2, 100))
    curves = clean + random.uniform(0.5, 1.5, (21, 1)) * locked.planted_profiles(1)[0][:, :1]
    curves += age[:, None, None] * TIMES + random.normal(size=(21, 2)) @ motion
    known = {"covariates": age, "confounds": motion, "clusters": np.arange(100) // 2}
    with warnings.catch_warnings(action="ignore", category=jfgm.DataWarning):
        graph = jfgm.fit(curves, **known)
    found = jfgm.profiles(curves, graph, grid=TIMES, **known)
    for link, profile in enumerate(truth):
        errors = found.values[found.row(link, link + 1)] - np.interp(found.grid, TIMES, profile)
        assert abs(errors).mean() < 0.08
    with pytest.warns(jfgm.DataWarning, match="fitted with covariates, confounds, clusters"):
        jfgm.profiles(curves, graph)


def test_nodes_are_matched_by_name_and_copies_follow_their_original(planted):
    curves, _, graph, found = planted
    backwards = jfgm.profiles(curves[:, ::-1], graph, names=graph.names[::-1], grid=TIMES)
    np.testing.assert_allclose(backwards.values, found.values, atol=1e-3)
    adjacency = np.pad(graph.adjacency, (0, 1))
    adjacency[13, [0, 1]] = adjacency[[0, 1], 13] = True
    more = jfgm.profiles(np.concatenate([curves, -curves[:, :1]], 1), jfgm.Graph(adjacency))
    np.testing.assert_allclose(more.values[more.row(1, 13)], -more.values[more.row(0, 1)])
    assert (more.values[more.row(0, 13)] == -1).all()


def test_the_table_has_a_row_for_each_window_of_each_edge(planted, tmp_path):
    found = planted[3]
    table, row = found.to_pandas(), found.row("3", "2")
    own = table[(table["source"] == "2") & (table["target"] == "3")]
    np.testing.assert_array_equal(own[["at", "correlation"]].T, [found.grid, found.values[row]])
    np.testing.assert_array_equal(own[["low", "high"]], found.intervals[row])
    found.to_csv(tmp_path / "profiles.csv")
    with open(tmp_path / "profiles.csv") as file:
        assert len(list(csv.DictReader(file))) == len(table) == found.values.size


def test_the_plots_show_the_values(planted):
    from matplotlib.figure import Figure

    found, (one, every) = planted[3], Figure().subplots(2)
    jfgm.plotting.profile(found, 2, "3", ax=one)
    np.testing.assert_array_equal(one.lines[1].get_ydata(), found.values[found.row(2, 3)])
    labels = [text.get_text() for text in jfgm.plotting.profile(found, ax=every).get_yticklabels()]
    assert {"* 2 -- 3", "0 -- 1"} <= set(labels)
    with pytest.raises(jfgm.InputError, match="0 -- 5 is no edge"):
        jfgm.plotting.profile(found, 0, 5)


def test_an_empty_graph_has_no_rows(planted):
    found = jfgm.profiles(planted[0], jfgm.Graph(np.zeros((13, 13))))
    assert found.values.shape == (0, 20) and found.to_pandas().empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": "space"}, "over"),
        ({"windows": 1}, "windows"),
        ({"windows": 101}, "needs as many time points"),
        ({"graph": jfgm.Graph(np.zeros((3, 3)))}, "has 3 nodes"),
        ({"graph": np.zeros((13, 13))}, "what jfgm.fit returned"),
    ],
)
def test_bad_arguments_are_named(planted, options, message):
    with pytest.raises(jfgm.InputError, match=message):
        jfgm.profiles(planted[0], **{"graph": planted[2]} | options)


@pytest.mark.slow
def test_ozone_and_nitrogen_dioxide_are_closest_at_night(shared):
    table = pd.read_csv(shared / "data" / "beijing_air.csv").iloc[:, 4:]
    table.iloc[:, :6] = np.log(table.iloc[:, :6])
    days = table.to_numpy().reshape(-1, 24, 10).mT
    with warnings.catch_warnings(action="ignore", category=jfgm.DataWarning):
        curves = jfgm.Curves(days, np.arange(24), names=list(table))
        found = jfgm.profiles(curves, jfgm.fit(curves))
    row = found.row("O3", "NO2")
    assert found.intervals[row, [3, 6], 1].max() < found.intervals[row, [9, 12], 0].min()
    assert found.values[row, 3] < -0.45 and found.pvalues[row] < 1e-6
