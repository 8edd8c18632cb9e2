"""A graph as a matrix."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgb, to_rgba
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

from jfgm.plotting import edges, style


def matrix(
    graph: edges.Drawable,
    *,
    labels: bool | None = None,
    colorbar: bool = True,
    color: ColorType | None = None,
    networks: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the adjacency matrix, each edge shaded by its signed effect, or else by its weight.

    Args:
        graph: A graph, an adjacency matrix, or what `compare` or `associate` returned.
        labels: Whether to name every node; by default, as many as are legible.
        colorbar: Whether to add the scale, where the edges differ.
        color: Shade by weight, with this colour for an edge of middling weight.
        networks: One label a node. The nodes are sorted by it, with lines between the networks.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import jfgm
        >>> weights = [[0, 2, 0], [2, 0, 5], [0, 5, 0]]
        >>> adjacency = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
        >>> graph = jfgm.Graph(adjacency, weights, names=["a", "b", "c"])
        >>> figure = Figure()
        >>> ax = jfgm.plotting.matrix(graph, ax=figure.add_subplot())
        >>> [label.get_text() for label in ax.get_xticklabels()]
        ['a', 'b', 'c']
    """
    graph = edges.as_graph(graph)
    ax = style.axes(ax, (8, 7))
    order, bands = np.arange(graph.n_nodes), {}
    if networks is not None:
        key, places = edges.by_network(networks, graph.n_nodes)
        order = places.argsort(kind="stable")
        bands = {name: np.flatnonzero(places[order] == at).mean() for at, name in enumerate(key)}
        for border in np.flatnonzero(np.diff(places[order])) + 0.5:
            ax.axhline(border, color=style.GREY, linewidth=0.5)
            ax.axvline(border, color=style.GREY, linewidth=0.5)
    cells = np.ix_(order, order)
    joined, kinds = graph.adjacency[cells], edges.sign_kinds(graph) if color is None else None
    if kinds is None:
        values, title = edges.finite(graph.weights)[cells], "Weight"
        scale = _weight_scale(values[joined], style.BLUE if color is None else color)
        unsigned = np.zeros_like(joined)
    else:
        values, title = (
            edges.finite(np.asarray(graph.correlations))[cells],
            edges.effect_name(graph),
        )
        scale, unsigned = _signed_scale(values[joined]), joined & (kinds[cells] == 2)
    image = ax.imshow(
        np.ma.masked_where(~joined | unsigned, values), interpolation="nearest", **scale
    )
    if unsigned.any():
        ax.imshow(unsigned[..., None] * np.array(to_rgba(style.SLATE)), interpolation="nearest")
        title += " (grey: no one sign)"
    if graph.n_nodes > min(ax.bbox.size):  # cells smaller than a pixel would go undrawn
        shades = ScalarMappable(image.norm, image.cmap).to_rgba(values[joined])
        shades[unsigned[joined]] = to_rgba(style.SLATE)
        x, y = joined.nonzero()
        ax.scatter(x, y, s=0.5, c=shades, marker="s", linewidths=0)
    ax.axline((0, 0), slope=1, color=style.GREY, linewidth=0.4, zorder=-1)
    if colorbar and len(np.unique(values[joined])) > (kinds is None):
        bar = ax.figure.colorbar(image, ax=ax, shrink=0.4, fraction=0.04, pad=0.02, label=title)
        bar.ax.tick_params(labelsize="small")
    _name_nodes(ax, [graph.names[node] for node in order], labels, bands)
    return ax


def _weight_scale(weights: np.ndarray, color: ColorType) -> dict[str, Any]:
    base = np.array(to_rgb(color))
    shades = [0.6 + 0.4 * base, base, 0.35 * base] if len(np.unique(weights)) > 1 else [base, base]
    return {"cmap": LinearSegmentedColormap.from_list("weight", shades)}


def _signed_scale(effects: np.ndarray) -> dict[str, Any]:
    """A scale that leaps at zero, so that no edge is white."""
    down, up = np.array(to_rgb(style.BLUE)), np.array(to_rgb(style.ORANGE))
    shades = [0.35 * down, down, 0.65 + 0.35 * down, 0.65 + 0.35 * up, up, 0.45 * up]
    stops: list[Any] = list(zip((0, 0.3, 0.5, 0.5, 0.7, 1), shades, strict=True))
    limit = np.abs(effects).max(initial=0) or 1
    return {
        "cmap": LinearSegmentedColormap.from_list("sign", stops),
        "norm": Normalize(-limit, limit),
    }


def _name_nodes(
    ax: Axes, names: Sequence[str], labels: bool | None, bands: Mapping[str, float]
) -> None:
    """Name every node if that is legible; or else the networks at their middles, or some nodes."""
    size = min(style.LARGEST_FONT, 0.85 * style.side_in_points(ax) / len(names))
    marks: Mapping[str, float] = {name: at for at, name in enumerate(names)}
    if labels is False:
        marks = {}
    elif labels is None and size < style.SMALLEST_FONT:
        spaced = MaxNLocator(20, integer=True).tick_values(0, len(names) - 1)
        marks, size = bands or {name: at for name, at in marks.items() if at in spaced}, 7.0
    ticks, shown = list(marks.values()), [style.label(name) for name in marks]
    ax.set_xticks(ticks, shown, rotation=90, fontsize=size, **style.LITERAL)
    ax.set_yticks(ticks, shown, fontsize=size, **style.LITERAL)
    ax.tick_params(length=0, pad=2)
    ax.spines[:].set_color(style.GREY)
