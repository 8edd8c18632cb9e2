"""A table's columns, from a file or a DataFrame."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.io.vocabulary import MISSING, plain, tidy

Row = tuple[str, ...]

_NUMBER = re.compile(
    r"[-+\u2212]?(inf(inity)?|[.,]?\d[\d.,'\u2019\s]*([ed][-+\u2212]?\d+)?)", re.IGNORECASE
)
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([T ].*)?|\d+:\d\d(:\d\d)?([.,]\d+)?")


@dataclass(frozen=True)
class Table:
    """Columns of text from a file, or of any type from a DataFrame."""

    source: str
    names: tuple[str, ...] | None  # None without a header
    columns: Sequence[np.ndarray]
    lines: np.ndarray  # where each row stands in the source
    delimiter: str = ""
    unit: str = "line"
    row_numbers: np.ndarray | None = None  # a DataFrame's unnamed index of integers

    def name(self, column: int) -> str:
        return (self.names[column] if self.names else "") or str(column + 1)

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, {self.unit} {self.lines[row]}, column {self.name(column)}"

    def find(self, name: str, option: str) -> int:
        """The column with this name, in any letter case, or at this position counted from 1."""
        for form in (tidy, lambda text: tidy(text).casefold(), plain):
            found = [i for i, own in enumerate(self.names or ()) if form(own) == form(name) != ""]
            if len(found) > 1:
                raise InputError(f"{self.source}: {option} names {name}, which occurs twice.")
            if found:
                return found[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return int(name) - 1
        raise InputError(
            f"{self.source} has no column {name!r}, which {option} names. Its columns are "
            f"{listing(map(self.name, range(len(self.columns))))}."
        )

    def known_as(self, names: Sequence[str]) -> list[int]:
        """The columns that bear one of the names, in the order of those."""
        own = list(map(plain, self.names or ()))
        return [i for name in names if name in own for i, word in enumerate(own) if word == name]

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, columns=[c[rows] for c in self.columns], lines=self.lines[rows])

    def blank_rows(self) -> np.ndarray:
        blank = np.arange(len(self.lines))
        for column in self.columns:
            blank = blank[column[blank] == ""] if column.dtype == object else blank[:0]
            if not blank.size:
                break
        return np.isin(np.arange(len(self.lines)), blank)


def from_frame(frame: Any, source: str, *, keep_index: bool = False) -> Table:
    """A pandas DataFrame, with its index as the first columns unless that numbers the rows."""
    index = frame.index
    levels = [(name, index.get_level_values(i)) for i, name in enumerate(index.names)]
    numbers = None
    if index.names == [None] and index.dtype.kind in "iu" and not keep_index:
        levels, numbers = [], _column(index)
    names, columns = [], []
    for name, series in [*levels, *frame.items()]:
        names.append("" if name is None else tidy(name[-1] if isinstance(name, tuple) else name))
        columns.append(_column(series))
    return Table(source, tuple(names), columns, np.arange(1, len(frame) + 1), "", "row", numbers)


def _column(series: Any) -> np.ndarray:
    kind = series.dtype.kind
    if kind in "iub" and not series.hasnans:
        return series.to_numpy(dtype=np.int64)
    if kind in "iubf":
        return series.to_numpy(dtype=float, na_value=np.nan)
    if kind in "mM":
        dates = series.array
        return (dates.tz_convert(None) if getattr(dates, "tz", None) else dates).to_numpy()
    codes, labels = series.factorize()
    return np.array([*map(tidy, labels), ""], dtype=object)[codes]


@functools.lru_cache(maxsize=1 << 12)
def is_text(cell: str, missing: frozenset[str] = MISSING) -> bool:
    """Whether a cell is neither a number, a date nor a mark for a missing value."""
    return not (cell.casefold() in missing or _NUMBER.fullmatch(cell) or _DATE.fullmatch(cell))
