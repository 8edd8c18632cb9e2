"""A table's cells to numbers, times and labels, with the place of any cell that is none."""

import re
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jfgm.core.errors import InputError
from jfgm.io.labels import date_seconds
from jfgm.io.options import Options
from jfgm.io.tables.table import Table, is_text
from jfgm.io.vocabulary import MISSING, tidy

_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+"
_SPELLINGS = {
    decimal: re.compile(
        rf"(?:{_GROUPED.format(marks=other + spaces)}|[-+]?\d*)(?:[{decimal}]\d*)?(?:e[-+]?\d+)?"
    )
    for decimal, other in (".,", ",.")
    for spaces in [r"\s'\u2019"]
}
_EITHER = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_DATED = re.compile(
    r"\d+[-/.]\d+[-/.]\d+|\d+:\d\d|\d{4}-\d\d$|\d{8}T|\d+ days? "
    r"|.*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. ]+\d",
    re.IGNORECASE,
)
_FOREIGN = str.maketrans({"\u2212": "-", "D": "e", "d": "e", "E": "e"})


def numbers(
    table: Table, columns: Sequence[int], options: Options
) -> Float[np.ndarray, "rows columns"]:
    """The columns as numbers, NaN where missing."""
    values = np.empty((len(table.lines), len(columns)))
    decimal = options.decimal or _find_decimal(table, columns)
    for position, column in enumerate(columns):
        values[:, position] = _column_numbers(table, column, decimal, options.missing_marks)
    values[np.isin(values, options.missing_numbers)] = np.nan
    if np.isinf(values).any():
        row, position = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"{table.place(row, columns[position])}: the value is infinite. "
            "If it stands for a missing value, give --missing inf."
        )
    return values


def _column_numbers(table: Table, column: int, decimal: str, missing: frozenset[str]) -> np.ndarray:
    cells = table.columns[column]
    if cells.dtype.kind in "mM":
        raise InputError(f"{table.place(0, column)}: a date stands where a number should.")
    if cells.dtype != object:
        return cells
    if decimal == "." and "_" not in "".join(cells):  # Python would read 1_0 as 10
        try:
            return cells.astype(float)
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if cell.casefold() not in missing:
            if (value := _number(cell, decimal)) is None:
                raise InputError(
                    f"{table.place(row, column)}: {cell[:40]!r} is not a number"
                    + (
                        ". If it marks a missing value, name it with --missing."
                        if is_text(cell)
                        else f" with the decimal mark {decimal!r}; --decimal sets the mark."
                    )
                )
            values[row] = value
    return values


def _number(cell: str, decimal: str) -> float | None:
    cell = unicodedata.normalize("NFKC", cell).translate(_FOREIGN)
    if _SPELLINGS[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+e\d{decimal}]", "", cell).replace(",", ".")
    elif "inf" not in cell.lower():
        return None
    try:
        return float(cell)
    except ValueError:
        return None


def _find_decimal(table: Table, columns: Sequence[int]) -> str:
    """The decimal mark, from the numbers that can be read in one way only."""
    texts = [table.columns[i] for i in columns if table.columns[i].dtype == object]
    if table.delimiter != ";" and not any("," in "".join(cells) for cells in texts):
        return "."
    votes = {".": 0, ",": 0}
    doubtful: dict[str, str] = {}
    whole = False
    # Other columns, such as the times, are evidence too.
    for column, cells in enumerate(table.columns):
        for row, cell in enumerate(cells if cells.dtype == object else ()):
            if _EITHER.fullmatch(cell):
                doubtful.setdefault(cell[-4], f"{table.place(row, column)}: {cell}")
            elif len(fits := [mark for mark in votes if _number(cell, mark) is not None]) == 1:
                votes[fits[0]] += 1
                if votes[fits[0]] > 100:
                    return fits[0]
            elif fits and column in columns:
                whole = True
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if table.delimiter == ";" and len(doubtful) == 1 and ("," in doubtful or not whole):
        return next(iter(doubtful))
    if doubtful:
        raise InputError(
            f"{next(iter(doubtful.values()))} may hold a decimal mark or a thousands separator. "
            "Give --decimal . or --decimal ,"
        )
    return "."


def holds_words(table: Table, column: int, options: Options) -> bool:
    """Whether a column holds text, and no number or date."""
    cells, missing = table.columns[column], options.missing_marks
    if cells.dtype != object:
        return False
    return all(is_text(cell) for cell in cells if cell.casefold() not in missing) and any(
        cell.casefold() not in missing for cell in cells
    )


def holds_dates(table: Table, column: int) -> bool:
    cells = table.columns[column]
    if cells.dtype != object:
        return cells.dtype.kind in "mM"
    first = next((cell for cell in cells if cell.casefold() not in MISSING), "")
    return _DATED.match(first) is not None and all(_number(first, mark) is None for mark in ".,")


def times(table: Table, column: int, options: Options) -> tuple[Float[np.ndarray, " rows"], bool]:
    """A column of times, with dates and clock times in seconds, and whether it held those."""
    dated = holds_dates(table, column) or options.date_format is not None
    if dated:
        values = _seconds(table, column, options.date_format)
    else:
        values = numbers(table, [column], Options(decimal=options.decimal))[:, 0]
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        raise InputError(f"{table.place(row, column)}: the time is missing.")
    return values, dated


def _seconds(table: Table, column: int, date_format: str | None) -> np.ndarray:
    import pandas as pd

    cells = table.columns[column]
    if cells.dtype.kind in "mM":
        return date_seconds(cells)
    codes, texts = labels(table, column)
    if date_format is None and re.fullmatch(r"(\d+ days? )?\d+:\d\d(:\d\d)?([.,]\d+)?", texts[0]):
        clocks = [t.replace(",", ".") + ":00" * (t.count(":") == 1) for t in texts]
        readings = {"": date_seconds(pd.to_timedelta(clocks, errors="coerce").to_numpy())}
    else:
        readings = {}
        for layout in [date_format] if date_format else _date_formats(texts[0]):
            try:
                dates = pd.to_datetime(texts, format=layout, utc=True, errors="coerce")
            except (ValueError, re.error) as error:
                raise InputError(f"--date-format {layout!r} cannot be used: {error}") from None
            readings[layout] = date_seconds(dates.tz_convert(None).to_numpy())
    whole = {layout: values for layout, values in readings.items() if not np.isnan(values).any()}
    if not whole:
        best = min(readings.values(), key=lambda values: np.isnan(values).sum())
        row = np.isnan(best[codes]).argmax()
        raise InputError(
            f"{table.place(row, column)}: {cells[row]!r} is neither a number nor a date in the "
            "column's format. Give that with --date-format, such as '%d/%m/%Y'."
        )
    first, *others = whole.values()
    for other in others:
        if (differ := (first != other)[codes]).any():
            raise InputError(
                f"{table.place(differ.argmax(), column)}: {cells[differ.argmax()]} may give the "
                f"day or the month first. Give --date-format {' or '.join(map(repr, whole))}."
            )
    return first[codes]


def _date_formats(example: str) -> list[str]:
    from pandas.tseries.api import guess_datetime_format

    if re.match(r"\d{4}-\d\d", example):
        return ["ISO8601"]
    orders = (
        [False] if re.match(r"\d{4}", example) else [True] if "." in example[:3] else [False, True]
    )
    with warnings.catch_warnings(action="ignore"):  # pandas warns of the order it had to take
        guesses = [guess_datetime_format(example, dayfirst=order) for order in orders]
    return list(dict.fromkeys(filter(None, guesses))) or ["ISO8601"]


def labels(table: Table, column: int) -> tuple[Int[np.ndarray, " rows"], list[str]]:
    """Each row's position among a column's distinct labels, and those labels."""
    cells = table.columns[column]
    # NA and None may well be names, so only an empty cell has no label.
    empty = cells == "" if cells.dtype == object else np.isnan(cells)
    if empty.any():
        raise InputError(f"{table.place(int(empty.argmax()), column)}: the cell is empty.")
    items = (cells.astype(str) if cells.dtype.kind in "mM" else cells).tolist()
    distinct: dict[str, int] = {}
    codes = {item: distinct.setdefault(tidy(item), len(distinct)) for item in dict.fromkeys(items)}
    return np.fromiter(map(codes.__getitem__, items), int, len(items)), list(distinct)
