"""Run the group-lasso path that proposes each node's neighbours."""

import warnings
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.errors import ConvergenceWarning
from jfgm.inference.regression import Design
from jfgm.solvers.path import BlockStructure, neighborhood_path

_TOLERANCE = 1e-3
_LAMBDAS = 6
# The path ends at this share of the penalty that would just admit a significant neighbour.
_DEPTH = 0.5


def screen(design: Design) -> tuple[Bool[np.ndarray, "p p"], dict[str, Any]]:
    """Mark in row j the nodes that enter node j's path, and report the path's convergence."""
    squares = (design.gram**2).sum(axis=0).reshape((design.nodes, design.width) * 2)
    pull = np.sqrt(squares.sum(axis=(1, 3)))
    np.fill_diagonal(pull, 0)
    noise = np.sqrt(design.cost / design.freedom)
    # Where nothing is correlated, a node's largest penalty is zero, which is no start for a path.
    largest = np.maximum(pull.max(axis=1), noise / 10)
    lambdas = np.geomspace(largest, _DEPTH * np.minimum(noise, largest), _LAMBDAS + 1)[1:]
    blocks: BlockStructure = "diagonal" if design.blocks == "diagonal" else "full"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # `fit` warns from the record
        path = neighborhood_path(_path_scores(design), lambdas, tol=_TOLERANCE, blocks=blocks)
    convergence = {name: np.asarray(getattr(path, name)) for name in ("gap", "steps", "converged")}
    # A node's copy takes up its whole path, which then says nothing of its other neighbours.
    copied = design.twins.sum(axis=1, keepdims=True) > 1
    return (np.asarray(path.norms) > 0).any(axis=0) | copied, convergence | {"tol": _TOLERANCE}


def _path_scores(design: Design) -> Float[np.ndarray, "rows p width"]:
    """Scores with the design's Gram matrix, in one of few shapes, to reuse compilations."""
    if design.blocks == "scalar":
        return np.sqrt(design.nodes) * np.linalg.cholesky(design.gram[0]).T[:, :, None]
    padding = -design.components % (4 if design.blocks == "full" else 8)
    return np.pad(design.scores, ((0, 0), (0, 0), (0, padding)))
