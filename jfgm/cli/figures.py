"""The pictures that the commands write. They bypass pyplot, and so need no display."""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from jfgm import plotting
from jfgm.atlas import Atlas
from jfgm.core.graph_data import GraphData
from jfgm.core.group_data import AssociationData, ComparisonData, by_kind
from jfgm.core.pairs import ranked_pairs
from jfgm.plotting import edges, style

_DPI = 150
# Panels have fixed places (left, bottom, width, height), since a layout engine draws them twice.
_BRAIN = {
    "axial": (0.5, 0.08, 0.26, 0.87),
    "sagittal": (0.765, 0.52, 0.23, 0.41),
    "coronal": (0.765, 0.1, 0.23, 0.41),
}
_SCALP = {"axial": (0.51, 0.08, 0.48, 0.87)}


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
    for name, (pairs, color) in reversed(kinds.items()):
        last = name == "Found"
        nodes = style.INK if last else "none"
        plotting.network(pairs, color=color, node_color=nodes, labels=last, ax=right)
    right.set_title(f"Estimate: {scores}")
    key = {f"{name} ({pairs.sum() // 2})": color for name, (pairs, color) in kinds.items()}
    style.color_key(right, key, {})
    return figure


def fit_figure(graph: GraphData, atlas: Atlas | None) -> Figure:
    """The network beside the matrix, or beside the brain or the scalp."""
    figure = Figure(figsize=(14, 7.8), dpi=_DPI)
    figure.suptitle(f"{graph.n_nodes} nodes, {graph.n_edges} edges (density {graph.density:.1%})")
    networks = atlas.networks if atlas else None
    plotting.network(graph, networks=networks, ax=figure.add_axes((0.005, 0.08, 0.49, 0.87)))
    if atlas is None or atlas.coordinates is None:
        plotting.matrix(graph, networks=networks, ax=figure.add_axes((0.58, 0.15, 0.37, 0.78)))
        return figure
    for view, box in _SCALP.items() if atlas.scalp else _BRAIN.items():
        ax, labels = figure.add_axes(box), atlas.scalp and graph.n_nodes <= 70
        plotting.connectome(graph, atlas, view=view, labels=labels, legend=False, ax=ax)
    return figure


def comparison_figure(found: ComparisonData, atlas: Atlas | None) -> Figure:
    """Each group's graph, and the pairs that differ significantly: directly, and in total."""
    panels = [*zip(edges.group_labels(found), (found.first, found.second), strict=True)]
    panels += [("Significantly different", edges.as_graph(found))]
    panels += [("Different in total", total)] if (total := edges.total_graph(found)) else []
    count = len(panels)
    figure = Figure(figsize=(4.7 * count, 6.5) if _is_placed(atlas) else (6 * count, 7), dpi=_DPI)
    for place, (title, graph) in enumerate(panels):
        ax = _draw(
            graph, atlas, figure.add_axes((place / count + 0.005, 0.1, 1 / count - 0.01, 0.83))
        )
        ax.set_title(f"{style.label(title)}: {graph.n_edges} edges", **style.LITERAL)
    return figure


def association_figure(found: AssociationData, atlas: Atlas | None) -> Figure:
    """A row for the direct changes, and one for the total changes.

    Each has the pairs that change, the effects of the leading pairs, and the subjects at the first.
    """
    kinds, name = by_kind(found), style.label(edges.variable_name(found))
    figure = Figure(figsize=(14, 7.8 * len(kinds)), dpi=_DPI)
    for row, (kind, each) in zip(
        figure.subfigures(len(kinds), squeeze=False).flat, kinds.items(), strict=True
    ):
        graph = edges.as_graph(each)
        ax = _draw(graph, atlas, row.add_axes((0.005, 0.08, 0.49, 0.85)))
        ax.set_title(f"Pairs with a {kind} change with {name}: {graph.n_edges}", **style.LITERAL)
        ax = plotting.intervals(graph, count=15, ax=row.add_axes((0.71, 0.55, 0.27, 0.39)))
        title = "Leading pairs (hollow: not significant among all pairs)"
        ax.set_title(title, fontsize="medium", loc="right")
        first = (ends[0] for ends in ranked_pairs(np.ones_like(graph.adjacency), graph.weights))
        ax, adjusted = row.add_axes((0.62, 0.07, 0.36, 0.35)), each.nuisance[0].size > 0
        plotting.strengths(each, *first, adjusted=adjusted, ax=ax)
    return figure


def save(figure: Figure, path: Path) -> None:
    """Write a PNG of 256 colours, which is a quarter of the size and quicker to compress."""
    canvas = FigureCanvasAgg(figure)
    with rc_context({"text.hinting": "no_hinting"}):  # slow, and of no use to turned text
        canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    sample = image.resize((image.width // 4, image.height // 4), Image.Resampling.NEAREST)
    image = image.quantize(
        palette=sample.quantize(method=Image.Quantize.MAXCOVERAGE), dither=Image.Dither.NONE
    )
    palette = np.array(image.getpalette(), np.uint8).reshape(-1, 3)
    palette[np.asarray(image)[0, 0]] = 255  # the nearest colour to the background may be tinted
    image.putpalette(palette.tobytes())
    image.save(path, compress_level=4, dpi=(figure.dpi,) * 2)


def _is_placed(atlas: Atlas | None) -> bool:
    return atlas is not None and atlas.coordinates is not None


def _draw(graph: GraphData, atlas: Atlas | None, ax: Axes) -> Axes:
    if _is_placed(atlas):
        return plotting.connectome(graph, atlas, ax=ax)
    return plotting.network(graph, networks=atlas.networks if atlas else None, ax=ax)
