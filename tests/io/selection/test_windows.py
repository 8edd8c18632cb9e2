"""Windows and events, beside MNE's own epochs."""

import mne
import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm import DataWarning, InputError

SERIES = np.random.default_rng(0).normal(size=(1200, 3)).cumsum(axis=0).round(3)
TABLE = pd.DataFrame(SERIES, columns=["Fz", "Cz", "Pz"])


@pytest.fixture(params=[None, 1_000_000], ids=["undated", "dated"])
def raw(request):
    steps = np.isin(np.arange(1200), [300, 700]) * 7.0
    info = mne.create_info([*TABLE, "STI"], 100, ["eeg"] * 3 + ["stim"])
    raw = mne.io.RawArray(np.c_[SERIES, steps].T, info, first_samp=250, verbose="error")
    raw.set_meas_date(request.param)
    names = ["tone/left", "tone/right", "light", "tone/left", "BAD_blink", "tone/left", "tone/left"]
    onsets, durations = [0.1, 2, 3.5, 5, 5.2, 8.004, 9], [0, 0, 3, 0, 0.1, 0, 0]
    return raw.set_annotations(mne.Annotations(onsets, durations, names))


def test_events_are_mnes_epochs(raw, quiet, tmp_path):
    events, codes = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, codes, -0.2, 0.8, None, "eeg", preload=True, verbose="error")
    raw.save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    for source in (raw, tmp_path / "a_raw.fif"):
        curves = quiet.read(source, events="tone", span=(-0.2, 0.8))
        np.testing.assert_array_equal(curves.values, epochs["tone"].get_data())
        np.testing.assert_allclose(curves.grid, epochs.times, atol=1e-12)
        for cause in ("beyond their recording", "marked as bad", "for this recording alone"):
            assert any(cause in note for note in curves.notes)
    chosen = jfgm.read(epochs, events="left", span=(0, 0.5))
    np.testing.assert_array_equal(chosen.values, epochs["left"].get_data()[:, :, 20:71])
    np.testing.assert_array_equal(jfgm.read(epochs, events="tone/*").values, curves.values)


def test_a_marker_channel_adds_its_events_to_the_annotations(raw, tmp_path, quiet):
    raw.rename_channels({"STI": "MARKER"}).set_channel_types({"MARKER": "eeg"}, verbose="error")
    raw.save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    curves = quiet.read(tmp_path / "a_raw.fif", events=["right", 7], span=(0, 0.5))
    np.testing.assert_array_equal(curves.values, [SERIES[at : at + 51].T for at in (200, 300, 700)])


def test_a_stimulus_channel_gives_events(raw, quiet):
    curves = quiet.read(raw, events=7, span=(0, 0.5))
    np.testing.assert_array_equal(curves.values, [SERIES[at : at + 51].T for at in (300, 700)])


@pytest.mark.parametrize("overlap", [0, 0.5])
def test_windows_are_mnes_epochs(raw, overlap, quiet):
    epochs = mne.make_fixed_length_epochs(raw, 1, overlap=overlap, preload=True, verbose="error")
    curves = quiet.read(raw, window=1, overlap=overlap)
    np.testing.assert_array_equal(curves.values, epochs.get_data("eeg"))


def test_windows_fill_an_event_that_lasts(raw, quiet):
    curves = quiet.read(raw, events="light", window=0.5)
    starts = [350, 400, 450, 550, 600]  # a blink spoils the fourth
    np.testing.assert_array_equal(curves.values, [SERIES[at : at + 50].T for at in starts])


@pytest.mark.parametrize("marks", [(1, 2), ("go", "no go")])
def test_a_marker_column_gives_events(marks, tmp_path, quiet):
    marker = pd.Series([*marks] * 5, 100 * np.arange(1, 11), dtype=object)
    TABLE.assign(time=np.arange(1200) / 50, Marker0=marker).to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(DataWarning, match="this recording alone"):
        data = jfgm.io.read_dataset(
            tmp_path / "a.csv",
            events="*",
            span=(0, 1),
            node="?z",
            associate_with="event",
            factor="event",
        )
    np.testing.assert_array_equal(
        data.curves.values, [SERIES[at : at + 51].T for at in marker.index]
    )
    assert data.variable.tolist() == list(map(str, marker))
    assert quiet.read(tmp_path / "a.csv", window=2).names == tuple(TABLE)
    with pytest.raises(InputError, match=f"'stop' fits no event. Found: {marks[0]}, {marks[1]}"):
        jfgm.read(tmp_path / "a.csv", events="stop", span=(0, 1))


@pytest.mark.parametrize("mark", ["\t", ";"])
def test_a_table_of_events_gives_its_columns_as_keys(mark, tmp_path, quiet):
    TABLE.to_csv(tmp_path / "a.csv", index=False)
    events = {"onset": [1, 3, 5, 7], "trial_type": ["go", "Go", "go", "go"], "side": list("llrl")}
    pd.DataFrame(events).to_csv(tmp_path / "a_events.tsv", sep=mark, index=False)
    options = {"time_step": 0.01, "span": (0, 0.5)}
    curves = quiet.read(tmp_path, events="go", where="side==l", **options)
    np.testing.assert_array_equal(curves.values, [SERIES[at : at + 51].T for at in (100, 700)])
    assert curves.notes[0].endswith("add them to --events. 1 name: Go.")
    assert quiet.read(tmp_path, events="l", event_column="side", **options).shape[0] == 3


def test_days_of_a_dated_table_keep_their_gaps_and_lose_empty_days(quiet):
    dates = pd.date_range("2024-01-01", periods=1200, freq="h")
    calendar = {name: getattr(dates, name) for name in ("year", "month", "day", "hour")}
    expected = SERIES.reshape(50, 24, 3).mT.copy()
    expected[0, :, 5] = np.nan
    for table, columns in (
        (TABLE.assign(date=dates), None),
        (TABLE.assign(**calendar), list(calendar)),
    ):
        curves = quiet.read(table.drop([5, *range(50, 70)]), window=86400, time_column=columns)
        np.testing.assert_array_equal(curves.values, np.delete(expected, 2, axis=0))
        assert any("half the usual number of points" in note for note in curves.notes)


def test_irregular_times_stay_with_their_windows(quiet):
    times = np.r_[0, np.sort(np.random.default_rng(1).uniform(0, 12, 1199))]
    curves = quiet.read(TABLE.assign(time=times), window=1)
    own, rows = ~np.isnan(curves.grid[3, 0]), (times >= 3) & (times < 4)
    np.testing.assert_allclose(curves.grid[3, 0, own], times[rows] - 3)
    np.testing.assert_array_equal(curves.values[3][:, own], SERIES[rows].T)


def test_recordings_at_two_rates_are_brought_to_one(quiet):
    frames = [TABLE.assign(time=np.arange(1200) / rate) + i for i, rate in enumerate([50, 100])]
    assert set(quiet.read(frames, window=1).lengths) == {50, 100}


def test_confounds_are_cut_with_their_recording(tmp_path):
    for i in range(2):
        (TABLE + i).to_csv(tmp_path / f"sub-{i}_bold.csv", index=False)
        (TABLE[["Cz"]] + i).to_csv(tmp_path / f"sub-{i}_motion.tsv", index=False)
    data = jfgm.io.read_dataset(tmp_path / "*.csv", confounds=tmp_path, window=100, overlap=0.5)
    np.testing.assert_array_equal(np.array(data.confounds)[:, :, 0], data.curves.values[:, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": -1}, "window must be"),
        ({"window": 10, "overlap": 50}, "overlap must be a share"),
        ({"overlap": 0.5}, "--overlap needs --window"),
        ({"span": (0, 1)}, "--span needs --events"),
        ({"events": "a", "span": (1, 0)}, "span must be"),
        ({"events": "a", "span": (0, 1), "event_column": "cue"}, "'cue' fits no column"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        jfgm.read(TABLE, **options)
