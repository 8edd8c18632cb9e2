"""The nodes' names from a file: a plain list, or an atlas's look-up table."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jfgm.core.checks import distinct_names
from jfgm.core.errors import InputError, listing
from jfgm.io.formats.foreign import first_bytes
from jfgm.io.formats.tabular import read_table
from jfgm.io.formats.text import read_text
from jfgm.io.labels import as_floats
from jfgm.io.options import Notes, Options, make_options
from jfgm.io.tables import cells
from jfgm.io.tables.table import Table
from jfgm.io.vocabulary import ROLES, plain, tidy

NAMES = ("name", "names", *ROLES["node"][::-1], "label", "labels")
LABELS = ("label", "roilabel", "index", "id", "number", "roi", "roiid", "regionid", "parcel")
NETWORKS = ("network", "networks", "networklabel", "networkname", "system", "community", "module")
_HEADINGS = (*NAMES, *LABELS, *NETWORKS, "lobe", "x", "y", "z")


def reading_options(settings: dict[str, Any], names: Any) -> tuple[Options, Notes]:
    """A reader's options, with its `names`, which are a list or a file; and its first notes."""
    notes = Notes()
    if isinstance(names, str | os.PathLike):
        names = _read_names(Path(names).expanduser(), notes)
    elif hasattr(names, "__iter__") and not isinstance(names, bytes):
        names = list(names)
    if names is not None:
        names = distinct_names(names, len(names) if isinstance(names, list) else 0)
    return make_options(settings | {"names": names}), notes


def _read_names(path: Path, notes: Notes) -> list[str]:
    table = name_table(path, notes)
    found = table.known_as(NAMES)
    found = [column for column in found if cells.holds_words(table, column, Options())] or found
    if not found:
        raise InputError(
            f"{path} must list one name a line, or have a column called name. It has "
            f"{listing(table.names or ['no header'], 8)}."
        )
    names = column_texts(table, found[0])
    if not names or not all(names):
        raise InputError(f"{path} lacks the name of node {[*names, ''].index('') + 1}.")
    labels = label_numbers(table)
    # Series are extracted in the order of their labels.
    order = range(len(names)) if labels is None else np.argsort(labels, kind="stable")
    return [names[row] for row in order if names[row].casefold() != "background"]


def name_table(path: Path, notes: Notes) -> Table:
    """A table with a row a node. Bare names, or labels with names, are given a header."""
    if not first_bytes(path).startswith((b"PK", b"PAR1", b"ARROW1")):
        text = read_text(path, Options(), notes)
        lines = [tidy(line) for line in text.split("\n") if line.strip()]
        # Names may hold spaces, which then separate no columns.
        plain_list = not re.search(r"[\t,;]|^ *\d+ +\S", text, re.MULTILINE)
        if lines and plain_list and not _heads_a_table(lines):
            return _bare_names(lines[plain(lines[0]) in (*NAMES, *LABELS) :], str(path))
    table = read_table(path, Options(header=False), notes, first_sheet=True, as_text=True)
    table = table.take(~table.blank_rows())
    first = [tidy(column[0]) for column in table.columns if len(column)]
    if table.names is None and first and not set(map(plain, first)) & set(_HEADINGS):
        if len(table.lines) == 1:
            return _bare_names([name for name in first if name], table.source)
        words = [c for c in range(len(first)) if cells.holds_words(table, c, Options())]
        labelled = len(first) > 1 and _whole_numbers(table, 0) is not None
        if len(first) == 1 or (labelled and words[:1] == [1]):
            headings = ("index", "name") if labelled else ("name",)
            return replace(table, names=headings, columns=table.columns[: len(headings)])
    table = read_table(path, Options(), notes, first_sheet=True, as_text=True)
    return table.take(~table.blank_rows())


def _heads_a_table(lines: list[str]) -> bool:
    """Whether the first line heads networks alone, or several columns that spaces separate."""
    words = lines[0].split()
    known = sum(plain(word) in _HEADINGS for word in words)
    has_numbers = len(words) > 2 and as_floats(lines[-1].split()[-2:]) is not None
    return plain(lines[0]) in (*NETWORKS, "lobe") or known > 1 or has_numbers


def _bare_names(names: list[str], source: str) -> Table:
    return Table(source, ("name",), [np.array(names, dtype=object)], np.arange(1, len(names) + 1))


def column_texts(table: Table, column: int) -> list[str]:
    return [tidy(cell) for cell in table.columns[column].tolist()]


def label_numbers(table: Table) -> list[int] | None:
    """Each row's label, if a column holds those."""
    return next(filter(None, (_whole_numbers(table, c) for c in table.known_as(LABELS))), None)


def _whole_numbers(table: Table, column: int) -> list[int] | None:
    numbers = as_floats(column_texts(table, column))
    whole = numbers is not None and np.isfinite(numbers).all() and not (numbers % 1).any()
    return numbers.astype(int).tolist() if numbers is not None and whole else None
