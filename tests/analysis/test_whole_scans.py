"""Scans of unequal length or sampling rate, and censored volumes."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jfgm
from jfgm.inference.data.windows import Windows, resampled
from jfgm.inference.rules import RULES
from jfgm.io import Cohort, read_dataset

CHAIN = np.abs(np.subtract.outer(range(6), range(6))) == 1
ROOT = np.linalg.cholesky(np.linalg.inv(np.eye(6) - 0.35 * CHAIN))
BAND = signal.butter(5, [0.01, 0.08], "band", fs=0.5, output="sos")


def draw(lengths, seed=0):
    random = np.random.default_rng(seed)
    return [random.normal(size=(length, 6)) @ ROOT.T for length in lengths]


def saved(scans, folder):
    for row, scan in enumerate(scans):
        np.save(folder / f"sub-{row:02}.npy", scan)
    return folder


def test_a_list_a_small_folder_and_a_cohort_give_one_graph(tmp_path):
    scans = draw(np.random.default_rng(1).integers(60, 200, 30))
    scans[4][:, 2], scans[7][10:14] = 0, np.nan
    graphs = []
    for given in (scans, saved(scans, tmp_path), Cohort(tmp_path)):
        with pytest.warns(jfgm.DataWarning) as seen:
            graphs.append(jfgm.fit(given))
        assert any("used whole" in str(own.message) for own in seen)
    for graph in graphs:
        np.testing.assert_array_equal(graph.adjacency, CHAIN)
        np.testing.assert_allclose(graph.weights, graphs[0].weights, rtol=1e-4)
        assert graph.info["data"] == graphs[0].info["data"]


@pytest.mark.parametrize("seed", range(20))
def test_windows_cover_every_point_and_weigh_it_once(seed):
    random = np.random.default_rng(seed)
    lengths = random.integers(2, 300, random.integers(1, 40))
    windows = Windows.of(lengths, np.full(len(lengths), np.nan), RULES)
    for scan, length in enumerate(lengths):
        rows, points = np.flatnonzero(windows.scans == scan), np.arange(length)[None]
        cuts = np.array([windows.cut(points, row) for row in rows])
        assert cuts.shape[2] == windows.length and set(cuts.ravel()) == set(range(length))
        assert windows.shares[rows].sum() * windows.length == pytest.approx(length)


@pytest.mark.parametrize(
    ("lengths", "window"),
    [([500] * 7 + [20], 500), ([100] * 9 + [10_000], 100), ([30, 60] * 5, 30)],
)
def test_no_one_scan_decides_the_window(lengths, window):
    assert Windows.of(np.array(lengths), np.full(len(lengths), np.nan), RULES).length == window


def test_one_short_scan_does_not_cut_up_the_rest(tmp_path):
    cohort = Cohort(saved(draw([500] * 39 + [20]), tmp_path), lengths="whole")
    without = jfgm.fit(cohort.take(np.arange(39)))
    with pytest.warns(jfgm.DataWarning, match=r"sub-39 \(20 points\)"):
        graph = jfgm.fit(cohort)
    assert graph.info["choices"]["components"] == without.info["choices"]["components"] == 500
    np.testing.assert_allclose(graph.correlations, without.correlations, atol=0.003)


@pytest.mark.slow
def test_the_estimator_fits_and_scores_whole_scans():
    lengths = np.random.default_rng(7).integers(60, 200, 30)
    known, new = (jfgm.read(draw(lengths, seed), lengths="whole") for seed in (0, 1))
    motion = [own[:, :1] for own in draw(lengths, 2)]
    model = jfgm.FunctionalGraphicalModel().fit(known, confounds=motion)
    np.testing.assert_array_equal(model.adjacency_, CHAIN)
    explained = np.mean(1 - 1 / np.diag(ROOT @ ROOT.T))
    assert model.score(new, confounds=motion) == pytest.approx(explained, abs=0.08)


def test_times_in_two_units_are_refused():
    grids = [np.arange(50) * step for step in (2, 2000) * 5]
    with pytest.raises(jfgm.InputError, match="one unit"):
        jfgm.fit(jfgm.read(draw([50] * 10), grid=grids, lengths="whole"))


@pytest.mark.slow
def test_a_part_of_a_cohort_may_be_longer_than_its_first_file(tmp_path):
    cohort = Cohort(saved(draw([20] + [500] * 39), tmp_path), lengths="whole")
    basis = jfgm.fit(cohort[1:]).info["basis"]
    assert len(basis["grid"]) == len(basis["functions"]) == 500


@pytest.mark.slow
def test_trials_that_share_a_course_get_a_warning():
    scans = draw(np.random.default_rng(2).integers(60, 120, 30))
    trials = [scan + 2 * np.sin(np.linspace(0, 9, len(scan)))[:, None] for scan in scans]
    with pytest.warns(jfgm.DataWarning, match="share a course"):
        jfgm.fit(jfgm.read(trials, lengths="whole"))


def test_resampling_keeps_slow_waves_and_gaps_and_cuts_fast_waves():
    def wave(order, points):
        return np.cos(np.pi * order * (np.arange(points) + 0.5) / points)[None]

    np.testing.assert_allclose(resampled(wave(5, 90) + wave(70, 90), 60), wave(5, 60), atol=1e-12)
    np.testing.assert_allclose(resampled(wave(5, 60), 90), wave(5, 90), atol=1e-12)
    gap = np.where(np.arange(90) // 9 == 2, np.nan, wave(5, 90))
    assert np.flatnonzero(np.isnan(resampled(gap, 60))).tolist() == [*range(12, 18)]


@pytest.mark.slow
@pytest.mark.parametrize("points", [(200, 200), (300, 100)])
def test_a_sampling_rate_is_no_change(points, tmp_path):
    """The link has one sign at slow waves and the other at fast ones, so frequencies matter."""
    steps, random = np.resize([1, 2], 40), np.random.default_rng(3)
    for row, step in enumerate(steps):
        white = random.normal(size=(2, 1000, 4))
        bands = ([0.01, 0.05], [0.1, 0.18])
        slow, fast = (
            signal.sosfiltfilt(signal.butter(6, band, "band", fs=1, output="sos"), own, axis=0)
            for band, own in zip(bands, white, strict=True)
        )
        scan = slow + fast
        scan[:, 1] += slow[:, 0] - fast[:, 0]
        scan = scan[200::step][: points[step - 1]]
        table = pd.DataFrame(scan, columns=[*"abcd"]).assign(time=step * np.arange(len(scan)))
        table.to_csv(tmp_path / f"sub-{row:02}.csv", index=False)
    people = pd.DataFrame({"id": range(40), "TR": steps})
    stated = {
        "time_column": "none",
        "ignore_column": "time",
        "participants": people,
        "time_step": "TR",
    }
    results = [
        jfgm.associate(read_dataset(tmp_path, lengths="whole", stream=stream, **more).curves, steps)
        for stream in (False, True)
        for more in ({}, stated)
    ]
    for found in results:
        assert found.info["choices"]["resampled_to_step"] == 2
        assert not found.different.any()
        np.testing.assert_allclose(found.pvalues, results[0].pvalues, atol=2e-3)


@pytest.mark.slow
def test_confounds_follow_their_scans_into_the_windows():
    lengths = [*np.random.default_rng(4).integers(80, 200, 29), 50]
    motion = [own[:, :1] for own in draw(lengths, 5)]
    scans = [
        scan + moved * [1, 0, 0, 0, 0, 1] for scan, moved in zip(draw(lengths), motion, strict=True)
    ]
    curves = jfgm.read(scans, lengths="whole")
    assert jfgm.fit(curves).adjacency[0, 5]
    np.testing.assert_array_equal(jfgm.fit(curves, confounds=motion).adjacency, CHAIN)


@pytest.mark.slow
def test_groups_of_two_lengths_are_compared_whole_on_request():
    first, second = np.array(draw([60] * 30)).mT, np.array(draw([150] * 30, 1)).mT
    second[:, 5] += 0.5 * second[:, 0]
    with pytest.raises(jfgm.InputError, match="lengths='whole'"):
        jfgm.compare(first, second)
    both = jfgm.compare(*(jfgm.read(x, lengths="whole", axes="npT") for x in (first, second)))
    assert both.different[0, 5] and both.total.different[0, 5] and not both.different[2, 3]
    np.testing.assert_array_equal(both.first.adjacency, CHAIN)


def test_one_zero_among_missing_points_is_no_censored_volume():
    values = np.array(draw([40] * 8)).mT
    values[2, :, 5] = [0, *[np.nan] * 5]
    with pytest.warns(jfgm.DataWarning, match="values are missing"):
        np.testing.assert_array_equal(jfgm.io.as_curves(values).values, values)


def test_zeros_at_every_node_are_censored_in_any_form(tmp_path):
    values = np.array(draw([40] * 8)).mT
    values[2, :, 5:8] = 0
    missing = np.where(values == 0, np.nan, values)
    with pytest.warns(jfgm.DataWarning) as seen:
        np.testing.assert_array_equal(jfgm.io.as_curves(values).values, missing)
    assert "censored" in str(seen[0].message) and "(18 values): 2." in str(seen[0].message)
    with pytest.warns(jfgm.DataWarning, match=r"censored.*\(18 values\): sub-02"):
        np.testing.assert_array_equal(Cohort(saved(values.mT, tmp_path)).scan(2), missing[2])
    with pytest.warns(jfgm.DataWarning, match="kept as data"):
        kept = jfgm.read(tmp_path, constant="keep")
    np.testing.assert_array_equal(jfgm.io.as_curves(kept).values, values)


@pytest.mark.parametrize("kind", ["counts", "anchored", "at rest"])
def test_zeros_that_are_data_stay(kind):
    random = np.random.default_rng(6)
    values = random.normal(size=(10, 3, 60))
    if kind == "counts":
        values = 1.0 * random.poisson(0.7, values.shape)
    elif kind == "anchored":
        values -= values[:, :, :1]
    else:
        onsets = random.integers(5, 20, (10, 1, 1))
        values *= np.clip((np.arange(60)[None, None] - onsets) / 20, 0, 1)
    assert (values == 0).all(axis=1).any()
    np.testing.assert_array_equal(jfgm.io.as_curves(values).values, values)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jfgm.DataWarning")
def test_more_censoring_in_one_group_is_no_change():
    """Band-passed scans in which 27% of the patients' volumes are zero, and 3% of the controls'."""
    ill, pvalues = np.arange(100) % 2 == 1, []
    root = np.linalg.cholesky(
        np.linalg.inv(np.eye(20) - 0.35 * (np.eye(20, k=1) + np.eye(20, k=-1)))
    )
    for seed in range(15):
        random = np.random.default_rng(seed)
        scans = signal.sosfiltfilt(BAND, root @ random.normal(size=(100, 20, 150)))
        start = random.random((100, 150)) < np.where(ill, 0.1, 0.01)[:, None]
        censored = start | np.roll(start, 1, axis=1) | np.roll(start, 2, axis=1)
        found = jfgm.associate(scans * ~censored[:, None], ill, permutations=199)
        pvalues.append([found.graph_pvalue, found.total.graph_pvalue])
    assert (np.sum(np.array(pvalues) < 0.05, axis=0) <= 3).all()
