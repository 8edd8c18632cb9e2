"""Whether a constant curve is data, as a day without rain is, or an empty brain parcel."""

import numpy as np
from jaxtyping import Bool, Float

# A node rests at a value if its other curves stay on it for this share of their steps.
_RESTING = 0.02
# A node that is flat at its floor in this share of the subjects is so by nature.
_OFTEN = 0.1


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
            kept[:, node] = own & (live[:, node].any() or len(distinct) > 1)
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
