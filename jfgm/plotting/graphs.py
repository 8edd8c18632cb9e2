"""Pictures of a graph: as a network, and at its nodes' places in the brain or on the scalp."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from jfgm.core.checks import check_choice
from jfgm.core.errors import InputError
from jfgm.core.graph_data import GraphData
from jfgm.core.pairs import ranked_pairs
from jfgm.plotting import edges, style
from jfgm.plotting import layout as layouts
from jfgm.plotting.scalp import draw_head, scalp_positions

# The sum of the edges' widths, in points, beyond which they would merge into a solid patch.
_MOST_INK = 400


def network(
    graph: edges.Drawable,
    *,
    layout: str | Mapping[str, ArrayLike] | ArrayLike = "circle",
    labels: bool | None = None,
    color: ColorType | None = None,
    node_color: Any = None,
    networks: Sequence[str] | None = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw nodes and edges. Heavier edges are wider, and nodes with more edges are larger.

    Args:
        graph: A graph, an adjacency matrix, or what `compare` or `associate` returned.
        layout: "circle", "spring", positions (p, 2), or a dict from name to position.
        labels: Whether to name the nodes; by default, where the names would be legible.
        color: One colour for all edges; by default they are coloured by sign, if they have one.
        node_color: One colour, or one a node.
        networks: One label a node. It colours the nodes, and groups them on the circle.
        legend: Whether to explain the colours of signs and networks.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    Example:
        >>> import jfgm
        >>> weights = [[0, 2, 0], [2, 0, 5], [0, 5, 0]]
        >>> adjacency = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
        >>> graph = jfgm.Graph(adjacency, weights, names=["a", "b", "c"])
        >>> ax = jfgm.plotting.network(graph, networks=["front", "front", "back"])
        >>> ax.figure.savefig("network.png")
    """
    graph = edges.as_graph(graph)
    ring = isinstance(layout, str) and layout == "circle"
    points = _positions(graph, layout)
    if ring and networks is not None:
        points = layouts.circle(graph.n_nodes, edges.by_network(networks, graph.n_nodes)[1])
    ax = style.axes(ax, (7, 7))
    _draw(ax, graph, points, _Look(color, node_color, networks, legend), curved=ring)
    if ring:
        _label_ring(ax, graph, points, labels)
    elif labels or (labels is None and graph.n_nodes <= 60):
        _label_points(ax, graph, points)
    return ax


def connectome(
    graph: edges.Drawable,
    coordinates: Any,
    *,
    view: str = "axial",
    labels: bool = False,
    color: ColorType | None = None,
    node_color: Any = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the graph at its nodes' coordinates, inside an outline of them or of the head.

    Args:
        graph: A graph, an adjacency matrix, or what `compare` or `associate` returned.
        coordinates: An atlas, or what `jfgm.load_atlas` takes, matched to the nodes by name; or an
            array (p, 3) with x to the right, y to the front and z up; or an array (p, 2).
        view: "axial" (from above), "sagittal" (from the right) or "coronal" (from behind). The
            axial view of electrodes is the usual flattened scalp.
        labels: Whether to name the nodes.
        color: One colour for all edges; by default they are coloured by sign, if they have one.
        node_color: One colour, or one a node; by default, that of its network in the atlas.
        legend: Whether to explain the colours of signs and networks.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.
    """
    graph = edges.as_graph(graph)
    check_choice("view", view, layouts.VIEWS)
    networks, scalp = None, False
    if not _holds_numbers(coordinates):
        atlas = edges.matched_atlas(coordinates, graph.names)
        if atlas.coordinates is None:
            raise InputError(f"the atlas {atlas.name} has no coordinates; add columns x, y and z")
        coordinates, networks, scalp = atlas.coordinates, atlas.networks, atlas.scalp
    places = _checked(coordinates, "coordinates", graph.n_nodes, (3, 2))
    plane, left, right = layouts.VIEWS[view]
    points = places[:, plane] if places.shape[1] == 3 else places
    ax = style.axes(ax, (5, 5))
    if scalp and view == "axial":
        points = scalp_positions(places)
        draw_head(ax)
    else:
        rim = layouts.outline(points)
        ax.fill(*rim.T, facecolor=style.PALE, edgecolor=style.GREY, linewidth=0.8, zorder=0)
        if places.shape[1] == 3:
            for x, side, text in (rim[:, 0].min(), "left", left), (rim[:, 0].max(), "right", right):
                ax.text(x, rim[:, 1].max(), text, ha=side, va="top", color="0.4")
    _draw(ax, graph, points, _Look(color, node_color, networks, legend), curved=False)
    if labels:
        _label_points(ax, graph, points)
    return ax


class _Look(NamedTuple):
    color: ColorType | None
    node_color: Any
    networks: Sequence[str] | None
    legend: bool


def _holds_numbers(source: Any) -> bool:
    """Whether these are bare coordinates, and not a source of named ones."""
    if hasattr(source, "columns"):
        return all(kind.kind in "iuf" for kind in source.dtypes) and source.shape[1] <= 3
    return isinstance(source, list | tuple) or hasattr(source, "shape")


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


def _draw(ax: Axes, graph: GraphData, points: np.ndarray, look: _Look, *, curved: bool) -> None:
    scale = np.clip(style.side_in_points(ax) / 320, 0.75, 1.2)
    # Lightest first, so that the heaviest edges lie on top.
    rows, columns = (ends[::-1] for ends in ranked_pairs(graph.adjacency, graph.weights))
    weights = np.abs(edges.finite(graph.weights)[rows, columns])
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
    colors, edge_key = (
        np.tile(to_rgb(style.BLUE if look.color is None else look.color), (len(rows), 1)),
        {},
    )
    if look.color is None and (kinds := edges.sign_kinds(graph)) is not None:
        kinds, key = kinds[rows, columns], list(edges.sign_colors(graph).items())
        colors = np.array([to_rgb(color) for _, color in key])[kinds]
        edge_key = dict(key[kind] for kind in np.unique(kinds))
    lines = LineCollection(
        list(layouts.chords(*ends) if curved else np.stack(ends, axis=1)),
        colors=np.column_stack([colors, opacities]),
        linewidths=scale * widths,
        joinstyle="bevel",
        zorder=1,
    )
    ax.add_collection(lines)
    degrees = graph.adjacency.sum(axis=1)
    area = scale**2 * min(45, 3200 / graph.n_nodes) * (0.45 + degrees / max(degrees.max(), 1))
    fill, node_key = style.INK if look.node_color is None else look.node_color, {}
    if look.node_color is None and look.networks is not None:
        node_key = edges.by_network(look.networks, graph.n_nodes)[0]
        fill = [node_key[str(label)] for label in look.networks]
    ax.scatter(points[:, 0], points[:, 1], s=area, c=fill, linewidths=0, zorder=2)
    if look.legend:
        style.color_key(ax, edge_key, node_key)
    ax.set_aspect("equal")
    ax.set_axis_off()


def _label_ring(ax: Axes, graph: GraphData, points: np.ndarray, labels: bool | None) -> None:
    names = [style.label(name) for name in graph.names]
    # In units of the font size: the least radius that fits all names, and the longest name.
    radius = 1.15 * len(names) / (2 * np.pi)
    length = style.CHARACTER_WIDTH * max(map(len, names)) + 1
    half_side = style.side_in_points(ax) / 2
    size = min(style.LARGEST_FONT, half_side / (radius + length), 0.4 * half_side / length)
    limit = 1.05
    if labels or (labels is None and size >= style.SMALLEST_FONT):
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
        placing: dict[str, Any] = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center"}
        ax.annotate(style.label(name), (x, y), fontsize=size, **(placing | style.LITERAL))
