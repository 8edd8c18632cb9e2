"""Which bands carry signal, and which hold only white measurement noise.

A noisy neighbour does not screen a node off from the next, so noise makes false edges. White noise
adds the same covariance to every component: it is measured in the weak ones, the tail, and
subtracted from the rest. These choices are made on the host.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jfgm.inference.bands import Bands
from jfgm.inference.stage import TINY, as_correlation, least_eigenvalue

# Fewer components cannot show a flat tail.
_LEAST_COMPONENTS = 12
# A band is signal if it has this many times the tail's variance. Subjects and nodes differ in
# their noise, which widens its spectrum by about as much.
_ABOVE = 1.25
# The spectrum of an autoregression with a coefficient of 0.3 or more falls by more than this
# between its last two eighths.
_FLAT = 0.05
# Noise that is correlated less than this between two nodes counts as uncorrelated.
_NEGLIGIBLE = 0.05
# Correlations that fade are noise's doing if noise explains this share of their differences
# between bands. The tail must keep less than this share of them.
_EXPLAINED, _FADED = 2 / 3, 0.8
# What is left in the tail may differ from the signal's pattern by this share of its square.
_OWN = 0.1
# A line explains at most three quarters of what a true step does.
_AS_WELL = 0.85


class Split(NamedTuple):
    """The bands that are tested, and those whose covariance is subtracted from them as noise."""

    signal: tuple[int, ...]
    tail: tuple[int, ...]


def split_bands(
    bands: Bands,
    above_noise: Bool[np.ndarray, " T"] | None,
    samples: float,
    has_edges: Callable[[Bool[np.ndarray, " F"]], bool],
    subtract: bool | None,
) -> Split:
    """Split the bands, given the components that stand above a flat tail (None if there is none).

    `has_edges` says whether some bands' correlations are more than hidden signals.
    """
    used = bands.counts > 0
    everything = Split(_places(used), ())
    if bands.counts.sum() < _LEAST_COMPONENTS and not subtract:
        return everything
    if above_noise is None:
        tail = used & (np.cumsum(bands.counts) > 0.75 * bands.counts.sum())
    else:
        tail = used & ~np.isin(np.arange(len(used)), bands.labels[above_noise])
    if not tail.any():
        return everything
    level = np.average(bands.variances[tail], weights=bands.counts[tail])
    if above_noise is not None and bands.variances[tail][0] < level / 2:
        tail &= bands.variances > level / _ABOVE  # what a filter took out says nothing of the noise
    signal = used & ~tail & (bands.variances > _ABOVE * level)
    if not signal.any():
        return everything
    split = Split(_places(signal), _places(tail))
    if subtract:
        return split
    white = np.tensordot(bands.counts * tail, bands.covariances, 1)
    correlated = are_correlated(white, samples * bands.counts[tail].sum())
    if above_noise is not None and not (correlated and has_edges(tail)):
        return split if subtract is None else Split(split.signal, ())
    return split if subtract is None and _fades_as_by_noise(bands, signal, tail) else everything


def above_flat_tail(variances: Float[np.ndarray, " T"], kept: np.ndarray) -> np.ndarray | None:
    """For a fixed basis from slow to fast, whose variances have no bias and little error."""
    logs = np.log(variances[kept])
    if len(logs) < max(_LEAST_COMPONENTS, 0.6 * len(kept)):
        return None
    earlier, later = np.array_split(logs[-max(len(logs) // 4, 4) :], 2)
    error = np.sqrt(np.mean(np.diff([*earlier, *later]) ** 2) / 2)
    if abs(np.median(earlier) - np.median(later)) > _FLAT + 3 * min(error, 0.2) / np.sqrt(
        len(later)
    ):
        return None
    level = np.exp(np.median([*earlier, *later]) + 3 * error)
    return kept & (variances > max(level, _ABOVE * np.exp(np.median(later))))


def above_noise_edge(
    variances: Float[np.ndarray, " T"], kept: np.ndarray, curves: int, rotated: int
) -> np.ndarray | None:
    """For principal components, among which white noise ends at the Marchenko-Pastur edge.

    The noise is the longest tail of the `rotated` eigenvalues that respects that edge.
    """
    values = variances[:rotated][kept[:rotated]]
    if len(values) <= 0.6 * min(curves, rotated):
        return None  # noise-free or already smoothed curves
    for size in range(len(values) - max(2, len(values) // 4)):
        shorter, longer = sorted((rotated - size, max(curves - size, 1)))
        edge = _ABOVE * (1 + np.sqrt(shorter / longer)) ** 2 * values[size:].mean()
        if values[size] <= edge:
            return kept & (variances > edge)
    return None


def are_correlated(covariance: Float[np.ndarray, "p p"], rows: float) -> bool:
    """Whether some pair's correlation is neither negligible nor chance."""
    sizes = np.abs(as_correlation(covariance)[np.triu_indices(len(covariance), 1)])
    by_chance = -special.ndtri(0.005 / len(sizes)) / np.sqrt(rows)
    return bool(sizes.max() > max(by_chance, _NEGLIGIBLE))


def _fades_as_by_noise(bands: Bands, signal: np.ndarray, tail: np.ndarray) -> bool:
    """Under white noise, a band's correlation is a straight line in the inverse of its variance."""
    used, nodes = signal | tail, bands.covariances.shape[1]
    first, second = np.triu_indices(nodes, 1)
    strong = np.tensordot(bands.counts * signal * bands.variances, bands.covariances, 1)
    top = np.argsort(-np.abs(strong[first, second]))[:nodes]
    values = bands.covariances[:, first[top], second[top]][used].astype(float)
    counts, inverse = bands.counts[used], 1 / bands.variances[used]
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
    faded = means + slopes * np.average(centred[tail[used]], weights=counts[tail[used]])
    kept = faded @ clear / (clear @ clear + TINY)
    return bool(
        explained > max(6 * error, _EXPLAINED * (excess - 2 * error * np.sqrt(len(counts))))
        and kept < _FADED
        and _fits_beneath(bands, signal, tail)
        # Noise only weakens the signal's correlations, and has none of its own.
        and np.sum((faded - kept * clear) ** 2) < _OWN * clear @ clear
        and explained > _AS_WELL * step
        # A line through a step overshoots zero, which noise never does.
        and (means + slopes * centred.max()) @ clear > -_OWN * clear @ clear
    )


def _fits_beneath(bands: Bands, signal: np.ndarray, tail: np.ndarray) -> bool:
    """Whether every combination of nodes varies more in the signal than in the tail."""
    weights = bands.counts * bands.variances
    weights = weights * (
        signal / bands.counts[signal].sum() - _ABOVE * tail / bands.counts[tail].sum()
    )
    excess = np.tensordot(weights, bands.covariances, 1)
    # A combination that a reference has emptied is zero in both, up to rounding.
    return bool(least_eigenvalue(excess[None])[0] > -0.01 * np.trace(excess) / len(excess))


def _places(mask: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())
