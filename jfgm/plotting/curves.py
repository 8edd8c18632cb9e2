"""A few curves as they were read, so that a wrong reading shows at a glance."""

import math

import numpy as np
from matplotlib.figure import Figure

from jfgm.core.checks import check_count
from jfgm.core.spacing import evenly
from jfgm.curves import Curves
from jfgm.io import Cohort
from jfgm.plotting.style import LITERAL, PALETTE, label

_COLUMNS = 3
# Single points are marked on curves this short, and beside gaps, where no line would show them.
_FEW_POINTS = 30


def plot_curves(curves: Curves | Cohort, *, nodes: int = 6, subjects: int = 4) -> Figure:
    """One panel a node and one line a subject, both spread evenly over the data."""
    check_count("nodes", nodes)
    check_count("subjects", subjects)
    n, p, _ = curves.shape
    shown, people = evenly(np.arange(p), nodes), evenly(np.arange(n), subjects)
    columns = min(_COLUMNS, len(shown))
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(9, 0.7 + 1.8 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(len(shown))]
    for k, subject in enumerate(people):
        times, values = _scan(curves, subject)
        for ax, node in zip(panels, shown, strict=True):
            seen = np.pad(~np.isnan(values[node]), 1)
            marked = seen[1:-1] & (~(seen[:-2] | seen[2:]) | (seen.sum() <= _FEW_POINTS))
            style = {"marker": ".", "markersize": 3, "markevery": marked, "linewidth": 0.8}
            ax.plot(times[node], values[node], color=PALETTE[k % len(PALETTE)], **style)
    for ax, node in zip(panels, shown, strict=True):
        ax.set_title(label(curves.names[node]), fontsize="medium", **LITERAL)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize="small")
        ax.locator_params(nbins=4)
    for ax in panels[-columns:]:
        ax.set_xlabel("time", fontsize="small")
    key = figure.legend(
        panels[0].lines, ["x"] * len(people), loc="outside upper center", ncols=4, frameon=False
    )
    for text, subject in zip(key.get_texts(), people, strict=True):
        text.set(text=f"subject {label(curves.subjects[subject])}", fontsize="small", **LITERAL)
    return figure


def _scan(curves: Curves | Cohort, subject: int) -> tuple[np.ndarray, np.ndarray]:
    """One subject's times and values, both (p, T)."""
    if isinstance(curves, Curves):
        return np.broadcast_to(curves.grid, curves.shape)[subject], curves.values[subject]
    values, grid = curves.scan(subject), curves.grid
    times = grid[0] + (grid[1] - grid[0]) * np.arange(values.shape[1])
    return np.broadcast_to(times, values.shape), values
