"""Fill missing points, and bring per-curve grids to a common one."""

import numpy as np

from jfgm.curves import Curves


def complete(curves: Curves) -> Curves:
    """Curves on a common grid with no NaN; complete data is returned as it is."""
    if curves.grid.ndim == 1 and not np.isnan(curves.values).any():
        return curves
    grid, times = curves.grid, np.broadcast_to(curves.grid, curves.shape)
    if grid.ndim > 1:
        grid = np.linspace(np.nanmin(grid), np.nanmax(grid), curves.shape[2])
    seen = ~np.isnan(curves.values)
    present = seen.any(axis=2)
    values = np.zeros(curves.shape)
    for index in zip(*np.nonzero(present), strict=True):
        values[index] = np.interp(grid, times[index][seen[index]], curves.values[index][seen[index]])
    means = values.sum(axis=0) / np.maximum(present.sum(axis=0), 1)[:, None]
    values = np.where(present[:, :, None], values, means)
    return Curves(values, grid, curves.names, curves.subjects, curves.notes)
