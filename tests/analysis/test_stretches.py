"""Windows of one recording are not independent, and the errors allow for that."""

import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest

import jfgm
from experiments.window_checks import recording
from jfgm.inference.data.nuisance import stretches_of
from jfgm.inference.groups.testing import LinearDesign
from jfgm.inference.rules import RULES
from jfgm.output.summary import findings

pytestmark = pytest.mark.filterwarnings("ignore:The samples were cut from")
COUNT, SIZE = 120, 32
HALVES = np.arange(COUNT) < COUNT // 2


def windows(seed, memory, overlap, count=COUNT, nodes=24):
    points = round(SIZE * (1 + (count - 1) * (1 - overlap)))
    series, truth = recording(np.random.default_rng(seed), memory, points, nodes, SIZE)
    return jfgm.read(series, window=SIZE, overlap=overlap, axes="time,node"), truth, series


def false_share(graph, truth):
    return np.sum(graph.adjacency & ~truth) / graph.adjacency.sum()


def test_stretches_are_as_long_as_the_dependence_needs():
    def length(*arguments):
        found = stretches_of(windows(0, *arguments, count=1200)[0], None)
        return found and np.bincount(found.codes).min()

    # An overlap of a half gives rho_1 = 1/2, and so misses 1 / (2 L); three quarters, 5 / (4 L).
    assert length("none", 0) is None
    assert length("none", 0.5) == pytest.approx(10, abs=2)
    assert length("none", 0.75) == pytest.approx(25, abs=4)
    assert length("slow and fast", 0) > 10


def test_stretches_follow_the_time_and_not_the_rows():
    curves, order = windows(0, "none", 0.75)[0], np.random.default_rng(0).permutation(COUNT)
    codes = stretches_of(curves, None).codes
    assert (np.diff(codes) >= 0).all()
    np.testing.assert_array_equal(stretches_of(curves.take(order), None).codes, codes[order])
    assert stretches_of(curves, np.arange(COUNT) // 20) is None


@pytest.mark.parametrize("size", [1, 4])
def test_the_spill_between_stretches_has_its_closed_form(size):
    noise = np.random.default_rng(0).normal(size=(49, 2000)).astype("f4")
    rows = np.random.default_rng(1).permutation(48)
    design = LinearDesign(
        np.ones((48, 1)), 1.0 * (rows < 24)[:, None], np.eye(1), rows // size, False
    )
    plain, serial = (
        design._replace(serial=serial).model((noise[1:] + noise[:-1])[rows], RULES).ties
        for serial in (False, True)
    )
    # Neighbours share half their variance. The two halves' border counts against the contrast.
    stretches = 48 // size
    assert serial / plain == pytest.approx(
        1 + (stretches - 3) / stretches / (2 * size - 1), rel=0.05
    )


@pytest.mark.parametrize(
    ("memory", "overlap"),
    [("none", 0.75), pytest.param("slow and fast", 0, marks=pytest.mark.slow)],
)
def test_false_edges_and_changes_are_gone(memory, overlap):
    curves, truth, _ = windows(1, memory, overlap)
    graph, found = jfgm.fit(curves), jfgm.associate(curves, HALVES, permutations=199)
    assert false_share(graph, truth) <= 0.1 and graph.adjacency[truth].all()
    assert not (found.different.any() or found.total.different.any())
    assert min(found.graph_pvalue, found.total.graph_pvalue) > 0.05
    assert "12 longer stretches" in " ".join(findings(found.info))
    with warnings.catch_warnings(action="ignore", category=jfgm.DataWarning):
        naive = jfgm.associate(replace(curves, onsets=None), HALVES, permutations=199)
    assert naive.total.different.any()


@pytest.mark.slow
def test_mnes_epochs_and_every_way_in_get_the_same_errors():
    curves, _, series = windows(1, "none", 0.75)
    raw = mne.io.RawArray(series.T, mne.create_info(24, SIZE, "eeg"), verbose="error")
    epochs = mne.make_fixed_length_epochs(raw, 1, overlap=0.75, preload=True, verbose="error")
    graph = jfgm.fit(curves)
    np.testing.assert_allclose(jfgm.fit(epochs).weights, graph.weights, atol=1e-3)
    by_hand = jfgm.inference.pair_tests(curves.values, clusters=stretches_of(curves, None).codes)
    np.testing.assert_allclose(jfgm.inference.pair_tests(curves).z, by_hand.z, atol=1e-3)
    found = jfgm.associate(epochs, HALVES)
    with pytest.warns(jfgm.DataWarning, match="independent stretches of time"):
        both = jfgm.compare(epochs[HALVES], epochs[~HALVES])
    assert not (both.total.different.any() or found.total.different.any())
    assert both.info["choices"]["clusters"] == found.info["choices"]["clusters"] == 12


def test_only_a_variable_in_random_order_is_tested_on_single_windows():
    found, rows = stretches_of(windows(0, "none", 0.75)[0], None), np.arange(COUNT)
    orders = np.random.default_rng(0).permutation(HALVES), HALVES, rows % 2, rows // 2 % 2
    clusters = [found.to_test(each[:, None] - 0.5, RULES).max() + 1 for each in orders]
    assert clusters == [COUNT, 12, 12, 12]


@pytest.mark.slow
def test_a_weak_change_between_shuffled_events_is_still_found():
    curves, often = windows(2, "slow and fast", 0)[0], np.random.default_rng(0).permutation(HALVES)
    values = curves.values.copy()
    values[often, 20] += 0.2 * values[often, 3]
    found = jfgm.associate(replace(curves, values=values), often)
    assert found.different[3, 20] and found.info["choices"]["freedom"] > 100
    assert "take the samples one by one" in " ".join(findings(found.info))


@pytest.mark.slow
def test_a_few_people_keep_their_stretches():
    _, truth, series = windows(1, "none", 0.75, count=180)
    parts = [part + 5 * i for i, part in enumerate(np.array_split(series, 3))]
    with pytest.warns(jfgm.DataWarning, match="only 3 clusters.*Stretches of time"):
        graph = jfgm.fit(jfgm.read(parts, window=SIZE, overlap=0.75))
    assert false_share(graph, truth) <= 0.1


def test_a_recording_that_is_short_for_its_memory_gets_a_warning():
    found = stretches_of(windows(0, "slow and fast", 0.75, count=30)[0], None)
    assert "short for its memory" in found.notes[0]


@pytest.mark.slow
def test_the_papers_method_warns_that_it_cannot_allow_for_this():
    with pytest.warns(jfgm.DataWarning, match="close in time"):
        jfgm.fit(windows(0, "none", 0.75, nodes=5)[0], preset="paper", density=0.4)
