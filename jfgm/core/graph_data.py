"""A graph's data without its methods of export: all that the plots and the outputs know of it."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jfgm.core.checks import distinct_names, node_position
from jfgm.core.errors import InputError

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True, eq=False, repr=False, init=False)
class GraphData:
    """What a `jfgm.Graph` holds. Its matrices are symmetric NumPy arrays.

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
            "names": distinct_names(None if names is None else list(names), nodes),
            "info": dict(info or {}),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @property
    def correlations(self) -> Float[np.ndarray, "p p"] | None:
        """(p, p) partial correlations, or None where the estimator gives no effect sizes."""
        return self._recorded("partial_correlations")

    @property
    def signed(self) -> Bool[np.ndarray, "p p"] | None:
        """(p, p), False where a correlation is a size alone, as the dependence has no one sign."""
        if self.correlations is None or "signed" in self.info:
            return self._recorded("signed")
        # Earlier files do not say, and in them only full blocks have no sign.
        return np.full(self.adjacency.shape, self.info.get("choices", {}).get("blocks") != "full")

    @property
    def intervals(self) -> Float[np.ndarray, "p p 2"] | None:
        """(p, p, 2), the ends of each correlation's 95% confidence interval; or None."""
        return self._recorded("intervals")

    @property
    def qvalues(self) -> Float[np.ndarray, "p p"] | None:
        """(p, p), the least false discovery rate at which each pair is an edge; or None."""
        return self._recorded("qvalues")

    def _recorded(self, key: str) -> Any:
        if self.info.get(key) is None:
            return None
        values = np.asarray(self.info[key])
        if values.shape[:2] != self.adjacency.shape:
            raise InputError(
                f"info[{key!r}] has shape {values.shape}, but the graph has {self.n_nodes} nodes"
            )
        return values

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


@dataclass(frozen=True, eq=False, repr=False)
class ProfileData:
    """What `jfgm.profiles` found, without its methods of export."""

    over: str
    names: tuple[str, ...]
    pairs: Int[np.ndarray, "E 2"]
    grid: Float[np.ndarray, " m"]
    values: Float[np.ndarray, "E m"]
    intervals: Float[np.ndarray, "E m 2"]
    pvalues: Float[np.ndarray, " E"]
    qvalues: Float[np.ndarray, " E"]
    signed: Bool[np.ndarray, " E"]
    info: dict[str, Any]

    def row(self, source: int | str, target: int | str) -> int:
        """Find an edge.

        Args:
            source: One node's name or position.
            target: The other's.

        Returns:
            The edge's row in `pairs`, `values` and the other arrays.
        """
        ends = sorted(node_position(end, self.names) for end in (source, target))
        rows = np.flatnonzero((self.pairs == np.array(ends)[None]).all(axis=1))
        if not len(rows):
            first, second = (self.names[end] for end in ends)
            raise InputError(f"{first} -- {second} is no edge of the graph, so it has no profile.")
        return int(rows[0])


def printable(text: str) -> str:
    """``text`` with the characters that XML cannot hold and no font draws written as escapes."""
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)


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
