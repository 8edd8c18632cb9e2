"""Among a file's named variables, find the curves and their labels."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jfgm.core.errors import InputError
from jfgm.curves import listing
from jfgm.io.arrays import is_instance
from jfgm.io.objects import object_recordings
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording

_COMPANIONS = {
    "time": ("grid", "time", "times", "t"),
    "node": ("names", "nodes", "labels", "channels", "regions"),
    "subject": ("subjects", "ids", "subject_ids"),
}


def rank_of(value: Any) -> int:
    """2 for what may be one subject's curves, 3 for what may be everyone's, otherwise 0."""
    if is_instance(value, "pandas", "DataFrame"):
        return 2
    if hasattr(value, "dtype") and value.dtype != object:
        numeric = value.dtype.kind in "iufc" and value.ndim > 1
        return min(value.ndim, 3) if numeric and math.prod(value.shape) > max(value.shape) else 0
    if isinstance(value, Mapping | list) or getattr(value, "ndim", 0) == 1:
        items = list(value.values() if isinstance(value, Mapping) else value)
        return 3 if items and all(rank_of(item) == 2 for item in items) else 0
    return 0


def from_variables(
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
    ranks = {name: rank_of(value) for name, value in variables.items()}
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
