"""The participant table, and conditions on its columns."""

import operator
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool

from jfgm.core.errors import InputError, listing
from jfgm.io.formats.tabular import read_table
from jfgm.io.libraries import is_instance
from jfgm.io.options import Notes, Options, several
from jfgm.io.recordings import Recording
from jfgm.io.tables import cells
from jfgm.io.tables.table import Table, from_frame, is_text
from jfgm.io.vocabulary import ROLES, key_name, label_key, subject_key, tidy

_TESTS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_CONDITION = re.compile(rf"""\s*("[^"]+"|'[^']+'|`[^`]+`|[^=!<>]+?)\s*({"|".join(_TESTS)})(.+)""")
# As ADHD-200 and ABIDE mark what is missing.
_SENTINELS = ("-999", "-9999")


@dataclass(frozen=True)
class Participants:
    """A table with one row a subject."""

    table: Table
    ids: list[str]
    rows: dict[str, int]  # by `subject_key`
    options: Options
    keys: tuple[str, ...]  # such as "session", where a subject has several rows
    by_keys: dict[tuple[str, ...], int]

    def row_of(self, recording: Recording) -> int | None:
        own = {key_name(key): value for key, value in recording.traits.items()}
        if absent := [key for key in self.keys if key not in own]:
            raise InputError(
                f"{self.table.source} has one row a {absent[0]}, but {recording.origin} names "
                f"no {absent[0]}. Keep one row a subject."
            )
        labels = [recording.subject or "", *(own[key] for key in self.keys)]
        return self.by_keys.get(tuple(map(subject_key, labels)))

    def test(
        self,
        condition: str,
        among: Bool[np.ndarray, " rows"],
        notes: Notes,
        *,
        as_text: bool = False,
    ) -> tuple[Bool[np.ndarray, " rows"], Bool[np.ndarray, " rows"]]:
        """Which of the rows `among` meet the condition, and which fail it; some may do neither."""
        name, sign, value = parse_condition(condition)
        column = self.table.find(name, f"the condition {condition!r}")
        if sign == "!=" and value.casefold() == "n/a":
            texts = [label_key(tidy(cell)) for cell in self.table.columns[column].tolist()]
            met = known = ~np.isin(texts, list(self.options.missing_marks - {"none"}))
        elif (
            as_text
            or is_text(value)
            or not re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", value, re.IGNORECASE)
        ):
            met, known = self._test_text(column, sign, value)
        else:
            values = np.full(len(among), np.nan)
            values[among] = cells.numbers(self.table.take(among), [column], self.options)[:, 0]
            met, known = _TESTS[sign](values, float(value)), ~np.isnan(values)
        if unknown := [self.ids[row] for row in np.flatnonzero(among & ~known)]:
            notes.add(f"Left out for having no {self.table.name(column)}", *unknown, noun="subject")
        return among & known & met, among & known & ~met

    def _test_text(self, column: int, sign: str, value: str) -> tuple[np.ndarray, np.ndarray]:
        texts = [tidy(cell) for cell in self.table.columns[column].tolist()]
        folded, wanted = np.array([text.casefold() for text in texts]), value.casefold()
        name = self.table.name(column)
        if _TESTS[sign] not in (operator.eq, operator.ne):
            raise InputError(f"{name} {sign} {value!r}: only numbers can be compared by size.")
        # A slip of the pen after != would otherwise keep everyone.
        if wanted not in folded:
            raise InputError(
                f"{self.table.source}: no row has {name} equal to {value!r}. The column holds "
                f"{listing(dict.fromkeys(filter(None, texts)), 10)}."
            )
        known = ~np.isin(folded, list(self.options.missing_marks - {wanted}))
        return _TESTS[sign](folded, wanted), known


def parse_condition(condition: str) -> tuple[str, str, str]:
    """Its column, its sign and its value."""
    parts = _CONDITION.fullmatch(condition)
    if parts is None or re.search(r"^\s*$|[=<>]", re.sub(r"""(["']).*\1""", "x", parts[3])):
        raise InputError(
            f"Cannot read the condition {condition!r}. Write a column, one of == != < <= > >= "
            "and a value, such as 'DX!=0'; give --where once for each condition."
        )
    name, value = (tidy(part).strip("\"'`") for part in (parts[1], parts[3]))
    return name, parts[2], value


def read_participants(
    source: Any, id_column: str | None, options: Options, notes: Notes
) -> Participants:
    """Read a participant table from a file or a DataFrame."""
    own = Options(
        encoding=options.encoding, header=True, missing=(*several(options.missing), *_SENTINELS)
    )
    if is_instance(source, "pandas", "DataFrame"):
        table = from_frame(source, "The participant table", keep_index=True)
    elif isinstance(source, str | os.PathLike):
        table = read_table(Path(source).expanduser(), own, notes, first_sheet=True, as_text=True)
    else:
        raise InputError(
            f"participants must be a path or a DataFrame, not {type(source).__name__}."
        )
    table = table.take(~table.blank_rows())
    if not table.columns or not len(table.lines):
        raise InputError(f"{table.source} lists no participants.")
    if id_column is not None:
        column = table.find(id_column, "--id-column")
    else:
        named = [i for i, name in enumerate(table.names or ()) if name]
        column = [*table.known_as(ROLES["subject"]), *_distinct(table, named[:1]), 0][0]
    notes.explain(f"The participants' ids are the column {table.name(column)}")
    codes, labels = cells.labels(table, column)
    ids = [labels[code] for code in codes]
    rows = {subject_key(label): row for row, label in reversed(list(enumerate(ids)))}
    repeated = len(rows) < len(ids)
    names = {key_name(table.name(i)): i for i in range(len(table.columns)) if i != column}
    keys = tuple(key for key in (*ROLES["trial"], "visit", "task") if repeated and key in names)
    by_keys: dict[tuple[str, ...], int] = {}
    for row, label in enumerate(ids):
        labels = [label, *(tidy(table.columns[names[key]].tolist()[row]) for key in keys)]
        first = by_keys.setdefault(tuple(map(subject_key, labels)), row)
        others = (content for i, content in enumerate(table.columns) if i != column)
        if any(str(content[first]) != str(content[row]) for content in others):
            raise InputError(
                f"{table.source}, {table.unit}s {table.lines[first]} and {table.lines[row]}: "
                f"{table.name(column)} {label} occurs twice, with different values. Keep one row "
                "a subject, or name the column of ids with --id-column."
            )
    return Participants(table, ids, rows, own, keys, by_keys)


def _distinct(table: Table, columns: list[int]) -> list[int]:
    """Those columns that could hold ids; beside an index, the first may well be a group."""
    return [c for c in columns if c == 0 or len(set(table.columns[c].tolist())) == len(table.lines)]
