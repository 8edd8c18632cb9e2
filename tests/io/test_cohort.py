"""A cohort gives the scans that `read` gives, a file at a time."""

import io
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm import Curves, DataWarning, InputError
from jfgm.io import Cohort, as_curves, dataset, read_dataset, scans

pytestmark = pytest.mark.filterwarnings("ignore::jfgm.DataWarning")


@pytest.fixture
def opened(monkeypatch):
    """The names of the files that are parsed."""
    names, read_file = [], scans.read_file

    def spy(path, *rest):
        names.append(path.name)
        return read_file(path, *rest)

    monkeypatch.setattr(scans, "read_file", spy)
    return names


def stacked(cohort):
    return np.stack([cohort.scan(i) for i in range(len(cohort))])


def troubled(study):
    frames = study.frames()
    frames[1]["2002"], frames[2]["2101"] = 0.0, np.nan
    frames[3], frames[4] = frames[3].iloc[:, ::-1], frames[4].drop(columns="2001")
    frames[5].iloc[7, 1] = np.nan
    return frames


FOLDERS = {
    "troubled": lambda s, f: s.write(f, frames=troubled(s), na_rep="n/a"),
    "bare, with an index": lambda s, f: s.write(f, header=False, index=True),
    "skipped times": lambda s, f: s.write(
        f,
        frames=[d.rename_axis("time").drop(index=1 + i % 9) for i, d in enumerate(s.frames())],
        index=True,
    ),
}


@pytest.mark.parametrize("form", FOLDERS)
def test_the_scans_are_those_of_read(form, study, tmp_path):
    people = pd.DataFrame({"id": study.ids, "age": range(24), "family": np.arange(24) // 2})
    options = {"participants": people, "where": "age<20", "cluster": "family"}
    folder = FOLDERS[form](study, tmp_path)
    cohort, curves = Cohort(folder, **options), jfgm.read(folder, **options)
    np.testing.assert_array_equal(stacked(cohort), curves.values)
    np.testing.assert_array_equal(as_curves(cohort).values, curves.values)
    for field in ("names", "subjects", "clusters", "shape"):
        assert getattr(cohort, field) == getattr(curves, field)
    assert cohort.clusters[:3] == ("0", "0", "1")


def test_only_the_files_asked_for_are_parsed_and_only_once(study, tmp_path, opened):
    cohort = Cohort(study.write(tmp_path))
    assert opened == ["50001.csv"]
    for _ in range(3):
        np.testing.assert_array_equal(stacked(cohort.take([7, 9])), study.values[[7, 9]])
    assert opened == ["50001.csv", "50008.csv", "50010.csv"]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cohort)).scan(7), study.values[7])


def test_a_pickle_names_the_classes_that_released_pickles_name(study, tmp_path):
    """So none of these can move."""
    named = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    for i, block in enumerate(study.values):
        np.save(tmp_path / f"s{i}.npy", block.T)
    Reader(io.BytesIO(pickle.dumps(read_dataset(tmp_path, stream=True)))).load()
    assert {name.removeprefix("jfgm.io.") for name in named} >= {
        *("dataset.Dataset", "cohort.Cohort", "cohort._Spool", "scans.Scans"),
        *("recordings.Recording", "recordings.Layout", "options.Options", "options.Notes"),
    }


@pytest.mark.parametrize("suffix", ["csv", "npy", "parquet"])
def test_a_scan_is_the_callers_to_change(suffix, study, tmp_path):
    for subject, frame in zip(study.ids[:3], study.frames(), strict=False):
        path = tmp_path / f"{subject}.{suffix}"
        if suffix == "npy":
            np.save(path, frame.to_numpy())
        else:
            getattr(frame, f"to_{suffix}")(path, index=False)
    cohort = Cohort(tmp_path)
    for index in [0, 1, 2] * 2:
        scan = cohort.scan(index)
        np.testing.assert_array_equal(scan, study.values[index])
        scan[:] = 0


@pytest.mark.parametrize("flaw", [np.s_[:, 4], np.s_[10:13, 4]], ids=["flat region", "gap"])
def test_a_flawed_scan_gives_the_graph_of_read(flaw, tmp_path, quiet):
    random = np.random.default_rng(0)
    for i in range(20):
        scan = random.normal(size=(60, 6))
        scan[:, 1] += 0.5 * scan[:, 0]
        if i == 7:
            scan[flaw] = 0 if scan[flaw].size == 60 else np.nan
        np.savetxt(tmp_path / f"sub-{i:02}.csv", scan, delimiter=",")
    expected = quiet.fit(quiet.read(tmp_path))
    with pytest.warns(DataWarning, match="missing.*sub-07"):
        graph = jfgm.fit(Cohort(tmp_path))
    assert graph.n_edges == 1 and graph.adjacency[0, 1]
    np.testing.assert_array_equal(graph.adjacency, expected.adjacency)
    np.testing.assert_allclose(graph.weights, expected.weights, rtol=1e-3, atol=1e-4)
    assert any("sub-07" in text for text in graph.info["warnings"])


def test_float32_and_unequal_lengths_are_kept(study, tmp_path):
    for i, block in enumerate(study.values):
        np.save(tmp_path / f"s{i}.npy", block.T[: 16 - i % 3].astype(np.float32))
    cohort = Cohort(tmp_path)
    with pytest.warns(DataWarning, match=r"used whole.*s2 \(14 time points\)"):
        scan = cohort.scan(2)
    assert scan.dtype == np.float32
    np.testing.assert_array_equal(scan, study.values[2, :, :14].astype(np.float32))
    assert "used whole" in cohort.notes[0]
    assert isinstance(read_dataset(tmp_path, lengths="whole").curves, Cohort)
    loaded = as_curves(Cohort(tmp_path, lengths="whole"))
    assert loaded.lengths == (16, 15, 14) * 8
    np.testing.assert_array_equal(loaded.values[2, :, :14], scan)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: frame.assign(**{"2001": [*frame["2001"][1:], "oops"]}), "line 17"),
        (lambda frame: frame.assign(**{"2001": np.inf}), "infinite"),
        (lambda frame: frame.assign(extra=frame["2001"]), "lacks: extra"),
        (lambda frame: 0 * frame, "every curve is constant"),
        (lambda frame: frame.assign(subject=[1, 2] * 8), "holds 2 samples"),
    ],
)
def test_a_bad_file_is_named_when_it_is_met(spoil, message, study, tmp_path):
    frames = study.frames()
    frames[12] = spoil(frames[12])
    cohort = Cohort(study.write(tmp_path, frames=frames))
    np.testing.assert_array_equal(cohort.scan(11), study.values[11])
    with pytest.raises(InputError, match=f"50013.csv.*{message}"):
        cohort.scan(12)


def test_large_folders_become_cohorts(study, tmp_path, monkeypatch):
    study.write(tmp_path / "each")
    study.long().to_csv(tmp_path / "long.csv", index=False)
    assert isinstance(read_dataset(tmp_path / "each").curves, Curves)
    monkeypatch.setattr(dataset, "STREAM_VALUES", study.values.size - 1)
    assert isinstance(read_dataset(tmp_path / "each").curves, Cohort)
    study.assert_same(read_dataset(tmp_path / "each", stream=False).curves)
    study.assert_same(read_dataset(tmp_path / "long.csv").curves)


def test_a_short_first_scan_does_not_hide_a_large_folder(study, tmp_path, monkeypatch):
    frames = study.frames()
    frames[0] = frames[0].iloc[:8]
    study.write(tmp_path, frames=frames)
    monkeypatch.setattr(dataset, "STREAM_VALUES", study.values.size - 1)
    cohort = read_dataset(tmp_path).curves
    assert isinstance(cohort, Cohort)
    with pytest.warns(DataWarning, match="used whole.*24 scans"):
        cohort.load()


def test_memory_does_not_grow_with_the_files(tmp_path):
    random = np.random.default_rng(0)
    for i in range(40):
        np.savez(tmp_path / f"s{i}.npz", random.normal(size=(500, 50)))
    cohort = Cohort(tmp_path)
    tracemalloc.start()
    for index in [*range(40)] * 2:
        cohort.scan(index)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 500 * 50 * 8


def test_progress_moves_by_file(study, tmp_path):
    calls = []
    jfgm.read(study.write(tmp_path), progress=lambda *call: calls.append(call))
    assert calls == [("reading", (i + 1) / 24) for i in range(24)]


def test_an_npy_file_is_checked_once_unless_it_changes(tmp_path, opened):
    stored = np.random.default_rng(0).normal(size=(3, 30, 4)).astype("f")
    stored[2, :, 1] = 5  # the check makes this curve missing, so its file cannot serve as it is
    for index, scan in enumerate(stored):
        np.save(tmp_path / f"sub-{index}.npy", scan)
    cohort = Cohort(tmp_path)
    first = stacked(cohort)
    opened.clear()
    cohort.scan(1)[:] = 0
    np.testing.assert_array_equal(stacked(cohort), first)
    assert opened == ["sub-2.npy"] and np.isnan(first[2, 1]).all()

    np.save(tmp_path / "sub-1.npy", np.full((31, 4), np.inf, "f"))
    with pytest.raises(InputError, match="infinite"):
        cohort.scan(1)
