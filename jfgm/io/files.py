"""Files to `Curves`."""

import operator
import re
from pathlib import Path
from typing import Any

import numpy as np

from jfgm.curves import Curves, screen

_TESTS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt}


def read(paths: Any, *, participants: Any = None, where: Any = ()) -> Curves:
    """Read .npy, .npz or folders of ADHD-200 .1D files."""
    import pandas as pd

    paths = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    if paths[0].suffix == ".npy":
        return screen(Curves(np.load(paths[0])))
    if paths[0].suffix == ".npz":
        with np.load(paths[0]) as stored:
            return screen(Curves(stored["curves"], stored.get("grid"), stored.get("names")))
    files = {file.parent.name: file for path in paths for file in sorted(path.rglob("*.1D"))}
    if participants is not None:
        table = pd.read_csv(participants, index_col=0)
        for condition in [where] if isinstance(where, str) else where:
            column, sign, value = re.split("(==|!=|<|>)", condition)
            table = table[_TESTS[sign](table[column], float(value))]
        files = {key: file for key, file in files.items() if int(key) in table.index}
    tables = [pd.read_csv(file, sep="\t").iloc[:, 2:] for file in files.values()]
    names = [name.strip().removeprefix("Mean_") for name in tables[0].columns]
    return screen(Curves([table.to_numpy().T for table in tables], None, names, files))


def read_groups(
    paths: Any, *, participants: Any, by: str, where: Any = ()
) -> tuple[Curves, Curves]:
    """The subjects that meet the condition `by`, and those that do not."""
    everyone = read(paths, participants=participants, where=where)
    first = read(paths, participants=participants, where=[*where, by])
    return first, everyone.take(~np.isin(everyone.subjects, first.subjects))
