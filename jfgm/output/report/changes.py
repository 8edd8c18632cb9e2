"""The report's tables of direct and total changes, as headings and rows of text."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jfgm.core.graph_data import printable
from jfgm.core.group_data import AssociationData, by_kind
from jfgm.output.group_tables import network_columns, node_columns
from jfgm.output.summary import DIRECT_AND_TOTAL, change_counts, hidden_change

_HEADINGS = {
    "node": "Node",
    "source": "Network",
    "target": "With",
    "pairs": "Pairs",
    "difference": "Mean change",
    "pvalue": "p-value",
    "qvalue": "q-value",
    "different_pairs": "Pairs that change",
}


def change_tables(found: AssociationData) -> dict[str, Any]:
    """The overview and its explanation, if there are two kinds; the networks; and the nodes."""
    overview = {"headings": ["", *change_counts(found), "whole graph, p-value"], "labels": 1}
    overview["rows"] = [
        [f"{kind.capitalize()} changes", *change_counts(each).values(), f"{each.graph_pvalue:.2g}"]
        for kind, each in by_kind(found).items()
    ]
    return {
        "overview": found.total and overview,
        "explanation": " ".join([DIRECT_AND_TOTAL, *hidden_change(found)]),
        "networks": found.networks and _table(network_columns(found), 2),
        "nodes": _table(node_columns(found), 1),
    }


def _table(columns: Mapping[str, np.ndarray], labels: int) -> dict[str, Any]:
    """The first columns are `labels`, and the rest numbers."""
    shown = {}
    for name, cells in columns.items():
        if heading := _HEADINGS.get(name.removeprefix("total_")):
            text = "{:.3g}".format if cells.dtype.kind == "f" else str
            total = ", total" * name.startswith("total_")
            shown[heading + total] = [printable(text(cell)) for cell in cells]
    return {
        "headings": list(shown),
        "rows": list(zip(*shown.values(), strict=True)),
        "labels": labels,
    }
