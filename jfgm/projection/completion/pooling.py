"""What both ways of completing curves share."""

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.spacing import evenly

# In data scaled to [-1, 1], less variation than this is rounding error.
_FLAT = 1e-12


def unit_residuals(residuals: Float[np.ndarray, "n T"]) -> tuple[Float[np.ndarray, "n T"], float]:
    """One node's residuals with mean square one, and their scale; zero if there are none."""
    scale = float(np.sqrt(np.nanmean(residuals**2)))
    return (residuals / scale, scale) if scale > _FLAT else (residuals * 0, 0.0)


def learning_sample(usable: Bool[np.ndarray, "n p"], size: float) -> list[tuple[np.ndarray, int]]:
    """About `size` curves to learn from, as (subjects, node).

    Nodes are taken whole where possible, since each costs a mean curve.
    """
    nodes = np.flatnonzero(usable.any(axis=0))
    nodes = evenly(nodes, max(4, size * len(nodes) / max(usable.sum(), 1)))
    return [(evenly(np.flatnonzero(usable[:, j]), size / len(nodes)), int(j)) for j in nodes]
