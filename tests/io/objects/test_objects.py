"""The objects of the libraries that users already work with."""

import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jfgm
from jfgm import DataWarning, InputError
from jfgm.io import as_curves


def labelled(study, dims=("subject", "node", "time")):
    coords = dict(zip(dims, [list(study.ids), list(study.names), np.arange(16)], strict=True))
    return xr.DataArray(study.values, coords, dims)


def with_dates(study):
    index = pd.date_range("2024-03-30", periods=16, freq="6h", tz="Europe/Paris")
    return [frame.set_index(index) for frame in study.frames()]


NAMED = {
    "frames": lambda s: s.frames(),
    "generator": lambda s: (frame for frame in s.frames()),
    "dict": lambda s: dict(zip(s.ids, s.frames(), strict=True)),
    "frames with dates": with_dates,
    "long": lambda s: s.long().sample(frac=1, random_state=0),
    "long, nullable types": lambda s: s.long().convert_dtypes(),
    "long, durations": lambda s: s.long().assign(time=lambda d: pd.to_timedelta(d.time, "s")),
    "long, indexed": lambda s: s.long().set_index(["subject", "node", "time"]),
    "concatenated": lambda s: pd.concat(s.frames(), keys=s.ids, names=["subject", "time"]),
    "xarray": lambda s: labelled(s).transpose("time", "subject", "node"),
    "xarray, other words": lambda s: labelled(s, ("Epochs", "hub", "times")).T,
    "xarray Dataset": lambda s: labelled(s).to_dataset("node"),
    "xarray a subject": lambda s: list(labelled(s)),
}


@pytest.mark.parametrize("form", NAMED)
def test_named_objects(form, study, same_graph):
    study.assert_same(as_curves(NAMED[form](study)))
    same_graph(NAMED[form](study))


def test_arrays(study, same_graph):
    for data in (study.values.tolist(), [b.T for b in study.values], jnp.asarray(study.values)):
        same_graph(data, None)
    masked = np.ma.masked_greater(study.values, 6)
    with pytest.warns(DataWarning, match="are missing"):
        assert (np.isnan(as_curves(masked).values) == masked.mask).all()


def test_a_simulation_is_its_curves():
    simulation = jfgm.simulate("A", 0, n=6, p=4)
    assert (as_curves(simulation).values == np.asarray(simulation.curves)).all()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "NoneType"),
        ([], "empty"),
        (np.zeros(5), r"shape \(5,\)"),
        (np.zeros((2, 2, 2, 2)), r"shape \(2, 2, 2, 2\)"),
        (np.zeros((0, 2, 2)), r"\(0, 2, 2\)"),
        (np.ones((3, 3, 3), complex), "real numbers"),
        (np.full((3, 3, 3), "1"), "real numbers"),
        (np.ones((3, 3, 3)), "neither constant nor missing"),
        ([[[1, 2], [3]], [[1, 2], [3, 4]]], "real numbers"),
        (xr.DataArray(np.ones((3, 3, 3)), dims=["a", "b", "time"]), "a, b, time"),
        (pd.DataFrame(), "no rows"),
    ],
)
def test_what_is_not_curves(data, message):
    with pytest.raises(InputError, match=message):
        as_curves(data)


def test_nilearn(study, same_graph):
    import nibabel
    from nilearn.maskers import NiftiLabelsMasker

    atlas = np.repeat(np.arange(5, dtype=np.int32), 4).reshape(5, 2, 2)
    names = ["Frontal", "Parietal", "Temporal", "Occipital"]
    volumes = [np.vstack([np.zeros(16), block])[atlas] + 1e4 for block in study.values]
    images = [nibabel.Nifti1Image(volume, np.eye(4)) for volume in volumes]
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        masker = NiftiLabelsMasker(
            nibabel.Nifti1Image(atlas, np.eye(4)), labels=["Background", *names], reports=False
        ).fit()
        arrays = [masker.transform(image) for image in images]
        frames = [masker.set_output(transform="pandas").transform(image) for image in images]
    same_graph(arrays, None)
    same_graph(frames, names)


def test_mne(study, same_graph):
    import mne

    names = ["Fz", "Cz", "Pz", "Oz"]
    info = mne.create_info([*names, "T7", "STI", "EOG"], 100, ["eeg"] * 5 + ["stim", "eog"])
    info["bads"] = ["T7"]
    volts = 1e-5 * np.concatenate([study.values, study.values[::-1, :3]], axis=1)
    epochs = mne.EpochsArray(volts, info, tmin=-0.05, verbose="error")
    with pytest.warns(DataWarning) as caught:
        curves = as_curves(epochs)
    assert [str(w.message).split(": ")[-1] for w in caught] == ["T7.", "STI (stim), EOG (eog)."]
    assert curves.names == tuple(names)
    assert (curves.grid == epochs.times).all()
    same_graph(epochs, names)
    same_graph([epochs[:10], epochs[10:]], names)
    same_graph([mne.io.RawArray(block, info, verbose="error") for block in volts], names)
    same_graph(list(epochs.iter_evoked()), names)
    for long_format in (False, True):
        same_graph(epochs.to_data_frame(names, long_format=long_format, verbose="error"), names)


def test_scikit_fda(study, same_graph):
    with warnings.catch_warnings(action="ignore"):
        import skfda

    data = skfda.FDataGrid(
        study.values.swapaxes(1, 2), np.linspace(5, 6, 16), coordinate_names=study.names
    )
    study.assert_same(as_curves(data))
    assert (as_curves(data).grid == data.grid_points[0]).all()
    same_graph(data)
    with pytest.raises(InputError, match="2 variables"):
        as_curves(skfda.FDataGrid(np.ones((3, 4, 5, 2)), [np.arange(4), np.arange(5)]))


def test_a_grid_a_subject(study, quiet):
    grids = [np.delete(np.arange(16), range(3, 3 + i % 4)) for i in range(24)]
    matrices = [block.T[grid] for block, grid in zip(study.values, grids, strict=True)]
    curves = quiet.read(matrices, grid=grids)
    seen = ~np.isnan(curves.values)
    assert seen[:4, 0].sum(axis=1).tolist() == [16, 15, 14, 13]
    assert (curves.values[seen] == study.values[seen]).all()


def test_a_matrix_a_node_is_matched_by_its_row_names(study):
    """As rdata returns an R list of matrices with dimnames."""
    matrices = {name: labelled(study).sel(node=name, drop=True) for name in study.names}
    matrices["2101"] = matrices["2101"][::-1]
    study.assert_same(jfgm.read(matrices, axes="node,subject,time"))
