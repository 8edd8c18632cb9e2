"""Pictures of a graph: as a network, as a matrix and at its nodes' places in the brain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from jfgm.atlas import Atlas, load_atlas
from jfgm.core.errors import InputError
from jfgm.core.graph_data import GraphData
from jfgm.core.pairs import ranked_pairs
from jfgm.plotting import layout as layouts
from jfgm.plotting import style

_SMALLEST_FONT, _LARGEST_FONT = 3.2, 9.0
# The sum of the edges' widths, in points, beyond which they would merge into a solid patch.
_MOST_INK = 400


def network(
    graph: GraphData | ArrayLike,
    *,
    layout: str | Mapping[str, ArrayLike] | ArrayLike = "circle",
    labels: bool | None = None,
    color: ColorType = style.BLUE,
    node_color: Any = style.INK,
    ax: Axes | None = None,
) -> Axes:
    """Draw nodes and edges. Heavier edges are wider, and nodes with more edges are larger.

    Args:
        graph: A graph, or an adjacency matrix.
        layout: "circle", "spring", positions (p, 2), or a dict from name to position.
        labels: Whether to name the nodes; by default, where the names would be legible.
        color: The colour of the edges.
        node_color: One colour, or one a node.
        ax: The axes to draw on.
    """
    graph = _as_graph(graph)
    ring = isinstance(layout, str) and layout == "circle"
    points = _positions(graph, layout)
    ax = style.axes(ax, (7, 7))
    _draw(ax, graph, points, color, node_color, curved=ring)
    if ring:
        _label_ring(ax, graph, points, labels)
    elif labels or (labels is None and graph.n_nodes <= 60):
        _label_points(ax, graph, points)
    return ax


def connectome(
    graph: GraphData | ArrayLike,
    coordinates: str | Atlas | ArrayLike,
    *,
    view: str = "axial",
    labels: bool = False,
    color: ColorType = style.BLUE,
    node_color: Any = style.INK,
    ax: Axes | None = None,
) -> Axes:
    """Draw the graph at its nodes' coordinates, inside an outline of them.

    Args:
        graph: A graph, or an adjacency matrix.
        coordinates: An atlas or its name ("aal116"), matched to the nodes by name; or an array
            (p, 3) with x to the right, y to the front and z up; or an array (p, 2).
        view: "axial" (from above), "sagittal" (from the right) or "coronal" (from behind).
        labels: Whether to name the nodes.
        color: The colour of the edges.
        node_color: One colour, or one a node.
        ax: The axes to draw on.
    """
    graph = _as_graph(graph)
    if view not in layouts.VIEWS:
        raise InputError(f"view must be one of {', '.join(layouts.VIEWS)}, not {view!r}")
    if isinstance(coordinates, str):
        coordinates = load_atlas(coordinates)
    if isinstance(coordinates, Atlas):
        coordinates = coordinates.match(graph.names).coordinates
    places = _checked(coordinates, "coordinates", graph.n_nodes, (3, 2))
    plane, left, right = layouts.VIEWS[view]
    points = places[:, plane] if places.shape[1] == 3 else places
    ax = style.axes(ax, (5, 5))
    rim = layouts.outline(points)
    ax.fill(*rim.T, facecolor=style.PALE, edgecolor=style.GREY, linewidth=0.8, zorder=0)
    if places.shape[1] == 3:
        corners = (rim[:, 0].min(), "left", left), (rim[:, 0].max(), "right", right)
        for x, side, text in corners:
            ax.text(x, rim[:, 1].max(), text, ha=side, va="top", color="0.4")
    _draw(ax, graph, points, color, node_color, curved=False)
    if labels:
        _label_points(ax, graph, points)
    return ax


def matrix(
    graph: GraphData | ArrayLike,
    *,
    labels: bool | None = None,
    colorbar: bool = True,
    color: ColorType = style.BLUE,
    ax: Axes | None = None,
) -> Axes:
    """Draw the adjacency matrix, each edge shaded by its weight.

    Args:
        graph: A graph, or an adjacency matrix.
        labels: Whether to name every node; by default, as many as are legible.
        colorbar: Whether to add the scale of the weights, where they differ.
        color: The colour of an edge of middling weight.
        ax: The axes to draw on.
    """
    graph = _as_graph(graph)
    ax = style.axes(ax, (8, 7))
    base = np.array(to_rgb(color))
    weights = _finite(graph.weights)
    graded = len(np.unique(weights[graph.adjacency])) > 1
    shades = [0.6 + 0.4 * base, base, 0.35 * base] if graded else [base, base]
    image = ax.imshow(
        np.ma.masked_where(~graph.adjacency, weights),
        cmap=LinearSegmentedColormap.from_list("weight", shades),
        interpolation="nearest",
    )
    if graph.n_nodes > min(ax.bbox.size):  # cells smaller than a pixel would go undrawn
        shading: dict[str, Any] = {
            "c": weights[graph.adjacency],
            "cmap": image.cmap,
            "norm": image.norm,
        }
        x, y = graph.adjacency.nonzero()
        ax.scatter(x, y, s=0.5, marker="s", linewidths=0, **shading)
    ax.axline((0, 0), slope=1, color=style.GREY, linewidth=0.4, zorder=-1)
    if colorbar and graded:
        bar = ax.figure.colorbar(image, ax=ax, shrink=0.4, fraction=0.04, pad=0.02, label="Weight")
        bar.ax.tick_params(labelsize="small")
    size = min(_LARGEST_FONT, 0.85 * style.side_in_points(ax) / graph.n_nodes)
    ticks = np.arange(graph.n_nodes)
    if labels is False:
        ticks = ticks[:0]
    elif labels is None and size < _SMALLEST_FONT:
        spaced = MaxNLocator(20, integer=True).tick_values(0, graph.n_nodes - 1)
        ticks, size = np.intersect1d(ticks, spaced).astype(int), 7.0
    names = [style.label(graph.names[tick]) for tick in ticks]
    ax.set_xticks(ticks, names, rotation=90, fontsize=size, **style.LITERAL)
    ax.set_yticks(ticks, names, fontsize=size, **style.LITERAL)
    ax.tick_params(length=0, pad=2)
    ax.spines[:].set_color(style.GREY)
    return ax


def _as_graph(graph: GraphData | ArrayLike) -> GraphData:
    return graph if isinstance(graph, GraphData) else GraphData(graph)


def _finite(weights: np.ndarray) -> np.ndarray:
    """Weights that can be scaled; an infinite one counts as the heaviest of the rest."""
    largest = weights[np.isfinite(weights)].max(initial=0)
    return np.nan_to_num(weights, nan=0, posinf=largest, neginf=0)


def _positions(graph: GraphData, layout: Any) -> Float[np.ndarray, "p 2"]:
    if isinstance(layout, str):
        if layout not in ("circle", "spring"):
            raise InputError(f"layout must be 'circle', 'spring' or positions, not {layout!r}")
        ring = layout == "circle"
        return layouts.circle(graph.n_nodes) if ring else layouts.spring(graph.adjacency)
    if isinstance(layout, Mapping):
        absent = [name for name in graph.names if name not in layout]
        if absent:
            raise InputError(f"the layout has no position for the node {absent[0]!r}")
        layout = [layout[name] for name in graph.names]
    return _checked(layout, "layout", graph.n_nodes, (2,))


def _checked(values: Any, name: str, nodes: int, widths: tuple[int, ...]) -> np.ndarray:
    points = np.asarray(values, dtype=float)
    shapes = [(nodes, width) for width in widths]
    if points.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise InputError(f"{name} must have shape {wanted}, not {points.shape}")
    if not np.isfinite(points).all():
        raise InputError(f"{name} must be finite")
    return points


def _draw(
    ax: Axes,
    graph: GraphData,
    points: np.ndarray,
    color: ColorType,
    node_color: Any,
    *,
    curved: bool,
) -> None:
    scale = np.clip(style.side_in_points(ax) / 320, 0.75, 1.2)
    # Lightest first, so that the heaviest edges lie on top.
    rows, columns = (ends[::-1] for ends in ranked_pairs(graph.adjacency, graph.weights))
    weights = np.abs(_finite(graph.weights)[rows, columns])
    strength = np.full(len(rows), 0.45)
    if len(rows) and np.ptp(weights) > 0:
        strength = weights / weights.max()
    ends = points[rows], points[columns]
    # The more edges there are, the more the light ones recede.
    thinning = np.clip(np.sqrt(200 / max(len(rows), 1)), 0.25, 1)
    faintest = 0.5 * thinning**3
    opacities = faintest + (0.95 - faintest) * strength
    widths = 0.6 * thinning + 2.2 * np.sqrt(thinning) * strength
    opacities /= max(1, opacities @ widths / _MOST_INK)
    lines = LineCollection(
        list(layouts.chords(*ends) if curved else np.stack(ends, axis=1)),
        colors=[(*to_rgb(color), opacity) for opacity in opacities],
        linewidths=scale * widths,
        capstyle="round",
        zorder=1,
    )
    ax.add_collection(lines)
    degrees = graph.adjacency.sum(axis=1)
    area = scale**2 * min(45, 3200 / graph.n_nodes) * (0.45 + degrees / max(degrees.max(), 1))
    x, y = points.T
    ax.scatter(x, y, s=area, c=node_color, linewidths=0, zorder=2)
    ax.set_aspect("equal")
    ax.set_axis_off()


def _label_ring(ax: Axes, graph: GraphData, points: np.ndarray, labels: bool | None) -> None:
    names = [style.label(name) for name in graph.names]
    # In units of the font size: the least radius that fits all names, and the longest name.
    radius = 1.15 * len(names) / (2 * np.pi)
    length = style.CHARACTER_WIDTH * max(map(len, names)) + 1
    half_side = style.side_in_points(ax) / 2
    size = min(_LARGEST_FONT, half_side / (radius + length), 0.4 * half_side / length)
    limit = 1.05
    if labels or (labels is None and size >= _SMALLEST_FONT):
        limit = half_side / (half_side - size * length)
        for name, (x, y) in zip(names, points * (1 + 6 * limit / half_side), strict=True):
            turn = np.degrees(np.arctan2(y, x)) + (180 if x < 0 else 0)
            placing = {"ha": "right" if x < 0 else "left", "va": "center", "rotation": turn}
            options = {**placing, **style.LITERAL, "rotation_mode": "anchor"}
            ax.text(x, y, name, fontsize=size, color=style.INK, **options)
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit))


def _label_points(ax: Axes, graph: GraphData, points: np.ndarray) -> None:
    size = 8 if graph.n_nodes <= 60 else 5
    for name, (x, y) in zip(graph.names, points, strict=True):
        placing: dict[str, Any] = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
        ax.annotate(style.label(name), (x, y), fontsize=size, **(placing | style.LITERAL))
