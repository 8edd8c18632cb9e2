"""The evidence behind a result: intervals, profiles, calibration, and the subjects' values."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jfgm.core.checks import check_count, node_position
from jfgm.core.errors import InputError
from jfgm.core.graph_data import GraphData, ProfileData
from jfgm.core.group_data import AssociationData, ComparisonData
from jfgm.core.pairs import ranked_pairs
from jfgm.plotting import edges, style

_MOST_PROFILES = 30


def intervals(graph: edges.Drawable, *, count: int = 20, ax: Axes | None = None) -> Axes:
    """Draw the effects of the heaviest pairs with their 95% intervals.

    A pair that is no edge, or that does not change significantly, is drawn hollow.

    Args:
        graph: What `fit`, `compare` or `associate` returned.
        count: The most pairs to draw.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.
    """
    graph = edges.as_graph(graph)
    check_count("count", count)
    if graph.correlations is None or graph.intervals is None:
        raise InputError("this graph has no intervals; the default preset gives them")
    pairs = tuple(
        ends[:count] for ends in ranked_pairs(np.ones_like(graph.adjacency), graph.weights)
    )
    rows, kinds = -np.arange(len(pairs[0])), edges.sign_kinds(graph)
    palette = np.array(list(edges.sign_colors(graph).values()))
    colors = palette[np.full(len(rows), 2) if kinds is None else kinds[pairs]]
    ax = style.axes(ax, (6.5, 1 + 0.22 * len(rows)))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    low, high = graph.intervals[pairs].T
    ax.hlines(rows, low, high, colors=colors.tolist(), linewidth=1.4)
    faces = np.where(graph.adjacency[pairs], colors, "white").tolist()
    ax.scatter(graph.correlations[pairs], rows, 22, faces, edgecolors=colors.tolist(), zorder=3)
    names = [_pair_name(graph.names, *ends) for ends in zip(*pairs, strict=True)]
    ax.set_yticks(rows, names, fontsize="x-small", **style.LITERAL)
    ax.locator_params(axis="x", nbins=5)
    return style.frame(ax, f"{edges.effect_name(graph)}, with 95% interval", "")


def calibration(graph: GraphData, *, ax: Axes | None = None) -> Axes:
    """Draw the quantiles of the pairs' test statistics against those of unrelated pairs.

    In a sparse graph most pairs are no edge, so the curve follows the diagonal before it rises.

    Args:
        graph: A graph from the default preset.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.
    """
    if not graph.info.get("calibration"):
        raise InputError("this graph has no record of its calibration: it comes from the default")
    expected, observed = (
        np.asarray(graph.info["calibration"][k]) for k in ("expected", "observed")
    )
    ax = style.axes(ax, (4.5, 3.6))
    reach = expected.max(initial=1)
    # The edges' statistics can be a hundred times as large, and would flatten what matters.
    top = min(2.5 * reach, max(reach, np.nanmax(observed, initial=0)))
    within = ~(observed > top)
    lines = [
        *ax.plot(expected[within], observed[within], "o", color=style.BLUE, markersize=2.5),
        *ax.plot([0, reach], [0, reach], color=style.ORANGE, linewidth=1, linestyle="--"),
    ]
    names = ["Observed", "With no edges"]
    if not within.all():
        lines += ax.plot(
            expected[~within], np.full((~within).sum(), top), "^", color=style.BLUE, ms=3
        )
        names.append("Beyond the scale")
    style.legend(ax, lines, names, loc="lower right")
    return style.frame(ax, "Expected |z|", "Observed |z|")


def strengths(
    found: AssociationData | ComparisonData,
    source: int | str,
    target: int | str,
    *,
    adjusted: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw each subject's strength of one pair against the variable.

    Args:
        found: What `associate` or `compare` returned.
        source: One node's name or position.
        target: The other's.
        adjusted: Whether to take out what the covariates explain.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.
    """
    whole = found.association if isinstance(found, ComparisonData) else found
    if not isinstance(whole, AssociationData):
        raise InputError("the subjects' strengths come with the result of associate or compare")
    y, x = whole.values(source, target, adjusted=adjusted), positions(whole)
    ax = style.axes(ax, (4.5, 3.6))
    for rows in repeated_samples(whole):
        ax.plot(x[rows], y[rows], color=style.GREY, linewidth=0.5, zorder=1)
    ax.scatter(x, y, 12, style.BLUE, alpha=0.6, linewidths=0)
    if whole.levels:
        places = np.arange(len(whole.levels))
        means = [y[whole.variable == level].mean() for level in whole.levels]
        ax.hlines(means, places - 0.3, places + 0.3, color=style.INK)
        ax.set_xticks(places, [style.label(level) for level in whole.levels], **style.LITERAL)
    else:
        ends = np.array([x.min(), x.max()])
        ax.plot(ends, np.polynomial.Polynomial.fit(x, y, 1)(ends), color=style.INK)
    nodes = (node_position(end, whole.names) for end in (source, target))
    ax.set_title(_pair_name(whole.names, *nodes), fontsize="medium", **style.LITERAL)
    measure = "Correlation" if whole.is_total else "Strength"
    style.frame(ax, "", measure + ", given the covariates" * adjusted)
    ax.set_xlabel(style.label(edges.variable_name(whole)), **style.LITERAL)
    return ax


def profile(
    found: ProfileData,
    source: int | str | None = None,
    target: int | str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw one edge's profile with its 95% band, or without a pair all edges' as a heat map.

    Args:
        found: What `jfgm.profiles` returned.
        source: One node's name or position.
        target: The other's.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes that were drawn on.
    """
    if not isinstance(found, ProfileData):
        raise InputError(f"a profile comes from jfgm.profiles, and is no {type(found).__name__}")
    if source is None and target is None:
        return _all_profiles(found, ax)
    if source is None or target is None:
        raise InputError("give both source and target, or neither to draw all edges")
    row, ax = found.row(source, target), style.axes(ax, (4.5, 3.2))
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.fill_between(found.grid, *found.intervals[row].T, color=style.BLUE, alpha=0.2, linewidth=0)
    ax.plot(found.grid, found.values[row], color=style.BLUE, marker=".")
    title = f"{_pair_name(found.names, *found.pairs[row])}; constant: p = {found.pvalues[row]:.2g}"
    ax.set_title(title, fontsize="medium", **style.LITERAL)
    size = "Partial correlation" if found.signed[row] else "Size of the partial correlation"
    return style.frame(ax, found.over.capitalize(), size)


def _all_profiles(found: ProfileData, ax: Axes | None) -> Axes:
    """The edges that vary most surely, with a star where the q-value is at most 0.05."""
    if not len(found.pairs):
        raise InputError("the graph has no edges, so there is no profile to draw")
    rows = np.argsort(found.pvalues, kind="stable")[:_MOST_PROFILES]
    ax, limit = style.axes(ax, (6, 1.2 + 0.18 * len(rows))), np.abs(found.values[rows]).max()
    colors: Any = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "shading": "nearest"}
    mesh = ax.pcolormesh(found.grid, np.arange(len(rows)), found.values[rows], **colors)
    labels = [
        "* " * bool(found.qvalues[row] <= 0.05) + _pair_name(found.names, *found.pairs[row])
        for row in rows
    ]
    ax.set_yticks(np.arange(len(rows)), labels, fontsize="small", **style.LITERAL)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_title(f"{len(rows)} of {len(found.pairs)} edges; * varies", fontsize="medium")
    ax.figure.colorbar(mesh, ax=ax, label="Partial correlation")
    return style.frame(ax, found.over.capitalize(), "")


def positions(found: AssociationData) -> np.ndarray:
    """Each sample's number; or its level's place, with an offset that keeps the points apart."""
    if not found.levels:
        return np.asarray(found.variable, float)
    owners = np.arange(len(found.variable))
    if found.clusters is not None:  # one offset a cluster keeps a person's lines parallel
        owners = np.unique(np.array(found.clusters, str), return_inverse=True)[1]
    offsets = (owners * (np.sqrt(5) - 1) / 2) % 1 - 0.5
    return np.array([found.levels.index(level) for level in found.variable]) + 0.4 * offsets


def repeated_samples(found: AssociationData) -> list[np.ndarray]:
    """The samples of each cluster that has one for each of several values, in their order."""
    if found.clusters is None:
        return []
    x, clusters = positions(found), np.array(found.clusters, str)
    members = (np.flatnonzero(clusters == label) for label in np.unique(clusters))
    return [rows[x[rows].argsort()] for rows in members if 1 < len(rows) == len(set(x[rows]))]


def _pair_name(names: tuple[str, ...], source: int, target: int) -> str:
    return f"{style.label(names[source])} -- {style.label(names[target])}"
