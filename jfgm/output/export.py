"""A graph as an edge table, CSV, GraphML or NetworkX graph. Node names stay text in each."""

import codecs
import csv
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from jfgm.core.disk.atomic import atomic_file
from jfgm.core.graph_data import GraphData, ProfileData, printable
from jfgm.core.group_data import AssociationData, ComparisonData
from jfgm.core.pairs import ranked_pairs
from jfgm.output.group_tables import pair_columns, pair_names, total_matrices

if TYPE_CHECKING:
    import networkx
    import pandas

_BY_EDGE = {"signed": "signed", "pvalue": "pvalues", "qvalue": "qvalues"}


def edge_columns(graph: GraphData) -> dict[str, np.ndarray]:
    """The columns of the edge table."""
    pairs = ranked_pairs(graph.adjacency, graph.weights)
    return pair_columns(graph.names, pairs, weight=graph.weights, **pair_statistics(graph))


def pair_statistics(graph: GraphData) -> dict[str, np.ndarray]:
    """The matrices that follow the weight in every export, as far as the graph has them."""
    low, high = (None, None) if graph.intervals is None else np.moveaxis(graph.intervals, 2, 0)
    matrices = {
        "pvalue": graph.pvalues,
        "qvalue": graph.qvalues,
        "correlation": graph.correlations,
        "low": low,
        "high": high,
        "signed": graph.signed,
    }
    return {name: values for name, values in matrices.items() if values is not None}


def profile_columns(profiles: Sequence[ProfileData]) -> dict[str, np.ndarray]:
    """A row for each window of each edge, in each of the `profiles`."""

    def columns(found: ProfileData) -> dict[str, np.ndarray]:
        source, target = np.array(found.names, dtype=object)[found.pairs.T]
        table = {
            "source": source[:, None],
            "target": target[:, None],
            "over": np.array(found.over, dtype=object),
            "at": found.grid[None],
            "correlation": found.values,
            "low": found.intervals[..., 0],
            "high": found.intervals[..., 1],
        }
        table |= {name: getattr(found, of)[:, None] for name, of in _BY_EDGE.items()}
        return {name: np.broadcast_to(x, found.values.shape).ravel() for name, x in table.items()}

    tables = [columns(found) for found in profiles]
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def comparison_columns(found: ComparisonData) -> dict[str, np.ndarray]:
    """One row for each pair that is an edge in either group or differs, the surest first."""
    chosen = found.first.adjacency | found.second.adjacency | found.different
    places, whole = np.array(["neither", "first", "second", "both"]), found.association
    return pair_columns(
        found.names,
        ranked_pairs(chosen, -found.pvalues, np.abs(found.difference)),
        weight_first=found.first.weights,
        weight_second=found.second.weights,
        edge_in=places[found.first.adjacency + 2 * found.second.adjacency],
        difference=found.difference,
        pvalue=found.pvalues,
        qvalue=found.info["qvalues"],
        different=found.different,
        low=whole and whole.intervals[..., 0],
        high=whole and whole.intervals[..., 1],
        signed=whole and whole.signed,
        **total_matrices(found.total),
    )


def to_frame(data: Any, **labels: Any) -> "pandas.DataFrame":
    import pandas  # slow to import, and no command needs it for its outputs

    return pandas.DataFrame(data, **labels)


def write_csv(path: str | os.PathLike[str], columns: Mapping[str, np.ndarray]) -> None:
    """Write a table as UTF-8, with no cell that a spreadsheet would run."""
    _write_rows(path, columns, (map(_inert, row) for row in zip(*columns.values(), strict=True)))


def write_strengths(path: str | os.PathLike[str], found: AssociationData) -> None:
    """Write a row for each sample, with its strength of each pair."""
    rows = zip(found.subjects, found.strengths, strict=True)
    cells = ([_inert(subject), *map("{:.6g}".format, row.tolist())] for subject, row in rows)
    _write_rows(path, ["subject", *pair_names(found.names)], cells)


def _write_rows(path: str | os.PathLike[str], header: Iterable[str], rows: Iterable[Any]) -> None:
    with atomic_file(path) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file, "backslashreplace"))
        writer.writerow(map(_inert, header))
        writer.writerows(rows)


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
    for key in ["weight", *pair_statistics(graph)]:
        kind = "boolean" if key == "signed" else "double"
        declaration = {"id": key, "for": "edge", "attr.name": key, "attr.type": kind}
        ElementTree.SubElement(root, "key", declaration)
    body = ElementTree.SubElement(root, "graph", edgedefault="undirected")
    for name in graph.names:
        ElementTree.SubElement(body, "node", id=printable(name))
    for source, target, attributes in _attributed_edges(graph):
        ends = {"source": printable(source), "target": printable(target)}
        edge = ElementTree.SubElement(body, "edge", ends)
        for key, value in attributes.items():
            ElementTree.SubElement(edge, "data", key=key).text = _graphml_text(value)
    ElementTree.indent(root)
    with atomic_file(path) as file:
        ElementTree.ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)


def _graphml_text(value: float | bool) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    # igraph refuses a whole file for one subnormal number, and Java reads only these spellings.
    text = repr(0.0 if abs(value) < sys.float_info.min else value)
    return text.replace("inf", "Infinity").replace("nan", "NaN")


def _attributed_edges(graph: GraphData) -> list[tuple[str, str, dict[str, float]]]:
    columns = edge_columns(graph)
    sources, targets = columns.pop("source"), columns.pop("target")
    return [
        (source, target, {key: values[row].item() for key, values in columns.items()})
        for row, (source, target) in enumerate(zip(sources, targets, strict=True))
    ]
