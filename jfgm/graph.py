"""The result of a fit: an undirected graph, its edge weights and how it was found."""

import os
from typing import TYPE_CHECKING, Any

from jfgm.core.errors import InputError
from jfgm.core.graph_data import GraphData
from jfgm.output import export
from jfgm.output.storage import read_archive, write_archive

if TYPE_CHECKING:
    import networkx
    import pandas
    import scipy.sparse

__all__ = ["Graph", "load_graph"]


class Reported:
    """A result that has a report."""

    def to_html(
        self: Any, path: str | os.PathLike[str], *, atlas: Any = None, curves: Any = None
    ) -> None:
        """Write the interactive report, one file that works offline.

        Args:
            path: The file.
            atlas: An `Atlas`, or what `jfgm.load_atlas` takes, to place and colour the nodes.
            curves: The `Curves` or `Cohort` that was fitted, to show a few of its curves.
        """
        from jfgm.output.report import write_report

        write_report(path, self, atlas=atlas, curves=curves)


class Graph(GraphData, Reported):
    """An estimated conditional-independence graph, and the ways to write it out."""

    @property
    def edges(self) -> list[tuple[str, str]]:
        """The edges as pairs of names, heaviest first."""
        columns = export.edge_columns(self)
        return list(zip(columns["source"], columns["target"], strict=True))

    def to_pandas(self) -> "pandas.DataFrame":
        """One row an edge, heaviest first: source, target and weight.

        Where the estimator gives them, pvalue, qvalue, correlation, low, high and signed follow.
        """
        return export.to_frame(export.edge_columns(self)).astype({"source": str, "target": str})

    def to_sparse(self) -> "scipy.sparse.csr_array":
        """The weights of the edges as a symmetric sparse matrix, in the order of ``names``."""
        import scipy.sparse

        entries = (self.weights[self.adjacency], self.adjacency.nonzero())
        return scipy.sparse.csr_array(entries, shape=self.adjacency.shape)

    def to_networkx(self) -> "networkx.Graph":
        """A NetworkX graph of all nodes, by name, with the columns of `to_pandas` on its edges."""
        return export.to_networkx(self)

    def to_graphml(self, path: str | os.PathLike[str]) -> None:
        """Write GraphML, which Gephi, Cytoscape, igraph and NetworkX read."""
        export.write_graphml(path, self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the edge table. A name that a spreadsheet would run gets a leading apostrophe."""
        export.write_csv(path, export.edge_columns(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to ``path``, atomically, as an ``.npz`` that `load_graph` reads."""
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        write_archive(path, "graph", arrays, self.info)

    def __repr__(self) -> str:
        summary = f"{self.n_nodes} nodes, {self.n_edges} edges, density {self.density:.1%}"
        if self.n_edges:
            heaviest = ", ".join(f"{source} -- {target}" for source, target in self.edges[:3])
            summary += f"; heaviest: {heaviest}"
        return f"<Graph: {summary}>"


_ARRAYS = ("adjacency", "weights", "pvalues", "names")


def load_graph(path: str | os.PathLike[str]) -> Graph:
    """Read a graph that `Graph.save` or ``jfgm fit`` wrote. Nothing is ever unpickled."""
    arrays, info = read_archive(path, "graph")
    try:
        return Graph(
            arrays["adjacency"], arrays["weights"], arrays.get("pvalues"), arrays["names"], info
        )
    except KeyError as error:
        raise InputError(f"{path} is damaged: it has no entry {error}") from error
    except (InputError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
