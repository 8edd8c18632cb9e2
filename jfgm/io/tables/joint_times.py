"""A time that stands in several columns: a day and a beep, a date and a clock, or a calendar."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError, listing
from jfgm.io.labels import date_seconds
from jfgm.io.options import Options
from jfgm.io.tables import cells
from jfgm.io.tables.table import Table
from jfgm.io.times import MOST_BEEPS
from jfgm.io.vocabulary import plain

_DAYS = ("day", "dayno", "daynr", "daynumber", "date")
_BEEPS = ("beep", "beepno", "beepnr", "beepnumber", "prompt")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_DAY = 86_400


def day_and_beep(table: Table) -> list[int]:
    """The two columns in which a diary counts its prompts, if the table has both."""
    found = table.known_as(_DAYS)[:1] + table.known_as(_BEEPS)[:1]
    return found if len(found) == 2 else []


def date_and_clock(table: Table) -> list[int]:
    found = table.known_as(["date"])[:1] + table.known_as(["time"])[:1]
    if len(found) < 2 or not cells.holds_dates(table, found[0]) or not _is_clock(table, found[1]):
        return []
    return found if len(set(table.columns[found[0]].tolist())) > 1 else []


def joint_times(
    table: Table, columns: Sequence[int], options: Options
) -> tuple[Float[np.ndarray, " rows"], bool, bool]:
    """The times; whether they come from dates; and whether each holds a day and a beep."""
    if len(columns) == 1:
        return *cells.times(table, columns[0], options), False
    plainly = Options(decimal=options.decimal)
    names = [plain(table.name(column)) for column in columns]
    if set(_CALENDAR[:3]) <= set(names) <= set(_CALENDAR):
        import pandas as pd

        parts = {n: cells.times(table, c, plainly)[0] for n, c in zip(names, columns, strict=True)}
        seconds = date_seconds(pd.to_datetime(pd.DataFrame(parts), errors="coerce").to_numpy())
        if np.isnan(seconds).any():
            place = table.place(int(np.isnan(seconds).argmax()), columns[0])
            raise InputError(f"{place}: this row's {listing(names)} make no date.")
        return seconds, True, False
    if len(columns) > 2:
        raise InputError(
            f"{table.source}: give --time-column for a day and for a beep or a clock time; or for "
            f"year, month, day, hour and so on. {listing(names)} are neither."
        )
    day, dated = cells.times(table, columns[0], options)
    within = cells.times(table, columns[1], plainly)[0]
    if _is_clock(table, columns[1]):
        return day * (1 if dated else _DAY) + within, True, False
    day = day // _DAY if dated else day
    wrong = (day % 1 != 0) | (within % 1 != 0) | (within < 0) | (within >= MOST_BEEPS)
    if wrong.any():
        raise InputError(
            f"{table.place(int(wrong.argmax()), columns[1])}: of two time columns, the first must "
            "hold a day, and the second a whole number or a clock time."
        )
    return day * MOST_BEEPS + within, dated, True


def _is_clock(table: Table, column: int) -> bool:
    first = table.columns[column][0]
    return isinstance(first, np.timedelta64) or bool(re.match(r"\d\d?:\d\d", str(first)))
