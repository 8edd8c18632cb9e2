"""The data behind the report's network, matrix and edge table, as JSON values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jfgm.atlas import load_atlas
from jfgm.core.graph_data import GraphData
from jfgm.core.group_data import ComparisonData
from jfgm.output.export import comparison_columns
from jfgm.plotting import layout, style

# Beyond these sizes the page would be slow to open, or the layout slow to compute.
_MOST_CANDIDATES = 10_000
_MOST_SPRING_NODES = 600
_FDR_LEVELS = (1e-6, 1e-5, 1e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3)


def layouts(adjacency: Bool[np.ndarray, "p p"], graph: GraphData) -> list[dict[str, Any]]:
    """The arrangements of the nodes that the reader can choose among, each in the unit square."""
    found = [{"label": "Circle", "ring": True, "points": _numbers(layout.circle(graph.n_nodes))}]
    if graph.n_nodes <= _MOST_SPRING_NODES:
        found.append({"label": "Spring", "points": _numbers(layout.spring(adjacency))})
    if atlas := graph.info.get("origin", {}).get("atlas"):
        coordinates = load_atlas(atlas).match(graph.names).coordinates
        for view, (plane, *sides) in layout.VIEWS.items():
            points = coordinates[:, plane]
            rim = layout.outline(points)
            centre, radius = (rim.max(axis=0) + rim.min(axis=0)) / 2, np.ptp(rim, axis=0).max() / 2
            inner, outer = (_numbers((part - centre[None]) / radius) for part in (points, rim))
            found.append({"label": f"Brain, {view}", "points": inner, "rim": outer, "sides": sides})
    return found


def graph_layer(graph: GraphData, label: str, color: str = style.BLUE) -> dict[str, Any]:
    """The fitted edges, then the heaviest other pairs, for the slider to add."""
    rows, columns = np.triu_indices(graph.n_nodes, 1)
    fitted, weights = graph.adjacency[rows, columns], graph.weights[rows, columns]
    order = np.lexsort((-weights, ~fitted))
    keep = (fitted | (weights > 0))[order]
    most = max(_MOST_CANDIDATES, 2 * graph.n_edges)
    keep[most:] = False
    table = {"Weight": weights}
    testing: dict[str, Any] = {}
    if graph.pvalues is not None:
        qvalues = _qvalues(graph)[rows, columns]
        table |= {"p-value": graph.pvalues[rows, columns], "q-value": qvalues}
        asked = graph.info.get("choices", {}).get("fdr")
        levels = [level for level in _FDR_LEVELS if (qvalues <= level).sum() <= most]
        levels = sorted({_FDR_LEVELS[0], *levels, asked} - {None})
        keep |= qvalues[order] <= levels[-1]
        # Decided here, since the page's rounded q-values could fall on the wrong side of a level.
        first_level = np.searchsorted(levels, qvalues[order[keep]]).tolist()
        testing = {"levels": levels, "firstLevel": first_level, "fdr": asked}
    order = order[keep]
    table = {title: values[order] for title, values in table.items()}
    layer = _layer(label, rows[order], columns[order], weights[order], table, {"": color})
    return layer | testing | {"fitted": graph.n_edges, "adjustable": True}


def comparison_layers(found: ComparisonData, labels: Sequence[str]) -> list[dict[str, Any]]:
    """Both graphs overlaid, the significant differences, and each graph alone."""
    table = comparison_columns(found)
    position = {name: index for index, name in enumerate(found.names)}
    rows, columns = (
        np.array([position[name] for name in table[end]], dtype=int) for end in ("source", "target")
    )
    shown = {
        "Edge in": table["edge_in"],
        "Weight, first": table["weight_first"],
        "Weight, second": table["weight_second"],
        "Difference": table["difference"],
        "p-value": table["pvalue"],
        "q-value": table["qvalue"],
        "Significant": np.where(table["different"], "yes", "no"),
    }

    def part(
        label: str, keep: np.ndarray, strength: np.ndarray, legend: dict[str, str]
    ) -> dict[str, Any]:
        kept = {title: values[keep] for title, values in shown.items()}
        return _layer(label, rows[keep], columns[keep], strength[keep], kept, legend)

    anywhere = table["edge_in"] != "neither"
    legend = {"Both": "#8a949e", f"Only {labels[0]}": style.BLUE, f"Only {labels[1]}": style.ORANGE}
    heavier = np.maximum(table["weight_first"], table["weight_second"])
    overlay = part("Both groups", anywhere, heavier, legend)
    overlay["kind"] = [("both", "first", "second").index(at) for at in table["edge_in"][anywhere]]
    size = np.abs(table["difference"])
    return [
        overlay,
        part("Significant differences", table["different"], size, {"": style.GREEN}),
        graph_layer(found.first, f"Group: {labels[0]}"),
        graph_layer(found.second, f"Group: {labels[1]}", style.ORANGE),
    ]


def _layer(
    label: str,
    rows: np.ndarray,
    columns: np.ndarray,
    strength: np.ndarray,
    table: Mapping[str, np.ndarray],
    legend: Mapping[str, str],
) -> dict[str, Any]:
    finite = np.isfinite(strength)
    largest = np.abs(strength[finite]).max(initial=0) or 1
    return {
        "label": label,
        "source": rows.tolist(),
        "target": columns.tolist(),
        "strength": _numbers(np.where(finite, np.abs(strength) / largest, 1)),
        "fitted": len(rows),
        "legend": [{"label": name, "color": color} for name, color in legend.items()],
        "columns": [
            {"title": title, "values": _numbers(cells) if cells.dtype.kind == "f" else list(cells)}
            for title, cells in table.items()
        ],
    }


def _qvalues(graph: GraphData) -> Float[np.ndarray, "p p"]:
    """The least false discovery rate at which each pair (above the diagonal) is an edge."""
    if "qvalues" in graph.info:
        return np.asarray(graph.info["qvalues"])
    from scipy.stats import false_discovery_control

    pairs = np.triu_indices(graph.n_nodes, 1)
    qvalues = np.ones(graph.adjacency.shape)
    qvalues[pairs] = false_discovery_control(np.nan_to_num(np.asarray(graph.pvalues)[pairs], nan=1))
    return qvalues


def _numbers(values: np.ndarray) -> list[Any]:
    """Four significant digits, with None for what JSON cannot hold."""
    if values.ndim > 1:
        return [_numbers(row) for row in values]
    return [float(f"{value:.4g}") if np.isfinite(value) else None for value in values]
