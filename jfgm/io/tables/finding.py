"""Find the table among a file's rows: its title, its header and its body."""

import itertools
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from jfgm.core.errors import InputError
from jfgm.io.labels import as_floats
from jfgm.io.options import Notes, Options
from jfgm.io.tables.table import Row, Table, is_text
from jfgm.io.vocabulary import ROLES, plain, tidy

_TOTALS = ("total", "totals", "sum", "mean", "average")


def find_table(rows: list[Row], table: Table, options: Options, notes: Notes) -> Table:
    """The `table`, which says only where the rows came from, filled with them."""
    if not any(map(any, rows)):
        return table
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
        if len(rows) > 2 and _gives_units(rows[0], rows[1], missing):
            notes.add("Skipped the row of units below the header", table.source)
            rows, lines = rows[1:], lines[1:]
    if any(len(row) != width for row in rows):
        rows = [_fit(row, width, table, line) for row, line in zip(rows, lines, strict=True)]
    cells = np.array(rows, dtype=object).reshape(len(rows), width)
    return replace(table, names=names, columns=list(cells.T), lines=lines)


def _gives_units(row: Row, below: Row, missing: frozenset[str]) -> bool:
    """Whether a row has no number, and short words where the next has numbers."""
    if any(cell.casefold() not in missing and not is_text(cell) for cell in row):
        return False
    pairs = zip(row, below, strict=False)
    above = [own for own, cell in pairs if cell.casefold() not in missing and not is_text(cell)]
    words = [own for own in above if is_text(own, missing)]
    several = len(above) > 1 or not all(row)
    return several and bool(words) and max(map(len, words)) <= 12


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
        notes.add("Skipped the title, footnote or totals", table.source)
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
        # No measurements rise in even steps, as times along the top do.
        times = as_floats([cell.replace(",", ".") for cell in cells])
        steps = np.diff(times) if times is not None and len(cells) > 4 else np.zeros(1)
        return bool(
            steps.min() > 0 and np.ptp(steps) < (0.02 if len(cells) < 8 else 0.3) * steps.mean()
        )
    # Whole numbers are labels, such as an atlas's, when the rows below hold fractions.
    below = [cell for row in body for cell in row[1:] if cell.casefold() not in missing]
    counting = [[str(k + i) for i in range(len(cells))] for k in (0, 1)]
    fractions = sum(bool(re.search(r"[.,]\d", cell)) for cell in below)
    return 2 * fractions > len(below) or (len(cells) > 2 and cells in counting)
