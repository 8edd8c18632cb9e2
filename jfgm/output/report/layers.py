"""The data behind the report's network, matrix and edge table, as JSON values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jfgm.atlas import Atlas
from jfgm.core.discoveries import adjusted
from jfgm.core.graph_data import GraphData, printable
from jfgm.core.group_data import AssociationData, ComparisonData
from jfgm.output.export import comparison_columns
from jfgm.plotting import edges, layout, style
from jfgm.plotting.scalp import scalp_positions

# Beyond these sizes the page would be slow to open, or the layout slow to compute.
_MOST_CANDIDATES = 10_000
_MOST_SPRING_NODES = 600
_LEADING = 30
_FDR_LEVELS = (1e-6, 1e-5, 1e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3)


def layouts(adjacency: Bool[np.ndarray, "p p"], atlas: Atlas | None) -> list[dict[str, Any]]:
    """The arrangements of the nodes that the reader can choose among, each in the unit square."""
    nodes = len(adjacency)
    groups = edges.by_network(atlas.networks, nodes)[1] if atlas and atlas.networks else None
    found = [{"label": "Circle", "ring": True, "points": numbers(layout.circle(nodes, groups))}]
    if nodes <= _MOST_SPRING_NODES:
        found.append({"label": "Spring", "points": numbers(layout.spring(adjacency))})
    if atlas is None or atlas.coordinates is None:
        return found
    if atlas.scalp:
        points, head = scalp_positions(atlas.coordinates), layout.circle(72)
        head = np.vstack([[0, 1.1], head[1:-1]])  # the nose
        radius = max(1.1, np.abs(points).max())
        inner, outer = (numbers(part / radius) for part in (points, head))
        return [*found, {"label": "Scalp", "points": inner, "rim": outer, "sides": ["L", "R"]}]
    for view, (plane, *sides) in layout.VIEWS.items():
        points = atlas.coordinates[:, plane]
        rim = layout.outline(points)
        centre, radius = (rim.max(axis=0) + rim.min(axis=0)) / 2, np.ptp(rim, axis=0).max() / 2
        inner, outer = (numbers((part - centre[None]) / radius) for part in (points, rim))
        found.append({"label": f"Brain, {view}", "points": inner, "rim": outer, "sides": sides})
    return found


def networks(atlas: Atlas | None) -> dict[str, Any] | None:
    """The networks' labels and colours, and each node's place among them."""
    if atlas is None or not atlas.networks:
        return None
    colors, places = edges.by_network(atlas.networks, len(atlas.names))
    return {"legend": _legend(colors), "of": places.tolist()}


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
    if graph.correlations is not None:
        table["Change" if "changes" in graph.info else "Correlation"] = graph.correlations[
            rows, columns
        ]
    if graph.intervals is not None:
        table["95% low"], table["95% high"] = graph.intervals[rows, columns].T
    order = order[keep]
    table = {title: values[order] for title, values in table.items()}
    pairs, kinds = (rows[order], columns[order]), edges.sign_kinds(graph)
    if graph.signed is not None and not graph.signed[pairs].all():
        table["Has a sign"] = np.where(graph.signed[pairs], "yes", "no")
    legend = {"": color} if kinds is None else edges.sign_colors(graph)
    layer = _layer(label, *pairs, weights[order], table, legend)
    if kinds is not None:
        layer["kind"] = kinds[pairs].tolist()
    noun = "pair" if "changes" in graph.info else "edge"
    return layer | testing | {"fitted": graph.n_edges, "adjustable": True, "noun": noun}


def change_layers(found: AssociationData | ComparisonData, label: str) -> list[dict[str, Any]]:
    """The pairs that change significantly, and the leading pairs; then the same in total."""
    layers = _with_leading(edges.as_graph(found), label, "Leading pairs")
    if total := edges.total_graph(found):
        further = _with_leading(total, f"{label}, total", "Leading pairs, total")
        layers += [layer | {"total": True} for layer in further]
    return layers


def _with_leading(graph: GraphData, label: str, of_leading: str) -> list[dict[str, Any]]:
    layer = graph_layer(graph, label, style.GREEN)
    leading = {"label": f"{of_leading}, significant or not", "fdr": None, "adjustable": False}
    count = min(len(layer["source"]), max(_LEADING, layer["fitted"]))
    few: dict[str, Any] = {
        key: layer[key][:count] for key in ("source", "target", "strength", "kind") if key in layer
    }
    few["columns"] = [each | {"values": each["values"][:count]} for each in layer["columns"]]
    return [layer, leading | few | {"fitted": count, "legend": layer["legend"], "noun": "pair"}]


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

    anywhere = table["edge_in"] != "neither"
    legend = {"Both": "#8a949e", f"Only {labels[0]}": style.BLUE, f"Only {labels[1]}": style.ORANGE}
    heavier = np.maximum(table["weight_first"], table["weight_second"])
    kept = {title: values[anywhere] for title, values in shown.items()}
    overlay = _layer(
        "Both groups", rows[anywhere], columns[anywhere], heavier[anywhere], kept, legend
    )
    overlay["kind"] = [("both", "first", "second").index(at) for at in table["edge_in"][anywhere]]
    return [
        overlay,
        *change_layers(found, "Significant differences"),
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
        "strength": numbers(np.where(finite, np.abs(strength) / largest, 1)),
        "fitted": len(rows),
        "legend": _legend(legend),
        "noun": "edge",
        "columns": [
            {"title": title, "values": numbers(cells) if cells.dtype.kind == "f" else list(cells)}
            for title, cells in table.items()
        ],
    }


def _legend(colors: Mapping[str, str]) -> list[dict[str, str]]:
    return [{"label": printable(name), "color": color} for name, color in colors.items()]


def _qvalues(graph: GraphData) -> Float[np.ndarray, "p p"]:
    """The least false discovery rate at which each pair (above the diagonal) is an edge."""
    if graph.qvalues is not None:
        return graph.qvalues
    pairs = np.triu(np.ones_like(graph.adjacency), 1)
    return adjusted(np.nan_to_num(np.asarray(graph.pvalues), nan=1), pairs)


def numbers(values: np.ndarray) -> list[Any]:
    """Four significant digits, with None for what JSON cannot hold."""
    if values.ndim > 1:
        return [numbers(row) for row in values]
    return [float(f"{value:.4g}") if math.isfinite(value) else None for value in values.tolist()]
