"""The UEA archive's .ts and ARFF: one case a line, with one series a node."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jfgm.core.errors import InputError
from jfgm.io.arrays.splitting import split
from jfgm.io.formats.text import read_text
from jfgm.io.libraries import naming_damage
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.tables.layouts import table_recordings
from jfgm.io.tables.table import Table
from jfgm.io.vocabulary import tidy


def read_ts(path: Path, options: Options, notes: Notes) -> list[Recording]:
    text = read_text(path, options, notes)
    if (start := re.search(r"(?im)^\s*@data\b.*", text)) is None:
        raise InputError(f"{path} has no @data line, so it is no .ts file of time series.")
    header = dict(re.findall(r"(?m)^\s*@(\w+)[ \t]+(\w+)", text[: start.start()].lower()))
    labelled = "true" in (header.get("classlabel"), header.get("targetlabel"))
    first = text.count("\n", 0, start.end()) + 1
    cases: list[Recording] = []
    for number, line in enumerate(text[start.end() :].split("\n"), first):
        if not line.strip() or line.lstrip().startswith(("#", "%")):
            continue
        # A time stamp may hold colons of its own.
        series = re.split(r":(?![^(]*\))", line) if "(" in line else line.split(":")
        last = labelled or ("," in series[0] and "," not in series[-1])
        traits = {"class": series.pop().strip()} if last else {}
        try:
            values, times = _case(series, header.get("timestamps") == "true")
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}.") from None
        values[np.isin(values, options.missing_numbers)] = np.nan
        (case,) = split(values[None], f"{path}", {"time": times})
        cases.append(replace(case, position=len(cases), traits=traits))
    notes.explain("Each line is a subject, with one series a node")
    return cases


def _case(series: list[str], stamped: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """One line's values (p, T), with NaN after a shorter series, and its times if it has any."""
    cells = [own.replace("?", "nan").replace("(", "").replace(")", "").split(",") for own in series]
    shape = (len(cells), max(map(len, cells), default=0) // (1 + stamped))
    values, times = np.full(shape, np.nan), np.full(shape, np.nan)
    for node, own in enumerate(cells):
        numbers = np.array(own[stamped :: 1 + stamped], dtype=float)
        values[node, : len(numbers)] = numbers
        if stamped:
            dated = re.match(r"\s*\d{4}-", own[0])
            stamps = np.array([stamp.strip() for stamp in own[::2]], "M8[us]" if dated else float)
            times[node, : len(numbers)] = stamps.astype(float) / (1e6 if dated else 1)
    return values, times[None] if stamped else None


def read_arff(path: Path, options: Options, notes: Notes) -> list[Recording]:
    from scipy.io import arff

    text = read_text(path, options, notes)
    with naming_damage(path, "ARFF"):
        try:
            rows, about = arff.loadarff(io.StringIO(text))
        except NotImplementedError:
            raise InputError(
                f"{path} has string attributes, which are not read. Save it as CSV."
            ) from None
    kinds = dict(zip(about.names(), about.types(), strict=True))
    columns = {
        name: np.array([tidy(own) for own in rows[name]], object)
        if kind == "nominal"
        else rows[name]
        for name, kind in kinds.items()
    }
    nested = [name for name, kind in kinds.items() if kind == "relational"]
    if not nested:
        lines = np.arange(1, len(rows) + 1)
        table = Table(str(path), tuple(columns), list(columns.values()), lines, unit="row")
        return table_recordings(table, options, notes)
    notes.explain("Each line is a subject, with one series a node")
    with naming_damage(path, "numeric ARFF"):
        cases = [np.array(case.tolist(), dtype=float).T for case in rows[nested[0]]]
    return [
        Recording(
            source=str(path),
            values=case,
            position=i,
            traits={name: tidy(own[i]) for name, own in columns.items() if name not in nested},
        )
        for i, case in enumerate(cases)
    ]
