"""Read the pairs that may be edges: a list of pairs, or a matrix of zeros and ones."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Bool

from jfgm.core.errors import InputError, warn
from jfgm.io.formats.text import read_text, split_rows
from jfgm.io.options import Notes, Options
from jfgm.io.vocabulary import tidy

_TRUTHS = {"true": "1", "false": "0"}
_FORMS = (
    "--allowed takes a table of pairs, with the columns source and target, or a matrix of 0 and 1 "
    "with a row and a column for each node, as text or .npy."
)


def read_allowed(path: Path, *namings: Sequence[str]) -> Bool[np.ndarray, "p p"]:
    """The symmetric mask. A node goes by its name in any of `namings`; the first has priority."""
    nodes = len(namings[0])
    exact = {tidy(name): at for names in reversed(namings) for at, name in enumerate(names)}
    folded = Counter(map(str.casefold, exact))
    # Letter case counts only where it tells two nodes apart.
    places = exact | {n.casefold(): at for n, at in exact.items() if folded[n.casefold()] == 1}
    try:
        if path.suffix.lower() == ".npy":
            mask = _checked(np.load(path, allow_pickle=False), nodes)
        else:
            mask = _from_table(_rows(path), places, nodes)
    except InputError:
        raise
    except (ValueError, EOFError) as error:
        raise InputError(f"{path}: {str(error).rstrip('.')}. {_FORMS}") from error
    np.fill_diagonal(mask, False)
    if not mask.any():
        raise InputError(f"{path} allows no pair of nodes.")
    return mask


def _rows(path: Path) -> list[list[str]]:
    options, notes = Options(), Notes()
    rows = split_rows(read_text(path, options, notes), path, options)[0]
    for note in notes.texts():
        warn(note)
    filled = {at for row in rows for at, cell in enumerate(row) if cell}
    return [[tidy(cell) for at, cell in enumerate(row) if at in filled] for row in rows if any(row)]


def _from_table(rows: list[list[str]], places: dict[str, int], nodes: int) -> np.ndarray:
    def place(name: str) -> int:
        # edges.csv puts an apostrophe before a name that a spreadsheet would run.
        for form in (name, name.removeprefix("'"), name.casefold()):
            if form in places:
                return places[form]
        raise ValueError(f"{name!r} is no node; their names are like {next(iter(places))!r}")

    if not rows:
        raise ValueError("it is empty")
    header = [cell.casefold() for cell in rows[0]]
    if "source" in header and "target" in header:
        mask = np.zeros((nodes, nodes), bool)
        for row in rows[1:]:
            if len(row) != len(header):
                raise ValueError(f"a row has {len(row)} cells, and the header {len(header)}")
            mask[tuple(place(row[header.index(end)]) for end in ("source", "target"))] = True
        return mask | mask.T
    across = down = list(range(nodes))
    if len(rows) == nodes + 1:
        across = down = [place(name) for name in rows.pop(0)[-nodes:]]
    if all(len(row) == nodes + 1 for row in rows):
        down = [place(row.pop(0)) for row in rows]
    if {len(rows), len(set(across)), len(set(down)), *map(len, rows)} != {nodes}:
        raise ValueError(f"it has neither those columns nor one row for each of {nodes} nodes")
    values = np.array([[float(_TRUTHS.get(cell.casefold(), cell)) for cell in r] for r in rows])
    return _checked(values[np.ix_(np.argsort(down), np.argsort(across))], nodes)


def _checked(matrix: np.ndarray, nodes: int) -> np.ndarray:
    if np.shape(matrix) != (nodes, nodes):
        raise ValueError(f"its shape is {np.shape(matrix)}, and there are {nodes} nodes")
    if not np.isin(matrix, (0, 1)).all():
        raise ValueError("it holds other values than 0 and 1")
    mask = matrix.astype(bool)
    if (mask != mask.T).any() and np.triu(mask, 1).any() and np.tril(mask, -1).any():
        raise ValueError("it is neither symmetric nor a triangle")
    return mask | mask.T
