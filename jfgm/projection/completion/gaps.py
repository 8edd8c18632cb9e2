"""Missing points on a common grid, by EM for a Gaussian with one covariance over time."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import cho_factor, cho_solve, toeplitz

from jfgm.projection.completion.pooling import learning_sample, unit_residuals

# Longer series are filled in overlapping windows, which keeps the cost linear in their length.
_WINDOW, _MARGIN = 256, 32
_STEPS = 20
_WEIGHTS = (0.001, 0.01, 0.1, 0.3, 0.6, 0.9, 1.0)
# Operations that a step of EM may take; a curve with m gaps costs m^3.
_BUDGET = 5e8


def fill_gaps(
    values: Float[np.ndarray, "n p T"], grid: Float[np.ndarray, " T"]
) -> Float[np.ndarray, "n p T"]:
    """Fill every curve that has a point; the others stay NaN."""
    missing = np.isnan(values)
    present = ~missing.all(axis=2)
    if not missing[present].any():
        return values
    means, scales = np.empty(values.shape[1:]), np.empty(values.shape[1])
    residuals = np.empty_like(values)
    for j, node in enumerate(values.swapaxes(0, 1)):
        counts = np.count_nonzero(~missing[:, j], axis=0)
        seen = counts > 0
        means[j] = np.interp(grid, grid[seen], np.nansum(node, axis=0)[seen] / counts[seen])
        residuals[:, j], scales[j] = unit_residuals(node - means[j])
    # A first guess by straight lines; it stands at times when nothing at all was observed.
    for curve in zip(*np.nonzero(present & missing.any(axis=2)), strict=True):
        seen = ~missing[curve]
        residuals[curve] = np.interp(grid, grid[seen], residuals[curve][seen])
    usable = present & (scales > 0)
    times = np.flatnonzero(~missing[usable].all(axis=0))
    count = max(1, int(np.ceil((len(times) - 2 * _MARGIN) / (_WINDOW - 2 * _MARGIN))))
    for core in np.array_split(np.arange(len(times)), count):
        if not missing[:, :, times[core]][usable].any():
            continue
        start = max(core[0] - _MARGIN, 0)
        window = times[start : core[-1] + 1 + _MARGIN]
        filled = _fill_window(residuals[:, :, window], missing[:, :, window], usable)
        residuals[:, :, times[core]] = filled[:, :, core - start]
    return residuals * scales[:, None] + means


def _fill_window(
    values: Float[np.ndarray, "n p T"],
    missing: Bool[np.ndarray, "n p T"],
    usable: Bool[np.ndarray, "n p"],
) -> Float[np.ndarray, "n p T"]:
    cost = np.mean(missing.sum(axis=2)[usable] ** 3.0) + 1
    sample = learning_sample(usable, np.clip(_BUDGET / cost, 1000, 20_000))
    precision = _learn_precision(
        np.concatenate([values[rows, j] for rows, j in sample]),
        np.concatenate([missing[rows, j] for rows, j in sample]),
        np.array([len(rows) for rows, _ in sample]),
        np.concatenate([rows % 2 == 0 for rows, _ in sample]),
    )
    for j in np.flatnonzero((missing.any(axis=2) & usable).any(axis=0)):
        curves = values[usable[:, j], j]
        gaps = Gaps(missing[usable[:, j], j], precision)
        # The node's mean curve is itself better known once the gaps are filled.
        for _ in range(8):
            gaps.fill(curves, curves.mean(axis=0))
        values[usable[:, j], j] = curves
    return values


def _learn_precision(
    curves: Float[np.ndarray, "N T"],
    missing: Bool[np.ndarray, "N T"],
    sizes: np.ndarray,
    half: Bool[np.ndarray, " N"],
) -> Float[np.ndarray, "T T"]:
    """`curves` hold a first guess in their gaps, and come in runs of `sizes`, one a node.

    `half` marks the curves of every other subject.
    """
    points = curves.shape[1]
    uncertainty = np.zeros((2, points, points))
    for _ in range(_STEPS):
        means = np.add.reduceat(curves, np.cumsum(sizes) - sizes) / sizes[:, None]
        means = np.repeat(means, sizes, axis=0)
        parts = [(curves - means)[rows] for rows in (half, ~half)]
        scatters = np.array([part.T @ part for part in parts]) + uncertainty
        precision = np.linalg.inv(_shrunk(scatters, np.array([len(part) for part in parts])))
        gaps, before = Gaps(missing, precision), curves[missing]
        gaps.fill(curves, means)
        uncertainty = np.array([gaps.uncertainty(half), gaps.uncertainty(~half)])
        if np.sum((curves[missing] - before) ** 2) <= 1e-3 * np.trace(uncertainty.sum(axis=0)):
            break
    return precision


def _shrunk(scatters: Float[np.ndarray, "2 T T"], counts: np.ndarray) -> Float[np.ndarray, "T T"]:
    """The covariance, drawn towards its stationary part as far as best predicts other subjects.

    A rule in the number of curves would not do: one subject's nodes may be nearly alike.
    """
    first, second = scatters / np.maximum(counts, 1)[:, None, None]
    target = _stationary(first)

    def surprise(weight: float) -> float:
        factor = cho_factor((1 - weight) * first + weight * target)
        return 2 * np.log(factor[0].diagonal()).sum() + np.trace(cho_solve(factor, second))

    weight = min(_WEIGHTS, key=surprise)
    covariance = scatters.sum(axis=0) / counts.sum()
    return (1 - weight) * covariance + weight * _stationary(covariance)


def _stationary(covariance: Float[np.ndarray, "T T"]) -> Float[np.ndarray, "T T"]:
    points = len(covariance)
    lags = [np.trace(covariance, lag) / points for lag in range(points)]
    return toeplitz(lags) + 1e-6 * np.eye(points)


class Gaps:
    """The law of each curve's missing points given the rest, batched by their number."""

    def __init__(
        self, missing: Bool[np.ndarray, "N T"], precision: Float[np.ndarray, "T T"]
    ) -> None:
        self.precision = precision
        self.batches = []
        counts = missing.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            times = np.nonzero(missing[rows])[1].reshape(len(rows), count)
            covariance = np.linalg.inv(precision[times[:, :, None], times[:, None, :]])
            self.batches.append((rows[:, None], times, covariance))

    def fill(self, curves: Float[np.ndarray, "N T"], means: Float[np.ndarray, "*N T"]) -> None:
        """Move the gaps, in place, to their conditional means: one Newton step is exact."""
        slopes = (curves - means) @ self.precision
        for rows, times, covariance in self.batches:
            curves[rows, times] -= (covariance @ slopes[rows, times][:, :, None])[:, :, 0]

    def uncertainty(self, among: Bool[np.ndarray, " N"]) -> Float[np.ndarray, "T T"]:
        """The sum of some curves' conditional covariances."""
        points = len(self.precision)
        total = np.zeros(points**2)
        for rows, times, covariance in self.batches:
            own = among[rows[:, 0]]
            cells = times[own, :, None] * points + times[own, None, :]
            total += np.bincount(cells.ravel(), covariance[own].ravel(), points**2)
        return total.reshape(points, points)
