"""R's .RData, .rda and .rds, through rdata."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from jfgm.io.arrays.memory import VALUE_COST
from jfgm.io.formats.text import read_expanded
from jfgm.io.libraries import import_extra, naming_damage
from jfgm.io.objects.candidates import Unread
from jfgm.io.objects.variables import from_variables
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording

_CODE = ("CLO", "ENV", "LANG", "EXPR", "BCODE", "EXTPTR", "BUILTIN", "SPECIAL", "PROM", "WEAKREF")
_COEFFICIENTS = Unread("an fd object, which holds basis coefficients; save eval.fd(times, it)")


def read_r(path: Path, options: Options, notes: Notes) -> list[Recording]:
    rdata = import_extra("rdata", "r", str(path))
    # rdata warns of each class that it leaves as plain numbers or lists; those serve.
    with naming_damage(path, "R"), warnings.catch_warnings(action="ignore"):
        data = read_expanded(path, VALUE_COST / 4)
        workspace = data.startswith(b"RD")
        parsed = rdata.parser.parse_data(data, extension=".rda" if workspace else ".rds")
        _drop_code(parsed.object, rdata.parser.RObjectType)
        content = rdata.conversion.convert(parsed, _constructors(rdata), default_encoding="utf-8")
        variables = _plain(content if workspace else {path.stem: content}) or {}
    return from_variables(variables, str(path), options, notes, r=True)


def _drop_code(root: Any, types: Any) -> None:
    """Blank the functions, formulas and environments: they hold no curves, and often fail."""
    pending = [root]
    while pending:
        item = pending.pop()
        target = item.referenced_object or item
        if target.info.type.name in _CODE or item.info.type.name == "NILVALUE":
            item.info.type, item.info.object = types.NILVALUE, False
            item.value = item.attributes = item.referenced_object = None
            continue
        parts = item.value if isinstance(item.value, list | tuple) else ()
        strings = item.info.type.name == "STR"
        pending += [
            own for own in (item.attributes, *(() if strings else parts)) if hasattr(own, "info")
        ]


def _constructors(rdata: Any) -> dict[str, Any]:
    import pandas as pd

    def frame(columns: Any, attributes: Mapping[str, Any]) -> Any:
        if not isinstance(columns, Mapping) or any(
            getattr(own, "ndim", 2) > 1 for own in columns.values()
        ):
            return columns  # matrices as columns, which pandas cannot hold
        columns = {name: getattr(own, "values", own) for name, own in columns.items()}
        return rdata.conversion.dataframe_constructor(columns, attributes).reset_index(drop=True)

    def factor(codes: Any, attributes: Mapping[str, Any]) -> Any:
        return pd.Categorical.from_codes(np.ma.filled(codes, 0) - 1, attributes["levels"])

    def series(values: Any, attributes: Mapping[str, Any]) -> Any:
        """A `ts` gives its first and last time, and a `zoo` or an `xts` an index of all."""
        if np.ndim(values) != 2:
            return values
        import xarray

        named = values.dims[1] in values.coords if hasattr(values, "coords") else False
        names = {"node": values[values.dims[1]].values} if named else {}
        if "index" in attributes:
            times = np.asarray(attributes["index"])
        else:
            times = np.linspace(attributes["tsp"][0], attributes["tsp"][1], len(values))
        return xarray.DataArray(np.asarray(values), names | {"time": times}, ("time", "node"))

    def in_seconds(values: Any, attributes: Mapping[str, Any]) -> Any:
        return series(values, {"index": dates("s")(np.asarray(attributes["index"]), None)})

    def dates(unit: str) -> Any:
        return lambda values, _: pd.to_datetime(np.ma.filled(values * 1.0, np.nan), unit=unit).array

    return {
        "data.frame": frame,
        "factor": factor,
        "ordered": factor,
        "ts": series,
        "zoo": series,
        "xts": in_seconds,
        "Date": dates("D"),
        "POSIXct": dates("s"),
        "fd": lambda *_: _COEFFICIENTS,
    }


def _plain(value: Any) -> Any:
    """S4 objects as dicts of their slots."""
    if isinstance(value, SimpleNamespace):
        value = {slot: own for slot, own in vars(value).items() if slot != "class"}
    if hasattr(value, "coords"):  # an axis that has a name but no labels
        coords = {name: value.indexes[name] for name in value.dims if name in value.indexes}
        return type(value)(value.data, coords, value.dims)
    if isinstance(value, Mapping):
        return {str(name): _plain(own) for name, own in value.items()}
    return [_plain(own) for own in value] if isinstance(value, list) else value
