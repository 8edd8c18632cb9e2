"""NumPy's .npy and .npz."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.io.arrays.memory import require_room
from jfgm.io.arrays.reader import array_recordings
from jfgm.io.libraries import naming_damage
from jfgm.io.objects.variables import from_variables
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording

# Of the .npz that `jfgm simulate` writes.
_VERSION = "1"


def read_npy(path: Path, options: Options, notes: Notes) -> list[Recording]:
    with naming_damage(path, ".npy"), path.open("rb") as file:
        if (array := _numpy_array(file, str(path))) is None:
            raise InputError(
                f"{path} holds pickled Python objects, which are never loaded. Save an array of "
                "numbers, or one file a subject."
            )
    return array_recordings(array, str(path), options, notes)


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
        note = f"Pickled objects are never loaded, so those in {path} were skipped"
        notes.add(note, *pickled, noun="variable")
    if "format_version" in variables:
        if "curves" not in variables and "adjacency" in variables:
            raise InputError(f"{path} is a saved graph, not curves; jfgm.load_graph reads it.")
        if str(variables["format_version"]) != _VERSION:
            raise InputError(f"{path} was written by a newer jfgm. Upgrade to read it.")
    plain = {k: v.item() if np.ndim(v) == 0 and v is not None else v for k, v in variables.items()}
    return from_variables(plain, str(path), options, notes)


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
