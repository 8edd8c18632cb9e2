"""Compare estimated graphs with the truth, over unordered pairs of nodes.

Graphs are symmetric boolean matrices, or objects with an `adjacency` matrix; the diagonal is
ignored. An estimate may have leading axes, which the result keeps.

Every metric works under `jit` and `vmap`. Values cannot be checked there, so what is otherwise an
`InputError` (an asymmetric matrix, a NaN, an AUC without a true edge) gives NaN. Concrete arrays
are scored by NumPy, in float64, which compiles nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jfgm.core.arrays import is_traced, namespace
from jfgm.core.errors import InputError

__all__ = ["Roc", "auc", "f1", "precision", "ranking_auc", "recall", "roc"]


class Roc(NamedTuple):
    """A ROC curve in path order, from (0, 0) to (1, 1).

    Attributes:
        fpr: (..., L + 2), the share of the true non-edges that each graph joins.
        tpr: (..., L + 2), the share of the true edges that each graph finds.
    """

    fpr: Float[np.ndarray, "*batch points"]
    tpr: Float[np.ndarray, "*batch points"]


def precision(estimate: Any, truth: Any) -> Float[np.ndarray, "*batch"]:
    """The share of estimated edges that are true: ``TP / (TP + FP)``.

    Args:
        estimate: A graph, or a symmetric boolean array (..., p, p).
        truth: One graph or simulation, or its (p, p) adjacency.

    Returns:
        A number for each estimate; 1 for an empty one.
    """
    hits, false_alarms, _, _ = _counts(estimate, truth)
    return _share(hits, hits + false_alarms)


def recall(estimate: Any, truth: Any) -> Float[np.ndarray, "*batch"]:
    """The share of true edges that are found: ``TP / (TP + FN)``.

    Args:
        estimate: A graph, or a symmetric boolean array (..., p, p).
        truth: One graph or simulation, or its (p, p) adjacency.

    Returns:
        A number for each estimate; 1 if there is no true edge.
    """
    hits, _, edges, _ = _counts(estimate, truth)
    return _share(hits, edges)


def f1(estimate: Any, truth: Any) -> Float[np.ndarray, "*batch"]:
    """The harmonic mean of precision and recall: ``2 TP / (2 TP + FP + FN)``.

    Args:
        estimate: A graph, or a symmetric boolean array (..., p, p).
        truth: One graph or simulation, or its (p, p) adjacency.

    Returns:
        A number for each estimate; 1 if both graphs are empty.

    Example:
        >>> import numpy as np
        >>> from jfgm import metrics
        >>> chain = np.eye(3, k=1) + np.eye(3, k=-1) > 0
        >>> float(metrics.f1(~np.eye(3, dtype=bool), truth=chain))
        0.8
    """
    hits, false_alarms, edges, _ = _counts(estimate, truth)
    return _share(2 * hits, hits + false_alarms + edges)


def roc(adjacency_path: Any, truth: Any) -> Roc:
    """The ROC curve of a path of graphs.

    Args:
        adjacency_path: (..., L, p, p), sparsest first, such as ``path.adjacency()``.
        truth: One graph or simulation, or its (p, p) adjacency. It needs an edge and a non-edge.

    Returns:
        A `Roc`: `fpr` and `tpr`, each (..., L + 2), with (0, 0) and (1, 1) added at the ends.
    """
    hits, false_alarms, edges, non_edges = _counts(adjacency_path, truth)
    if hits.ndim == 0:
        raise InputError("a ROC curve needs a path of graphs, (L, p, p); got a single graph")
    _require_both_kinds(edges, non_edges)
    ends = [(0, 0)] * (hits.ndim - 1) + [(1, 1)]
    rates = (false_alarms / non_edges, hits / edges)
    return Roc(*(namespace(rate).pad(rate, ends, constant_values=(0, 1)) for rate in rates))


def auc(adjacency_path: Any, truth: Any) -> Float[np.ndarray, "*batch"]:
    """The trapezoid area under `roc`, in path order. Where the curve turns back, area is lost.

    Args:
        adjacency_path: (..., L, p, p), sparsest first, such as ``path.adjacency()``.
        truth: One graph or simulation, or its (p, p) adjacency. It needs an edge and a non-edge.

    Returns:
        A number for each path: 1 if every true edge enters before any false one, and about 0.5 by
        chance.

    Example:
        >>> import numpy as np
        >>> from jfgm import metrics
        >>> chain = np.eye(3, k=1) + np.eye(3, k=-1) > 0
        >>> one_edge = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]], bool)
        >>> float(metrics.auc([one_edge], chain)), float(metrics.auc([one_edge, chain], chain))
        (0.75, 1.0)
    """
    fpr, tpr = roc(adjacency_path, truth)
    return (namespace(fpr).diff(fpr) * (tpr[..., 1:] + tpr[..., :-1]) / 2).sum(axis=-1)


def ranking_auc(weights: Any, truth: Any) -> float:
    """The area under the ROC curve of a ranking of the pairs.

    Args:
        weights: A symmetric (p, p) matrix, or a graph that has `weights`. Larger means more likely
            an edge.
        truth: One graph or simulation, or its (p, p) adjacency. It needs an edge and a non-edge.

    Returns:
        The chance that an edge outweighs a non-edge, ties counting half.
    """
    values, sound = _pairs(getattr(weights, "weights", weights), "weights")
    is_edge, sound_truth = _true_edges(truth, like=values)
    if values.ndim != 1:
        raise InputError("weights must be one (p, p) matrix")
    xp = namespace(values, is_edge)
    edges, non_edges = is_edge.sum(), (~is_edge).sum()
    _require_both_kinds(edges, non_edges)
    # Edges sort last, so that no shape depends on how many there are.
    others = xp.sort(xp.where(is_edge, np.inf, values))
    beaten = sum(
        xp.minimum(xp.searchsorted(others, values, side), non_edges) for side in ("left", "right")
    )
    area = xp.where(is_edge, beaten / (2 * non_edges), 0).sum() / edges
    return float(area) if xp is np else xp.where(sound & sound_truth, area, np.nan)


def _pairs(matrix: Any, name: str) -> tuple[Any, Any]:
    """The upper triangles, and whether each matrix is symmetric and free of NaN."""
    xp = namespace(matrix)
    matrix = xp.asarray(matrix)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise InputError(f"{name} must have shape (..., p, p), not {matrix.shape}")
    rows, columns = np.triu_indices(matrix.shape[-1], 1)
    upper, lower = matrix[..., rows, columns], matrix[..., columns, rows]
    alike = upper == lower if upper.dtype == bool else xp.isclose(upper, lower, 1e-4, 0)
    if xp is np and not alike.all():
        if np.isnan(upper).any():
            raise InputError(f"{name} contains NaN")
        raise InputError(f"{name} is not symmetric; combine its two directions by AND or OR first")
    return upper, alike.all(axis=-1)


def _edges(graph: Any, name: str) -> tuple[Any, Any]:
    adjacency = getattr(graph, "adjacency", graph)
    if callable(adjacency):
        raise InputError(f"{name} is a path; pass the graphs that its adjacency() returns")
    upper, sound = _pairs(adjacency, name)
    return upper.astype(bool, copy=False), sound


def _true_edges(truth: Any, like: Any) -> tuple[Any, Any]:
    edges, sound = _edges(truth, "truth")
    if edges.shape != like.shape[-1:]:
        raise InputError(
            "truth must be one graph with as many nodes as the estimate"
            + "; use jax.vmap for a batch of truths" * (edges.ndim > 1)
        )
    return edges, sound


def _counts(estimate: Any, truth: Any) -> tuple[Any, Any, Any, Any]:
    """Hits, false alarms, edges and non-edges. The first two are NaN for an unsound matrix."""
    found, sound = _edges(estimate, "estimate")
    is_edge, sound_truth = _true_edges(truth, like=found)
    hits = (found & is_edge.reshape((1,) * (found.ndim - 1) + (-1,))).sum(axis=-1)
    hits = namespace(hits).where(sound & sound_truth, hits, np.nan)
    return hits, found.sum(axis=-1) - hits, is_edge.sum(), (~is_edge).sum()


def _share(part: Any, whole: Any) -> Any:
    xp = namespace(part, whole)
    return ((part + (whole == 0)) / xp.maximum(whole, 1))[()]


def _require_both_kinds(edges: Any, non_edges: Any) -> None:
    # A traced count of zero gives 0 / 0 instead.
    if not is_traced(edges) and not (edges and non_edges):
        raise InputError("ROC and AUC need a true graph with both an edge and a non-edge")
