"""An association as an archive that NumPy reads.

The entries of its total changes start with ``total_``, and those of networks with ``network_``.
"""

import os
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from jfgm.core.errors import InputError
from jfgm.core.group_data import AssociationData, NetworkTests
from jfgm.output.storage import read_archive, write_archive

_LABELS = "names", "subjects", "clusters", "levels", "terms"
_TESTS = (
    *("different", "pvalues", "qvalues", "weights", "effects", "effect_intervals", "signed"),
    *("node_pvalues", "node_qvalues", "strengths"),
)
Found = TypeVar("Found", bound=AssociationData)


def write_association(path: str | os.PathLike[str], found: AssociationData) -> None:
    labels = {name: getattr(found, name) for name in _LABELS}
    arrays: dict[str, Any] = {
        name: np.array(own, str) for name, own in labels.items() if own is not None
    }
    arrays |= _entries(found) | {
        "variable": found.variable.astype(str if found.levels else float),
        "covariates": found.nuisance[0],
        "hidden_pvalue": found.hidden_pvalue,
        "hidden_effects": found.hidden_effects,
        "is_total": found.is_total or None,
    }
    if found.total is not None:
        arrays |= {f"total_{name}": values for name, values in _entries(found.total).items()}
    write_archive(path, "association", arrays, found.info)


def read_association(path: str | os.PathLike[str], kind: type[Found]) -> Found:
    entries, info = read_archive(path, "association")
    shared: dict[str, Any] = {"clusters": None, "info": info}
    try:
        stated = (name for name in _LABELS if name in entries or name != "clusters")
        shared |= {name: tuple(entries[name].tolist()) for name in stated}
        shared["variable"], total = entries["variable"], None
        if "total_pvalues" in entries:
            total = kind(**shared, **_fields(entries, "total_"), is_total=True)
        return kind(
            **shared,
            **_fields(entries, ""),
            total=total,
            is_total="is_total" in entries,
            hidden_pvalue=float(entries["hidden_pvalue"]) if "hidden_pvalue" in entries else None,
            hidden_effects=entries.get("hidden_effects"),
        )
    except KeyError as error:
        raise InputError(f"{path} is damaged: it has no entry {error}") from error


def _entries(found: AssociationData) -> dict[str, Any]:
    """What differs between the direct and the total changes."""
    arrays = {name: getattr(found, name) for name in (*_TESTS, "graph_pvalue")}
    networks = found.networks._asdict() if found.networks else {}
    arrays |= {f"network_{name}": values for name, values in networks.items()}
    return arrays | {"covariate_slopes": found.nuisance[1]}


def _fields(entries: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    fields = {name: entries[prefix + name] for name in _TESTS}
    if f"{prefix}network_names" in entries:
        names, *rest = (entries[f"{prefix}network_{name}"] for name in NetworkTests._fields)
        fields["networks"] = NetworkTests(tuple(names.tolist()), *rest)
    return fields | {
        "graph_pvalue": float(entries[f"{prefix}graph_pvalue"]),
        "nuisance": (entries["covariates"], entries[f"{prefix}covariate_slopes"]),
    }
