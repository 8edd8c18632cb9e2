"""An .xlsx workbook to rows of cells."""

import datetime
import warnings
import zipfile
from pathlib import Path
from typing import Any

from jfgm.core.machine.memory import require_memory
from jfgm.io.libraries import import_extra
from jfgm.io.tables.table import Row

# Bytes of memory for a byte of a sheet's XML, and for a cell.
_XML_COST = 5
_CELL_COST = 16


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """The cells of each visible sheet that has any, as text, from its first row on."""
    openpyxl = import_extra("openpyxl", "excel", str(path))
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_memory(_XML_COST * size, f"Reading {path}", "Split it by subject, or save it as .npy.")
    # openpyxl warns of styles and extensions that it skips; no value depends on them.
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        sheets = _cells(openpyxl.load_workbook(file, read_only=True))
        if any(cell.startswith("=") for rows in sheets.values() for row in rows for cell in row):
            results = _cells(openpyxl.load_workbook(file, read_only=True, data_only=True), sheets)
            sheets = {name: results[name] for name in sheets}
    return {name: _rectangle(rows, path) for name, rows in sheets.items() if any(map(any, rows))}


def _cells(book: Any, formulas: dict[str, list[Row]] | None = None) -> dict[str, list[Row]]:
    sheets = {}
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # some writers record a wrong size
        rows = []
        for i, row in enumerate(sheet.iter_rows()):
            cells = [_text(cell.value) for cell in row]
            for j, cell in enumerate(row if formulas else ()):
                # A formula that was never computed stays text, lest it pass for a missing value.
                if formulas and cell.value is None and cell.data_type == "n":
                    cells[j] = formulas[sheet.title][i][j]
            rows.append(tuple(cells))
        sheets[sheet.title] = rows
    return sheets


def _text(value: Any) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    return "" if value is None else str(value).strip()


def _rectangle(rows: list[Row], path: Path) -> list[Row]:
    width = max(j + 1 for row in rows for j, cell in enumerate(row) if cell)
    height = max(i + 1 for i, row in enumerate(rows) if row)
    require_memory(_CELL_COST * width * height, f"Reading {path}", "Delete its stray cells.")
    return [(*row[:width], *[""] * (width - len(row))) for row in rows[:height]]
