"""`EdgeStrengths` of every kind: its values, the forms it takes, and what a row depends on."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import ConnectivityMeasure
from scipy import signal
from sklearn.covariance import ShrunkCovariance
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import jfgm

KINDS = ["partial", "total", "tangent"]
PAIRS = np.triu_indices(6, 1)
ILL = np.arange(60) % 2 == 1


def series(seed, lengths=(120,) * 60):
    random = np.random.default_rng(seed)
    scans = [
        random.normal(size=(length, 6)) + random.normal(size=(length, 1)) for length in lengths
    ]
    for scan in scans[1::2]:
        scan[:, 4] += 0.8 * scan[:, 0]
    return scans


@pytest.fixture(scope="module")
def smooth():
    return np.array(jfgm.simulate("A", 0, n=70, p=6, time_points=30).curves)


def test_total_features_are_numpys_and_tangent_features_nilearns():
    scans = series(0, np.random.default_rng(0).integers(80, 200, 60))
    total = jfgm.EdgeStrengths(kind="total").fit_transform(scans)
    np.testing.assert_allclose(total, [np.corrcoef(scan.T)[PAIRS] for scan in scans], atol=1e-6)
    by_variance = jfgm.presets.Default(rules=jfgm.inference.Rules(flattened_power=1e6))
    model = jfgm.EdgeStrengths(kind="tangent", preset=by_variance).fit(scans)
    peer = ConnectivityMeasure(
        ShrunkCovariance(shrinkage=model._model.measure.shrinkage), kind="tangent", verbose=0
    )
    expected = peer.fit_transform([scan / scan.std(axis=0)[None] for scan in scans])
    np.testing.assert_allclose(model.transform(scans), expected[:, *PAIRS], atol=0.02)


def test_tangent_features_see_a_change_in_fast_waves_under_strong_slow_ones():
    random = np.random.default_rng(6)
    slow = signal.lfilter([4], [1, -0.98], random.normal(size=(60, 6, 400)))
    fast = np.diff(random.normal(size=(60, 6, 401))) * 10
    fast[ILL, 4] += fast[ILL, 0]
    scans = list((6 * slow + fast).mT)
    ours = jfgm.EdgeStrengths(kind="tangent").fit_transform(scans)[:, 3]
    peer = ConnectivityMeasure(kind="tangent", verbose=0).fit_transform(scans)[:, 0, 4]
    assert np.corrcoef(ours, ILL)[0, 1] > np.corrcoef(peer, ILL)[0, 1] + 0.1


@pytest.mark.parametrize("kind", KINDS)
def test_a_node_that_never_varies_has_features_of_zero(kind, smooth):
    with pytest.warns(jfgm.DataWarning, match="isolated"):
        rows = jfgm.EdgeStrengths(kind=kind).fit_transform(
            np.where(np.arange(6)[:, None], smooth, 3)
        )
    assert not rows[:, :5].any() and rows[:, 5:].all()


@pytest.mark.parametrize("kind", KINDS)
def test_series_carry_over_to_other_levels_units_and_lengths(kind):
    random, new = np.random.default_rng(1), series(2, (90, 90, 300, 300) * 15)
    fitted = [10 * scan + random.uniform(500, 1500, (1, 6)) for scan in series(1)]
    model = make_pipeline(jfgm.EdgeStrengths(kind=kind), RidgeClassifier()).fit(fitted, ILL)
    assert model.score(new, ILL) > 0.9
    moved = [random.lognormal(0, 3, (1, 6)) * scan + 100 for scan in new]
    np.testing.assert_allclose(model[0].transform(moved), model[0].transform(new), atol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_smooth_curves_in_other_units_get_a_warning_and_much_the_same_features(kind, smooth):
    model = jfgm.EdgeStrengths(kind=kind).fit(smooth[:60])
    with pytest.warns(jfgm.DataWarning, match="unlike those fitted"):
        moved = model.transform(smooth[60:] * np.geomspace(1, 1000, 6)[None, :, None] + 100)
    assert np.corrcoef(moved.ravel(), model.transform(smooth[60:]).ravel())[0, 1] > 0.9


@pytest.mark.filterwarnings("ignore:Some samples lack")
@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_row_depends_on_its_sample_alone(kind, long, smooth):
    curves = np.array(series(3, (120,) * 70)).mT if long else smooth
    model, new = jfgm.EdgeStrengths(kind=kind).fit(curves[:60]), curves[60:].copy()
    clean = model.transform(new)
    new[0, 2], new[1, :, 10:14], new[2, :, 5:8], new[3], new[4, 1] = np.nan, np.nan, 0, np.nan, 7
    with pytest.warns(jfgm.DataWarning, match="usual value at its pairs: 0, 3 and 4|0, 3, 4"):
        rows = model.transform(new)
    assert rows.shape == (10, 15) and np.isfinite(rows).all()
    alone = [model.transform(new[row : row + 1])[0] for row in range(10)]
    np.testing.assert_allclose(alone, rows, atol=1e-5)
    assert np.corrcoef(rows[1:3].ravel(), clean[1:3].ravel())[0, 1] > 0.8
    at_node = (PAIRS[0] == 2) | (PAIRS[1] == 2)
    np.testing.assert_allclose(rows[0, at_node], rows[3, at_node], atol=1e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).transform(new), rows)


@pytest.mark.slow
def test_one_epoch_and_one_subject_of_a_long_table(smooth):
    epochs = mne.EpochsArray(smooth, mne.create_info([*"abcdef"], 100, "eeg"), verbose=False)
    index = pd.MultiIndex.from_product([range(70), range(30)], names=["subject", "time"])
    table = pd.DataFrame(smooth.mT.reshape(-1, 6), index, [*"abcdef"]).reset_index()
    model = jfgm.EdgeStrengths().set_output(transform="pandas")
    rows = model.fit_transform(table)
    assert rows.shape == (70, 15) and rows.index[-1] == "69" and rows.columns[0] == "a -- b"
    np.testing.assert_allclose(model.transform(table[:30]), rows[:1], atol=1e-5)
    with_gap = table.drop([3, 4])
    np.testing.assert_allclose(
        model.transform(with_gap[:28]), model.transform(with_gap)[:1], atol=1e-5
    )
    np.testing.assert_allclose(model.fit(epochs).transform(epochs[0]), rows[:1], atol=1e-4)


@pytest.mark.slow
def test_curves_with_times_of_their_own():
    fine, random = jfgm.simulate("D", 0, n=80, p=6, time_points=200), np.random.default_rng(4)
    values = np.array(fine.curves)
    picks = np.argsort(random.random(values.shape), axis=2)[:, :, :40]
    curves = jfgm.Curves(np.take_along_axis(values, picks, 2), np.array(fine.grid)[picks])
    for kind in KINDS:
        model = jfgm.EdgeStrengths(kind=kind).fit(curves)
        rows, dense = model.transform(curves), jfgm.EdgeStrengths(kind=kind).fit_transform(values)
        np.testing.assert_allclose(model.transform(curves.take([7])), rows[7:8], atol=1e-4)
        assert np.corrcoef(rows.ravel(), dense.ravel())[0, 1] > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_cohort_is_cross_validated_as_its_scans_are(kind, tmp_path):
    scans = series(5, np.random.default_rng(5).integers(80, 200, 60))
    for row, scan in enumerate(scans):
        np.save(tmp_path / f"sub-{row:02}.npy", scan)
    cohort, model = jfgm.io.Cohort(tmp_path, lengths="whole"), jfgm.EdgeStrengths(kind=kind)
    np.testing.assert_allclose(
        model.fit_transform(cohort), model.fit_transform(cohort.load()), atol=1e-5
    )
    pipeline = make_pipeline(model, RidgeClassifier())
    assert cross_val_score(pipeline, cohort, ILL, cv=2, error_score="raise").mean() > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "plain"}, "kind must"),
        ({"kind": "total", "whiten": True}, "tangent"),
        ({"kind": "tangent", "preset": jfgm.presets.Default(hidden=1)}, "no pooled fit"),
    ],
)
def test_bad_settings(options, message, smooth):
    with pytest.raises(jfgm.InputError, match=message):
        jfgm.EdgeStrengths(**options).fit(smooth)


def test_an_infinite_value_is_named(smooth):
    model, new = jfgm.EdgeStrengths(kind="total").fit(smooth), smooth[:3].copy()
    new[2, 1, 4] = np.inf
    with pytest.raises(jfgm.InputError, match="Subject 2 has an infinite"):
        model.transform(new)
