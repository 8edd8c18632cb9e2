"""The table in a file of any tabular format."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.io.formats.arrow import read_arrow
from jfgm.io.formats.foreign import first_bytes, foreign_format
from jfgm.io.formats.spreadsheets import read_sheets
from jfgm.io.formats.text import read_text, split_rows
from jfgm.io.libraries import naming_damage
from jfgm.io.options import Notes, Options
from jfgm.io.tables.finding import find_table
from jfgm.io.tables.plain import plain_table
from jfgm.io.tables.table import Row, Table


def read_table(
    path: Path, options: Options, notes: Notes, *, first_sheet: bool = False, as_text: bool = False
) -> Table:
    """The table in a text file or a workbook. Unless `as_text`, numbers may come parsed."""
    start = first_bytes(path)
    if start.startswith((b"PAR1", b"ARROW1")):
        return read_arrow(path, keep_index=as_text)
    if foreign := foreign_format(path, start):
        raise InputError(foreign)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or protected Excel file. Save it as .xlsx or CSV.")
    if start.startswith(b"PK\x03\x04"):
        with naming_damage(path, ".xlsx"):
            sheets = read_sheets(path)
        if not first_sheet:
            notes.offer("variable")
        rows = _choose_sheet(sheets, path, options.variable, first_sheet, notes)
        return sheet_table(rows, str(path), options, notes)
    text = _without_preamble(read_text(path, options, notes))

    def quietly(part: str) -> Table | None:
        trial = Notes()
        with suppress(InputError):
            table = _text_table(part, path, options, trial)
            return None if trial.cases else table
        return None

    # These options may make keys or names of any column.
    plain_enough = not any(
        (options.subject_column, options.node_column, options.date_format, options.decimal)
    ) and options.axis_order[-2:] in ((), ("time", "node"))
    table = plain_table(text, quietly) if plain_enough and not as_text else None
    return table or _text_table(text, path, options, notes)


def _without_preamble(text: str) -> str:
    """OpenSim's settings end with a line `endheader`. Empty lines keep the others' numbers."""
    end = re.search(r"(?m)^endheader[ \t,]*$", text[:20_000])
    return text if end is None else "\n" * text.count("\n", 0, end.end()) + text[end.end() :]


def sheet_table(rows: list[Row], source: str, options: Options, notes: Notes) -> Table:
    empty = Table(source, None, [], np.arange(1, len(rows) + 1), "", "row")
    return find_table(rows, empty, options, notes)


def _text_table(text: str, path: Path, options: Options, notes: Notes) -> Table:
    rows, lines, delimiter = split_rows(text, path, options)
    return find_table(rows, Table(str(path), None, [], np.array(lines), delimiter), options, notes)


def _choose_sheet(
    sheets: dict[str, list[Row]], path: Path, name: str | None, first: bool, notes: Notes
) -> list[Row]:
    if name in sheets:
        return sheets[name]
    # A sheet of notes has a single row or column.
    tables = [title for title, rows in sheets.items() if min(len(rows), len(rows[0])) > 1]
    if name is not None or (len(tables) > 1 and not first):
        raise InputError(
            f"{path} has the sheets {listing(sheets)}. Choose one with --sheet NAME, or give "
            "--sheet all if each is a subject's."
        )
    if not sheets:
        return []
    title = (tables or list(sheets))[0]
    if len(sheets) > 1:
        notes.add(f"Read only the sheet {title!r}", path)
    return sheets[title]
