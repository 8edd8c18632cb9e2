"""Which components stand above a floor of white noise, as far as their variances alone show."""

import numpy as np
from jaxtyping import Bool, Float

from jfgm.inference.rules import Rules


def above_flat_floor(
    variances: Float[np.ndarray, " T"], kept: Bool[np.ndarray, " T"], rules: Rules
) -> Bool[np.ndarray, " T"] | None:
    """For a fixed basis from slow to fast, whose variances have no bias and little error."""
    logs = np.log(variances[kept])
    if len(logs) < max(rules.floor_components, 0.6 * len(kept)):
        return None
    earlier, later = np.array_split(logs[-max(len(logs) // 4, 4) :], 2)
    error = np.sqrt(np.mean(np.diff([*earlier, *later]) ** 2) / 2)
    by_chance = 3 * min(error, 0.2) / np.sqrt(len(later))
    if abs(np.median(earlier) - np.median(later)) > rules.flat_floor + by_chance:
        return None
    level = np.exp(np.median([*earlier, *later]) + 3 * error)
    return kept & (variances > max(level, rules.above_floor * np.exp(np.median(later))))


def above_noise_edge(
    variances: Float[np.ndarray, " T"],
    kept: Bool[np.ndarray, " T"],
    curves: int,
    rotated: int,
    rules: Rules,
) -> Bool[np.ndarray, " T"] | None:
    """For principal components, among which white noise ends at the Marchenko-Pastur edge.

    The noise is the longest run at the end of the `rotated` eigenvalues that respects that edge.
    """
    values = variances[:rotated][kept[:rotated]]
    if len(values) <= 0.6 * min(curves, rotated):
        return None  # noise-free or already smoothed curves
    for size in range(len(values) - max(2, len(values) // 4)):
        shorter, longer = sorted((rotated - size, max(curves - size, 1)))
        edge = rules.above_floor * (1 + np.sqrt(shorter / longer)) ** 2 * values[size:].mean()
        if values[size] <= edge:
            return kept & (variances > edge)
    return None
