"""Scans that are like the first few are loaded in one pass, with the result that two would give."""

import warnings
from collections import Counter

import numpy as np
import pytest

import jfgm
from jfgm import InputError
from jfgm.inference.data import outline
from jfgm.io import Cohort
from tests.scan_files import saved

SCANS, NODES, LENGTH, LATE = 44, 6, 40, 38


def drawn():
    """A chain of nodes. The later scans have other units and levels."""
    random = np.random.default_rng(0)
    values = random.normal(size=(SCANS, NODES, LENGTH))
    for node in range(1, NODES):
        values[:, node] += 0.6 * values[:, node - 1]
    values[34:] = values[34:] * np.geomspace(0.1, 30, NODES)[None, :, None] + 20
    return list(values)


def as_drawn(scans):
    pass


def shorter(scans):
    scans[LATE] = scans[LATE][:, :25]


def longer(scans):
    scans[LATE] = np.concatenate([scans[LATE], scans[0][:, ::-1]], axis=1)


def in_far_larger_units(scans):
    scans[:34] = [1e-12 * scan for scan in scans[:34]]


def without_a_node_at_first(scans):
    for scan in scans[:34]:
        scan[2] = np.nan


def with_gaps(scans):
    scans[3][1, 5:8] = scans[LATE][4, :3] = np.nan


def referenced(scans):
    for scan in scans:
        scan -= scan.mean(axis=0, keepdims=True)


@pytest.fixture
def reads(monkeypatch):
    counts, scan = Counter(), Cohort.scan
    monkeypatch.setattr(Cohort, "scan", lambda self, row: counts.update([row]) or scan(self, row))
    return counts


def fitted(folder, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        graph = jfgm.fit(Cohort(folder), **options)
    return graph, [str(each.message) for each in caught]


def assert_as_from_two_passes(folder, monkeypatch, **options):
    graph, notes = fitted(folder, **options)
    monkeypatch.setattr(outline, "_FIRST_SCANS", SCANS)
    expected, expected_notes = fitted(folder, **options)
    assert expected.adjacency.any() and notes == expected_notes
    choices, expected_choices = (dict(each.info["choices"]) for each in (graph, expected))
    scores = choices.pop("structure_scores")
    assert scores == pytest.approx(expected_choices.pop("structure_scores"), rel=1e-4)
    assert choices == expected_choices
    np.testing.assert_allclose(graph.weights, expected.weights, rtol=2e-4, atol=2e-4)


@pytest.mark.parametrize(
    "change",
    [
        as_drawn,
        shorter,
        longer,
        in_far_larger_units,
        without_a_node_at_first,
        with_gaps,
        referenced,
    ],
)
def test_the_first_scans_do_not_decide_the_result(change, tmp_path, monkeypatch):
    change(scans := drawn())
    saved(tmp_path, scans)
    assert_as_from_two_passes(tmp_path, monkeypatch)


def test_a_late_scan_with_another_time_step_is_resampled(tmp_path, monkeypatch):
    for index, scan in enumerate(drawn()):
        table = np.c_[np.arange(LENGTH) * (2.0 if index == LATE else 1.5), scan.T]
        header = ",".join(["time", *"abcdef"])
        np.savetxt(tmp_path / f"sub-{index:02}.csv", table, "%.6f", ",", header=header, comments="")
    assert_as_from_two_passes(tmp_path, monkeypatch)


@pytest.mark.parametrize("change", [as_drawn, shorter])
def test_confounds_follow_each_scans_own_length(change, tmp_path, monkeypatch):
    change(scans := drawn())
    saved(tmp_path, scans)
    random = np.random.default_rng(1)
    confounds = [random.normal(size=(scan.shape[1], 2)) for scan in scans]
    assert_as_from_two_passes(tmp_path, monkeypatch, confounds=confounds)


def test_scans_that_are_like_the_first_are_read_once(tmp_path, reads):
    saved(tmp_path, drawn())
    fitted(tmp_path)
    assert {reads[row] for row in range(outline._FIRST_SCANS, SCANS)} == {1}


def test_a_late_file_that_is_bad_is_named(tmp_path):
    scans = drawn()
    scans[LATE][0, 0] = np.inf
    saved(tmp_path, scans)
    with pytest.raises(InputError, match=rf"sub-{LATE:03}\.npy.*infinite"):
        fitted(tmp_path)
