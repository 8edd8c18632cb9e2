"""Curves that are missing whole.

Putting a node's mean curve in their place would give false edges between nodes that are missing
in the same subjects: those subjects would pass for evidence, and would break the nodes' ties to
their common neighbours. So each is drawn by chained equations: a regression on the subject's
clearly related nodes, plus the residual of another subject.
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jfgm.core import pca
from jfgm.core.refit import solve_ridge

_SWEEPS = 5
_MOST_PREDICTORS = 12
# The chance that any node gets an unrelated predictor.
_FALSE_PREDICTORS = 0.005
_MOST_COMPONENTS = 128


def draw_absent(
    values: Float[np.ndarray, "n p T"], present: Bool[np.ndarray, "n p"]
) -> Float[np.ndarray, "n p T"]:
    """Replace the curves that are not `present`. The draws are the same in every call."""
    if present.all():
        return values
    subjects, nodes, _ = values.shape
    means = np.where(present[:, :, None], values, 0).sum(axis=0) / present.sum(axis=0)[:, None]
    curves = np.where(present[:, :, None], values - means, 0).swapaxes(0, 1)
    spread = np.sqrt(np.sum(curves**2, axis=(1, 2)) / present.sum(axis=0))
    spread[spread < 1e-12] = 0
    curves = curves / np.where(spread > 0, spread, np.inf)[:, None, None]
    basis, width = _components(curves.swapaxes(0, 1)[present])
    random = np.random.default_rng(0)
    lacking = np.flatnonzero(~present.all(axis=0))
    for j in lacking:
        curves[j, ~present[:, j]] = _donated(curves[j, present[:, j]], subjects, random)
    scores = np.ascontiguousarray(curves @ basis.T)
    rows = scores.reshape(nodes, -1)
    gram = rows @ rows.T
    # The draws repeat whatever relation they are given, so it must not be one of chance.
    least = special.chdtri(1, _FALSE_PREDICTORS / (len(lacking) * nodes)) / width
    for j in np.tile(lacking, _SWEEPS):
        known = present[:, j]
        drawn = scores[:, ~known].reshape(nodes, -1)
        chosen = _predictors(gram - drawn @ drawn.T, j, known.sum(), least)
        expected = _predicted(scores[chosen].T, scores[j].T, known).T @ basis
        residuals = curves[j, known] - expected[known]
        curves[j, ~known] = expected[~known] + _donated(residuals, subjects, random)
        scores[j] = curves[j] @ basis.T
        gram[j] = gram[:, j] = rows @ rows[j]
    return np.where(present[:, :, None], values, curves.swapaxes(0, 1) * spread[:, None] + means)


def _donated(
    pool: Float[np.ndarray, "k T"], subjects: int, random: np.random.Generator
) -> np.ndarray:
    """Rows of the pool for the subjects outside it, none twice while others are unused."""
    return pool[random.permutation(np.resize(random.permutation(len(pool)), subjects - len(pool)))]


def _components(curves: Float[np.ndarray, "N T"]) -> tuple[Float[np.ndarray, "K T"], float]:
    """Pooled components, and how many independent values a curve is worth in a correlation."""
    variances, basis = map(np.asarray, pca.from_samples(curves[:: 1 + len(curves) // 1000]))
    width = np.sum(variances) ** 2 / np.sum(variances**2) if variances.any() else 1
    return basis.T[:_MOST_COMPONENTS], float(width)


def _predicted(
    design: Float[np.ndarray, "K n k"],
    target: Float[np.ndarray, "K n"],
    known: Bool[np.ndarray, " n"],
) -> Float[np.ndarray, "K n"]:
    """One regression a component: nodes that share their signal do not share their noise."""
    design = design - design[:, known].mean(axis=1, keepdims=True)
    seen = design[:, known]
    return (design @ solve_ridge(seen.mT @ seen, target[:, None, known] @ seen, 1e-12).mT)[:, :, 0]


def _predictors(
    gram: Float[np.ndarray, "p p"], target: int, subjects: int, least: float
) -> list[int]:
    """Forward selection while `subjects` times the squared partial correlation exceeds `least`."""
    chosen: list[int] = []
    variances, products = gram.diagonal().copy(), gram[target].copy()
    floor = 1e-9 * variances.max()
    factors = np.zeros((0, len(gram)))
    while len(chosen) < min(_MOST_PREDICTORS, subjects // 5) and variances[target] > floor:
        gains = products**2 / np.where(variances > floor, variances, np.inf)
        gains[target] = 0
        best = int(gains.argmax())
        if (subjects - 1) * gains[best] <= least * variances[target]:
            break
        factor = (gram[best] - factors[:, best] @ factors) / np.sqrt(variances[best])
        factors = np.vstack([factors, factor])
        variances -= factor**2
        products -= factor * factor[target]
        chosen.append(best)
    return chosen
