"""A graph as an edge table, CSV, GraphML or NetworkX graph. Node names stay text in each."""

import csv
import io
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from jfgm.core.atomic import atomic_file
from jfgm.core.graph_data import GraphData, printable
from jfgm.core.group_data import ComparisonData
from jfgm.core.pairs import ranked_pairs

if TYPE_CHECKING:
    import networkx


def edge_columns(graph: GraphData) -> dict[str, np.ndarray]:
    """The columns of the edge table."""
    pairs = ranked_pairs(graph.adjacency, graph.weights)
    names = np.array(graph.names, dtype=object)
    columns = {"source": names[pairs[0]], "target": names[pairs[1]], "weight": graph.weights[pairs]}
    if graph.pvalues is not None:
        columns["pvalue"] = graph.pvalues[pairs]
    return columns


def comparison_columns(found: ComparisonData) -> dict[str, np.ndarray]:
    """One row for each pair that is an edge in either group or differs, the surest first."""
    chosen = found.first.adjacency | found.second.adjacency | found.different
    pairs = ranked_pairs(chosen, np.abs(found.difference))
    order = np.argsort(found.pvalues[pairs], kind="stable")
    pairs = pairs[0][order], pairs[1][order]
    names = np.array(found.names, dtype=object)
    places = np.array(["neither", "first", "second", "both"])
    return {
        "source": names[pairs[0]],
        "target": names[pairs[1]],
        "weight_first": found.first.weights[pairs],
        "weight_second": found.second.weights[pairs],
        "edge_in": places[found.first.adjacency[pairs] + 2 * found.second.adjacency[pairs]],
        "difference": found.difference[pairs],
        "pvalue": found.pvalues[pairs],
        "qvalue": found.info["qvalues"][pairs],
        "different": found.different[pairs],
    }


def write_csv(path: str | os.PathLike[str], columns: Mapping[str, np.ndarray]) -> None:
    """Write a table as UTF-8, with no cell that a spreadsheet would run."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(map(_inert, row) for row in zip(*columns.values(), strict=True))
    with atomic_file(path) as file:
        file.write(text.getvalue().encode("utf-8", "backslashreplace"))


def _inert(cell: Any) -> Any:
    # Text that starts with an apostrophe gets one too, so that dropping the first undoes this.
    live = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@", "'"))
    return f"'{cell}" if live else cell


def to_networkx(graph: GraphData) -> "networkx.Graph":
    """The graph with the edge table's numbers as edge attributes."""
    try:
        import networkx
    except ImportError as error:
        raise ImportError(
            "to_networkx needs NetworkX, the extra 'networkx' of jfgm: pip install networkx"
        ) from error
    result = networkx.Graph()
    result.add_nodes_from(graph.names)
    result.add_edges_from(_attributed_edges(graph))
    return result


def write_graphml(path: str | os.PathLike[str], graph: GraphData) -> None:
    """Write GraphML with the names as node ids. NetworkX is optional, so it is not used here."""
    root = ElementTree.Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    for key in ["weight"] if graph.pvalues is None else ["weight", "pvalue"]:
        declaration = {"id": key, "for": "edge", "attr.name": key, "attr.type": "double"}
        ElementTree.SubElement(root, "key", declaration)
    body = ElementTree.SubElement(root, "graph", edgedefault="undirected")
    for name in graph.names:
        ElementTree.SubElement(body, "node", id=printable(name))
    for source, target, attributes in _attributed_edges(graph):
        ends = {"source": printable(source), "target": printable(target)}
        edge = ElementTree.SubElement(body, "edge", ends)
        for key, value in attributes.items():
            ElementTree.SubElement(edge, "data", key=key).text = repr(value)
    ElementTree.indent(root)
    with atomic_file(path) as file:
        ElementTree.ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)


def _attributed_edges(graph: GraphData) -> list[tuple[str, str, dict[str, float]]]:
    columns = edge_columns(graph)
    sources, targets = columns.pop("source"), columns.pop("target")
    return [
        (source, target, {key: float(values[row]) for key, values in columns.items()})
        for row, (source, target) in enumerate(zip(sources, targets, strict=True))
    ]
