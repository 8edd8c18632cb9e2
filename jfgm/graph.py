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
    """An estimated conditional-independence graph, and the ways to write it out.

    `jfgm.fit` returns one. Its matrices are symmetric NumPy arrays, in the order of `names`. The
    default preset also gives `qvalues`, `correlations` and `signed` (p, p), and `intervals` (p, p,
    2).

    Attributes:
        adjacency: (p, p), True where two nodes are joined, and False on the diagonal.
        weights: (p, p), the strength of every pair, selected or not. Defaults to the adjacency.
        pvalues: (p, p), each pair's p-value; None where the estimator makes no test.
        names: One distinct name a node. Defaults to "0", "1", ...
        info: What was read, chosen and warned of: numbers, text, lists, arrays and dicts of them. A
            fit records "settings", "choices", "data", "warnings" and "versions"; and
            "warning_cases", with the full list of each warning that shows only three cases.

    Example:
        >>> import jfgm
        >>> weights = [[0, 2, 0], [2, 0, 5], [0, 5, 0]]
        >>> adjacency = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
        >>> graph = jfgm.Graph(adjacency, weights, names=["a", "b", "c"])
        >>> graph
        <Graph: 3 nodes, 2 edges, density 66.7%; heaviest: b -- c, a -- b>
        >>> graph.edges
        [('b', 'c'), ('a', 'b')]
        >>> graph.to_pandas()["weight"].tolist()
        [5.0, 2.0]
    """

    @property
    def edges(self) -> list[tuple[str, str]]:
        """The edges as pairs of names, heaviest first."""
        columns = export.edge_columns(self)
        return list(zip(columns["source"], columns["target"], strict=True))

    def to_pandas(self) -> "pandas.DataFrame":
        """The edges as a table.

        Returns:
            A DataFrame with one row an edge, heaviest first, and the columns source, target and
            weight. Where the estimator gives them, pvalue, qvalue, correlation, low and high (the
            ends of its 95% interval) and signed follow.
        """
        return export.to_frame(export.edge_columns(self)).astype({"source": str, "target": str})

    def to_sparse(self) -> "scipy.sparse.csr_array":
        """The edges' weights as a sparse matrix.

        Returns:
            A symmetric (p, p) array in the order of `names`, with entries only at the edges.
        """
        import scipy.sparse

        entries = (self.weights[self.adjacency], self.adjacency.nonzero())
        return scipy.sparse.csr_array(entries, shape=self.adjacency.shape)

    def to_networkx(self) -> "networkx.Graph":
        """The graph for NetworkX, which must be installed.

        Returns:
            An undirected graph of all nodes, by name, with the columns of `to_pandas` on its edges.
        """
        return export.to_networkx(self)

    def to_graphml(self, path: str | os.PathLike[str]) -> None:
        """Write GraphML, which Gephi, Cytoscape, igraph and NetworkX read.

        Args:
            path: The file, which is replaced if it exists. Its edges carry the columns of
                `to_pandas`.
        """
        export.write_graphml(path, self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the edge table. A name that a spreadsheet would run gets a leading apostrophe.

        Args:
            path: The file, which is replaced if it exists. It has the columns of `to_pandas`.
        """
        export.write_csv(path, export.edge_columns(self))

    def to_html(
        self,
        path: str | os.PathLike[str],
        *,
        atlas: Any = None,
        curves: Any = None,
        profiles: Any = None,
    ) -> None:
        """Write the interactive report, one file that works offline.

        Args:
            path: The file.
            atlas: An `Atlas`, or what `jfgm.load_atlas` takes, to place and colour the nodes.
            curves: The `Curves` or `Cohort` that was fitted, to show a few of its curves.
            profiles: What `jfgm.profiles` returned, or a list of such. A click on an edge then
                shows them.
        """
        from jfgm.output.report import write_report

        write_report(path, self, atlas=atlas, curves=curves, profiles=profiles)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything, `info` included, as an ``.npz`` that `load_graph` reads.

        Args:
            path: The file. One that exists is replaced only once the new one is whole.
        """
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
    """Read a graph that `Graph.save` or ``jfgm fit`` wrote. Nothing is ever unpickled.

    Args:
        path: The ``.npz`` file, from this release or an earlier one.

    Returns:
        The graph, with its `info`.

    Raises:
        InputError: If the file is damaged, holds no graph, or comes from a newer jfgm.

    Example:
        >>> import jfgm
        >>> jfgm.Graph([[0, 1], [1, 0]], names=["hip", "knee"]).save("graph.npz")
        >>> jfgm.load_graph("graph.npz").edges
        [('hip', 'knee')]
    """
    arrays, info = read_archive(path, "graph")
    try:
        return Graph(
            arrays["adjacency"], arrays["weights"], arrays.get("pvalues"), arrays["names"], info
        )
    except KeyError as error:
        raise InputError(f"{path} is damaged: it has no entry {error}") from error
    except (InputError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
