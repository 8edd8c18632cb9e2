"""One data set in every container, axis order and labelling is never misread in silence."""

import itertools
import re
from collections import Counter

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.io
import xarray as xr

import jfgm
from jfgm import DataWarning, InputError

AXES = ("subject", "node", "time")
LABELLINGS = [own for k in range(4) for own in itertools.combinations(AXES, k)]
VARIABLES = {"subject": "ids", "node": "channels", "time": "times"}
COUNTS = {"subject": "nsub", "node": "nchan", "time": "ntime"}


def draw(seed):
    """Autoregressive curves at a chain of nodes, with labels for each axis."""
    random = np.random.default_rng(seed)
    n, p, length = random.integers([14, 3, 26], [25, 9, 50])
    values = random.normal(size=(n, p, length + 20))
    for node in range(1, p):
        values[:, node] += 0.6 * values[:, node - 1]
    memory = random.uniform(0.6, 0.9)
    for t in range(1, length + 20):
        values[..., t] += memory * values[..., t - 1]
    values = values[:, random.permutation(p), 20:].round(3)
    labels = {
        "subject": np.array([f"subj{i:02}" for i in range(n)]),
        "node": np.array(["C3", "C4", "Cz", "F3", "F4", "Fz", "O1", "O2"][:p]),
        "time": 0.5 + np.arange(length),
    }
    return values, labels


def cell(items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


def beside(labels, convert=np.asarray):
    return {
        VARIABLES[axis]: own if axis == "time" else convert(own) for axis, own in labels.items()
    }


def saved(suffix, save):
    def write(folder, *arguments):
        save(folder / f"a{suffix}", *arguments)
        return folder / f"a{suffix}"

    return write


def hdf5(path, x, order, labels):
    with h5py.File(path, "w") as file:
        for name, value in {"x": x, **beside(labels, lambda own: own.astype("S"))}.items():
            file[name] = value


def counted(path, x, order, labels):
    scipy.io.savemat(path, {"x": x} | {COUNTS[axis]: len(own) for axis, own in labels.items()})


def with_coords(x, order, labels):
    coords = {f"dim_{i}": labels[axis] for i, axis in enumerate(order) if axis in labels}
    return xr.DataArray(x, coords)


def frames(x, order, labels):
    keys = labels.get(order[0], [f"part{i:02}" for i in range(len(x))])
    rows, columns = (labels.get(axis) for axis in order[1:])
    return {str(key): pd.DataFrame(own, rows, columns) for key, own in zip(keys, x, strict=True)}


def csv_files(folder, x, order, labels):
    for key, frame in frames(x, order, labels).items():
        frame.to_csv(folder / f"{key}.csv", index=order[1] in labels, header=order[2] in labels)
    return folder


def npy_files(folder, x, order, labels):
    for key, frame in frames(x, order, labels).items():
        np.save(folder / f"{key}.npy", frame)
    return folder


def workbook(path, x, order, labels):
    with pd.ExcelWriter(path) as book:
        for key, frame in frames(x, order, labels).items():
            frame.to_excel(
                book, sheet_name=key, index=order[1] in labels, header=order[2] in labels
            )


CUBES = {
    "npy": saved(".npy", lambda path, x, order, labels: np.save(path, x)),
    "npz": saved(".npz", lambda path, x, order, labels: np.savez(path, x=x, **beside(labels))),
    "mat": saved(
        ".mat", lambda p, x, o, labels: scipy.io.savemat(p, {"x": x, **beside(labels, cell)})
    ),
    "mat with counts": saved(".mat", counted),
    "hdf5": saved(".h5", hdf5),
    "rda": saved(".rda", lambda p, x, o, labels: rdata.write_rda(p, {"x": x, **beside(labels)})),
    "xarray": lambda folder, *arguments: with_coords(*arguments),
}
LISTS = {
    "mat cell": saved(
        ".mat", lambda p, x, o, labels: scipy.io.savemat(p, {"x": cell(x), **beside(labels, cell)})
    ),
    "rds list": saved(
        ".rds", lambda p, x, o, labels: rdata.write_rds(p, {"x": list(x), **beside(labels)})
    ),
    "frames": lambda folder, *arguments: frames(*arguments),
    "csv files": csv_files,
    "npy files": npy_files,
}
# The labels that a container has no place for.
DROPPED = {"npy": slice(3), "npy files": slice(1, 3)}


def outcome(data, values, read):
    """Right, flagged or refused with an option that mends it, or wrong."""
    try:
        curves = read(data)
        if np.array_equal(curves.values, values):
            return "doubted" if any("--axes" in note for note in curves.notes) else "right"
        kind, message = "flagged", " ".join(curves.notes)
    except InputError as error:
        kind, message = "refused", str(error)
    for axes in re.findall(r"--axes ([a-z,]+[a-z])", message):
        try:
            if np.array_equal(read(data, axes=axes).values, values):
                return kind
        except InputError:
            continue
    return f"wrong: {message}"


def sweep(container, seed, folder, read):
    values, labels = draw(seed)
    write = (CUBES | LISTS)[container]
    # Nobody keeps one matrix a time point.
    orders = [o for o in itertools.permutations(AXES) if container in CUBES or o[0] != "time"]
    for k, (order, labelled) in enumerate(itertools.product(orders, LABELLINGS)):
        if set(labelled) & set(order[DROPPED.get(container, slice(0))]):
            continue
        (place := folder / str(k)).mkdir()
        x = np.ascontiguousarray(values.transpose([AXES.index(axis) for axis in order]))
        data = write(place, x, order, {axis: labels[axis] for axis in labelled})
        yield order, labelled, outcome(data, values, read)


@pytest.mark.parametrize("container", CUBES | LISTS)
@pytest.mark.parametrize("seed", [0, pytest.param(3, marks=pytest.mark.slow)])
def test_no_order_is_misread_in_silence(container, seed, tmp_path, quiet):
    found = Counter()
    for order, labelled, result in sweep(container, seed, tmp_path, quiet.read):
        found[result] += 1
        # A bare array in memory is taken at its word on which axis holds the subjects.
        excused = not labelled and container == "xarray" and result == "wrong: "
        assert excused or not result.startswith("wrong"), (order, labelled, result)
        if len(labelled) > 1 and container not in ("csv files", "npy files"):
            assert result == "right", (order, labelled)
    assert found["right"] > 0


def test_one_sheet_a_subject_or_a_node(tmp_path, quiet):
    values, labels = draw(0)
    for order, axes in [(("subject", "time", "node"), None), (("node", "subject", "time"), "pnT")]:
        x = values[:5].transpose([AXES.index(axis) for axis in order])
        workbook(tmp_path / "a.xlsx", x, order, labels | {"subject": labels["subject"][:5]})
        curves = quiet.read(tmp_path / "a.xlsx", variable="all", axes=axes)
        np.testing.assert_array_equal(curves.values, values[:5])
        assert (curves.names[0], curves.subjects[0]) == ("C3", "subj00")


def test_four_axes(tmp_path):
    values = draw(0)[0][:12]
    np.save(tmp_path / "a.npy", values.reshape(4, 3, *values.shape[1:]).transpose(2, 3, 1, 0))
    curves = jfgm.read(tmp_path / "a.npy", axes="node,time,trial,subject")
    np.testing.assert_array_equal(curves.values, values)
    assert curves.clusters == tuple("000111222333")


def test_an_array_in_memory_is_checked_too():
    values = draw(0)[0]
    with pytest.warns(DataWarning, match="--axes subject,time,node"):
        jfgm.io.as_curves(values.mT)
    with pytest.raises(InputError, match="connectivity"):
        jfgm.io.as_curves(np.array([np.corrcoef(own) for own in values]))


@pytest.mark.filterwarnings("ignore::jfgm.DataWarning")
@pytest.mark.parametrize(
    "name", ["adhd200/Peking", "abide/PITT", "abide_nyu/NYU", "netsim/sim3.npz"]
)
def test_real_recordings_in_every_order(name, shared, tmp_path):
    match = {"adhd200/Peking": "*1??????_sess*", "abide_nyu/NYU": "*509*"}.get(name)
    values = jfgm.read(shared / "data" / name, match=match).values[:30]
    values = values[~np.isnan(values).any(axis=(1, 2))]
    for order in itertools.permutations(range(3)):
        np.save(tmp_path / "a.npy", values.transpose(order))
        expected = "right" if order == (0, 1, 2) else "flagged"
        assert outcome(tmp_path / "a.npy", values, jfgm.read) == expected, order
