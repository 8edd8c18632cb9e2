"""Curves with times of their own, as splines whose coefficients share one Gaussian law.

This is the mixed model behind sparse FPCA (Rice and Wu 2001), with a mean curve for each node
and the covariance and the noise pooled over nodes.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.interpolate import BSpline

from jfgm.core.machine.memory import require_memory
from jfgm.projection.completion.pooling import learning_sample, unit_residuals

_MOST_SPLINES = 64
_STEPS, _CUT_STEPS = 30, 8
# Operations that a step of EM may take; a curve costs the cube of the number of splines.
_BUDGET = 2e8
# A component is kept if a typical curve shows it with this ratio of signal to noise.
_LEAST_SIGNAL = 0.5


class _Node(NamedTuple):
    """All that the model needs of one node's points; B is the splines at a curve's times."""

    gram: Float[np.ndarray, "n K K"]  # B'B
    moment: Float[np.ndarray, "n K"]  # B'y
    energy: float  # the sum of y'y
    points: int


def smooth_scattered(
    values: Float[np.ndarray, "n p m"], times: Float[np.ndarray, "n p m"]
) -> tuple[Float[np.ndarray, "n p T"], Float[np.ndarray, " T"]]:
    """Each curve's expectation on an even grid, NaN if it has no point; and that grid."""
    seen = ~np.isnan(values)
    present = seen.any(axis=2)
    start, stop = times[seen].min(), times[seen].max()
    unit = np.where(seen, (times - start) / ((stop - start) or 1), 0)
    typical = np.median(seen.sum(axis=2)[present])
    size = int(
        np.clip(min(6 * np.sqrt(typical), seen.sum(axis=(0, 2)).mean() / 4), 4, _MOST_SPLINES)
    )
    require_memory(
        8 * size * len(values) * (values.shape[2] + 4 * size + 8 * values.shape[1]),
        f"Smoothing the curves of {len(values)} subjects",
        "Use fewer subjects or time points.",
    )
    splines = BSpline(np.r_[0, 0, 0, np.linspace(0, 1, size - 2), 1, 1, 1], np.eye(size), 3)

    def summary(rows: np.ndarray, j: int) -> tuple[_Node, np.ndarray, float]:
        return _summarise(splines(unit[rows, j]), values[rows, j])

    sample = [summary(*run) for run in learning_sample(present, min(_BUDGET / size**3, 20_000))]
    loadings, noise = _learn([node for node, _, scale in sample if scale] or [sample[0][0]])
    # Twice as many times as splines show later stages that the curves are smooth.
    grid = np.linspace(0, 1, 2 * size)
    result = np.full((*present.shape, len(grid)), np.nan)
    for j in range(values.shape[1]):
        node, mean, scale = summary(present[:, j], j)
        correction, deviations, _ = _posterior(node, loadings, noise, np.zeros(size), rounds=8)
        result[present[:, j], j] = (mean + scale * (correction + deviations)) @ splines(grid).T
    return result, start + ((stop - start) or 1) * grid


def _summarise(
    design: Float[np.ndarray, "n m K"], values: Float[np.ndarray, "n m"]
) -> tuple[_Node, Float[np.ndarray, " K"], float]:
    """A node's statistics about a first mean curve, that mean, and the scale divided out."""
    seen = ~np.isnan(values)
    design = design * seen[:, :, None]
    gram = design.mT @ design
    mean = _fit_mean(gram, np.einsum("nmk,nm->k", design, np.nan_to_num(values)))
    residuals, scale = unit_residuals(values - design @ mean)
    moment = np.einsum("nmk,nm->nk", design, np.nan_to_num(residuals))
    return _Node(gram, moment, float(np.nansum(residuals**2)), int(seen.sum())), mean, scale


def _fit_mean(
    gram: Float[np.ndarray, "n K K"], moment: Float[np.ndarray, " K"]
) -> Float[np.ndarray, " K"]:
    # A slight penalty on slopes carries the mean across stretches without data.
    slopes = np.diff(np.eye(len(moment)), axis=0)
    return np.linalg.solve(gram.sum(axis=0) + 1e-3 * slopes.T @ slopes, moment)


def _posterior(
    node: _Node,
    loadings: Float[np.ndarray, "K r"],
    noise: float,
    mean: Float[np.ndarray, " K"],
    rounds: int,
) -> tuple[Float[np.ndarray, " K"], Float[np.ndarray, "n K"], Float[np.ndarray, "r r"]]:
    """A better mean, each curve's expected deviation from it, and the summed uncertainty."""
    information = loadings.T @ node.gram @ loadings / noise
    covariance = np.linalg.inv(information + np.eye(loadings.shape[1]))
    for _ in range(rounds):
        evidence = (node.moment - node.gram @ mean) @ loadings / noise
        deviations = (covariance @ evidence[:, :, None])[:, :, 0] @ loadings.T
        deviations -= deviations.mean(axis=0)
        rest = node.moment.sum(axis=0) - np.einsum("nkl,nl->k", node.gram, deviations)
        mean = _fit_mean(node.gram, rest)
    return mean, deviations, covariance.sum(axis=0)


def _learn(nodes: list[_Node]) -> tuple[Float[np.ndarray, "K r"], float]:
    """A root of the coefficients' covariance, cut to its clear components; the noise variance."""
    size = nodes[0].moment.shape[1]
    curves, points = sum(len(node.gram) for node in nodes), sum(node.points for node in nodes)
    typical = sum(node.gram.sum(axis=0) for node in nodes) / curves
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    loadings, noise = np.linalg.cholesky(np.exp(-5 * lags / size)), 0.1
    means = np.zeros((len(nodes), size))
    # Among few curves, noise alone shows components up to the Marchenko-Pastur edge.
    clear = _LEAST_SIGNAL + (1 + np.sqrt(size / max(curves - len(nodes), 1))) ** 2 - 1
    for step in range(_STEPS):
        scatter, misfit = np.zeros((size, size)), 0.0
        for node, mean in zip(nodes, means, strict=True):
            mean[:], deviations, uncertainty = _posterior(node, loadings, noise, mean, rounds=2)
            scatter += deviations.T @ deviations + loadings @ uncertainty @ loadings.T
            fitted = mean + deviations
            image = (node.gram @ fitted[:, :, None])[:, :, 0]
            misfit += node.energy + np.sum(fitted * (image - 2 * node.moment))
            misfit += noise * (len(node.gram) * len(uncertainty) - np.trace(uncertainty))
        noise = max(misfit / points, 1e-8)
        variances, directions = np.linalg.eigh(scatter / curves)
        loadings = directions * np.sqrt(np.maximum(variances, 0))
        signal, rotation = np.linalg.eigh(loadings.T @ typical @ loadings / noise)
        # Cut late, once the directions have settled: a direction that is cut cannot return.
        least = clear if step >= _STEPS - _CUT_STEPS else _LEAST_SIGNAL / 50
        loadings = loadings @ rotation[:, signal >= min(least, signal[-1])]
    return loadings, noise
