"""Readings that the rest of a table, a folder or a node's curves decide."""

import numpy as np
import pytest
import scipy.io

import jfgm
from jfgm import DataWarning
from jfgm.io import as_curves
from jfgm.projection.completion import complete


def weather(rain):
    random = np.random.default_rng(0)
    values = random.normal(size=(200, 3, 24))
    values[:, 2] = rain(random.exponential(size=(200, 24)))
    return values


DRY = np.arange(200) % 5 > 0


@pytest.mark.parametrize(
    "rain",
    [
        lambda wet: wet * ~DRY[:, None],
        lambda wet: np.maximum(wet - 1, 0) * (np.arange(200) > 2)[:, None],
        lambda wet: np.minimum(100 - wet * ~DRY[:, None], 100),
    ],
    ids=["often dry", "rarely dry, but dry hours", "often saturated"],
)
def test_dry_days_are_data(rain, quiet):
    values = weather(rain)
    with pytest.warns(DataWarning, match=r"kept as data; --constant missing.* \(\d+ values\)"):
        curves = as_curves(values)
    np.testing.assert_array_equal(complete(as_curves(curves.take(slice(9)))).values, values[:9])
    assert np.isnan(quiet.read(values, constant="missing").values[1, 2]).all()


@pytest.mark.parametrize("mean", [0, 1000])
def test_empty_parcels_are_missing_however_many(mean, quiet):
    values = weather(lambda signal: (mean + signal - 1) * ~DRY[:, None])
    with pytest.warns(DataWarning, match=r"--constant keep.* \(3840 values\)") as caught:
        assert np.isnan(as_curves(values).values[DRY, 2]).all()
    assert len(str(caught[0].message)) < 500
    np.testing.assert_array_equal(as_curves(quiet.read(values, constant="keep")).values, values)


@pytest.mark.parametrize("names", [("s{}_ts", "s{}_net"), ("10{}/func/series", "10{}/dwi/tracts")])
def test_matrices_beside_the_series_are_left_out(names, study, tmp_path):
    for i, block in enumerate(study.values):
        for name, matrix in zip(names, (block.T, block[:, :4]), strict=True):
            (tmp_path / name.format(i)).parent.mkdir(parents=True, exist_ok=True)
            scipy.io.savemat(tmp_path / f"{name.format(i)}.mat", {"x": matrix})
    for options in ({}, {"lengths": "crop"}, {"match": "*.mat"}):
        with pytest.warns(DataWarning, match="square matrices"):
            study.assert_same(jfgm.read(tmp_path, **options), None)


def test_two_kinds_of_series_a_subject_are_one_cluster(study, tmp_path):
    for i, frame in enumerate(study.frames()):
        frame.to_csv(tmp_path / f"sub{i // 2}_{['clean', 'raw'][i % 2]}.csv", index=False)
    with pytest.warns(DataWarning, match=r"--match 'sub\*_clean.csv'"):
        assert jfgm.read(tmp_path).clusters[:3] == ("sub0", "sub0", "sub1")


def test_a_stray_file_of_another_family_is_left_out(study, tmp_path):
    (study.write(tmp_path) / "model.h5").write_bytes(b"\x89HDF")
    with pytest.warns(DataWarning, match="Not read.*model.h5"):
        study.assert_same(jfgm.read(tmp_path))


def test_nodes_may_be_named_by_numbers_that_could_be_times(study, tmp_path):
    labels, depths = ["10", "20", "30", "40"], ["0.5", "1.5", "2.5", "3.5"]
    study.assert_same(jfgm.read(study.frames(labels)), labels)
    frames = [frame.rename_axis("time") for frame in study.frames(depths)]
    study.assert_same(jfgm.read(study.write(tmp_path, frames=frames, index=True)), depths)


def test_a_column_that_describes_the_subject_is_no_node(study):
    frame = study.long().pivot(index=["subject", "time"], columns="node", values="value")
    frame = frame.reset_index().rename(columns={"subject": "state"})
    number = frame.state.astype(int)
    for options in ({}, {"value_column": "2001"}):
        with pytest.warns(DataWarning) as caught:
            data = frame.assign(region=number % 3, area=number / 7)
            study.assert_same(jfgm.read(data, subject_column="state", **options))
        assert "not used: region, area" in str(caught[-1].message)


@pytest.mark.parametrize("header", ["T_{}", "{}", "{}ms", "X{}.5"])
def test_one_row_a_curve(header, study, tmp_path, quiet):
    frame = study.long().pivot(index=["node", "subject"], columns="time", values="value")
    frame = frame.rename(columns=lambda time: header.format(int(time))).reset_index()
    frame.sample(frac=1, random_state=0).sort_index(axis=1).to_csv(tmp_path / "a.csv", index=False)
    for options in ({}, {"axes": "node,time"}, {"value_column": frame.columns[2]}):
        curves = quiet.read(tmp_path / "a.csv", **options)
        study.assert_same(curves)
        assert curves.grid[1] - curves.grid[0] == 2
    for subject, own in frame.groupby("subject"):
        own.drop(columns="subject").to_csv(tmp_path / f"{subject}.tsv", index=False)
    study.assert_same(jfgm.read(tmp_path / "*.tsv"))


def test_ids_beside_a_matrix_say_whose_each_row_is(study, tmp_path):
    rows = np.random.default_rng(0).permutation(24 * 16)
    columns = {"subject": np.repeat(range(24), 16), "time": np.tile(range(16), 24)}
    variables = {"y": np.concatenate(study.values.mT), **columns}
    np.savez(tmp_path / "a.npz", **{name: own[rows] for name, own in variables.items()})
    curves = jfgm.read(tmp_path / "a.npz")
    study.assert_same(curves.take(np.argsort(np.array(curves.subjects, int))), None)


def test_a_few_regressors_among_the_regions_are_named(study):
    frames = [
        own.assign(trans_x=own["2001"] ** 2, rot_x=own["2002"] ** 2) for own in study.frames()
    ]
    with pytest.warns(DataWarning, match="--ignore-column trans_x --ignore-column rot_x"):
        jfgm.read(frames)
    study.assert_same(jfgm.read(frames, ignore_column="*_x"))


def test_no_warning_runs_long(tmp_path, quiet):
    values = np.random.default_rng(0).normal(size=(60, 40, 10))
    values[:, 20:] = values[:, :20]
    values[::2, :30] = 0
    names = [f"7Networks_LH_DorsAttn_PrCv_{k}" for k in range(40)]
    notes = quiet.read(values, names=names).notes
    assert len(notes) >= 2
    assert max(map(len, notes)) < 600


def test_the_quick_parser_reads_what_the_thorough_one_does(study, tmp_path, quiet):
    frame = study.long().assign(subject=lambda own: "00" + own.subject, note=" a b ")
    frame.loc[7, "value"] = np.nan
    for sep, mark in [(",", "nan"), ("\t", "n/a"), ("|", "")]:
        frame.to_csv(tmp_path / "a.csv", sep=sep, na_rep=mark, index=False)
        quick, thorough = (quiet.read(tmp_path / "a.csv", decimal=own) for own in (None, "."))
        np.testing.assert_array_equal(quick.values, thorough.values)
        assert quick.subjects == thorough.subjects == tuple("00" + own for own in study.ids)
        assert np.isnan(quick.values).sum() == 1
