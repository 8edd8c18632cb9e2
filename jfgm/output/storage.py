"""Versioned ``.npz`` archives: plain arrays and one JSON document, never a pickle."""

import json
import os
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from jfgm.core.disk.atomic import atomic_file
from jfgm.core.errors import InputError

FORMAT_VERSION = 1
# What zipfile, zlib and NumPy's header parser raise on bytes that are not what they should be.
_DAMAGE = (
    ValueError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
)


def write_archive(
    path: str | os.PathLike[str], kind: str, arrays: Mapping[str, Any], info: Mapping[str, Any]
) -> None:
    """Write ``arrays`` and ``info`` to exactly ``path``, atomically."""
    entries = {name: np.asarray(array) for name, array in arrays.items() if array is not None}
    places: list[list[str | int]] = []

    def plain(value: Any, place: list[str | int]) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
            return {key: plain(item, [*place, key]) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item, [*place, index]) for index, item in enumerate(value)]
        if hasattr(value, "__array__") and not np.asarray(value).dtype.hasobject:
            entries[f"info_{len(places)}"] = np.asarray(value)
            places.append(place)
            return None
        raise InputError(
            f"cannot save info{''.join(f'[{key!r}]' for key in place)}, a {type(value).__name__}: "
            "info holds numbers, text, lists, arrays and dicts with text keys"
        )

    document = json.dumps({"values": plain(info, []), "arrays": places})
    with atomic_file(path) as file:
        np.savez_compressed(
            file,
            allow_pickle=False,
            format=f"jfgm.{kind}",
            format_version=FORMAT_VERSION,
            info=document,
            **entries,
        )


def read_archive(
    path: str | os.PathLike[str], kind: str
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays and the info of an archive of this ``kind``."""
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                entries = {name: np.asarray(archive[name]) for name in archive.files}
        except _DAMAGE as error:
            raise InputError(f"{path} is damaged, or is not a saved {kind}: {error}") from error
    if str(entries.get("format")) != f"jfgm.{kind}":
        article = "an" if kind[0] in "aeiou" else "a"
        raise InputError(f"{path} is not {article} {kind} saved by jfgm")
    try:
        version = int(entries["format_version"])
        if version <= FORMAT_VERSION:
            return entries, _restore_info(entries)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: missing or unreadable entry ({error})") from error
    raise InputError(
        f"{path} has format version {version}, but this jfgm reads up to version "
        f"{FORMAT_VERSION}; upgrade jfgm to open it"
    )


def _restore_info(entries: Mapping[str, np.ndarray]) -> dict[str, Any]:
    document = json.loads(str(entries["info"]))
    for index, (*parents, last) in enumerate(document["arrays"]):
        holder = document["values"]
        for key in parents:
            holder = holder[key]
        holder[last] = entries[f"info_{index}"]
    return dict(document["values"])
