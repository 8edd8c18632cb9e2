"""A head seen from above, nose up."""

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jfgm.plotting.style import GREY


def scalp_positions(coordinates: Float[np.ndarray, "p 3"]) -> Float[np.ndarray, "p 2"]:
    """Places about the head's centre as a map on which distances from the crown are kept.

    The head's outline has radius 1. It is the equator, or lower if electrodes lie below that.
    """
    x, y, z = np.asarray(coordinates, dtype=float).T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    radius = polar / max(np.pi / 2, 1.05 * polar.max())
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth)])


def draw_head(ax: Axes) -> None:
    """The outline, the nose and the ears, around the unit circle."""
    turn = np.linspace(0, 2 * np.pi, 181)
    half = np.linspace(-0.55 * np.pi, 0.55 * np.pi, 31)
    lines = [(np.cos(turn), np.sin(turn)), (np.array([-0.12, 0, 0.12]), np.array([1, 1.12, 1]))]
    lines += [(side * (1 + 0.07 * np.cos(half)), 0.17 * np.sin(half)) for side in (-1, 1)]
    for x, y in lines:
        ax.plot(x, y, color=GREY, linewidth=1, zorder=0)
    ax.set(xlim=(-1.2, 1.2), ylim=(-1.15, 1.2), aspect="equal")
    ax.set_axis_off()
