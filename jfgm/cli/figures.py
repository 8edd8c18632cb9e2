"""The pictures that the commands write. They bypass pyplot, and so need no display."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jfgm import plotting
from jfgm.atlas import Atlas
from jfgm.core.graph_data import GraphData
from jfgm.core.group_data import ComparisonData
from jfgm.plotting import style
from jfgm.plotting.layout import VIEWS


def demo_figure(truth: GraphData, estimate: GraphData, scores: str) -> Figure:
    """The true graph beside the estimate, whose errors are marked."""
    figure = Figure(figsize=(10, 5.4), dpi=120)
    margins = {"left": 0.01, "right": 0.99, "bottom": 0.06, "top": 0.93, "wspace": 0.02}
    left, right = figure.subplots(1, 2, gridspec_kw=margins)
    plotting.network(truth, ax=left).set_title(f"Truth: {truth.n_edges} edges")
    kinds = {
        "Found": (estimate.adjacency & truth.adjacency, style.BLUE),
        "False": (estimate.adjacency & ~truth.adjacency, style.ORANGE),
        "Missed": (truth.adjacency & ~estimate.adjacency, style.GREY),
    }
    for name, (edges, color) in reversed(kinds.items()):
        last = name == "Found"
        nodes = style.INK if last else "none"
        plotting.network(edges, color=color, node_color=nodes, labels=last, ax=right)
    right.set_title(f"Estimate: {scores}")
    style.legend(
        right,
        [Line2D([], [], color=color) for _, color in kinds.values()],
        [f"{name} ({edges.sum() // 2})" for name, (edges, _) in kinds.items()],
        loc="upper center",
        bbox_to_anchor=(0.5, 0.01),
        ncols=3,
    )
    return figure


def fit_figure(graph: GraphData, atlas: Atlas | None) -> Figure:
    """The network and the matrix; with an atlas, the network and three views of the brain."""
    figure = Figure(figsize=(14, 7.5), dpi=200, layout="constrained")
    # Panels go by their initials: ring, matrix, axial, sagittal, coronal.
    if atlas:
        axes = figure.subplot_mosaic("ras;rac", width_ratios=[2, 1.05, 0.95])
        for view in VIEWS:
            plotting.connectome(graph, atlas, view=view, ax=axes[view[0]])
    else:
        axes = figure.subplot_mosaic("rm")
        plotting.matrix(graph, ax=axes["m"])
    figure.suptitle(f"{graph.n_nodes} nodes, {graph.n_edges} edges (density {graph.density:.1%})")
    figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
    plotting.network(graph, ax=axes["r"])  # last, as its type is sized to the room it has
    return figure


def comparison_figure(
    found: ComparisonData, labels: tuple[str, str], atlas: Atlas | None
) -> Figure:
    """Each group's graph, and the pairs that differ significantly."""
    figure = Figure(figsize=(13, 6) if atlas else (18, 6.5), dpi=200, layout="constrained")
    different = GraphData(found.different, np.abs(found.difference), names=found.names)
    panels = (
        (labels[0], found.first, style.BLUE),
        (labels[1], found.second, style.ORANGE),
        ("Significantly different", different, style.GREEN),
    )
    axes = figure.subplots(1, 3)
    for ax, (title, graph, color) in zip(axes, panels, strict=True):
        if atlas:
            plotting.connectome(graph, atlas, color=color, ax=ax)
        else:
            plotting.network(graph, color=color, ax=ax)
        ax.set_title(f"{style.label(title)}: {graph.n_edges} edges", **style.LITERAL)
    return figure
