"""Files of named variables: NumPy's, MATLAB's and R's."""

import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from jfgm.core.errors import InputError
from jfgm.curves import listing
from jfgm.io.arrays import VALUE_COST, array_recordings, is_instance, require_room
from jfgm.io.objects import object_recordings
from jfgm.io.options import Notes, Options, import_extra, naming_damage
from jfgm.io.recordings import Recording
from jfgm.io.text import read_expanded

# Of the .npz that `jfgm simulate` writes.
_VERSION = "1"
_COMPANIONS = {
    "time": ("grid", "time", "times", "t"),
    "node": ("names", "nodes", "labels", "channels", "regions"),
    "subject": ("subjects", "ids", "subject_ids"),
}


def read_npy(path: Path, options: Options, notes: Notes) -> list[Recording]:
    with naming_damage(path, ".npy"), path.open("rb") as file:
        if (array := _numpy_array(file, str(path))) is None:
            raise InputError(
                f"{path} holds pickled Python objects, which are never loaded. Save an array of "
                "numbers, or one file a subject."
            )
    return array_recordings(array, str(path), options)


def read_npz(path: Path, options: Options, notes: Notes) -> list[Recording]:
    variables: dict[str, Any] = {}
    with naming_damage(path, ".npz"), zipfile.ZipFile(path) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as file:
                variables[member.removesuffix(".npy")] = _numpy_array(file, f"{member} in {path}")
    if pickled := [name for name, value in variables.items() if value is None]:
        if all(np.ndim(value) < 2 for value in variables.values()) or "curves" in pickled:
            raise InputError(
                f"{path} holds pickled Python objects ({listing(pickled)}), which are never "
                "loaded. Save arrays of numbers."
            )
        notes.add(f"Pickled objects are never loaded, so these were skipped in {path}", *pickled)
    if "format_version" in variables:
        if "curves" not in variables and "adjacency" in variables:
            raise InputError(f"{path} is a saved graph, not curves; jfgm.load_graph reads it.")
        if str(variables["format_version"]) != _VERSION:
            raise InputError(f"{path} was written by a newer jfgm. Upgrade to read it.")
    return _from_variables(variables, path, options, notes)


def _numpy_array(file: IO[bytes], source: str) -> np.ndarray | None:
    """The array in .npy format, once its header shows that it fits; None for a pickle."""
    npy = np.lib.format
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        return None
    require_room(shape, source)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_mat(path: Path, options: Options, notes: Notes) -> list[Recording]:
    with naming_damage(path, "MATLAB"):
        variables = dict(_flattened(_load_mat(path)))
    return _from_variables(variables, path, options, notes)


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


def read_r(path: Path, options: Options, notes: Notes) -> list[Recording]:
    rdata = import_extra("rdata", "r", str(path))
    # rdata warns of each class that it leaves as plain numbers, such as dates; those serve.
    with naming_damage(path, "R"), warnings.catch_warnings(action="ignore"):
        data, single = read_expanded(path, VALUE_COST / 4), path.suffix.lower() == ".rds"
        parsed = rdata.parser.parse_data(data, extension=".rds" if single else ".rda")
        content = rdata.conversion.convert(parsed, default_encoding="utf-8")
        content = {path.stem: content} if single else dict(content)
    variables = {}
    for name, value in content.items():
        mixed = isinstance(value, Mapping) and not _rank(value)
        variables.update({f"{name}.{k}": v for k, v in value.items()} if mixed else {name: value})
    variables = {str(name): _plain_frame(value) for name, value in variables.items()}
    return _from_variables(variables, path, options, notes, list_axes="node,subject,time")


def _plain_frame(value: Any) -> Any:
    return value.reset_index(drop=True) if is_instance(value, "pandas", "DataFrame") else value


def _rank(value: Any) -> int:
    """2 for what may be one subject's curves, 3 for what may be everyone's, otherwise 0."""
    if is_instance(value, "pandas", "DataFrame"):
        return 2
    if hasattr(value, "dtype") and value.dtype != object:
        numeric = value.dtype.kind in "iufc" and value.ndim > 1
        return min(value.ndim, 3) if numeric and math.prod(value.shape) > max(value.shape) else 0
    if isinstance(value, Mapping | list) or getattr(value, "ndim", 0) == 1:
        items = list(value.values() if isinstance(value, Mapping) else value)
        return 3 if items and all(_rank(item) == 2 for item in items) else 0
    return 0


def _from_variables(
    variables: dict[str, Any], path: Path, options: Options, notes: Notes, list_axes: str = ""
) -> list[Recording]:
    name = _choose(variables, path, options.variable, notes)
    data = variables[name]
    if list_axes and isinstance(data, Mapping | list) and options.axes is None:
        options = replace(options, axes=list_axes)
    prefix = name[: name.rfind(".") + 1]
    beside = {key.lower(): value for key, value in variables.items() if key != name}
    labels: dict[str, Any] = {}
    for axis, keys in _COMPANIONS.items():
        for key in keys:
            value = beside.get(prefix.lower() + key)
            # A variable under jfgm's own name must fit; another is used if it may.
            if value is not None and (key == keys[0] or _may_label(value, data)):
                labels.setdefault(axis, value)
    return object_recordings(data, str(path), options, notes, labels)


def _may_label(value: Any, data: Any) -> bool:
    if not (isinstance(value, list) or getattr(value, "ndim", 0) == 1):
        return False
    if not all(np.isscalar(item) for item in list(getattr(value, "values", value))):
        return False
    if len(getattr(data, "shape", ())) > 1:
        sizes = data.shape
    else:
        sizes = (
            len(data),
            *np.shape(next(iter(data.values() if isinstance(data, Mapping) else data))),
        )
    return len(value) in sizes and len(set(np.asarray(value).tolist())) == len(value)


def _choose(variables: dict[str, Any], path: Path, wanted: str | None, notes: Notes) -> str:
    if wanted is None and "curves" in variables:
        return "curves"
    ranks = {name: _rank(value) for name, value in variables.items()}
    if wanted is not None:
        found = [name for name in ranks if wanted.replace("$", ".") in (name, name.split(".")[-1])]
    else:
        found = [name for name, rank in ranks.items() if rank == max(ranks.values()) > 0]
    if len(found) == 1 and ranks[found[0]]:
        if wanted is None and sum(map(bool, ranks.values())) > 1:
            notes.add(f"Read the variable {found[0]} (--variable chooses another) of", path)
        return found[0]
    held = listing(
        f"{name} {getattr(value, 'shape', '')}".strip() for name, value in variables.items()
    )
    if not any(ranks.values()):
        raise InputError(f"{path} holds no array, list of matrices or table. It has: {held}.")
    raise InputError(f"{path} holds {held}. Choose the curves with --variable.")
