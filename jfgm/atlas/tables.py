"""An atlas from a table with one row a region."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from jfgm.atlas.electrodes import on_head
from jfgm.atlas.regions import Atlas
from jfgm.core.errors import InputError, listing, warn, with_cases
from jfgm.io.options import Options
from jfgm.io.selection.names import NAMES, NETWORKS, column_texts, label_numbers
from jfgm.io.tables import cells
from jfgm.io.tables.table import Table
from jfgm.io.vocabulary import ELECTRODE, MISSING

_AXES = [
    (axis, f"{axis}mni", f"mni{axis}", f"{axis}coord", f"cog{axis}", f"centroid{axis}", side)
    for axis, side in zip("xyz", "ras", strict=True)
]


def from_table(table: Table, name: str) -> Atlas:
    table = table.take(~table.blank_rows())
    axes = [found[0] for words in _AXES if (found := table.known_as(words))]
    network = table.known_as((*NETWORKS, "lobe"))[:1]
    texts = [c for c in table.known_as(NAMES) if cells.holds_words(table, c, Options())]
    if not len(table.lines) or len(axes) == 1 or not (axes or network or texts):
        raise InputError(
            f"{table.source} needs a header and one row a node, with columns name, x, y and z, or "
            f"network. It has {listing(table.names or ['no header'], 8)}."
        )
    numbers = label_numbers(table) or range(1, len(table.lines) + 1)
    names = column_texts(table, texts[0]) if texts else list(map(str, numbers))
    places = cells.numbers(table, axes, Options())
    # A look-up table may list the background, and a cap its channels that have no place.
    rows = [
        row
        for row, own in enumerate(names)
        if own.casefold() != "background" and not np.isnan(places[row]).any()
    ]
    if unplaced := [
        own for row, own in enumerate(names) if row not in rows and own.casefold() != "background"
    ]:
        warn(with_cases(f"{table.source} gives no place for some nodes", unplaced, "node"))
    if len(rows) < 2:
        raise InputError(f"{table.source} gives a place for fewer than 2 nodes.")
    names, places = [names[row] for row in rows], places[rows]
    if twice := [own for own, count in Counter(names).items() if count > 1]:
        raise InputError(f"{table.source} names {listing(twice, 5)} twice.")
    scalp = bool(axes) and (len(axes) == 2 or _are_electrodes(names, table.source))
    if scalp:
        places = on_head(places, names)
    elif axes and np.abs(places).max() < 0.2:  # metres
        places = 1000 * places
    networks = None
    if network:
        groups = column_texts(table, network[0])
        networks = tuple("none" if groups[r].casefold() in MISSING else groups[r] for r in rows)
    labels = tuple(numbers[row] for row in rows)
    return Atlas(name, labels, tuple(names), places if axes else None, networks, scalp)


def _are_electrodes(names: Sequence[str], source: str) -> bool:
    if re.search(r"(?<![a-z])ieeg", source):  # inside the skull
        return False
    known = sum(bool(ELECTRODE.fullmatch(name)) for name in names)
    return 2 * known > len(names) or source.endswith("_electrodes.tsv")
