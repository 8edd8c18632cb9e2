"""Whether a constant is data, as a day without rain is, or an empty parcel or a blanked volume."""

import numpy as np
from jaxtyping import Bool, Float

# A node rests at a value if its other curves stay on it for this share of their steps.
_RESTING = 0.02
# A node that is flat at its floor in this share of the subjects is so by nature.
_OFTEN = 0.1
# Curves that come to rest at zero do so gradually, and have less of their power beside it.
_JUMP = 0.1
# A scan may hold a time point of zeros by this chance, judged by how often its nodes are zero.
_BY_CHANCE = 1e-4


def censored_times(scan: Float[np.ndarray, "p T"]) -> Bool[np.ndarray, " T"]:
    """The points that were blanked at every node, as pipelines do where the head moved."""
    none = np.zeros(scan.shape[1], bool)
    if (np.abs(scan[0]) > 0).all():
        return none
    live = scan[np.fmax.reduce(scan, axis=1) > np.fmin.reduce(scan, axis=1)]
    blank = (2 * np.sum(live == 0, axis=0) > len(live)) & (np.nan_to_num(live) == 0).all(axis=0)
    if not blank.any() or len(live) < 2:
        return none
    rest = np.nan_to_num(live[:, ~blank] / np.nanmax(np.abs(live), axis=1, keepdims=True))
    zeros = np.mean(live[:, ~blank] == 0)
    beside = np.convolve(blank, [1, 0, 1])[1:-1][~blank] > 0
    jumps = np.mean(rest[:, beside] ** 2) > _JUMP * np.mean(rest**2)
    rare = zeros < _RESTING and zeros ** len(live) * len(blank) < _BY_CHANCE
    return blank if jumps and rare else none


def flat_data(
    values: Float[np.ndarray, "n p T"],
    flat: Bool[np.ndarray, "n p"],
    levels: Float[np.ndarray, "n p"],
    choice: str | None,
) -> Bool[np.ndarray, "n p"]:
    """Which of the `flat` curves, at those `levels`, are data."""
    kept = np.zeros_like(flat)
    if choice == "missing" or not flat.any():
        return kept
    live = ~flat & ~np.isnan(levels)
    for node in np.flatnonzero(flat.any(axis=0)):
        own = flat[:, node]
        distinct = np.unique(levels[own, node])
        if choice == "keep":
            kept[:, node] = own & (live[:, node].any() or len(distinct) > 1 or len(own) == 1)
        elif live[:, node].any():
            others = values[live[:, node], node]
            # Volumes that were blanked at every node show nothing about this one.
            blanked = (others == values[live[:, node], node - 1]) & (
                others == values[live[:, node], (node + 1) % flat.shape[1]]
            )
            others = np.where(blanked & (flat.shape[1] > 8), np.nan, others)
            for level in distinct:
                at = own & (levels[:, node] == level)
                kept[at, node] = _rests(others, level) or (
                    at.mean() >= _OFTEN and _is_bound(others, level)
                )
    return kept


def _rests(curves: Float[np.ndarray, "n T"], level: float) -> bool:
    at = curves == level
    return bool((at[:, 1:] & at[:, :-1]).mean() >= _RESTING)


def _is_bound(curves: Float[np.ndarray, "n T"], level: float) -> bool:
    """Whether the curves lie on one side of the level, and most come close to it."""
    distances = np.fmin.reduce(np.abs(curves - level), axis=1)
    spans = np.fmax.reduce(curves, axis=1) - np.fmin.reduce(curves, axis=1)
    one_sided = not ((curves > level).any() and (curves < level).any())
    return bool(one_sided and (distances <= 0.25 * spans).mean() > 0.5)
