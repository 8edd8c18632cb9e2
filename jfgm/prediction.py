"""Judge a graph by how well each node's neighbours predict its curves in new subjects.

The basis and the regressions depend on the training curves and the edges alone, never on how the
graph was estimated, so the scores of different settings can be compared.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core import pca
from jfgm.core.checks import node_order
from jfgm.core.errors import InputError
from jfgm.core.refit import solve_ridge
from jfgm.curves import Curves

_COMPONENTS = 20
# How many of a neighbour's leading components may predict all of the target's.
_CROSS_COMPONENTS = 10
# In units of the number of subjects, on scores of unit variance.
_RIDGES = (0.01, 0.1, 1.0)


@dataclass(frozen=True, eq=False)
class _Regression:
    """One node's scores on its neighbours': component by component, or all on the leading ones."""

    neighbors: Bool[np.ndarray, " p"]
    crossed: bool
    coef: Float[np.ndarray, "batch inputs outputs"]
    error: float

    def predict(self, scores: Float[np.ndarray, "n p M"]) -> Float[np.ndarray, "n M"]:
        batches = _design(scores[:, self.neighbors], self.crossed) @ self.coef
        return batches[0] if self.crossed else batches[:, :, 0].T


class NeighborPredictor:
    """Ridge regressions of each node's principal component scores on those of its neighbours."""

    def __init__(self, curves: Curves, adjacency: Bool[np.ndarray, "p p"]) -> None:
        self.names, self.grid = curves.names, curves.grid
        self.mean = curves.values.mean(axis=0, keepdims=True)
        centred = curves.values - self.mean
        self.scale = _nonzero(centred.std(axis=(0, 2), keepdims=True))
        rows = (centred / self.scale).reshape(-1, len(self.grid))
        tall = len(rows) > len(self.grid)
        found = pca.from_covariance(rows.T @ rows) if tall else pca.from_samples(rows)
        self.basis = np.array(found.directions[:, :_COMPONENTS])
        scores = self._scores(curves.values)
        # The floor keeps components that hold only rounding error from becoming predictors.
        self.spread = np.maximum(scores.std(axis=0, keepdims=True), 1e-6)
        inputs = scores / self.spread
        self.regressions = {
            node: min(
                (_regress(inputs, scores[:, node], row, crossed) for crossed in (False, True)),
                key=lambda regression: regression.error,
            )
            for node, row in enumerate(adjacency)
            if row.any()
        }

    def explained(self, curves: Curves) -> float:
        """The share of the variance of these subjects' scores that the neighbours explain."""
        scores = self._scores(self._aligned(curves))
        inputs, residuals = scores / self.spread, scores.copy()
        for node, regression in self.regressions.items():
            residuals[:, node] -= regression.predict(inputs)
        return float(1 - np.sum(residuals**2) / np.sum(scores**2))

    def _scores(self, values: Float[np.ndarray, "n p T"]) -> Float[np.ndarray, "n p M"]:
        return (values - self.mean) / self.scale @ self.basis

    def _aligned(self, curves: Curves) -> Float[np.ndarray, "n p T"]:
        """The values with the nodes in the training order, at the training times."""
        values = curves.values[:, node_order(curves.names, self.names, "The curves and the graph")]
        if np.array_equal(curves.grid, self.grid):
            return values
        ends = [0, -1]
        if np.abs(curves.grid[ends] - self.grid[ends]).max() > 0.1 * np.ptp(self.grid):
            raise InputError(
                f"These curves run from time {curves.grid[0]:g} to {curves.grid[-1]:g}, but the "
                f"graph was fitted on {self.grid[0]:g} to {self.grid[-1]:g}."
            )
        return np.apply_along_axis(lambda row: np.interp(self.grid, curves.grid, row), 2, values)


def _nonzero(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, 1)


def _design(
    scores: Float[np.ndarray, "n K M"], crossed: bool
) -> Float[np.ndarray, "batch n inputs"]:
    if crossed:
        return scores[:, :, :_CROSS_COMPONENTS].reshape(1, len(scores), -1)
    return scores.transpose(2, 0, 1)


def _regress(
    inputs: Float[np.ndarray, "n p M"],
    target: Float[np.ndarray, "n M"],
    neighbors: Bool[np.ndarray, " p"],
    crossed: bool,
) -> _Regression:
    """The ridge regression with the least leave-one-out error."""
    subjects = len(target)
    y = target[None] if crossed else target.T[:, :, None]
    x = _design(inputs[:, neighbors], crossed)
    tall = subjects > x.shape[2]
    gram, fits = x.mT @ x if tall else x @ x.mT, []
    for ridge in _RIDGES:
        solved = solve_ridge(gram, x if tall else x.mT, ridge * subjects)
        to_coef = solved.mT if tall else solved
        leverage = 1 / subjects + np.sum(x * to_coef.mT, axis=2, keepdims=True)  # 1/n: the mean's
        coef = to_coef @ y
        error = np.sum(((y - x @ coef) / (1 - leverage)) ** 2)
        fits.append(_Regression(neighbors, crossed, coef, float(error)))
    return min(fits, key=lambda regression: regression.error)
