"""Curves that are missing whole.

Putting a node's mean curve in their place would give false edges between nodes that are missing
in the same subjects: those subjects would pass for evidence, and would break the nodes' ties to
their common neighbours. So each is drawn by chained equations: a regression on the subject's
clearly related nodes, plus the residual of another subject.
"""

import numpy as np
from jaxtyping import Bool, Float

_SWEEPS = 5
_MOST_PREDICTORS = 12


def draw_absent(
    values: Float[np.ndarray, "n p T"], present: Bool[np.ndarray, "n p"]
) -> Float[np.ndarray, "n p T"]:
    """Replace the curves that are not `present`. The draws are the same in every call."""
    if present.all():
        return values
    subjects, nodes, points = values.shape
    means = np.where(present[:, :, None], values, 0).sum(axis=0) / present.sum(axis=0)[:, None]
    curves = np.where(present[:, :, None], values - means, 0).swapaxes(0, 1).copy()
    rows = curves.reshape(nodes, -1)
    spread = np.sqrt(np.sum(rows**2, axis=1) / present.sum(axis=0))
    spread[spread < 1e-12] = 0
    rows /= np.where(spread > 0, spread, np.inf)[:, None]
    width = _effective_points(curves.reshape(-1, points))
    random = np.random.default_rng(0)
    lacking = np.flatnonzero(~present.all(axis=0))
    for j in lacking:
        curves[j, ~present[:, j]] = _donated(curves[j, present[:, j]], subjects, random)
    gram = rows @ rows.T
    for j in np.tile(lacking, _SWEEPS):
        known = present[:, j]
        drawn = curves[:, ~known].reshape(nodes, -1)
        chosen, slopes = _regress(gram - drawn @ drawn.T, j, (known.sum() - 1) * width)
        expected = np.tensordot(slopes, curves[chosen], 1)
        residuals = curves[j, known] - expected[known]
        curves[j, ~known] = expected[~known] + _donated(residuals, subjects, random)
        gram[j] = gram[:, j] = rows @ rows[j]
    return np.where(present[:, :, None], values, curves.swapaxes(0, 1) * spread[:, None] + means)


def _donated(
    pool: Float[np.ndarray, "k T"], subjects: int, random: np.random.Generator
) -> np.ndarray:
    """Rows of the pool for the subjects outside it, none twice while others are unused."""
    return pool[random.permutation(np.resize(random.permutation(len(pool)), subjects - len(pool)))]


def _effective_points(curves: Float[np.ndarray, "N T"]) -> float:
    """How many independent values a curve is worth in a correlation taken over time."""
    sample = curves[:: 1 + len(curves) // 2000]
    scatter = sample.T @ sample if sample.shape[1] < len(sample) else sample @ sample.T
    return float(np.trace(scatter) ** 2 / np.sum(scatter**2)) if scatter.any() else 1.0


def _regress(
    gram: Float[np.ndarray, "p p"], target: int, samples: float
) -> tuple[list[int], Float[np.ndarray, " k"]]:
    """Forward selection that stops at the largest gain which chance would give."""
    chosen: list[int] = []
    variances, products = gram.diagonal().copy(), gram[target].copy()
    floor = 1e-9 * variances.max()
    factors = np.zeros((0, len(gram)))
    while len(chosen) < min(_MOST_PREDICTORS, samples / 10) and variances[target] > floor:
        gains = products**2 / np.where(variances > floor, variances, np.inf)
        gains[target] = 0
        best = int(gains.argmax())
        if samples * gains[best] <= (2 * np.log(len(gram)) + 4) * variances[target]:
            break
        factor = (gram[best] - factors[:, best] @ factors) / np.sqrt(variances[best])
        factors = np.vstack([factors, factor])
        variances -= factor**2
        products -= factor * factor[target]
        chosen.append(best)
    return chosen, np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen, target])
