"""Files of other tools, written by those tools where they can be installed."""

import shutil
from importlib import resources

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import jfgm
from jfgm import DataWarning, InputError
from jfgm.io import Cohort, read_dataset

CHANNELS = ["Fz", "Cz", "Pz", "Oz"]
TIMES = np.arange(16) / 100 - 0.05


def cells(items):
    array = np.empty((1, len(items)), object)
    for i, item in enumerate(items):
        array[0, i] = item
    return array


def assert_volts(curves, study):
    assert curves.names == tuple(CHANNELS)
    np.testing.assert_allclose(curves.values, 1e-6 * study.values, rtol=1e-5)


@pytest.fixture(scope="module")
def epochs(study):
    import mne

    info = mne.create_info(CHANNELS, 100, "eeg")
    return mne.EpochsArray(1e-6 * study.values, info, tmin=-0.05, verbose="error")


def test_mne_epochs(epochs, study, tmp_path):
    for i in range(4):
        epochs[6 * i : 6 * i + 6].save(tmp_path / f"sub-{i}_epo.fif", verbose="error")
    curves = jfgm.read(tmp_path)
    assert_volts(curves, study)
    np.testing.assert_allclose(curves.grid, TIMES, atol=1e-9)
    assert curves.clusters[5:7] == ("sub-0", "sub-1")


def test_eeglab(epochs, study, tmp_path):
    epochs.export(tmp_path / "a.set", verbose="error")
    assert_volts(jfgm.read(tmp_path / "a.set"), study)
    # The same struct, saved from MATLAB's workspace.
    curves = jfgm.read(shutil.copy(tmp_path / "a.set", tmp_path / "a.mat"))
    assert curves.names == tuple(CHANNELS)
    np.testing.assert_allclose(curves.values, study.values, rtol=1e-5)


def test_continuous_eeg_in_a_bids_folder(epochs, study, tmp_path, quiet):
    import mne

    for i, block in enumerate(epochs.get_data()[:3]):
        raw = mne.io.RawArray(block, epochs.info, verbose="error")
        raw.export(tmp_path / f"sub-{i}_task-rest_eeg.set", verbose="error")
        (tmp_path / f"sub-{i}_task-rest_channels.tsv").write_text("name\ttype\nFz\tEEG\n")
    np.testing.assert_allclose(quiet.read(tmp_path).values, 1e-6 * study.values[:3], rtol=1e-5)
    with pytest.raises(InputError, match="--window"):
        jfgm.read(tmp_path / "sub-0_task-rest_eeg.set")


def fieldtrip(values, times=TIMES):
    return {
        "label": cells(CHANNELS).T,
        "trial": cells(values),
        "time": cells([times[None]] * len(values)),
        "fsample": 100,
        "sampleinfo": np.arange(2.0 * len(values)).reshape(-1, 2),
        "elec": {"label": cells([*CHANNELS, "Ref"]).T, "chanpos": np.eye(5, 3)},
        "cfg": {"trl": np.ones((len(values), 3)), "previous": {"trial": np.ones((3, 4, 5))}},
    }


FIELDTRIP = {
    "raw": fieldtrip,
    "timelock": lambda x: (
        fieldtrip(x)
        | {"trial": x, "time": TIMES, "dimord": "rpt_chan_time", "avg": x.mean(0), "var": x.var(0)}
    ),
    "a cell of subjects": lambda x: cells([fieldtrip(own) for own in np.split(x, 4)]),
    "a cell of averages": lambda x: cells(
        [{"label": cells(CHANNELS).T, "time": TIMES, "avg": own, "var": own**2} for own in x]
    ),
}


@pytest.mark.parametrize("form", FIELDTRIP)
def test_fieldtrip(form, study, tmp_path, quiet):
    scipy.io.savemat(tmp_path / "a.mat", {"data": FIELDTRIP[form](study.values)})
    curves = quiet.read(tmp_path / "a.mat")
    study.assert_same(curves, CHANNELS)
    np.testing.assert_allclose(curves.grid, TIMES)
    assert not [note for note in curves.notes if "--axes" in note]
    assert (curves.clusters is not None) == (form == "a cell of subjects")


def test_square_fieldtrip_trials(study, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"data": fieldtrip(study.values[..., :4], TIMES[:4])})
    np.testing.assert_array_equal(jfgm.read(tmp_path / "a.mat").values, study.values[..., :4])


def test_cells_that_each_hold_a_curve(study, tmp_path):
    for i, block in enumerate(study.values):
        variables = {"data": cells(block[:, :, None]), "names": cells(CHANNELS)}
        scipy.io.savemat(tmp_path / f"ROI_Subject{i:03}.mat", variables)
    study.assert_same(jfgm.read(tmp_path), CHANNELS)
    scipy.io.savemat(tmp_path / "a.mat", {"x": cells([cells(block) for block in study.values])})
    study.assert_same(jfgm.read(tmp_path / "a.mat"), None)


def test_netsim(shared):
    curves = jfgm.read(shared / "data/netsim/sim2.mat")
    assert curves.shape == (50, 10, 200)
    with np.load(shared / "data/netsim/sim2.npz") as stored:
        np.testing.assert_allclose(curves.values, stored["curves"], atol=1e-2)


def test_netsim_layout(study, tmp_path):
    series, net = np.concatenate(study.values.mT), study.values[..., :4]
    counts = {"Nsubjects": 24, "Ntimepoints": 16, "Nnodes": 4}
    scipy.io.savemat(tmp_path / "a.mat", {"ts": series, "net": net, **counts})
    for variable in (None, "ts"):
        study.assert_same(jfgm.read(tmp_path / "a.mat", variable=variable), None)


def test_a_huge_sparse_variable_costs_nothing(study, tmp_path):
    empty = scipy.sparse.csc_array((30_000, 30_000))
    scipy.io.savemat(tmp_path / "a.mat", {"x": study.values, "w": empty, "s": {"w": empty > 0}})
    study.assert_same(jfgm.read(tmp_path / "a.mat"), None)


def test_cifti(study, tmp_path):
    from nibabel import cifti2

    models = [cifti2.BrainModelAxis.from_surface([k], 9, "CortexLeft") for k in range(4)]
    parcels = cifti2.ParcelsAxis.from_brain_models(list(zip(study.names, models, strict=True)))
    header = (cifti2.SeriesAxis(0, 0.72, 16), parcels)
    single = study.values.astype(np.float32)
    for i, block in enumerate(single):
        cifti2.Cifti2Image(block.T, header).to_filename(tmp_path / f"sub-{i}_bold.ptseries.nii")
    cifti2.Cifti2Image(np.eye(4), (parcels, parcels)).to_filename(tmp_path / "a.pconn.nii")
    curves = jfgm.read(tmp_path)
    np.testing.assert_array_equal(curves.values, single)
    assert (curves.names, curves.grid[1]) == (study.names, 0.72)
    assert Cohort(tmp_path).scan(3).dtype == np.float32


@pytest.mark.parametrize("suffix", ["parquet", "feather"])
def test_pyarrow(suffix, study, tmp_path):
    wide = study.long().pivot(index=["subject", "time"], columns="node", values="value")
    for frame in (study.long(), wide):
        getattr(frame, f"to_{suffix}")(tmp_path / f"a.{suffix}")
        study.assert_same(jfgm.read(tmp_path / f"a.{suffix}"))


def test_uea(study, tmp_path, quiet):
    cases = [[",".join(map(str, curve)) for curve in case] for case in study.values.tolist()]
    points = "".join(f"@attribute t{t} numeric\n" for t in range(16))
    heads = {
        "ts": "#A toy\n@problemName toy\n@timeStamps false\n@classLabel true 1 2\n@data\n",
        "arff": f"@relation a\n@attribute x relational\n{points}@end x\n"
        f"@attribute y {{1}}\n@data\n",
    }
    lines = {
        "ts": [":".join(case) + ":1\n" for case in cases],
        "arff": ["'" + "\\n".join(case) + "',1\n" for case in cases],
    }
    for suffix, head in heads.items():
        for part, rows in (("TEST", slice(10)), ("TRAIN", slice(10, None))):
            (tmp_path / f"Toy_{part}.{suffix}").write_text(head + "".join(lines[suffix][rows]))
        curves = jfgm.read(tmp_path / f"*.{suffix}")
        study.assert_same(curves, None)
        assert curves.clusters is None
    study.assert_same(quiet.read(tmp_path), None)


def test_ts_with_time_stamps_and_gaps(tmp_path, quiet):
    cases = "(0,1),(2,?),(5,3):(0,4),(2,6),(5,5)\n(0,2),(2,1),(5,0):(0,7),(5,9)\n"
    (tmp_path / "a.ts").write_text("@timeStamps true\n@data\n" + cases)
    curves = quiet.read(tmp_path / "a.ts")
    assert curves.grid.tolist() == [0, 2, 5]
    expected = [[[1, np.nan, 3], [4, 6, 5]], [[2, 1, 0], [7, np.nan, 9]]]
    np.testing.assert_array_equal(curves.values, expected)


def test_xcpd_censored_volumes_are_put_back(study, tmp_path, quiet):
    expected = study.values.copy()
    for i, frame in enumerate(study.frames()):
        censored = np.isin(np.arange(16), [i % 16, 3 * i % 16])
        expected[i, :, censored] = np.nan
        name = f"sub-{i}_task-rest_space-fsLR_seg-Gordon_stat-mean_timeseries.tsv"
        frame[~censored].to_csv(tmp_path / name, sep="\t", index=False)
        mask = pd.DataFrame({"framewise_displacement": censored.astype(int)})
        mask.to_csv(tmp_path / f"sub-{i}_task-rest_outliers.tsv", index=False)
    curves = quiet.read(tmp_path)
    np.testing.assert_array_equal(curves.values, expected)
    assert any("Censored volumes were put back" in note for note in curves.notes)
    for file in tmp_path.glob("*_outliers.tsv"):
        file.unlink()
    with pytest.warns(DataWarning, match="XCP-D deletes censored volumes"):
        jfgm.read(tmp_path)


def test_real_fmriprep_confounds(tmp_path):
    data = resources.files("nilearn.interfaces.fmriprep") / "data"
    source = min(file for file in data.iterdir() if file.name.endswith("timeseries.tsv"))
    table = pd.read_csv(source, sep="\t")
    for i in range(3):
        shutil.copy(source, tmp_path / f"sub-{i}_task-rest_desc-confounds_timeseries.tsv")
        np.save(tmp_path / f"sub-{i}.npy", np.random.default_rng(i).normal(size=(len(table), 4)))
    found = read_dataset(tmp_path / "*.npy", confounds=tmp_path)
    usual = table.filter(regex=r"^(csf|white_matter|(trans|rot)_.(_derivative1)?)$").bfill()
    assert usual.shape[1] == 14
    np.testing.assert_allclose(np.sort(found.confounds[2]), np.sort(usual))
    with pytest.warns(DataWarning) as caught:
        jfgm.read(tmp_path / "*confounds*")
    assert any("motion and noise regressors" in str(own.message) for own in caught)
    for file in tmp_path.glob("*.npy"):
        file.unlink()
    with pytest.raises(InputError, match=r"holds confounds.*no region series"):
        jfgm.read(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.nii.gz", b"\x1f\x8b", "brain image.*NiftiLabelsMasker"),
        ("a.dtseries.nii", b"\0", "wb_command -cifti-parcellate"),
        ("a.pkl", b"\x80\x04", "a pickle"),
        ("a.json", b'{"a": [1, 2]}', "Save it as CSV"),
        ("a.sav", b"$FL2", "SPSS"),
        ("a.txt", b"<stata_dta>", "Stata"),
        ("a.zip", b"PK\x03\x04", "Unpack"),
        ("a.dat", np.linspace(0, 1, 99).tobytes(), "not text"),
        ("a.csv", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
)
def test_a_format_that_is_not_read_is_named(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    for source in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match=message) as caught:
            jfgm.read(source)
        assert "--encoding" not in str(caught.value)


def test_a_link_to_content_that_was_not_fetched(tmp_path):
    (tmp_path / "sub-1_timeseries.tsv").symlink_to("../.git/annex/objects/key")
    for source in (tmp_path, tmp_path / "sub-1_timeseries.tsv", tmp_path / "sub-*"):
        with pytest.raises(InputError, match=r"broken link.*datalad get"):
            jfgm.read(source)


def test_brackets_in_a_folders_name(study, tmp_path):
    folder = study.write(tmp_path / "scans [2024]")
    study.assert_same(jfgm.read(folder / "*.csv"))
    assert jfgm.read(folder / "5000[1-3].csv").shape[0] == 3
