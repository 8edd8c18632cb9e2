"""The result of a fit: an undirected graph, its edge weights and how it was found."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jfgm.core.errors import InputError
from jfgm.output import export
from jfgm.output.storage import read_archive, write_archive

if TYPE_CHECKING:
    import networkx
    import pandas
    import scipy.sparse

__all__ = ["Graph", "load_graph"]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Graph:
    """An estimated conditional-independence graph. Its matrices are symmetric NumPy arrays.

    Attributes:
        adjacency: True where two nodes are joined.
        weights: The strength of every pair, selected or not. Defaults to the adjacency.
        pvalues: Each pair's p-value, or None where the estimator makes no test.
        names: One distinct name a node. Defaults to "0", "1", ...
        info: What was read, chosen and warned of: numbers, text, lists, arrays and dicts of them.
    """

    adjacency: Bool[np.ndarray, "p p"]
    weights: Float[np.ndarray, "p p"]
    pvalues: Float[np.ndarray, "p p"] | None
    names: tuple[str, ...]
    info: dict[str, Any]

    def __init__(
        self,
        adjacency: ArrayLike,
        weights: ArrayLike | None = None,
        pvalues: ArrayLike | None = None,
        names: Iterable[object] | None = None,
        info: Mapping[str, Any] | None = None,
    ) -> None:
        joined = _symmetric("adjacency", adjacency)
        if not np.isin(joined, (0, 1)).all():
            raise InputError("adjacency must hold only True and False; pass strengths as weights")
        if joined.diagonal().any():
            raise InputError("adjacency joins a node to itself; its diagonal must be False")
        nodes = len(joined)
        fields = {
            "adjacency": joined.astype(bool),
            "weights": joined if weights is None else _symmetric("weights", weights, nodes),
            "pvalues": None if pvalues is None else _symmetric("pvalues", pvalues, nodes),
            "names": _names(range(nodes) if names is None else names, nodes),
            "info": dict(info or {}),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @property
    def n_nodes(self) -> int:
        """The number of nodes, p."""
        return len(self.names)

    @property
    def n_edges(self) -> int:
        """The number of edges, each counted once."""
        return int(self.adjacency.sum()) // 2

    @property
    def density(self) -> float:
        """The share of all pairs that are edges."""
        return 2 * self.n_edges / max(self.n_nodes * (self.n_nodes - 1), 1)

    @property
    def edges(self) -> list[tuple[str, str]]:
        """The edges as pairs of names, heaviest first."""
        columns = export.edge_columns(self)
        return list(zip(columns["source"], columns["target"], strict=True))

    def to_pandas(self) -> "pandas.DataFrame":
        """One row an edge, heaviest first: source, target, weight and, after a test, pvalue."""
        import pandas

        return pandas.DataFrame(export.edge_columns(self)).astype({"source": str, "target": str})

    def to_sparse(self) -> "scipy.sparse.csr_array":
        """The weights of the edges as a symmetric sparse matrix, in the order of ``names``."""
        import scipy.sparse

        entries = (self.weights[self.adjacency], self.adjacency.nonzero())
        return scipy.sparse.csr_array(entries, shape=self.adjacency.shape)

    def to_networkx(self) -> "networkx.Graph":
        """A NetworkX graph of all nodes, by name, with ``weight`` and ``pvalue`` on its edges."""
        return export.to_networkx(self)

    def to_graphml(self, path: str | os.PathLike[str]) -> None:
        """Write GraphML, which Gephi, Cytoscape, igraph and NetworkX read."""
        export.write_graphml(path, self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the edge table. A name that a spreadsheet would run gets a leading apostrophe."""
        export.write_csv(path, export.edge_columns(self))

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the interactive report, one file that works offline."""
        from jfgm.output.report import write_report

        write_report(path, self)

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


def _symmetric(name: str, values: ArrayLike, nodes: int | None = None) -> np.ndarray:
    """A float copy of a matrix that is symmetric up to rounding, made exactly so."""
    matrix = np.asarray(values)
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {matrix.dtype}")
    if matrix.ndim != 2 or matrix.shape != (nodes or len(matrix),) * 2:
        size = nodes or "p"
        raise InputError(f"{name} must have shape ({size}, {size}), not {matrix.shape}")
    matrix = matrix.astype(np.result_type(matrix, np.float32))
    rounding = 1e-4 * np.abs(matrix[np.isfinite(matrix)]).max(initial=0)
    if not np.allclose(matrix, matrix.T, rtol=0, atol=rounding, equal_nan=True):
        raise InputError(f"{name} must be symmetric")
    return np.triu(matrix) + np.triu(matrix, 1).T


def _names(names: Iterable[object], nodes: int) -> tuple[str, ...]:
    texts = tuple(str(name) for name in names)
    if len(texts) != nodes:
        raise InputError(f"there are {len(texts)} names for {nodes} nodes")
    repeated = [name for name, count in Counter(texts).items() if count > 1]
    if repeated:
        raise InputError(f"node names must differ, but {repeated[0]!r} occurs more than once")
    return texts
