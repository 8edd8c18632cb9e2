"""MATLAB's .mat, and HDF5, which its version 7.3 is."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jfgm.io.arrays.memory import require_room
from jfgm.io.libraries import import_extra, naming_damage
from jfgm.io.objects.candidates import Unread
from jfgm.io.objects.variables import from_variables
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording

_SPARSE = Unread("a sparse matrix; save it with full()")
_OBJECT = Unread("a MATLAB table, string or object; use writetable, table2array or cellstr")


def read_mat(path: Path, options: Options, notes: Notes) -> list[Recording]:
    from scipy.io import matlab

    with naming_damage(path, "MATLAB"):
        with path.open("rb") as file:
            hdf5 = file.read(4) == b"\x89HDF" or matlab.matfile_version(file)[0] == 2
        variables = _load_hdf5(path, reverse=True) if hdf5 else _load_mat(path)
    return from_variables(variables, str(path), options, notes)


def read_hdf5(path: Path, options: Options, notes: Notes) -> list[Recording]:
    with naming_damage(path, "HDF5"):
        variables = _load_hdf5(path, reverse=False)
    return from_variables(variables, str(path), options, notes)


def _load_mat(path: Path) -> dict[str, Any]:
    from scipy.io import matlab

    try:
        listed = matlab.whosmat(path, appendmat=False)
    except TypeError:  # it cannot list a file that holds an object
        listed = []
    for name, shape, kind in listed:
        # SciPy lists a sparse logical matrix as logical.
        if kind not in ("sparse", "logical"):
            require_room(shape, f"{name} in {path}")
    with warnings.catch_warnings(action="ignore"):  # of the objects that it cannot decode
        loaded = matlab.loadmat(path, appendmat=False, simplify_cells=True)
    return {name: _plain(value) for name, value in loaded.items() if not name.startswith("__")}


def _plain(value: Any) -> Any:
    """Structs as dicts, and cell arrays as lists, with a list for each row."""
    if hasattr(value, "_fieldnames"):
        value = {name: getattr(value, name) for name in value._fieldnames}
    if isinstance(value, Mapping):
        return {name: _plain(own) for name, own in value.items()}
    if hasattr(value, "nnz"):
        return _SPARSE
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction", "MatlabObject"):
        return _OBJECT
    if isinstance(value, list) or (
        getattr(value, "dtype", None) == np.dtype(object) and value.ndim
    ):
        return _cells(
            [_plain(own) for own in value], np.ndim(value) if not isinstance(value, list) else 1
        )
    return value


def _cells(items: list[Any], ndim: int) -> Any:
    """A table of cells that each hold one curve is a 3-D array."""
    if ndim == 2:
        curves = [own for row in items for own in row]
        numeric = all(isinstance(own, np.ndarray) and own.dtype.kind in "iuf" for own in curves)
        if numeric and len({own.shape for own in curves}) == 1 and curves[0].ndim == 1:
            return np.array(items)
    return items


def _load_hdf5(path: Path, reverse: bool) -> dict[str, Any]:
    h5py = import_extra("h5py", "matlab", str(path))

    def convert(item: Any) -> Any:
        if "MATLAB_sparse" in item.attrs:
            return _SPARSE
        if "MATLAB_object_decode" in item.attrs:
            return _OBJECT
        if hasattr(item, "keys"):
            return {key: convert(item[key]) for key in item if key[0] != "#"}
        if item.attrs.get("MATLAB_empty") or item.shape is None:
            return None
        require_room(item.shape, f"{item.name} in {path}")
        if h5py.check_string_dtype(item.dtype):
            return item.asstr()[()]
        # MATLAB stores the axes in reverse.
        array = np.asarray(item).T if reverse else np.asarray(item)
        if array.dtype == object:
            table = array.squeeze()
            if table.ndim == 2:
                return _cells([[convert(file[own]) for own in row] for row in table], 2)
            items = [convert(file[own]) for own in array.ravel(order="F")]
            return items[0] if len(items) == 1 else items
        if item.attrs.get("MATLAB_class") in (b"char", "char"):
            rows = [row.astype("<u2").tobytes().decode("utf-16-le") for row in np.atleast_2d(array)]
            return rows[0] if len(rows) == 1 else rows
        return array.squeeze()

    with h5py.File(path, "r") as file:
        return convert(file)
