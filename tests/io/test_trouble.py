"""Ordinary trouble, and what each kind must give."""

import gzip
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm import DataWarning, InputError
from jfgm.cli import main

CHAIN = np.eye(4, k=1, dtype=bool) | np.eye(4, k=-1, dtype=bool)


def test_missing_time_points(study, tmp_path, quiet):
    frames = study.frames()
    for i, frame in enumerate(frames):
        frame.iloc[i % 16, i % 4] = np.nan
    study.write(tmp_path, "{}.tsv", frames, sep="\t", na_rep="n/a")
    with pytest.warns(DataWarning, match=r"values are missing.*24 subjects \(24 values\)"):
        graph = jfgm.fit(tmp_path)
    assert (graph.adjacency == CHAIN).all()
    gappy = quiet.read(study.long().sample(frac=0.8, random_state=0))
    seen = ~np.isnan(gappy.values)
    assert seen.sum() == 1229
    assert (gappy.values[seen] == study.values[seen]).all()
    assert (quiet.fit(gappy).adjacency == CHAIN).all()


def test_each_curve_with_times_of_its_own(study):
    frame = study.long()
    frame["time"] += np.random.default_rng(0).uniform(-0.1, 0.1, len(frame))
    curves = jfgm.read(frame.sample(frac=1, random_state=0))
    assert (curves.grid.ravel() == frame.time).all()
    assert (curves.values == study.values).all()
    assert (jfgm.fit(curves).adjacency == CHAIN).all()


def test_a_node_constant_or_missing_in_some_subjects(study, tmp_path):
    frames = study.frames()
    frames[1]["2002"], frames[4]["2101"] = 0.0, np.nan
    study.write(tmp_path, frames=frames)
    with pytest.warns(DataWarning, match=r"50002 \(node 2002\), 50005 \(node 2101\)"):
        curves = jfgm.read(tmp_path)
    assert np.argwhere(np.isnan(curves.values).all(axis=2)).tolist() == [[1, 1], [4, 2]]
    graph = jfgm.fit(curves)  # does not warn a second time
    assert (graph.adjacency == CHAIN).all()
    assert graph.info["warnings"] == list(curves.notes)


@pytest.mark.parametrize("dead", [np.nan, 0, 7.1, np.sin(np.arange(16))])
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_node_constant_or_missing_in_all(dead, preset, study):
    values = np.insert(study.values, 2, dead, axis=1)
    with pytest.warns(DataWarning, match="isolated node: c") as caught:
        graph = jfgm.fit(values, names=list("abcde"), preset=preset, density=0.3)
    assert caught[0].filename == __file__
    assert graph.names == tuple("abcde")
    assert not graph.adjacency[2].any()
    assert graph.n_edges == 3


def test_columns_are_matched_by_name(study, tmp_path):
    frames = study.frames()
    frames[0] = frames[0].drop(columns="2002")
    frames[5] = frames[5].iloc[:, ::-1]
    with pytest.warns(DataWarning, match=r"50001 \(node 2002\)"):
        curves = jfgm.read(study.write(tmp_path, frames=frames))
    assert curves.names == study.names
    expected = study.values.copy()
    expected[0, 1] = np.nan
    np.testing.assert_array_equal(curves.values, expected)
    with pytest.raises(InputError, match=r"no names to match.*3 in 1 \(.*50001.csv"):
        jfgm.read(study.write(tmp_path, frames=frames, header=False))


def test_files_of_another_atlas_or_without_names_are_refused(study, tmp_path):
    study.write(tmp_path)
    study.frames(list("abcd"))[3].to_csv(tmp_path / "50004.csv", index=False)
    with pytest.raises(InputError, match=r"50001.csv and .*50004.csv name different nodes"):
        jfgm.read(tmp_path)
    study.frames()[3].to_csv(tmp_path / "50004.csv", index=False, header=False)
    with pytest.raises(InputError, match=r"none in 1 \(.*50004.csv"):
        jfgm.read(tmp_path)


@pytest.mark.parametrize("timed", [False, True])
def test_unequal_scan_lengths(timed, study, tmp_path, quiet):
    frames = [frame.rename_axis("time") for frame in study.frames()]
    frames[3] = frames[3][:12]
    study.write(tmp_path, frames=frames, index=timed)
    with pytest.warns(DataWarning, match=r"24 scans, such as 50004 \(12 time points\), \d+ \(16"):
        whole = jfgm.read(tmp_path)
    assert (
        whole.lengths
        == jfgm.read(tmp_path, lengths="whole").lengths
        == (16, 16, 16, 12, *[16] * 20)
    )
    np.testing.assert_array_equal(whole.values[3, :, :12], study.values[3, :, :12])
    with pytest.raises(InputError, match=r"12 to 16 time points\. Give --lengths crop"):
        jfgm.fit(whole, preset="paper")
    with pytest.warns(DataWarning, match="--lengths crop"):
        assert (jfgm.read(tmp_path, lengths="crop").values == study.values[:, :, :12]).all()
    padded = quiet.read(tmp_path, lengths="pad").values
    assert np.isnan(padded).sum() == np.isnan(padded[3, :, 12:]).sum() == 16
    rescaled = quiet.read(tmp_path, lengths="rescale")
    times = np.broadcast_to(rescaled.grid, rescaled.shape)
    for subject, length in [(0, 16), (3, 12)]:
        seen = ~np.isnan(rescaled.values[subject, 0])
        np.testing.assert_allclose(times[subject, 0, seen], np.linspace(0, 1, length))
        assert (rescaled.values[subject, 0, seen] == study.values[subject, 0, :length]).all()


def test_a_key_that_occurs_twice(study, tmp_path, quiet):
    frame = study.long()
    pd.concat([frame, frame[1:2].assign(value=9.0)]).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(
        InputError, match=r"lines 3 and 1538: subject 50001, node 2001, time 2.0 .*--duplicates"
    ):
        jfgm.read(tmp_path)
    old = study.values[0, 0, 1]
    for choice, expected in {"first": old, "last": 9, "mean": (old + 9) / 2}.items():
        with pytest.warns(DataWarning, match=f"Took the {choice}"):
            assert jfgm.read(tmp_path, duplicates=choice).values[0, 0, 1] == expected


def test_two_files_for_one_subject(study, tmp_path, quiet):
    study.write(tmp_path, "s{}_run-1.csv")
    (study.frames()[0] + 1).to_csv(tmp_path / "s50001_run-2.csv", index=False)
    for choice in (None, "mean"):
        with pytest.raises(InputError, match=r"s50001_run-1.csv, .*s50001_run-2.csv.*--duplicates"):
            jfgm.read(tmp_path, duplicates=choice)
    with pytest.warns(DataWarning, match="s50001_run-2.csv"):
        study.assert_same(jfgm.read(tmp_path, duplicates="first"))
    last = quiet.read(tmp_path, duplicates="last")
    np.testing.assert_allclose(last.values[0], study.values[0] + 1)
    separate = quiet.read(tmp_path, duplicates="separate")
    assert separate.subjects[:3] == ("s50001/1", "s50001/2", "s50002")


def test_labels_in_another_letter_case(study, quiet):
    frame = study.long(["Fz", "Cz", "Pz", "Oz"])
    frame.loc[:5, "node"] = "FZ"
    with pytest.warns(DataWarning, match="Fz = FZ"):
        study.assert_same(jfgm.read(frame), ["Fz", "Cz", "Pz", "Oz"])
    study.assert_same(jfgm.read(study.long(list("aAbB"))), list("aAbB"))


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_two_identical_nodes(preset, study):
    values = study.values[:, [0, 1, 2, 3, 1]]
    with pytest.warns(DataWarning) as caught:
        graph = jfgm.fit(values, names=list("abcde"), preset=preset)
    assert re.search("nodes are identical.*: b and e", str(caught[0].message))
    assert np.isfinite(graph.weights).all()
    assert graph.adjacency[1, 4]


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e8), (1e-6, 1)])
def test_units_and_offsets(scale, offset, study, tmp_path, same_graph):
    same_graph(study.write(tmp_path, frames=[f * scale + offset for f in study.frames()]))


def test_a_code_for_missing_values(study, tmp_path, quiet):
    frames = study.frames()
    frames[2].iloc[3, 1] = -999
    with pytest.warns(DataWarning, match="--missing -999"):
        jfgm.read(study.write(tmp_path, frames=frames))
    assert np.argwhere(np.isnan(quiet.read(tmp_path, missing=-999).values)).tolist() == [[2, 1, 3]]


@pytest.mark.parametrize(
    ("cell", "line", "message"),
    [
        ("inf", 5, "50003.csv, line 5, column 2001: the value is infinite"),
        ("1e999", 5, "50003.csv, line 5, column 2001: the value is infinite"),
        ("oops", 2, "50003.csv, line 2, column 2001: 'oops' is not a number"),
        ("1_0", 9, "50003.csv, line 9, column 2001: '1_0' is not a number"),
        ("1,2", 9, "50003.csv, line 9: 5 cells"),
        ('"1', 9, "50003.csv, line 9: a quotation mark"),
    ],
)
def test_a_bad_cell_ends_the_command_with_status_2(cell, line, message, study, tmp_path, capsys):
    path = study.write(tmp_path / "in") / "50003.csv"
    lines = path.read_text().split("\n")
    lines[line - 1] = cell + lines[line - 1][lines[line - 1].index(",") :]
    path.write_text("\n".join(lines))
    assert main(["fit", str(path.parent), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_one_subject(study, tmp_path, capsys):
    path = study.write(tmp_path) / "50001.csv"
    assert main(["fit", str(path), "--out", str(tmp_path / "out")]) == 2
    assert "one subject, in " + str(path) in capsys.readouterr().err
    for data in (study.values[:1], study.values[0], study.frames()[:1]):
        with pytest.raises(InputError, match="one subject"):
            jfgm.fit(data)


def test_too_many_components(study):
    with pytest.raises(InputError, match="17"):
        jfgm.fit(study.values, preset=jfgm.presets.Default(components=17))


def test_an_infinite_value_in_an_array(study):
    values = study.values.copy()
    values[3, 1, 7] = -np.inf
    with pytest.raises(InputError, match="Subject 3, node b, time point 8 is infinite"):
        jfgm.fit(values, names=list("abcd"))


def test_too_large_for_memory(tmp_path, monkeypatch):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (1000, 1000, 1000)}
        np.lib.format.write_array_header_1_0(file, header)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 5_000_000, 1))
    monkeypatch.setenv("JFGM_MEMORY_GB", "0.1")
    view = np.broadcast_to(0.0, (1000, 1000, 1000))
    tracemalloc.start()
    for data in (tmp_path / "a.npy", view):
        with pytest.raises(InputError, match=r"about 40 GB.*limit is 0.1 GB.*JFGM_MEMORY_GB"):
            jfgm.fit(data)
    with pytest.raises(InputError, match=r"a.csv.gz needs about"):
        jfgm.read(tmp_path / "a.csv.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15e6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": "subject,time"}, "axes must"),
        ({"lengths": "cut"}, "lengths must"),
        ({"encoding": "klingon"}, "not a known encoding"),
        ({"delimiter": "ab"}, "delimiter must"),
        ({"where": "DX==1"}, "--participants"),
        ({"match": "*.tsv"}, "no file that matches"),
        ({"time_column": "when"}, "no column 'when'"),
        ({"names": ["a", "b"]}, "2 node names for 4 nodes"),
    ],
)
def test_bad_options(options, message, study, tmp_path):
    with pytest.raises(InputError, match=message):
        jfgm.read(study.write(tmp_path), **options)


def test_paths_that_hold_nothing(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        jfgm.read(tmp_path / "absent*")
    with pytest.raises(InputError, match="holds no file of curves"):
        jfgm.read(tmp_path)


def test_a_subject_without_any_curve_is_left_out(study):
    values = np.insert(study.values, 3, 0, axis=0)
    with pytest.warns(DataWarning, match="Left out.*: 3"):
        study.assert_same(jfgm.read(values), None)


def test_gaps_in_the_index_are_missing_time_points(study, tmp_path, quiet):
    frames = [frame.drop(index=1 + i % 14) for i, frame in enumerate(study.frames())]
    expected = np.array([frame.reindex(range(16)).T for frame in frames])
    for data in (frames, study.write(tmp_path, frames=frames, index=True)):
        np.testing.assert_array_equal(quiet.read(data).values, expected)
