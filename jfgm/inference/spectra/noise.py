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
    if not signal.any() or (
        are_correlated(white, samples * bins.counts[floor].sum(), rules) and has_edges(floor)
    ):
        return everything
    return Split(_places(signal), () if subtract is False else _places(floor))


def are_correlated(covariance: Float[np.ndarray, "p p"], rows: float, rules: Rules) -> bool:
    """Whether some pair's correlation is neither negligible nor chance."""
    sizes = np.abs(as_correlation(covariance)[np.triu_indices(len(covariance), 1)])
    by_chance = -special.ndtri(0.005 / len(sizes)) / np.sqrt(rows)
    return bool(sizes.max() > max(by_chance, rules.negligible_correlation))


def _places(mask: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())
