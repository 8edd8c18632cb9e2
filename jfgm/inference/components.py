"""From curves in any units to standardised scores, with their number read off the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jfgm.core.errors import InputError

# Longer series are averaged in bins: the pooled covariance takes T^3 operations to decompose.
MOST_POINTS = 1024
# Eigenvalues below this share of the largest are rounding error.
_NUMERICAL_FLOOR = 1e-10
# Subjects and nodes differ in their noise, which widens its spectrum.
_EDGE_SLACK = 1.25
# Fewer scores than this cannot tell a subject's amplitude from chance.
_LEAST_FOR_AMPLITUDE = 40


class Components(NamedTuple):
    """Curves in the eigenbasis of their pooled covariance.

    Attributes:
        coordinates: centred, with each node scaled to unit variance; zero if it never varies.
        functions: the eigenfunctions, with mean square one.
        grid: the times at which `functions` is given.
        explained: each function's share of the variance.
        above_noise: how many eigenvalues stand above the noise, which may be more than K.
    """

    coordinates: Float[np.ndarray, "n p K"]
    functions: Float[np.ndarray, "T K"]
    grid: Float[np.ndarray, " T"]
    explained: Float[np.ndarray, " K"]
    above_noise: int


def centre(values: Float[np.ndarray, "n ..."]) -> Float[np.ndarray, "n ..."]:
    """Subtract the mean over subjects; what does not vary becomes exactly zero."""
    centred = values - values[:1]
    centred -= centred.mean(axis=0)
    return centred


def pooled_components(
    groups: Sequence[Float[np.ndarray, "_ p T"]], grid: Float[np.ndarray, " T"], *, most: int
) -> Components:
    """Centre each group of subjects, scale each node, and find `most` pooled components.

    Every observation counts equally, whatever the grid, so that white noise stays white.
    """
    centred = np.concatenate([_scaled(values) for values in groups])
    if len(grid) > MOST_POINTS:
        starts = np.arange(0, len(grid), -(-len(grid) // MOST_POINTS))
        widths = np.diff(starts, append=len(grid))
        centred = np.add.reduceat(centred, starts, axis=2) / np.sqrt(widths)
        grid = np.add.reduceat(grid, starts) / widths
    subjects, nodes, points = centred.shape
    rows = centred.reshape(-1, points)
    variances, functions = np.linalg.eigh(rows.T @ rows)
    if variances[-1] <= 0:
        raise InputError("All subjects have the same curves, so there is no variation to relate.")
    variances, functions = variances[::-1] / variances.sum(), functions[:, ::-1]
    rank = int((variances > _NUMERICAL_FLOOR * variances[0]).sum())
    curves = (subjects - len(groups)) * int(centred.any(axis=(0, 2)).sum())
    size = min(rank, most)
    functions = functions[:, :size]
    functions = functions * np.sign(functions[np.abs(functions).argmax(axis=0), np.arange(size)])
    return Components(
        coordinates=(rows @ functions).reshape(subjects, nodes, size),
        functions=functions * np.sqrt(points),
        grid=grid,
        explained=variances[:size],
        above_noise=count_above_noise(variances[:rank], curves, points),
    )


def _scaled(values: Float[np.ndarray, "n p T"]) -> Float[np.ndarray, "n p T"]:
    # Subtracting one subject first turns what does not vary into exact zeros.
    centred = values - values[:1]
    centred -= centred.mean(axis=0)
    # Dividing by the largest value first keeps squares from overflowing in extreme units.
    largest = np.maximum(centred.max(axis=(0, 2)), -centred.min(axis=(0, 2)))
    live = largest > 4 * np.finfo(float).eps * np.abs(values[0]).max(axis=1)
    centred /= np.where(live, largest, np.inf)[:, None]
    power = np.einsum("npt,npt->p", centred, centred) / len(centred)
    centred /= np.sqrt(np.where(live, power, 1))[:, None]
    return centred


def count_above_noise(variances: Float[np.ndarray, " rank"], curves: int, points: int) -> int:
    """How many of a covariance's positive eigenvalues, largest first, exceed those of the noise.

    The eigenvalues of white noise end at the Marchenko-Pastur edge. The noise is the longest
    tail of the spectrum that respects that edge. Where no tail stands apart, everything counts.
    """
    rank = len(variances)
    if rank <= min(curves, points) // 2:
        # Noise-free or already smoothed curves.
        return rank
    for size in range(rank - max(2, rank // 8)):
        shorter, longer = sorted((points - size, curves - size))
        edge = _EDGE_SLACK * (1 + np.sqrt(shorter / longer)) ** 2
        level = variances[size:].mean()
        if rank > 64:
            # Noise that is not white has no flat tail, but still holds the median.
            level = max(level, np.median(variances))
        if variances[size] <= edge * level:
            return size or rank
    return rank


def own_components(
    coordinates: Float[np.ndarray, "n p K"], size: int
) -> Float[np.ndarray, "n p M"]:
    """The scores of each node on its own `size` leading principal components."""
    by_node = coordinates.transpose(1, 0, 2)
    _, rotations = np.linalg.eigh(by_node.mT @ by_node)
    return (by_node @ rotations[:, :, : -size - 1 : -1]).transpose(1, 0, 2)


def smoothest_directions(functions: Float[np.ndarray, "T K"]) -> Float[np.ndarray, "K K"]:
    """The rotation that orders the span of orthonormal `functions` from smooth to rough."""
    slopes = np.diff(functions, axis=0)
    return np.linalg.eigh(slopes.T @ slopes)[1]


def standardise(scores: Float[np.ndarray, "n p M"], *, ranks: bool) -> Float[np.ndarray, "n p M"]:
    """Give every score mean zero and variance one; a component that a node lacks stays zero.

    With `ranks`, subjects are first brought to one amplitude and scores made normal.
    """
    scores = scores - scores.mean(axis=0)
    variances = np.mean(scores**2, axis=0)
    present = variances > _NUMERICAL_FLOOR * variances.max(axis=1, keepdims=True)
    if ranks:
        scores = normal_scores(level_subjects(scores * present / np.sqrt(variances + 1e-300)))
        scores -= scores.mean(axis=0)
        variances = np.mean(scores**2, axis=0)
    return scores * (present / np.sqrt(np.where(present, variances, 1)))


def level_subjects(scores: Float[np.ndarray, "n p M"]) -> Float[np.ndarray, "n p M"]:
    """Divide each subject by its amplitude, which leaves every linear relation as it was.

    Otherwise a few large subjects decide every correlation, and their ranks are extreme together.
    """
    live = scores.any(axis=(0, 2))
    if scores.any(axis=0).sum() < _LEAST_FOR_AMPLITUDE:
        return scores
    # Small subjects are scaled up, and so would be the error of a mean that large ones dominate.
    centred = scores - np.median(scores, axis=0)
    power = np.mean(centred[:, live] ** 2, axis=2) + _NUMERICAL_FLOOR**2
    power = np.median(power / np.median(power, axis=0), axis=1)
    return centred / np.sqrt(np.maximum(power, 1e-3))[:, None, None]


def normal_scores(scores: Float[np.ndarray, "n p M"]) -> Float[np.ndarray, "n p M"]:
    """Replace each score by the normal quantile of its rank among subjects; ties share a rank."""
    subjects = len(scores)
    order = np.argsort(scores, axis=0)
    ordered = np.take_along_axis(scores, order, axis=0)
    # Equal curves can differ by rounding once they are projected.
    rises = np.diff(ordered, axis=0) > 1e-12 * (ordered[-1] - ordered[0])
    place = np.arange(subjects)[:, None, None]
    ends = np.ones_like(rises[:1])
    first = np.maximum.accumulate(np.where(np.concatenate([ends, rises]), place, 0))
    last = np.where(np.concatenate([rises, ends]), place, subjects)
    last = np.minimum.accumulate(last[::-1])[::-1]
    quantiles = _normal_quantiles(np.arange(2 * subjects - 1) / 2, subjects)
    result = np.empty_like(scores)
    np.put_along_axis(result, order, quantiles[first + last], axis=0)
    return result


def looks_gaussian(scores: Float[np.ndarray, "n p M"]) -> bool:
    """Whether standardised scores pass Shapiro-Francia tests, singly and node by node.

    Too few subjects to show a heavy tail count as a failure.
    """
    subjects = len(scores)
    present = scores.any(axis=0)
    if subjects < 30:
        return False
    quantiles = _normal_quantiles(np.arange(subjects), subjects)
    fit = np.tensordot(quantiles, np.sort(scores, axis=0), 1) ** 2
    misfit = np.maximum(1 - fit / (subjects * quantiles @ quantiles), 1e-12)
    # Royston's normal approximation to log(1 - W').
    log_n = np.log(subjects)
    mean = -1.2725 + 1.0521 * (np.log(log_n) - log_n)
    spread = 1.0308 - 0.26758 * (np.log(log_n) + 2 / log_n)
    single = np.where(present, (np.log(misfit) - mean) / spread, 0)
    by_node = single.sum(axis=1) / np.sqrt(np.maximum(present.sum(axis=1), 1))
    return all(z.max() < -special.ndtri(1e-3 / z.size) for z in (single, by_node))


def _normal_quantiles(places: Float[np.ndarray, " k"], subjects: int) -> Float[np.ndarray, " k"]:
    return special.ndtri((places + 0.625) / (subjects + 0.25))
