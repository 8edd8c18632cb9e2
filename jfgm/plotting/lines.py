"""Line plots: a regularisation path, ROC curves, a basis, and a fit's diagnostics."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from jfgm.core.checks import check_count, node_position
from jfgm.core.errors import InputError
from jfgm.core.graph_data import GraphData
from jfgm.plotting import style

if TYPE_CHECKING:
    from jfgm.projection.scores import Scores
    from jfgm.solvers.path import Path

_SIZE = (5.5, 3.6)


def path(
    path: "Path", node: int | str = 0, *, names: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each block norm of one node's regression against lambda; name the first to enter.

    Args:
        path: What `jfgm.neighborhood_path` returned.
        node: The node's position, or its name if `names` is given.
        names: One name a node.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.
    """
    nodes = path.norms.shape[1]
    names = [str(name) for name in (range(nodes) if names is None else names)]
    if len(names) != nodes:
        raise InputError(f"there are {len(names)} names for {nodes} nodes")
    index = node_position(node, names)
    lambdas, norms = np.asarray(path.lambdas)[:, index], np.asarray(path.norms)[:, index]
    ax = style.axes(ax, _SIZE)
    entry = np.where(norms > 0, lambdas[:, None], -1).max(axis=0)
    order = [k for k in np.lexsort((-norms.max(axis=0), -entry)) if entry[k] >= 0]
    named, rest = order[:6], order[6:]
    if rest:
        ax.plot(lambdas, norms[:, rest], color=style.GREY, linewidth=0.5)
    lines = [
        ax.plot(lambdas, norms[:, k], color=color)[0]
        for k, color in zip(named, style.PALETTE, strict=False)
    ]
    if named:
        style.legend(ax, lines, [style.label(names[k]) for k in named], loc="upper left")
    _log_if_geometric(ax, lambdas)
    ax.xaxis.set_inverted(True)
    ax.set_title(f"Neighbours of node {style.label(names[index])}", **style.LITERAL)
    return style.frame(ax, r"Penalty $\lambda$", "Block norm")


def roc(
    fpr: ArrayLike, tpr: ArrayLike, *, label: str | None = None, ax: Axes | None = None, **line: Any
) -> Axes:
    """Draw an ROC curve. Call it again with the same axes to add another.

    Args:
        fpr: (L,) false positive rates, as from `jfgm.metrics.roc`.
        tpr: (L,) true positive rates.
        label: The curve's entry in the legend.
        ax: The axes to draw on; by default those of a new figure.
        **line: Options of Matplotlib's `plot`, such as `color` and `linestyle`.

    Returns:
        The axes that were drawn on.
    """
    x, y = np.asarray(fpr), np.asarray(tpr)
    if x.ndim != 1 or x.shape != y.shape:
        raise InputError(f"fpr and tpr must be vectors of one length, not {x.shape} and {y.shape}")
    ax = style.axes(ax, (4, 4))
    if not ax.lines:
        ax.set_prop_cycle(color=style.PALETTE)
        ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8, linestyle=":")
    ax.plot(x, y, label=label, **line)
    handles, names = ax.get_legend_handles_labels()
    if handles:
        style.legend(ax, handles, names, loc="lower right")
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    return style.frame(ax, "False positive rate", "True positive rate")


def basis(
    source: "GraphData | Scores", *, node: int = 0, count: int = 6, ax: Axes | None = None
) -> Axes:
    """Draw the leading basis functions, with the share of variance that each explains.

    Args:
        source: A fitted graph, or what `jfgm.project` returned.
        node: Whose basis to draw, where the scores have one a node.
        count: The most functions to draw.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.
    """
    if isinstance(source, GraphData):
        record = _recorded(source, "basis")
        grid, functions, explained = record["grid"], record["functions"], record.get("explained")
    else:
        node = node_position(node, range(source.shape[1]))
        grid, explained = source.grid, np.atleast_2d(source.explained)
        functions = np.asarray(source.basis)[node % len(source.basis)]
        explained = explained[node % len(explained)]
    check_count("count", count)
    total, leading = np.shape(functions)[1], np.asarray(functions)[:, :count]
    if isinstance(source, GraphData):  # its record may hold the leading functions only
        total = max(total, source.info.get("choices", {}).get("components", 0))
    rows = np.arange(leading.shape[1])
    ax = style.axes(ax, _SIZE)
    # One row a function, all on one scale: overlaid, rough functions would hide each other.
    ax.plot(grid, 0.5 * leading / np.abs(leading).max() - rows[None], color=style.BLUE, linewidth=1)
    shares = ["" if explained is None else f" ({explained[m]:.2%})" for m in rows]
    ax.set_yticks(-rows, [f"{m + 1}{share}" for m, share in zip(rows, shares, strict=True)])
    ax.grid(axis="y", color=style.GREY, linewidth=0.5)
    ax.set_axisbelow(True)
    title = f"Function, of {total}" + ("" if explained is None else " (share of variance)")
    return style.frame(ax, "Time", title)


def selection(graph: GraphData, *, ax: Axes | None = None) -> Axes:
    """Draw the curve from which a fit made its choice, and mark the choice.

    Args:
        graph: A fitted graph. For the default preset the curve is the number of edges at each false
            discovery rate; for the paper's, the number of nodes that choose each penalty.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.
    """
    record = _recorded(graph, "selection")
    x = np.asarray(record["x"])
    ax = style.axes(ax, _SIZE)
    ax.plot(x, record["y"], color=style.BLUE, marker="o" if len(x) <= 30 else "", markersize=3)
    if record.get("chosen") is not None:
        mark = ax.axvline(record["chosen"], color=style.ORANGE, linewidth=1, linestyle="--")
        style.legend(ax, [mark], [f"Chosen: {record['chosen']:.3g}"])
    _log_if_geometric(ax, x)
    titles = (record.get(key, "") for key in ("xlabel", "ylabel"))
    return style.frame(ax, *(title[:1].upper() + title[1:] for title in titles))


def convergence(graph: GraphData, *, ax: Axes | None = None) -> Axes:
    """Draw the largest and the median duality gap over the nodes, at each penalty of a fit.

    Args:
        graph: A fitted graph. One from the default preset, which solves in closed form, gives only
            a note.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.
    """
    record = _recorded(graph, "convergence")
    ax = style.axes(ax, _SIZE)
    titles = "Penalty, in the order solved", "Relative duality gap"
    if not np.size(record.get("gap", ())):
        note = "This fit solved no penalised regression."
        ax.text(0.5, 0.5, note, ha="center", va="center", color=style.SLATE, transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return style.frame(ax, *titles)
    # A gap of zero has no place on a log scale.
    gaps = np.maximum(np.atleast_2d(record["gap"]), 1e-4 * record["tol"])
    steps = np.arange(1, len(gaps) + 1)
    dots: dict[str, Any] = {"marker": "o", "markersize": 2.5, "linewidth": 1}
    lines = [
        *ax.plot(steps, gaps.max(axis=1), color=style.BLUE, **dots),
        *ax.plot(steps, np.median(gaps, axis=1), color=style.GREY, **dots),
        ax.axhline(record["tol"], color=style.ORANGE, linewidth=1, linestyle="--"),
    ]
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, record["tol"] / 20), max(high, 2 * record["tol"]))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
    style.legend(ax, lines, ["Worst node", "Median node", "Tolerance"], **place)
    return style.frame(ax, *titles)


def _recorded(graph: GraphData, key: str) -> dict[str, Any]:
    if key not in graph.info:
        raise InputError(f"this graph has no record of its {key}: info[{key!r}] is absent")
    return graph.info[key]


def _log_if_geometric(ax: Axes, x: np.ndarray) -> None:
    """Use a log scale where that spaces the points more evenly."""
    if len(x) > 2 and x.min() > 0 and x.max() > 10 * x.min():
        gaps, log_gaps = np.diff(np.sort(x)), np.diff(np.log(np.sort(x)))
        if log_gaps.max() / log_gaps.sum() < gaps.max() / gaps.sum():
            ax.set_xscale("log")
            ax.xaxis.set_major_locator(
                LogLocator(subs=(1, 2, 5) if x.max() < 200 * x.min() else (1,))
            )
            ax.xaxis.set_major_formatter("{x:g}")
            ax.xaxis.set_minor_formatter(NullFormatter())
