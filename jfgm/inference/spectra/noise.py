"""Which bins carry signal, and which hold only white measurement noise.

A noisy neighbour does not screen a node off from the next, so noise makes false edges. White noise
adds the same covariance to every component: it is measured in the weak ones, the floor, and
subtracted from the rest. These choices are made on the host. Noise of any other spectrum is left
to `regression.own_noise`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jfgm.inference.algebra import as_correlation
from jfgm.inference.rules import Rules
from jfgm.inference.spectra.bands import Bins


class Split(NamedTuple):
    """The bins that are `signal`, and the `floor` whose covariance is subtracted from them."""

    signal: tuple[int, ...]
    floor: tuple[int, ...]


def split_bins(
    bins: Bins,
    above_noise: Bool[np.ndarray, " T"] | None,
    samples: float,
    has_edges: Callable[[Bool[np.ndarray, " F"]], bool],
    subtract: bool | None,
    rules: Rules,
) -> Split:
    """Split the bins, given the components that stand above a flat floor (None if there is none).

    `has_edges` says whether some bins' correlations are more than hidden signals.
    """
    used = bins.counts > 0
    everything = Split(_places(used), ())
    if above_noise is None or bins.counts.sum() < rules.floor_components:
        return everything
    floor = used & ~np.isin(np.arange(len(used)), bins.labels[above_noise])
    if not floor.any():
        return everything
    level = np.average(bins.variances[floor], weights=bins.counts[floor])
    if bins.variances[floor][0] < level / 2:
        # What a filter took out says nothing of the noise.
        floor &= bins.variances > level / rules.above_floor
    signal = used & ~floor & (bins.variances > rules.above_floor * level)
    white = np.tensordot(bins.counts * floor, bins.covariances, 1)
    if not _stands_out(bins, signal, level, rules) or (
        are_correlated(white, samples * bins.counts[floor].sum(), rules) and has_edges(floor)
    ):
        return everything
    return Split(_places(signal), () if subtract is False else _places(floor))


def _stands_out(bins: Bins, signal: Bool[np.ndarray, " F"], level: float, rules: Rules) -> bool:
    """Among white curves, a few bins rise a little above the others by chance."""
    return bool((bins.variances[signal] > rules.above_floor**2 * level).any())


def are_correlated(covariance: Float[np.ndarray, "p p"], rows: float, rules: Rules) -> bool:
    """Whether some pair's correlation is neither negligible nor chance."""
    sizes = abs(as_correlation(covariance)[np.triu_indices(len(covariance), 1)])
    return _exceeds(sizes, rows, rules)


def must_stay_correlated(
    covariance: Float[np.ndarray, "p p"], rows: float, signals: int, rules: Rules
) -> bool:
    """True only if the nodes `are_correlated` after any `signals` hidden signals are removed.

    Two sets of k = 2 signals + 1 nodes each have a combination that the signals do not reach, and
    these two correlate by at least the sets' least canonical correlation. If no pair were left
    above t, they would correlate by at most ``k t / (1 - (k - 1) t)``.
    """
    nodes, size = len(covariance), 2 * signals + 1
    if 2 * size > nodes:
        return False
    correlations = as_correlation(covariance).astype(float)
    sizes, pairs = abs(correlations) - 2 * np.eye(nodes), []
    for _ in range(size):  # the strongest pairs that share no node
        pairs.append(pair := [*np.unravel_index(sizes.argmax(), sizes.shape)])
        sizes[pair] = sizes[:, pair] = -1
    one, other = np.transpose(pairs)
    # The ridge, for sets that are collinear, can only lower a canonical correlation.
    left, right = (
        np.linalg.inv(np.linalg.cholesky(correlations[np.ix_(own, own)] + 1e-3 * np.eye(size)))
        for own in (one, other)
    )
    least = np.linalg.norm(left @ correlations[np.ix_(one, other)] @ right.T, -2)
    limit = _largest_uncorrelated(nodes * (nodes - 1) // 2, rows, rules)
    return bool(least * (1 - (size - 1) * limit) > size * limit)


def _exceeds(sizes: Float[np.ndarray, " pairs"], rows: float, rules: Rules) -> bool:
    return bool(sizes.max() > _largest_uncorrelated(len(sizes), rows, rules))


def _largest_uncorrelated(pairs: int, rows: float, rules: Rules) -> float:
    by_chance = -special.ndtri(0.005 / pairs) / np.sqrt(rows)
    return max(by_chance, rules.negligible_correlation)


def faded_floor(bins: Bins, samples: float, asked: bool, rules: Rules) -> Split | None:
    """The last quarter of the bins as a floor, if the correlations fade as white noise makes them.

    Noise of variance s leaves a bin the share ``1 - s / variance`` of every correlation. That must
    fit the strong pairs better than no fading does, and better than a coupling that just stops.
    A floor that was `asked` for needs no such evidence.
    """
    used, nodes = bins.counts > 0, bins.covariances.shape[1]
    floor = used & (np.cumsum(bins.counts) > 0.75 * bins.counts.sum())
    weakest = np.average(bins.variances[floor], weights=bins.counts[floor])
    signal = used & ~floor & (bins.variances > rules.above_floor * weakest)
    if asked and signal.any():
        return Split(_places(signal), _places(floor))
    if bins.counts.sum() < rules.floor_components or not _stands_out(bins, signal, weakest, rules):
        return None
    either = signal | floor
    counts, correlations = bins.counts[either], as_correlation(bins.covariances[either])
    values = correlations[:, *np.triu_indices(nodes, 1)]

    def explained(shares: Float[np.ndarray, "K F"]) -> float:
        squares = samples * ((shares * counts[None]) @ values) ** 2 / (shares**2 @ counts)[:, None]
        strongest = np.sort(np.maximum(squares - rules.edge_cost, 0), axis=1)[:, -nodes:]
        return float(strongest.sum(axis=1).max())

    levels = np.linspace(0, weakest, 11)[:, None]
    line = explained(np.maximum(1 - levels / bins.variances[either][None], rules.least_signal))
    steps = np.tri(len(counts))
    stops = explained(steps[:: -max(len(steps) // 16, 1)])
    if line < max(stops, rules.least_fading * explained(steps[-1:])) + rules.edge_cost:
        return None
    white, rest = (abs(np.average(values, 0, counts * each[either])) for each in (floor, signal))
    # Nodes may share noise, but a floor whose pattern is not the signal's has edges of its own.
    top = np.argsort(-rest)[:nodes]
    other = np.sum((white[top] - white[top] @ rest[top] / (rest[top] @ rest[top]) * rest[top]) ** 2)
    if other > rules.floor_pattern * rest[top] @ rest[top]:
        return None
    if _exceeds(white - rest, samples * bins.counts[floor].sum() / 4, rules):
        return None
    return Split(_places(signal), _places(floor))


def _places(mask: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())
