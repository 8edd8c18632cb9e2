"""Find the table among a file's rows: its title, its header and its body."""

import itertools
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from jfgm.core.errors import InputError
from jfgm.curves import listing
from jfgm.io.formats.arrow import read_arrow
from jfgm.io.formats.foreign import first_bytes, foreign_format
from jfgm.io.formats.spreadsheets import read_sheets
from jfgm.io.formats.text import Row, read_text, split_rows
from jfgm.io.options import Notes, Options, naming_damage
from jfgm.io.tables.plain import plain_table
from jfgm.io.tables.table import Table, is_text
from jfgm.io.vocabulary import ROLES, plain, tidy

_TOTALS = ("total", "totals", "sum", "mean", "average")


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
        rows = _choose_sheet(sheets, path, options.variable, first_sheet, notes)
        return sheet_table(rows, str(path), options, notes)
    text = read_text(path, options, notes)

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


def sheet_table(rows: list[Row], source: str, options: Options, notes: Notes) -> Table:
    empty = Table(source, None, [], np.arange(1, len(rows) + 1), "", "row")
    return _find_table(rows, empty, options, notes) if any(map(any, rows)) else empty


def _text_table(text: str, path: Path, options: Options, notes: Notes) -> Table:
    rows, lines, delimiter = split_rows(text, path, options)
    empty = Table(str(path), None, [], np.array(lines), delimiter, "line")
    return _find_table(rows, empty, options, notes) if any(map(any, rows)) else empty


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
        notes.add(f"Read only the sheet {title!r} of", path)
    return sheets[title]


def _find_table(rows: list[Row], table: Table, options: Options, notes: Notes) -> Table:
    missing = options.missing_marks
    filled = [row for row in rows if any(row)]
    uncommented = [row for row in filled if not _is_comment(row)] or filled
    width = Counter(map(len, reversed(uncommented))).most_common(1)[0][0]
    kept = _without_prose(rows, table, width, missing, notes)
    rows, lines = [rows[i] for i in kept], table.lines[kept]
    top = next((i for i, row in enumerate(rows) if any(row)), None)
    if top is None:
        return replace(table, lines=lines[:0])
    first = rows[top]
    if marked := _is_comment(first):
        first = first[1:] if first[0] == "#" and len(first) > width else first
        every = 2 * sum(cell.startswith("#") for cell in first) > sum(map(bool, first))
        first = tuple(
            cell.lstrip("# ") if every or i == 0 else cell for i, cell in enumerate(first)
        )
    header = options.header
    if header is None:
        header = marked or _is_header(first, rows[top + 1 : top + 21], missing)
    names = None
    if header:
        rows, lines, line = rows[top + 1 :], lines[top + 1 :], lines[top]
        if len(first) == width - 1:
            # R leaves out the cell above its row names; others end only the data with a delimiter.
            first = ("", *first) if any(any(row[width - 1 :]) for row in rows) else (*first, "")
        names = tuple(map(tidy, _fit(first, width, table, line)))
    if any(len(row) != width for row in rows):
        rows = [_fit(row, width, table, line) for row, line in zip(rows, lines, strict=True)]
    cells = np.array(rows, dtype=object).reshape(len(rows), width)
    return replace(table, names=names, columns=list(cells.T), lines=lines)


def _fit(row: Row, width: int, table: Table, line: int) -> Row:
    if not any(row):
        return ("",) * width
    if len(row) < width or any(row[width:]):
        raise InputError(
            f"{table.source}, {table.unit} {line}: {len(row)} cells, where most lines have "
            f"{width}. If {table.delimiter!r} does not separate the cells, give --delimiter."
        )
    return row[:width]


def _without_prose(
    rows: list[Row], table: Table, width: int, missing: frozenset[str], notes: Notes
) -> list[int]:
    """The positions of the rows that are not a title, a comment, a footnote or totals."""
    filled = [i for i, row in enumerate(rows) if any(row)]
    # Empty columns at the table's sides do not count towards a full row.
    sample = [rows[i] for i in filled[-200:] + filled[:20] if len(rows[i]) == width]
    used = sum(map(any, zip(*sample, strict=True)))
    start, stop = 0, len(rows)
    for this, following in itertools.pairwise(filled):
        if not _is_title(rows[this], rows[following], width, used, missing):
            break
        start = following
    for this, before in itertools.pairwise(reversed(filled)):
        cells = [cell for cell in rows[this] if cell]
        apart = len(rows[this]) == 1 or table.lines[this] > table.lines[before] + 1
        footnote = apart and used > 1 and len(cells) == 1 and is_text(cells[0], missing)
        total = plain(cells[0]) in _TOTALS and sum(cells[0] in row for row in rows) == 1
        if not (footnote or total):
            break
        stop = before + 1
    kept = [
        i
        for i in range(start, stop)
        if i == start or len(rows[i]) == width or not _is_comment(rows[i])
    ]
    if any(not _is_comment(rows[i]) for i in filled[:100] + filled[-100:] if not start <= i < stop):
        notes.add("Skipped the title, footnote or totals in", table.source)
    return kept


def _is_title(row: Row, following: Row, width: int, used: int, missing: frozenset[str]) -> bool:
    if not any(is_text(cell, missing) for cell in row):
        return False
    count = sum(map(bool, row))
    if count == len(row) == width and not _is_comment(row):
        return False
    words = sum(is_text(cell, missing) for cell in following)
    if _is_comment(row):
        fits = width in (len(row), len(row) - (row[0] == "#")) and count > 1
        return _is_comment(following) or not fits or words >= used - 1 > 1
    if any(row[width:]) or len(row) < width - 1 or (len(row) < width and len(following) < width):
        return True
    if count >= used or (count == used - 1 and not row[0]):
        return False
    return count == 1 or words > count or (len(row) == width and 2 * count < used)


def _is_comment(row: Row) -> bool:
    return bool(row) and row[0].startswith("#") and not re.match(r"#[A-Z/0]+[!?A]$", row[0])


def _is_header(first: Row, body: list[Row], missing: frozenset[str]) -> bool:
    cells = [cell for cell in first if cell.casefold() not in missing]
    words = [cell for cell in cells if is_text(cell, missing)]
    decimals = [cell for cell in cells if not is_text(cell, missing) and not cell.isdecimal()]
    if words:
        # Among measurements a word is a slip, unless it heads the first column.
        corner = words == [first[0]] and plain(first[0]) in (*ROLES["time"], *ROLES["node"])
        return corner or not decimals or len(words) > len(decimals)
    if len(set(cells)) < max(len(cells), 2):
        return False
    if decimals:
        return False
    # Whole numbers are labels, such as an atlas's, when the rows below hold fractions.
    below = [cell for row in body for cell in row[1:] if cell.casefold() not in missing]
    counting = [[str(k + i) for i in range(len(cells))] for k in (0, 1)]
    fractions = sum(bool(re.search(r"[.,]\d", cell)) for cell in below)
    return 2 * fractions > len(below) or (len(cells) > 2 and cells in counting)
