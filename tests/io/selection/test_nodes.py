"""Which columns become nodes, and what they are called."""

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

import jfgm
from jfgm import DataWarning, InputError

LEADS = ["EEG Fp1", "EEG Cz", "EEG Pz", "ECG II", "EOG1"]
PARCELS = ("LH Vis 1", "LH Default 1", "RH Vis 1", "RH Default 1")


def write_edf(folder, sidecar=None):
    for i in range(4):
        values = 1e-5 * np.random.default_rng(i).normal(size=(5, 200))
        raw = mne.io.RawArray(values, mne.create_info(LEADS, 200, "eeg"), verbose="error")
        (own := folder / f"sub-{i}/eeg").mkdir(parents=True)
        raw.export(own / f"sub-{i}_task-rest_eeg.edf", verbose="error")
        if sidecar:
            (own / f"sub-{i}_task-rest_channels.tsv").write_text(sidecar)
    return folder


def test_an_edf_label_states_a_type_and_a_name_only_hints_at_one(tmp_path, quiet):
    with pytest.warns(DataWarning) as caught:
        assert jfgm.read(write_edf(tmp_path)).names == (*LEADS[:3], "EOG1")
    assert [str(w.message).split(": ")[-1] for w in caught] == ["ECG II (ecg).", "EOG1."]
    for option in ("drop_node", "ignore_column"):
        assert jfgm.read(tmp_path, **{option: ["ECG*", "eog1"]}).names == tuple(LEADS[:3])
    assert quiet.read(tmp_path, node="E*").names == (*LEADS[:3], "EOG1")
    assert jfgm.read(tmp_path, node=["EEG Cz", "ECG*"]).names == ("EEG Cz", "ECG II")


@pytest.mark.parametrize("inherited", [False, True])
def test_a_sidecar_states_types_and_bad_channels(inherited, tmp_path, quiet):
    table = "name\ttype\tstatus\nEEG Fp1\tEEG\tbad\nECG II\tEEG\tgood\nEOG1\tVEOG\tn/a\n"
    write_edf(tmp_path, None if inherited else table)
    if inherited:
        (tmp_path / "task-rest_channels.tsv").write_text(table)
    curves = quiet.read(tmp_path)
    assert curves.names == ("EEG Cz", "EEG Pz", "ECG II")
    assert [note.split(": ")[-1] for note in curves.notes][:2] == ["EEG Fp1.", "EOG1 (veog)."]
    assert quiet.read(tmp_path, node="EEG*").names == ("EEG Cz", "EEG Pz")


def test_a_sidecar_of_other_channels_gets_a_warning(tmp_path, quiet):
    curves = quiet.read(write_edf(tmp_path, "name\ttype\nA1\tEEG\n"))
    assert "channels.tsv names no channel" in curves.notes[0] and "ECG II" not in curves.names


def test_fieldtrips_header_states_types(study, tmp_path):
    def cell(items):
        return np.array([*items, None], object)[:-1]

    label = cell(["Fz", "Cz", "Pz", "heart"])
    header = {"label": label, "chantype": cell(["eeg", "eeg", "eeg", "ecg"])}
    data = {"trial": cell(study.values), "time": cell([np.arange(16.0)] * 24), "label": label}
    scipy.io.savemat(tmp_path / "a.mat", {"data": data | {"hdr": header}})
    with pytest.warns(DataWarning, match=r"heart \(ecg\)"):
        np.testing.assert_array_equal(jfgm.read(tmp_path / "a.mat").values, study.values[:, :3])


def test_columns_that_are_not_chosen_may_hold_anything(study, tmp_path):
    remarks = ["fine", "", "7", "moved"] * 4
    frames = [own.assign(remark=remarks, battery=range(16)) for own in study.frames()]
    study.assert_same(jfgm.read(study.write(tmp_path, frames=frames), node="2*"))


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(PARCELS),
        "name\r\n" + "\r\n".join(PARCELS) + "\r\n\r\n",
        ",".join(PARCELS),
        "".join(f"{i}\t{name}\n" for i, name in enumerate(("Background", *PARCELS))),
        "index\tname\tcolor\n" + "".join(f"{i}\t{n}\t#ff0000\n" for i, n in enumerate(PARCELS, 1)),
    ],
    ids=["lines", "a header", "one row", "labels", "dseg"],
)
def test_names_come_from_a_list_or_a_look_up_table(text, study, tmp_path):
    (path := tmp_path / "names.tsv").write_bytes(text.encode())
    study.assert_same(jfgm.read(study.values, names=path), PARCELS)
    assert jfgm.load_atlas(path).match(list("0123")).names == PARCELS
    left = jfgm.read(study.values, names=path, node="LH*")
    np.testing.assert_array_equal(left.values, study.values[:, :2])
    with pytest.raises(InputError, match="4 node names for 3 nodes"):
        jfgm.read(study.values[:, :3], names=path)


def test_nodes_without_names_go_by_their_positions(study):
    assert jfgm.read(study.values, drop_node=1).names == ("0", "2", "3")


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("ending", ["csv", "npy"])
@pytest.mark.parametrize(
    "option",
    ["node", "drop_node", "ignore_column", "match", "variable", "time_column", "value_column"],
)
def test_a_pattern_that_fits_nothing_is_an_error(option, ending, stream, study, tmp_path):
    for i, own in enumerate(study.frames()[:4]):
        own.to_csv(tmp_path / f"s{i}.csv", index=False)
        np.save(tmp_path / f"s{i}.npy", own)
    wanted = ["*", "ECG*"] if option == "node" else "ECG*"
    with pytest.raises(InputError, match=r"ECG\*"):
        jfgm.io.read_dataset(tmp_path / f"*.{ending}", stream=stream, **{option: wanted})


def test_a_pattern_need_fit_only_one_file(study, tmp_path):
    frames = study.frames()
    frames[5]["ECG"] = np.arange(16.0) % 3
    study.assert_same(jfgm.read(study.write(tmp_path, frames=frames), drop_node="ECG"))


def test_a_confound_pattern_that_fits_nothing_names_the_nearest(study, tmp_path):
    for i, block in enumerate(study.values[:6]):
        np.save(tmp_path / f"sub-{i}.npy", block.T)
        table = pd.DataFrame(block.T, columns=["trans_x", "global_signal", "csf", "a_comp_cor_00"])
        table.to_csv(tmp_path / f"sub-{i}_desc-confounds_timeseries.tsv", sep="\t", index=False)
    with pytest.raises(InputError, match=r"'acompcor\*' fits no column. Found: a_comp_cor_00"):
        jfgm.io.read_dataset(
            tmp_path / "*.npy", confounds=tmp_path, confound_column=["default", "acompcor*"]
        )
