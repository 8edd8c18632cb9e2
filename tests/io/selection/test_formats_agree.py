"""A choice of nodes, a layout and windows or events give the same curves from every format."""

import itertools

import h5py
import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.io
import xarray as xr

import jfgm

NAMES = ["F3", "F4", "Fz", "C3", "C4", "Cz", "O1"]
RATE = 20


def frame(x):
    return pd.DataFrame(x.T, columns=NAMES).assign(time=np.arange(x.shape[1]) / RATE)


def raw(x):
    return mne.io.RawArray(x, mne.create_info(NAMES, RATE, "eeg"), verbose="error")


def variables(x):
    return {"x": x, "channels": np.array(NAMES), "times": np.arange(x.shape[1]) / RATE}


def hdf5(path, x):
    with h5py.File(path, "w") as file:
        file.update(variables(x) | {"channels": np.array(NAMES, "S")})


def cifti(path, x):
    axes = nibabel.cifti2
    parts = [
        (name, axes.BrainModelAxis.from_surface([i], 9, "CortexLeft"))
        for i, name in enumerate(NAMES)
    ]
    header = axes.SeriesAxis(0, 1 / RATE, x.shape[1]), axes.ParcelsAxis.from_brain_models(parts)
    nibabel.Cifti2Image(x.T, header).to_filename(path)


def long(x):
    return frame(x).melt("time", var_name="node").sample(frac=1, random_state=0)


def exported(path, x):
    raw(1e-6 * x).export(path, verbose="error")


BARE = {"names": NAMES, "time_step": 1 / RATE}
# Each format's ending, its writer, the options for what it cannot hold, and its unit.
FORMATS = {
    "csv": (".csv", lambda path, x: frame(x).to_csv(path, index=False), {}, 1),
    "long": (".tsv", lambda path, x: long(x).to_csv(path, index=False, sep="\t"), {}, 1),
    "xlsx": (".xlsx", lambda path, x: frame(x).to_excel(path, index=False), {}, 1),
    "parquet": (".parquet", lambda path, x: frame(x).to_parquet(path), {}, 1),
    "bare text": (".txt", lambda path, x: np.savetxt(path, x.T), BARE, 1),
    "turned npy": (".npy", np.save, BARE | {"axes": "node,time"}, 1),
    "npz": (".npz", lambda path, x: np.savez(path, **variables(x)), {}, 1),
    "mat": (".mat", lambda path, x: scipy.io.savemat(path, variables(x)), {}, 1),
    "hdf5": (".h5", hdf5, {}, 1),
    "rds": (".rds", lambda path, x: rdata.write_rds(path, frame(x)), {}, 1),
    "cifti": (".ptseries.nii", cifti, {}, 1),
    "fif": ("_raw.fif", lambda path, x: raw(x).save(path, verbose="error"), {}, 1),
    "edf": (".edf", exported, {}, 1e-6),
    "brainvision": (".vhdr", exported, {}, 1e-6),
    "eeglab": (".set", exported, {}, 1e-6),
}
OBJECTS = {
    "arrays": (lambda x: x.T, BARE),
    "frames": (frame, {}),
    "raw": (raw, {}),
    "xarray": (lambda x: xr.DataArray(x, {"node": NAMES, "time": variables(x)["times"]}), {}),
}


def draw(seed):
    """Recordings by subject and task, options that choose from them, and the right result."""
    random = np.random.default_rng(seed)
    keys = list(itertools.product(range(1, 4), ("motor", "rest")))
    series = {
        key: random.normal(size=(7, RATE * random.integers(6, 9))).cumsum(1).round(2)
        for key in keys
    }
    size, overlap = random.choice([20, 24, 32]), random.choice([0, 0.5, 0.75])
    dropped = NAMES[random.integers(6)]
    options = {
        "node": ["F*", "c?"],
        "drop_node": dropped,
        "window": size / RATE,
        "overlap": overlap,
    }
    names = [name for name in NAMES[:6] if name != dropped]
    view = np.lib.stride_tricks.sliding_window_view
    windows = {
        key: view(x, size, axis=1)[:, :: int(size * (1 - overlap))].swapaxes(0, 1)
        for key, x in series.items()
    }
    return series, options, names, windows


def assert_holds(curves, names, windows, unit=1):
    assert sorted(curves.names) == sorted(names)
    expected = windows[:, [NAMES.index(name) for name in curves.names]]
    np.testing.assert_allclose(curves.values / unit, expected, atol=2e-3)
    np.testing.assert_allclose(np.diff(curves.grid), 1 / RATE, rtol=1e-6)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("seed", [0, 1, pytest.param(2, marks=pytest.mark.slow)])
def test_files(kind, seed, tmp_path):
    (series, options, names, windows), (ending, write, more, unit) = draw(seed), FORMATS[kind]
    for (subject, task), x in series.items():
        (folder := tmp_path / f"p{subject}").mkdir(exist_ok=True)
        write(folder / f"{task}{ending}", x)
        events = pd.DataFrame({"onset": [1, 2.5, 4], "duration": 0, "trial_type": list("aba")})
        events.to_csv(
            folder / f"{task}{ending.partition('.')[0]}_events.tsv", sep="\t", index=False
        )
    options |= more | {"layout": "p{subject}/{task}" + ending}
    data = jfgm.io.read_dataset(tmp_path, associate_with="task", **options)
    assert_holds(data.curves, names, np.concatenate([*windows.values()]), unit)
    keys = [(str(subject), task) for (subject, task), own in windows.items() for _ in own]
    assert list(zip(data.curves.clusters, data.variable, strict=True)) == keys

    options |= {"window": None, "overlap": None, "events": "a", "span": (-0.5, 1)}
    around = [
        x[:, at - 10 : at + 21] for key, x in series.items() if "rest" in key for at in (20, 80)
    ]
    curves = jfgm.read(tmp_path, where="task==rest", **options)
    assert_holds(curves, names, np.array(around), unit)
    assert curves.grid[0] == pytest.approx(-0.5)


@pytest.mark.parametrize("kind", OBJECTS)
@pytest.mark.parametrize("seed", [0, 1])
def test_objects(kind, seed):
    (series, options, names, windows), (convert, more) = draw(seed), OBJECTS[kind]
    curves = jfgm.read([convert(x) for x in series.values()], **options, **more)
    assert_holds(curves, names, np.concatenate([*windows.values()]))
    assert len(set(curves.clusters)) == 6


@pytest.mark.parametrize("kind", ["csv", "bare text", "mat", "fif"])
def test_a_cohort_chooses_the_nodes_that_read_does(kind, tmp_path):
    (series, options, names, _), (ending, write, more, _) = draw(0), FORMATS[kind]
    for (subject, task), x in series.items():
        write(tmp_path / f"{task}_{subject}{ending}", x)
    options |= more | {
        "window": None,
        "overlap": None,
        "lengths": "whole",
        "layout": "{task}_{subject}" + ending,
    }
    cohort, curves = jfgm.io.Cohort(tmp_path, **options), jfgm.read(tmp_path, **options)
    assert cohort.names == curves.names == tuple(names)
    assert (cohort.subjects, cohort.clusters) == (curves.subjects, tuple("123123"))
    np.testing.assert_array_equal(cohort.load().values, curves.values)
