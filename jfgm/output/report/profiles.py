"""The edges' profiles over time and frequency, as JSON values."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jfgm.core.errors import InputError
from jfgm.core.graph_data import GraphData, ProfileData

# Beyond this many edges the page would be slow to open.
_MOST_EDGES = 3000


def profile_panels(given: Any, graph: GraphData) -> list[dict[str, Any]] | None:
    """A panel for each of the profiles, with values in thousandths; None if there is no edge."""
    found = list(given) if isinstance(given, Sequence) else [] if given is None else [given]
    for each in found:
        if not isinstance(each, ProfileData) or each.names != graph.names:
            raise InputError("profiles must be what jfgm.profiles returned for this graph.")
    return [_panel(each) for each in found if len(each.pairs)] or None


def _panel(found: ProfileData) -> dict[str, Any]:
    curves = np.stack([found.values, *np.moveaxis(found.intervals, 2, 0)], axis=1)
    curves = np.rint(1000 * curves[:_MOST_EDGES]).astype(int).tolist()
    rows = zip(found.pairs, curves, found.qvalues, found.signed, strict=False)
    return {
        "over": found.over,
        "grid": found.grid.tolist(),
        "first": found.pairs[0].tolist(),
        "pairs": {
            f"{source},{target}": {"curves": own, "q": float(f"{q:.2g}"), "signed": bool(signed)}
            for (source, target), own, q, signed in rows
        },
    }
