"""Draw grids of mean ROC curves, and save figures."""

from collections.abc import Callable, Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jfgm.study.methods import FALSE_POSITIVE_RATES

RULE_LINES: dict[str, Any] = {"and": "-", "or": (0, (4, 2)), "": "-"}


def roc_grid(
    curves: pd.DataFrame,
    series: str,
    colors: Callable[[str], Mapping[Any, tuple[str, str]]],
    *,
    legend_by_row: bool = False,
) -> Figure:
    """Mean ROC curves, a row a model and a column a size.

    `colors(model)` maps values of the column `series` to a label and a colour.
    """
    models, sizes = sorted(set(curves["model"])), sorted(set(curves["p"]))
    size = (max(5.5, 0.5 + 2.3 * len(sizes)), 0.9 + 2.2 * len(models))
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(models), len(sizes), sharex=True, sharey=True, squeeze=False)
    handles: dict[str, Line2D] = {}
    for model, row in zip(models, grid, strict=True):
        for p, ax in zip(sizes, row, strict=True):
            panel = curves[(curves["model"] == model) & (curves["p"] == p)]
            handles |= _draw_panel(ax, panel, series, colors(model))
            ax.set_title(f"Model {model}, p = {p}", fontsize=10)
        if legend_by_row:
            row[-1].legend(
                handles=list(handles.values()), loc="lower right", frameon=False, fontsize=8
            )
            handles = {}
    for ax in grid[-1]:
        ax.set_xlabel("False positive rate (root scale)")
    for ax in grid[:, 0]:
        ax.set_ylabel("True positive rate")
    rules = [
        Line2D([], [], color="0.45", linestyle=RULE_LINES[rule], label=f"{rule.upper()} rule")
        for rule in ("and", "or")
    ]
    figure.legend(
        handles=[*handles.values(), *rules],
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize=9,
    )
    return figure


def save(figure: Figure, stem: Path) -> None:
    """As PDF for papers and PNG for pages, with no date, so that a rebuild changes nothing."""
    figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})
    figure.savefig(f"{stem}.png", dpi=150)


def _draw_panel(
    ax: Axes, curves: pd.DataFrame, series: str, colors: Mapping[Any, tuple[str, str]]
) -> dict[str, Line2D]:
    handles = {}
    # A square-root axis opens up the corner in which the better methods differ.
    ax.set_xscale(
        "function", functions=(lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x))
    )
    for value, (label, color) in colors.items():
        others = cycle([":", "-.", (0, (1, 4))])
        for rule, group in curves[curves[series] == value].groupby("rule"):
            mean = np.mean(group["tpr"].tolist(), axis=0) / 1000
            # The legend explains the lines of AND and OR once; any other curve gets its own entry.
            name = label if rule in RULE_LINES else f"{label}, {rule}"
            line = RULE_LINES.get(rule) or next(others)
            ax.plot(FALSE_POSITIVE_RATES, mean, color=color, linestyle=line, linewidth=1.1)
            shown: Any = "-" if rule in RULE_LINES else line
            handles[name] = Line2D([], [], color=color, linestyle=shown, label=name)
    ticks = (0, 0.01, 0.1, 0.25, 0.5, 1)
    ax.set_xticks(ticks, [f"{tick:g}".removeprefix("0") or "0" for tick in ticks])
    ax.set(xlim=(0, 1), ylim=(0, 1.02))
    ax.tick_params(labelsize=8)
    ax.grid(color="0.92", linewidth=0.5)
    ax.spines[["top", "right"]].set_visible(False)
    return handles
