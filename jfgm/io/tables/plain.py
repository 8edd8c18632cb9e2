"""The quick way through a text file whose body is a regular block, mostly of numbers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jfgm.io.tables.table import Table
from jfgm.io.vocabulary import MISSING, ROLES

_KEYS = (*ROLES["subject"], *ROLES["trial"], *ROLES["node"], "date", "datetime", "timestamp")
_ENDS = 2
_HEAD = 3
# Whether a first row of numbers is a header shows only in the rows below.
_HEAD_UNDER_NUMBERS = 21


def plain_table(text: str, find_table: Callable[[str], Table | None]) -> Table | None:
    """The table, if its first and last lines show its form and NumPy can parse all the others.

    `find_table` is the thorough reader, which gives None where it had to skip something.
    """
    lines = text.rstrip("\n").split("\n")
    count = _HEAD if any(c.isalpha() and c not in "eE" for c in lines[0]) else _HEAD_UNDER_NUMBERS
    if len(lines) <= count + _ENDS:
        return None
    ends = find_table("\n".join(lines[:count] + lines[-_ENDS:]))
    top = int(ends is not None and ends.names is not None)
    if ends is None or len(ends.lines) != count + _ENDS - top or ends.delimiter == ";":
        return None
    if text.find('"', top * len(lines[0])) >= 0:
        return None
    # Keys stay text, with their leading zeros.
    keys = ends.known_as(_KEYS)
    numeric = [i not in keys and _holds_numbers(cells) for i, cells in enumerate(ends.columns)]
    body = lines[top:]
    if all(numeric) and "n/a" in text:
        body = [line.replace("n/a", "nan") for line in body]
    kinds = np.dtype([("", float if own else object) for own in numeric])
    delimiter = None if ends.delimiter == " " else ends.delimiter
    try:
        block = np.loadtxt(body, kinds, comments=None, delimiter=delimiter, ndmin=1)
    except ValueError:
        return None
    if len(block) != len(body):  # blank lines would shift the line numbers
        return None
    columns = [
        block[field] if own else np.array(list(map(str.strip, block[field])), dtype=object)
        for field, own in zip(kinds.names or (), numeric, strict=True)
    ]
    return replace(ends, columns=columns, lines=np.arange(top + 1, len(lines) + 1))


def _holds_numbers(cells: np.ndarray) -> bool:
    try:
        float(cells[0])
    except ValueError:
        return cells[0] != "" and cells[0].casefold() in MISSING
    return True
