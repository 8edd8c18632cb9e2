"""The look that all plots share. Nothing here changes Matplotlib's global settings."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jfgm.core.graph_data import printable

# Okabe and Ito's colours, which readers with a colour-vision deficiency can tell apart.
BLUE, ORANGE, GREEN = "#0072b2", "#d55e00", "#009e73"
PALETTE = (BLUE, ORANGE, GREEN, "#cc79a7", "#e69f00", "#56b4e9", "#000000")
INK, SLATE, GREY, PALE = "#25303b", "#6b7580", "#aab2bb", "#f2f4f6"
# For nodes: Paul Tol's muted colours and then his light ones, none of which is an edge's.
NETWORKS = (
    *("#332288", "#117733", "#cc6677", "#ddcc77", "#88ccee", "#882255", "#44aa99", "#999933"),
    *("#aa4499", "#77aadd", "#ee8866", "#eedd88", "#ffaabb", "#99ddff", "#44bb99", "#bbcc33"),
    *("#aaaa00", "#000000"),
)

# Names come from the user's files, so they are neither mathtext nor LaTeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# The mean width of a character, as a share of the font size.
CHARACTER_WIDTH = 0.6
SMALLEST_FONT, LARGEST_FONT = 3.2, 9.0
_LONGEST_LABEL = 32


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """``ax``, or the axes of a new pyplot figure of ``size`` inches."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def side_in_points(ax: Axes) -> float:
    """The shorter side of the room that ``ax`` has."""
    return min(ax.bbox.size) * 72 / ax.figure.dpi


def label(name: str) -> str:
    """A name on one line, with its middle left out if it is very long."""
    text = " ".join(printable(name).split())
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"


def frame(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label the axes of a line plot and drop the box around it."""
    ax.set_xlabel(xlabel)
    ax.set_ylabel(ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, handles: list[Any], names: list[str], **options: Any) -> None:
    """A frameless legend whose entries are literal text."""
    # The names go in afterwards because some versions of Matplotlib drop those that start with _.
    box = ax.legend(handles, ["x"] * len(names), frameon=False, fontsize="small", **options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **LITERAL)


def color_key(ax: Axes, lines: Mapping[str, str], dots: Mapping[str, str], **options: Any) -> None:
    """A legend of the colours of edges and of nodes, by default under the axes."""
    handles = [Line2D([], [], color=color, linewidth=2) for color in lines.values()]
    handles += [Line2D([], [], color=color, marker="o", linestyle="") for color in dots.values()]
    if handles:
        columns = max(1, int(ax.bbox.width / ax.figure.dpi / 1.3))
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": columns}
        legend(ax, handles, [label(name) for name in (*lines, *dots)], **(below | options))
