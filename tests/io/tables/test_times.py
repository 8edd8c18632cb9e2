"""Time as devices, diaries and pipelines record it."""

import nibabel
import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm import DataWarning, InputError

X = np.random.default_rng(0).normal(size=(8, 3, 500)).cumsum(axis=2).round(3)
NODES = ("TP9", "AF7", "AF8")


def write_logs(folder, rate, edit=lambda table: table, decimals=3):
    random = np.random.default_rng(1)
    for i, block in enumerate(X):
        stamps = 1.5e9 + 1000 * i + random.random() + np.arange(500) / rate
        table = pd.DataFrame(
            {"timestamps": stamps.round(decimals), **dict(zip(NODES, block, strict=True))}
        )
        table["Marker0"] = 1 * (random.random(500) < 0.02 * i)
        edit(table).to_csv(folder / f"sub-{i}.csv", index=False)
    return folder


def repeat(source, target):
    def edit(table):
        table.loc[target, "timestamps"] = table.loc[source, "timestamps"]
        return table

    return edit


@pytest.mark.parametrize("rate", [128, 256, 512])
@pytest.mark.parametrize("edit", [repeat(0, 0), repeat(71, 72), repeat(72, 71)])
def test_rounded_and_repeated_stamps(rate, edit, tmp_path, quiet):
    options = {"duplicates": "spread"} if rate > 300 else {}
    curves = quiet.read(write_logs(tmp_path, rate, edit), **options)
    np.testing.assert_array_equal(curves.values, X)
    np.testing.assert_allclose(np.diff(curves.grid), 1 / rate, rtol=1e-3)
    assert any("mark events" in note and "Marker0" in note for note in curves.notes)
    assert quiet.read(tmp_path, node=["A*", "Marker0"], **options).names == (*NODES[1:], "Marker0")


def test_a_lost_packet_is_a_gap(tmp_path, quiet):
    curves = quiet.read(write_logs(tmp_path, 256, lambda table: table.drop(range(100, 112))))
    np.testing.assert_array_equal(curves.values, np.delete(X, np.s_[100:112], axis=2))
    assert np.diff(curves.grid)[99] == pytest.approx(13 / 256, rel=0.01)


def test_a_row_that_stands_twice_is_no_repeated_stamp(tmp_path):
    write_logs(tmp_path, 256, lambda table: pd.concat([table[:72], table[71:]]))
    with pytest.raises(InputError, match="occurs twice"):
        jfgm.read(tmp_path)


def test_a_clock_in_whole_seconds(tmp_path, quiet):
    curves = quiet.read(write_logs(tmp_path, 4, decimals=0), duplicates="spread")
    np.testing.assert_array_equal(curves.values, X)
    np.testing.assert_allclose(np.diff(curves.grid), 0.25, rtol=1e-3)


def diary():
    keys = pd.MultiIndex.from_product(
        [range(8), range(1, 6), range(1, 5)], names=["subjno", "dayno", "beep"]
    )
    table = pd.DataFrame(np.concatenate(X[:, :, :20].mT), keys, NODES).reset_index()
    hours = 24 * table["dayno"] + 3 * table["beep"]
    return table, pd.Timestamp("2020-03-16 06:00") + pd.to_timedelta(hours, unit="h")


@pytest.mark.parametrize("form", ["day", "named", "date", "clock", "spare", "through"])
def test_diaries(form, tmp_path, quiet):
    table, when = diary()
    dated = table.drop(columns="dayno").assign(date=when.dt.date)
    table, options = {
        "day": (table, {}),
        "named": (table.rename(columns={"dayno": "d", "beep": "b"}), {"time_column": ["d", "b"]}),
        "date": (
            dated.assign(date=(when + pd.to_timedelta(table["subjno"], unit="D")).dt.date),
            {},
        ),
        "clock": (dated.drop(columns="beep").assign(time=when.dt.time), {}),
        "spare": (table.assign(Issued=when, Response=when + pd.Timedelta("4min"), time=when), {}),
        "through": (table.assign(beep=4 * table["dayno"] + table["beep"]), {}),
    }[form]
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "a.csv", index=False)
    curves = quiet.read(tmp_path / "a.csv", **options)
    np.testing.assert_array_equal(curves.values, X[:, :, :20])
    assert curves.names == NODES
    unused = ["Some columns were not used. 4 columns, such as dayno, beep, Issued."]
    assert list(curves.notes) == unused * (form == "spare")


def test_a_beep_that_one_person_never_answered_keeps_its_place(tmp_path, quiet):
    for subject, own in diary()[0].groupby("subjno"):
        own = own[own["beep"] < 4] if subject == 0 else own
        own.drop(columns="subjno").to_csv(tmp_path / f"s{subject}.csv", index=False)
    expected = X[:, :, :20].copy()
    expected[0, :, 3::4] = np.nan
    np.testing.assert_array_equal(quiet.read(tmp_path).values, expected)


@pytest.mark.parametrize("remarks", ["", "\nUnits are S.I. units (second, meters, ...)\n\n"])
def test_opensim_trials(remarks, tmp_path):
    (tmp_path / "IK_setup.xml").write_text("<OpenSimDocument/>")
    for i, block in enumerate(X):
        head = f"Coordinates\nversion=1\nnRows={50 + i}\n{remarks}endheader\ntime\thip\tknee\tankle"
        rows = np.c_[np.arange(50 + i) / 100, block.T[: 50 + i]]
        name = f"{'ABD' if i < 4 else 'FLX'}0{i % 4}.mot"
        np.savetxt(tmp_path / name, rows, "%16.8f", "\t", header=head, comments="")
    with pytest.raises(InputError, match="--lengths"):
        jfgm.read(tmp_path)
    with pytest.warns(DataWarning, match="--lengths crop was applied"):
        np.testing.assert_array_equal(jfgm.read(tmp_path, lengths="crop").values, X[:, :, :50])


def test_days_stacked_under_a_header_of_sensor_ids(tmp_path):
    random, hours = np.random.default_rng(0), np.arange(96)[:, None]
    rush = np.exp(-(((hours - random.uniform(25, 75, 40)) / 6) ** 2)) * random.uniform(5, 40, 40)
    days = [65 - busy * rush + random.normal(size=(96, 40)) for busy in (1, 1, 0, 0, 1, 1, 1)]
    ids = random.choice(np.arange(716000, 775000), 40, replace=False)
    pd.DataFrame(np.concatenate(days), columns=ids).to_csv(tmp_path / "a.csv", index=False)
    data = jfgm.io.read_dataset(tmp_path / "a.csv", stacked=7)
    assert data.curves.shape == (7, 40, 96) and "the header names the nodes" in data.findings[0]


@pytest.mark.parametrize("form", ["interpolated", "deleted from a CIFTI file"])
def test_xcpds_censored_volumes_are_missing(form, tmp_path, quiet):
    axes, expected = nibabel.cifti2, X[:, :, :53].copy()
    parts = [
        (name, axes.BrainModelAxis.from_surface([i], 9, "CortexLeft"))
        for i, name in enumerate(NODES)
    ]
    for i, block in enumerate(X):
        flags, stem = np.isin(np.arange(60 - i), range(10, 10 + i)), f"{tmp_path}/sub-{i}_task-rest"
        np.savetxt(
            f"{stem}_outliers.tsv", flags, "%d", header="framewise_displacement", comments=""
        )
        series, name = block.T[: 60 - i], f"{stem}_atlas-X_stat-mean_timeseries"
        expected[i, :, flags[:53]] = np.nan
        if form == "interpolated":
            pd.DataFrame(series, columns=NODES).to_csv(f"{name}.tsv", sep="\t", index=False)
        else:
            header = axes.SeriesAxis(0, 2, 60 - 2 * i), axes.ParcelsAxis.from_brain_models(parts)
            nibabel.Cifti2Image(series[~flags], header).to_filename(f"{name}.ptseries.nii")
    curves = quiet.read(tmp_path, lengths="crop")
    np.testing.assert_array_equal(curves.values, expected)
    assert "outliers.tsv" in curves.notes[0]


def test_a_spare_date_that_a_spreadsheet_turned_into_a_number_gets_a_warning():
    table, when = diary()
    table["Issued"] = (when - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D") + table["subjno"]
    with pytest.warns(DataWarning, match=r"only ever rise.*--drop-node.*: Issued"):
        jfgm.read(table)
    table["subjno"] = table["subjno"].astype(str).mask(table.index == 0, "\uff10")  # a wide zero
    with pytest.warns(DataWarning, match="one label"):
        np.testing.assert_array_equal(jfgm.read(table, drop_node="Issued").values, X[:, :, :20])
