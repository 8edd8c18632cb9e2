"""Codes for missing values, and warnings that can be read at a glance."""

import pickle
import resource

import numpy as np
import pytest

import jfgm
from jfgm import DataWarning
from jfgm.io import Cohort
from jfgm.io.checks.codes import missing_codes


def ratings(top):
    return np.random.default_rng(0).uniform(1, top, (40, 6, 30)).round()


@pytest.mark.parametrize(
    ("top", "codes"),
    [(100, [9999]), (100, [-999]), (100, [888]), (7, [99]), (7, [97, 98, 99]), (7, [-77])],
)
def test_a_code_is_named_with_its_option(top, codes, quiet):
    values, random = ratings(top), np.random.default_rng(1)
    values[:, 0] *= 1000  # a node in other units hides no code
    missed = (random.random(values.shape) < 0.1) & (np.arange(6) > 0)[:, None]
    values[missed] = random.choice(codes, missed.sum())
    advice = [note.split("give ")[1].split(".")[0] for note in quiet.read(values).notes]
    assert advice == [f"--missing {code}" for code in codes]
    np.testing.assert_array_equal(np.isnan(quiet.read(values, missing=codes).values), missed)


@pytest.mark.parametrize(
    "draw",
    [
        lambda random: ratings(100),
        lambda random: ratings(99),
        lambda random: random.normal(size=(40, 6, 30)).clip(-1, 1),
        lambda random: random.standard_cauchy((40, 6, 30)),
        lambda random: random.poisson(0.2, (40, 6, 30)) * 1.0,
        lambda random: (random.random((40, 6, 30)) < 0.05) * 100.0,
        lambda random: random.lognormal(size=(40, 6, 30)) * (random.random((40, 6, 30)) < 0.2),
    ],
    ids=["ratings", "up to 99", "clipped", "outliers", "counts", "switches", "rain"],
)
def test_measurements_are_no_codes(draw):
    assert missing_codes(draw(np.random.default_rng(0))) == []


@pytest.mark.parametrize("code", [-70.0, 70.0])
@pytest.mark.parametrize(("subjects", "rows"), [(1, [0, 0, 0]), (4, [1, 1, 1]), (4, [0, 2, 3])])
def test_an_unusual_code_needs_three_repeats_in_one_curve_or_in_several(code, subjects, rows):
    values = np.random.default_rng(0).normal(size=(subjects, 3, 30))
    values[rows[:2], 1, [4, 9]] = code
    assert missing_codes(values) == []
    values[rows[2], 1, 20] = code
    assert missing_codes(values) == [code]
    values[:, 0] = np.nan
    assert missing_codes(values) == [code]


@pytest.fixture
def flawed(study, tmp_path):
    """Seven scans with an empty node, five with a gap, and a late one with a code."""
    frames = study.frames()
    for frame in frames[2:9]:
        frame["2101"] = 0.0
    frames[7]["2101"] = np.nan
    frames[8].loc[frames[8].index[:4], "2101"] = np.nan
    for frame in frames[10:15]:
        frame.iloc[3, 0] = np.nan
    frames[20].iloc[[2, 5, 9], 1] = 9999
    (folder := tmp_path / "scans").mkdir()
    return study.write(folder, frames=frames)


def test_a_cohort_and_read_warn_alike_and_keep_every_case(flawed, study, tmp_path):
    said = []
    for data in (flawed, Cohort(flawed)):
        with pytest.warns(DataWarning) as caught:
            graph = jfgm.fit(data)
        said.append([str(each.message) for each in caught][:3])
        assert said[-1] == graph.info["warnings"][:3]
    assert said[0] == said[1]
    empty, gaps, code = said[0]
    assert empty.endswith(
        "7 subjects (112 values), such as 50003 (node 2101), 50004 (node 2101), 50005 (node 2101)."
    )
    assert code.endswith("give --missing 9999. 1 subject (3 values): 50021.")
    graph.save(tmp_path / "graph.npz")
    assert jfgm.load_graph(tmp_path / "graph.npz").info["warning_cases"][gaps] == [
        *study.ids[10:15]
    ]
    graph.to_html(tmp_path / "report.html")
    assert "All 5</summary>50011, 50012, 50013, 50014, 50015" in (
        tmp_path / "report.html"
    ).read_text("utf-8")


def test_curves_keep_every_case(flawed, study, quiet):
    curves = pickle.loads(pickle.dumps(quiet.read(flawed)))
    assert curves.notes[1].cases == study.ids[10:15] == quiet.read(curves).notes[1].cases


@pytest.mark.parametrize("room_returns", [False, True])
def test_a_temporary_file_that_was_cut_short_is_not_read_back(room_returns, tmp_path):
    scans = np.random.default_rng(0).normal(size=(6, 150, 10)).cumsum(axis=1)
    for i, scan in enumerate(scans):
        np.savetxt(tmp_path / f"sub-{i}.csv", scan, delimiter=",")
    cohort, limits = Cohort(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (9 * 4096 - 600, limits[1]))
        for i in range(3 if room_returns else 6):
            cohort.scan(i)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    for _ in range(2):
        np.testing.assert_array_equal([cohort.scan(i).T for i in range(6)], scans)
