"""Which bins carry signal, and which hold only white measurement noise.

A noisy neighbour does not screen a node off from the next, so noise makes false edges. White noise
adds the same covariance to every component: it is measured in the weak ones, the floor, and
subtracted from the rest. These choices are made on the host.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jfgm.inference.algebra import TINY, as_correlation, least_eigenvalue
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
    if bins.counts.sum() < rules.floor_components and not subtract:
        return everything
    if above_noise is None:
        floor = used & (np.cumsum(bins.counts) > 0.75 * bins.counts.sum())
    else:
        floor = used & ~np.isin(np.arange(len(used)), bins.labels[above_noise])
    if not floor.any():
        return everything
    level = np.average(bins.variances[floor], weights=bins.counts[floor])
    if above_noise is not None and bins.variances[floor][0] < level / 2:
        floor &= (
            bins.variances > level / rules.above_floor
        )  # what a filter took out says nothing of the noise
    signal = used & ~floor & (bins.variances > rules.above_floor * level)
    if not signal.any():
        return everything
    split = Split(_places(signal), _places(floor))
    if subtract:
        return split
    white = np.tensordot(bins.counts * floor, bins.covariances, 1)
    correlated = are_correlated(white, samples * bins.counts[floor].sum(), rules)
    if above_noise is not None and not (correlated and has_edges(floor)):
        return split if subtract is None else Split(split.signal, ())
    fades = subtract is None and _fades_as_by_noise(bins, signal, floor, rules)
    return split if fades else everything


def are_correlated(covariance: Float[np.ndarray, "p p"], rows: float, rules: Rules) -> bool:
    """Whether some pair's correlation is neither negligible nor chance."""
    sizes = np.abs(as_correlation(covariance)[np.triu_indices(len(covariance), 1)])
    by_chance = -special.ndtri(0.005 / len(sizes)) / np.sqrt(rows)
    return bool(sizes.max() > max(by_chance, rules.negligible_correlation))


def _fades_as_by_noise(bins: Bins, signal: np.ndarray, floor: np.ndarray, rules: Rules) -> bool:
    """Under white noise, a bin's correlation is a straight line in the inverse of its variance."""
    used, nodes = signal | floor, bins.covariances.shape[1]
    first, second = np.triu_indices(nodes, 1)
    strong = np.tensordot(bins.counts * signal * bins.variances, bins.covariances, 1)
    top = np.argsort(-np.abs(strong[first, second]))[:nodes]
    values = bins.covariances[:, first[top], second[top]][used].astype(float)
    counts, inverse = bins.counts[used], 1 / bins.variances[used]
    if len(counts) < 6 or signal.sum() < 3:
        return False
    steps = np.diff(values, axis=0) ** 2 / (1 / counts[1:] + 1 / counts[:-1])[:, None]
    chance = steps.sum() / (len(counts) - 1)
    means = counts @ values / counts.sum()
    centred = inverse - counts @ inverse / counts.sum()
    slopes = (counts * centred) @ values / (counts @ centred**2)
    explained = (counts @ centred**2) * np.sum(slopes**2) - chance
    excess = np.sum(counts @ (values - means[None]) ** 2) - (len(counts) - 1) * chance
    # Coupling that stops at some frequency falls too, but in one step.
    before = np.cumsum(counts)[:-1]
    sums = np.cumsum(counts[:, None] * (values - means[None]), axis=0)[:-1]
    step = np.max(np.sum(sums**2, axis=1) / (before * (1 - before / counts.sum()))) - chance
    error = chance * np.sqrt(2 / len(top))
    clear = means + slopes * centred.min()
    faded = means + slopes * np.average(centred[floor[used]], weights=counts[floor[used]])
    kept = faded @ clear / (clear @ clear + TINY)
    return bool(
        explained
        > max(6 * error, rules.fading_explained * (excess - 2 * error * np.sqrt(len(counts))))
        and kept < rules.fading_kept
        and _fits_beneath(bins, signal, floor, rules)
        # Noise only weakens the signal's correlations, and has none of its own.
        and np.sum((faded - kept * clear) ** 2) < rules.floor_pattern * clear @ clear
        and explained > rules.line_against_step * step
        # A line through a step overshoots zero, which noise never does.
        and (means + slopes * centred.max()) @ clear > -rules.floor_pattern * clear @ clear
    )


def _fits_beneath(bins: Bins, signal: np.ndarray, floor: np.ndarray, rules: Rules) -> bool:
    """Whether every combination of nodes varies more in the signal than in the floor."""
    weights = bins.counts * bins.variances
    weights = weights * (
        signal / bins.counts[signal].sum() - rules.above_floor * floor / bins.counts[floor].sum()
    )
    excess = np.tensordot(weights, bins.covariances, 1)
    # A combination that a reference has emptied is zero in both, up to rounding.
    return bool(least_eigenvalue(excess[None])[0] > -0.01 * np.trace(excess) / len(excess))


def _places(mask: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())
