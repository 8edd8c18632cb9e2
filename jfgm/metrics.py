"""Compare estimated graphs with the truth, over unordered pairs of nodes.

Graphs are symmetric boolean matrices, or objects with an `adjacency` matrix; the diagonal is
ignored. An estimate may have leading axes, which the result keeps. Everything here is NumPy.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError

__all__ = ["Roc", "auc", "f1", "precision", "ranking_auc", "recall", "roc"]


class Roc(NamedTuple):
    """False and true positive rates in path order, from (0, 0) to (1, 1)."""

    fpr: Float[np.ndarray, "*batch points"]
    tpr: Float[np.ndarray, "*batch points"]


def precision(estimate: Any, truth: Any) -> Float[np.ndarray, "*batch"]:
    """The share of estimated edges that are true; 1 for an empty estimate."""
    hits, false_alarms, _, _ = _counts(estimate, truth)
    return _share(hits, hits + false_alarms)


def recall(estimate: Any, truth: Any) -> Float[np.ndarray, "*batch"]:
    """The share of true edges that are found; 1 if there are none."""
    hits, _, edges, _ = _counts(estimate, truth)
    return _share(hits, edges)


def f1(estimate: Any, truth: Any) -> Float[np.ndarray, "*batch"]:
    """The harmonic mean of precision and recall."""
    hits, false_alarms, edges, _ = _counts(estimate, truth)
    return _share(2 * hits, hits + false_alarms + edges)


def roc(adjacency_path: Any, truth: Any) -> Roc:
    """The ROC curve of (L, p, p) graphs, sparsest first, with (0, 0) and (1, 1) added."""
    hits, false_alarms, edges, non_edges = _counts(adjacency_path, truth)
    if hits.ndim == 0:
        raise InputError("a ROC curve needs a path of graphs, (L, p, p); got a single graph")
    _require_both_kinds(edges, non_edges)
    ends = [(0, 0)] * (hits.ndim - 1) + [(1, 1)]
    rates = (false_alarms / non_edges, hits / edges)
    return Roc(*(np.pad(rate, ends, constant_values=(0, 1)) for rate in rates))


def auc(adjacency_path: Any, truth: Any) -> Float[np.ndarray, "*batch"]:
    """The trapezoid area under `roc`, in path order."""
    curve = roc(adjacency_path, truth)
    return np.asarray(np.trapezoid(curve.tpr, curve.fpr))[()]


def ranking_auc(weights: Any, truth: Any) -> float:
    """The chance that an edge outweighs a non-edge, ties counting half.

    `weights` is a symmetric (p, p) matrix, or a graph that has `weights`.
    """
    values = _pairs(getattr(weights, "weights", weights), "weights")
    is_edge = _true_edges(truth, like=values)
    if values.ndim != 1:
        raise InputError("weights must be one (p, p) matrix")
    edges, others = values[is_edge], np.sort(values[~is_edge])
    _require_both_kinds(len(edges), len(others))
    beaten = np.searchsorted(others, edges, "left") + np.searchsorted(others, edges, "right")
    return float(beaten.mean() / (2 * len(others)))


def _pairs(matrix: Any, name: str) -> np.ndarray:
    matrix = np.asarray(matrix)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise InputError(f"{name} must have shape (..., p, p), not {matrix.shape}")
    rows, columns = np.triu_indices(matrix.shape[-1], 1)
    upper, lower = matrix[..., rows, columns], matrix[..., columns, rows]
    if np.isnan(upper).any():
        raise InputError(f"{name} contains NaN")
    if not (np.array_equal(upper, lower) or np.allclose(upper, lower, rtol=1e-4, atol=0)):
        raise InputError(f"{name} is not symmetric; combine its two directions by AND or OR first")
    return upper


def _edges(graph: Any, name: str) -> np.ndarray:
    adjacency = getattr(graph, "adjacency", graph)
    if callable(adjacency):
        raise InputError(f"{name} is a path; pass the graphs that its adjacency() returns")
    return _pairs(adjacency, name).astype(bool, copy=False)


def _true_edges(truth: Any, like: np.ndarray) -> np.ndarray:
    edges = _edges(truth, "truth")
    if edges.shape != like.shape[-1:]:
        raise InputError("truth must be one graph with as many nodes as the estimate")
    return edges


def _counts(estimate: Any, truth: Any) -> tuple[np.ndarray, np.ndarray, int, int]:
    found = _edges(estimate, "estimate")
    is_edge = _true_edges(truth, like=found)
    hits = found[..., is_edge].sum(axis=-1)
    return hits, found.sum(axis=-1) - hits, int(is_edge.sum()), int((~is_edge).sum())


def _share(part: np.ndarray, whole: np.ndarray | int) -> np.ndarray:
    return np.where(whole == 0, 1.0, part / np.maximum(whole, 1))[()]


def _require_both_kinds(edges: int, non_edges: int) -> None:
    if not (edges and non_edges):
        raise InputError("ROC and AUC need a true graph with both an edge and a non-edge")
