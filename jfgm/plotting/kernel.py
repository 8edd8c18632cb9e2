"""A heat map of a regression kernel."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jfgm.core.errors import InputError
from jfgm.plotting import style


def kernel(
    values: ArrayLike,
    *,
    grid: ArrayLike | None = None,
    target: str = "target",
    source: str = "source",
    limit: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw beta(t, t'), red where it is positive and blue where it is negative.

    Args:
        values: A (T, T) kernel, from `jfgm.regression_kernel` or `jfgm.theory.true_kernel`.
        grid: The (T,) time points; 1/T..1 if not given.
        target: The name of the node being predicted.
        source: The name of the predicting node.
        limit: The end of the colour scale, to give several plots the same one.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.
    """
    surface = np.asarray(values)
    if surface.ndim != 2 or len(surface) != surface.shape[1] or not surface.size:
        raise InputError(f"a kernel has shape (T, T), not {surface.shape}")
    if not np.isfinite(surface).all():
        raise InputError("the kernel has values that are not finite")
    times = np.arange(1, len(surface) + 1) / len(surface) if grid is None else np.asarray(grid)
    if times.shape != (len(surface),):
        raise InputError(f"the grid has shape {times.shape}, but the kernel has {surface.shape}")
    limit = limit or np.abs(surface).max() or 1
    ax = style.axes(ax, (4.8, 4))
    mesh = ax.pcolormesh(
        times, times, surface, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=r"$\beta(t, t')$", shrink=0.8)
    ax.set_xlabel(f"Time t' of {style.label(source)}", **style.LITERAL)
    ax.set_ylabel(f"Time t of {style.label(target)}", **style.LITERAL)
    ax.set_aspect("equal")
    return ax
