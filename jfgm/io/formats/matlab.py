"""MATLAB's .mat, also v7.3."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jfgm.io.arrays import require_room
from jfgm.io.options import Notes, Options, import_extra, naming_damage
from jfgm.io.recordings import Recording
from jfgm.io.variables import from_variables


def read_mat(path: Path, options: Options, notes: Notes) -> list[Recording]:
    with naming_damage(path, "MATLAB"):
        variables = dict(_flattened(_load_mat(path)))
    return from_variables(variables, path, options, notes)


def _load_mat(path: Path) -> dict[str, Any]:
    from scipy.io import matlab

    with path.open("rb") as file:
        hdf5 = file.read(4) == b"\x89HDF" or matlab.matfile_version(file)[0] == 2
    if hdf5:
        h5py = import_extra("h5py", "matlab", str(path))
        with h5py.File(path, "r") as file:
            return _from_hdf5(file, file, str(path))
    for _, shape, _ in matlab.whosmat(path):
        require_room(shape, str(path))
    loaded = matlab.loadmat(path, simplify_cells=True)
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _from_hdf5(item: Any, file: Any, source: str) -> Any:
    """A value in a v7.3 file, whose axes are stored in reverse."""
    if hasattr(item, "keys"):
        return {key: _from_hdf5(item[key], file, source) for key in item if key[0] != "#"}
    if item.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in item.attrs:
        return None
    require_room(item.shape, source)
    array = np.asarray(item).T
    if array.dtype == object:
        return [_from_hdf5(file[reference], file, source) for reference in array.ravel(order="F")]
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        rows = [row.astype("<u2").tobytes().decode("utf-16-le") for row in np.atleast_2d(array)]
        return rows[0] if len(rows) == 1 else rows
    return array.squeeze()


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each field of a struct or of a list of mixed things, as a variable of its own."""
    for name, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(v, Mapping) for v in value):
            value = {field: [item.get(field) for item in value] for field in value[0]}
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
