"""From the points that exist to whole curves on one grid, which the later stages need."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError, span
from jfgm.core.machine.memory import require_memory
from jfgm.curves import DENSE, Curves, on_common_grid

__all__ = ["complete"]

# On a grid this short, even a few points a curve pin down its covariance.
_SHORT_GRID = 32


def complete(curves: Curves) -> Curves:
    """Fill in missing points, and put all curves on one grid, as `jfgm.fit` does.

    A missing point becomes its expectation given its curve's other points, under a covariance
    pooled over all curves. Curves with times of their own, or with few points, are carried to an
    even grid in the same way. A curve that is missing whole is drawn given the subject's other
    nodes, and a node that is missing for everyone becomes zeros. The result follows each node's
    unit and offset, and does not depend on the order of nodes or subjects.

    Args:
        curves: `jfgm.Curves`, with NaN for what is missing.

    Returns:
        `Curves` on a common grid with no NaN. Complete data is returned as it is.

    Raises:
        InputError: If the curves are whole scans of unequal length.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> from jfgm.projection.completion import complete
        >>> values = np.array(jfgm.simulate("A", 0, n=80, p=4, time_points=30).curves)
        >>> values[0, 1, 10:13] = np.nan
        >>> bool(np.isfinite(complete(jfgm.Curves(values)).values).all())
        True
    """
    if curves.lengths:
        curves = _as_one_array(curves)
    if curves.grid.ndim == 1 and not np.isnan(curves.values).any():
        return curves
    # Imported late, since the parts of SciPy that they need take a third of a second.
    from jfgm.projection.completion.absent import draw_absent
    from jfgm.projection.completion.gaps import fill_gaps
    from jfgm.projection.completion.scattered import smooth_scattered

    require_memory(
        64 * curves.values.size,
        f"Filling the gaps in {curves!r}",
        "Use fewer subjects, nodes or time points.",
    )
    curves = on_common_grid(curves)
    standard, offset, scale = _standardised(curves.values)
    subjects, nodes = _canonical_order(standard)
    rows = np.ix_(subjects, nodes)
    values, grid = standard[rows], curves.grid
    present = ~np.isnan(values).all(axis=2)
    if regrid := needs_new_grid(curves):
        values, grid = smooth_scattered(values, np.broadcast_to(grid, curves.shape)[rows])
    else:
        values = fill_gaps(values, grid)
    result = np.zeros((*curves.shape[:2], len(grid)))
    result[rows] = draw_absent(values, present) * scale[nodes, None] + offset[nodes, None]
    if not regrid:
        np.copyto(result, curves.values, where=~np.isnan(curves.values))
    return replace(curves, values=result, grid=grid)


def needs_new_grid(curves: Curves) -> bool:
    """Whether the curves have times of their own, or few of the points of a long grid."""
    seen, size = ~np.isnan(curves.values), curves.grid.size
    sparse = seen.sum() <= DENSE * seen.any(axis=2).sum() * size and size > _SHORT_GRID
    return bool(curves.grid.ndim > 1 or sparse)


def _as_one_array(curves: Curves) -> Curves:
    lengths = curves.lengths or ()
    if len(set(lengths)) > 1:
        raise InputError(
            f"This needs curves of one length, and the scans have {span(*lengths)} time points. "
            "Give --lengths crop (keep the shortest's length), rescale (stretch each over one "
            "interval) or pad (the rest is missing); in Python, give lengths to jfgm.read."
        )
    kept = np.s_[..., : lengths[0]]
    return replace(curves, values=curves.values[kept], grid=curves.grid[kept], lengths=None)


def _standardised(values: Float[np.ndarray, "n p T"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node mapped onto [-1, 1], with the offsets and scales that undo it."""
    low, high = (extreme.reduce(values, axis=(0, 2)) / 2 for extreme in (np.fmin, np.fmax))
    offset, scale = high + low, np.where(high > low, high - low, 1)
    return (values - offset[:, None]) / scale[:, None], offset, scale


def _canonical_order(values: Float[np.ndarray, "n p T"]) -> tuple[np.ndarray, np.ndarray]:
    """The subjects, and the nodes that have data, in an order that the data alone decide."""
    energy = np.nansum(values**2, axis=2)
    live = np.flatnonzero(~np.isnan(values).all(axis=(0, 2)))
    return np.argsort(energy.sum(axis=1)), live[np.argsort(energy.sum(axis=0)[live])]
