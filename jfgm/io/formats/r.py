"""R's .RData, .rda and .rds."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jfgm.io.arrays import VALUE_COST, is_instance
from jfgm.io.formats.text import read_expanded
from jfgm.io.options import Notes, Options, import_extra, naming_damage
from jfgm.io.recordings import Recording
from jfgm.io.variables import from_variables, rank_of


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
        mixed = isinstance(value, Mapping) and not rank_of(value)
        variables.update({f"{name}.{k}": v for k, v in value.items()} if mixed else {name: value})
    variables = {str(name): _plain_frame(value) for name, value in variables.items()}
    return from_variables(variables, path, options, notes, list_axes="node,subject,time")


def _plain_frame(value: Any) -> Any:
    return value.reset_index(drop=True) if is_instance(value, "pandas", "DataFrame") else value
