"""Every file form gives the clean array exactly."""

import gzip
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.io

import jfgm
from jfgm import InputError


def athena(study, folder, prefix="snwmrda", run=1, rows=slice(None)):
    for subject, block in zip(study.ids, study.values, strict=True):
        stem = f"{prefix}{subject}_session_1_rest_{run}"
        lines = ["\t".join(["File", "Sub-brick", *(f"Mean_{name}  " for name in study.names)])]
        for t, row in list(enumerate(block.T))[rows]:
            lines.append("\t".join([f"{stem}.nii.gz", f"{t}[?]", *(f"{v:.6f}" for v in row)]))
        (folder / subject).mkdir(exist_ok=True)
        (folder / subject / f"{stem}_aal_TCs.1D").write_text("\n".join(lines) + "\n")
    return folder


def abide(study, folder):
    frames = study.frames([f"#{name}" for name in study.names])
    return study.write(folder, "Pitt_00{}_rois_aal.1D", frames, sep="\t")


def bids(study, folder):
    study.write(folder, "sub-{}/func/sub-{}_task-rest_stat-mean_timeseries.tsv", sep="\t")
    (folder / "participants.tsv").write_text("participant_id\tage\nsub-50001\t9\n")
    (folder / "sub-50001/func/sub-50001_motion.tsv").write_text("x\ty\n1\t2\n")
    return folder


def each(study, folder, suffix, save):
    for subject, frame in zip(study.ids, study.frames(), strict=True):
        save(folder / f"{subject}{suffix}", frame)
    return folder


def with_time(study, name="time"):
    return [frame.set_index(pd.Index(0.72 * np.arange(16), name=name)) for frame in study.frames()]


def one(folder, name, save):
    save(folder / name)
    return folder / name


def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


def long_csv(folder, frame):
    return one(folder, "long.csv", lambda path: shuffled(frame).to_csv(path, index=False))


def by_trial(study):
    frame = study.long()
    number = frame.subject.astype(int) - 50001
    return frame.assign(subject=number // 4, trial=number % 4)


def dated(study, layout, days_apart=0):
    frame = study.long()
    days = frame.time + days_apart * (frame.subject.astype(int) - 50001)
    dates = pd.Timestamp("2024-02-20") + pd.to_timedelta(days, "D")
    return frame.drop(columns="time").assign(Date=dates.dt.strftime(layout))


def half_long(study):
    return study.long().pivot(index=["subject", "time"], columns="node", values="value")


def mat73(path, **variables):
    """As MATLAB writes it: a text header before HDF5, reversed axes, cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            struct = group.create_group(name)
            for field, item in value.items():
                put(struct, field, item)
            return struct
        if isinstance(value, list):
            pool = file.require_group("#refs#")
            references = [put(pool, f"{name}{i}", item).ref for i, item in enumerate(value)]
            data, kind = np.array([references], dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            data, kind = np.array([[ord(letter)] for letter in value], "<u2"), "char"
        else:
            data, kind = np.atleast_2d(value).T, "double"
        stored = group.create_dataset(name, data=data)
        stored.attrs["MATLAB_class"] = np.bytes_(kind)
        return stored

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def cell(items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


def node_matrices(study):
    return {name: study.values[:, j] for j, name in enumerate(study.names)}


NAMED = {
    "adhd200": athena,
    "abide": abide,
    "bids": bids,
    "csv": lambda s, f: s.write(f),
    "glob": lambda s, f: f"{s.write(f)}/5*.csv",
    "list of paths": lambda s, f: sorted(s.write(f).iterdir()),
    "one folder a subject": lambda s, f: s.write(f, "{}/series.csv"),
    "tsv with an index": lambda s, f: s.write(f, "{}.tsv", sep="\t", index=True),
    "time column": lambda s, f: s.write(f, frames=with_time(s, "Time (s)"), index=True),
    "unnamed time column": lambda s, f: s.write(f, frames=with_time(s, None), index=True),
    "foreign time column": lambda s, f: s.write(f, frames=with_time(s, "Zeit"), index=True),
    "index and time": lambda s, f: s.write(
        f, frames=[frame.reset_index() for frame in with_time(s)], index=True
    ),
    "R write.table": lambda s, f: s.write(
        f, "{}.txt", sep=" ", index=True, index_label=False, quoting=1
    ),
    "savetxt header": lambda s, f: each(
        s, f, ".txt", lambda path, frame: np.savetxt(path, frame, header=" ".join(s.names))
    ),
    "gzip": lambda s, f: each(
        s, f, ".csv.gz", lambda p, d: p.write_bytes(gzip.compress(d.to_csv().encode()))
    ),
    "xlsx": lambda s, f: each(s, f, ".xlsx", lambda path, frame: frame.to_excel(path)),
    "long": lambda s, f: long_csv(f, s.long()),
    "long in capitals": lambda s, f: long_csv(f, s.long().rename(columns=str.upper).iloc[:, ::-1]),
    "long by trial": lambda s, f: long_csv(f, by_trial(s)),
    "long with dates": lambda s, f: long_csv(f, dated(s, "%Y-%m-%d")),
    "long, day first": lambda s, f: long_csv(f, dated(s, "%d/%m/%Y %H:%M")),
    "long, month names": lambda s, f: long_csv(f, dated(s, "%d %b %Y")),
    "long, dates apart": lambda s, f: long_csv(f, dated(s, "%Y-%m-%dT%H:%M:%SZ", 40)),
    "long, a column a node": lambda s, f: long_csv(f, half_long(s).reset_index()),
    "long xlsx": lambda s, f: one(f, "a.xlsx", lambda p: s.long().to_excel(p, index=False)),
    "npz with names": lambda s, f: one(
        f, "a.npz", lambda p: np.savez(p, curves=s.values, names=s.names, grid=np.arange(16))
    ),
    "mat with names": lambda s, f: one(
        f, "a.mat", lambda p: scipy.io.savemat(p, {"x": s.values, "labels": cell(s.names), "tr": 2})
    ),
    "mat 7.3 with names": lambda s, f: one(
        f, "a.mat", lambda p: mat73(p, x=s.values, names=list(s.names))
    ),
    "mat 7.3 FieldTrip": lambda s, f: one(
        f,
        "a.mat",
        lambda p: mat73(
            p, d={"trial": list(s.values), "label": list(s.names), "time": [np.arange(16.0)] * 24}
        ),
    ),
    "rds list": lambda s, f: one(f, "a.rds", lambda p: rdata.write_rds(p, node_matrices(s))),
    "rda long": lambda s, f: one(
        f,
        "a.rda",
        lambda p: rdata.write_rda(
            p, {"d": s.long().astype({"subject": "category", "node": "category"})}
        ),
    ),
}
UNNAMED = {
    "csv": lambda s, f: s.write(f, header=False),
    "csv with an index": lambda s, f: s.write(f, header=False, index=True),
    "csv with times": lambda s, f: s.write(f, frames=with_time(s), header=False, index=True),
    "csv with numbered columns": lambda s, f: s.write(f, frames=s.frames(range(4)), index=True),
    "savetxt": lambda s, f: each(s, f, ".txt", np.savetxt),
    "xlsx": lambda s, f: each(s, f, ".xlsx", lambda p, d: d.to_excel(p, header=False, index=False)),
    "npy": lambda s, f: one(f, "a.npy", lambda p: np.save(p, np.asfortranarray(s.values))),
    "npy a subject": lambda s, f: each(s, f, ".npy", np.save),
    "npz": lambda s, f: one(f, "a.npz", lambda p: np.savez_compressed(p, s.values)),
    "mat a subject": lambda s, f: each(
        s, f, ".mat", lambda p, d: scipy.io.savemat(p, {"ROISignals": d.to_numpy()})
    ),
    "mat struct": lambda s, f: one(
        f, "a.mat", lambda p: scipy.io.savemat(p, {"s": {"x": s.values}})
    ),
    "mat cell": lambda s, f: one(
        f, "a.mat", lambda p: scipy.io.savemat(p, {"x": cell([b.T for b in s.values])})
    ),
    "mat 7.3": lambda s, f: one(f, "a.mat", lambda p: mat73(p, x=s.values)),
    "mat 7.3 a subject": lambda s, f: each(s, f, ".mat", lambda p, d: mat73(p, x=d.to_numpy())),
    "mat 7.3 cell": lambda s, f: one(f, "a.mat", lambda p: mat73(p, x=[b.T for b in s.values])),
    "rds array": lambda s, f: one(f, "a.rds", lambda p: rdata.write_rds(p, s.values)),
    "RData list": lambda s, f: one(
        f, "a.RData", lambda p: rdata.write_rda(p, {"x": list(node_matrices(s).values()), "n": 24})
    ),
}


@pytest.mark.parametrize("form", NAMED)
def test_forms_with_names(form, study, tmp_path, quiet):
    curves = quiet.read(NAMED[form](study, tmp_path))
    study.assert_same(curves)


@pytest.mark.parametrize("form", UNNAMED)
def test_forms_without_names(form, study, tmp_path, quiet):
    curves = quiet.read(UNNAMED[form](study, tmp_path))
    study.assert_same(curves, None)


@pytest.mark.parametrize("form", ["adhd200", "abide", "csv", "one folder a subject", "long"])
def test_clean_files_name_their_subjects_and_raise_no_warning(form, study, tmp_path):
    curves = jfgm.read(NAMED[form](study, tmp_path))
    assert [subject.lstrip("0") for subject in curves.subjects] == list(study.ids)


def test_athena_twins_and_second_runs_need_a_choice(study, tmp_path):
    athena(study, tmp_path, "sfnwmrda", rows=slice(8))
    athena(study, tmp_path, run=2, rows=slice(9))
    athena(study, tmp_path, run=3, rows=slice(0))
    athena(study, tmp_path)
    with pytest.raises(InputError, match=r"50001 has 3 recordings.*sfnwmrda50001.*--match"):
        jfgm.read(tmp_path)
    study.assert_same(jfgm.read(tmp_path, match="snwmrda*_rest_1_*"))
    with pytest.warns(jfgm.DataWarning, match="no rows of data.*rest_3"):
        study.assert_same(jfgm.read(tmp_path, match="snwmrda*_rest_[13]_*"))


@pytest.mark.parametrize(
    ("axes", "order"), [("time,node,subject", (2, 1, 0)), ("nTp", (0, 2, 1)), ("p,n,T", (1, 0, 2))]
)
def test_axes(axes, order, study, tmp_path):
    np.save(tmp_path / "a.npy", study.values.transpose(order))
    study.assert_same(jfgm.read(tmp_path / "a.npy", axes=axes), None)


@pytest.mark.parametrize("header", [True, False])
def test_one_row_a_node(header, study, tmp_path):
    names = list("abcd")
    study.write(tmp_path, frames=[f.T for f in study.frames(names)], index=True, header=header)
    with pytest.raises(InputError, match="--axes node,time"):
        jfgm.read(tmp_path)
    study.assert_same(jfgm.read(tmp_path, axes="node,time"), names)


def test_columns_under_other_names(study, tmp_path):
    frame = study.long().set_axis(["wer", "wo", "wann", "wieviel"], axis=1)
    path = long_csv(tmp_path, frame)
    with pytest.raises(InputError, match="--subject-column"):
        jfgm.read(path)
    roles = {"subject_column": "WER", "node_column": "wo", "time_column": 3}
    study.assert_same(jfgm.read(path, **roles))


def test_several_variables_or_sheets_need_a_choice(study, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"raw": study.values[::-1], "clean": study.values})
    with pytest.raises(InputError, match=r"raw \(24, 4, 16\), clean .*--variable"):
        jfgm.read(tmp_path / "a.mat")
    study.assert_same(jfgm.read(tmp_path / "a.mat", variable="clean"), None)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        study.long()[:9].to_excel(book, sheet_name="draft")
        study.long().to_excel(book, sheet_name="final")
    with pytest.raises(InputError, match=r"draft, final.*--sheet"):
        jfgm.read(tmp_path / "a.xlsx")
    study.assert_same(jfgm.read(tmp_path / "a.xlsx", variable="final"))


def test_a_formula_without_a_result_is_not_a_missing_value(study, tmp_path):
    frame = study.long().astype(object)
    frame.loc[3, "value"] = "=1+1"
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(InputError, match=r"row 5, column value: '=1\+1'"):
        jfgm.read(tmp_path / "a.xlsx")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_nothing_is_unpickled(name, save, tmp_path):
    save(tmp_path / name, cell([Trap()]))
    with pytest.raises(InputError, match="pickled"):
        jfgm.read(tmp_path / name)


def test_format_version(study, tmp_path):
    np.savez(tmp_path / "a.npz", curves=study.values, adjacency=np.eye(4), format_version=1)
    study.assert_same(jfgm.read(tmp_path / "a.npz"), None)
    np.savez(tmp_path / "a.npz", curves=study.values, format_version=2)
    with pytest.raises(InputError, match="newer jfgm"):
        jfgm.read(tmp_path / "a.npz")
    jfgm.Graph(np.zeros((3, 3), bool)).save(tmp_path / "graph.npz")
    with pytest.raises(InputError, match="saved graph"):
        jfgm.read(tmp_path / "graph.npz")


def test_an_earlier_result_in_the_folder_is_not_data(study, tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("out/edges.csv", "out/graph.npz", "README.txt", "._50001.csv", "~$a.xlsx"):
        (tmp_path / name).write_text("not curves")
    study.assert_same(jfgm.read(study.write(tmp_path)))


@pytest.mark.parametrize(
    ("form", "module", "extra"),
    [
        ("long xlsx", "openpyxl", "excel"),
        ("mat 7.3 with names", "h5py", "matlab"),
        ("rds list", "rdata", "r"),
    ],
)
def test_a_missing_extra_is_named(form, module, extra, study, tmp_path, monkeypatch):
    path = NAMED[form](study, tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"needs {module}.*jfgm\[{extra}\]"):
        jfgm.read(path)


def test_adhd200(shared, quiet):
    folder = shared / "data/adhd200"
    curves = quiet.read(
        folder, participants=folder / "Peking_phenotypic.csv", where=["QC_Rest_1==1", "DX!=0"]
    )
    assert curves.shape == (74, 116, 232)
    assert list(curves.names) == [str(x) for x in pd.read_csv(shared / "data/aal116.csv").label]
    (file,) = (folder / "Peking" / curves.subjects[5]).iterdir()
    expected = np.loadtxt(file, skiprows=1, usecols=range(2, 118))
    np.testing.assert_array_equal(curves.values[5], expected.T)


def test_abide_names_the_subjects_with_a_constant_region(shared):
    folder = shared / "data/abide"
    with pytest.warns(jfgm.DataWarning, match="missing for them.* 12 subjects"):
        curves = jfgm.read(folder, participants=folder / "PITT_phenotypic.csv")
    assert curves.shape == (56, 116, 195)
    for file in (folder / "PITT").iterdir():
        constant = (np.ptp(scipy.io.loadmat(file)["ROISignals"], axis=0) == 0).any()
        assert any(file.stem in case for case in curves.notes[0].cases) == constant


def test_pipeline_files_that_were_edited(study, tmp_path, quiet):
    for name, write in {"adhd200": athena, "abide": abide}.items():
        (tmp_path / name).mkdir()
        file = min(write(study, tmp_path / name).rglob("*.1D"))
        frame = pd.read_csv(file, sep="\t").rename(columns=str.upper).iloc[:, ::-1]
        frame.assign(note="checked").to_csv(file, sep="\t", index=False)
        study.assert_same(quiet.read(tmp_path / name))
