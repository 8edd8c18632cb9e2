"""A graph of a given density from a path."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from jfgm.core.checks import check_density
from jfgm.core.errors import InputError
from jfgm.core.pairs import edges_at, heaviest_pairs
from jfgm.solvers.path import Path, Rule, symmetrize


@dataclass(frozen=True)
class DensitySelection:
    """The result of `select_density`.

    Attributes:
        adjacency: (p, p), the graph.
        weights: (p, p), each pair's weight, from its two block norms.
        index: (p,), the place on the path that each node's norms are from.
    """

    adjacency: Bool[np.ndarray, "p p"]
    weights: Float[np.ndarray, "p p"]
    index: Int[np.ndarray, " p"]


def select_density(
    path: Path,
    density: float,
    *,
    rule: Rule = "and",
    start: Int[ArrayLike, " p"] | int = 0,
    tie_break: Float[ArrayLike, "p p"] | None = None,
) -> DensitySelection:
    """Keep the heaviest ``round(density * pairs)`` pairs of a path.

    The norms are read at place `start`, and all nodes go further down the path until enough pairs
    are non-zero.

    Args:
        path: From `jfgm.neighborhood_path`, at falling lambdas.
        density: The share of all p (p - 1) / 2 pairs to keep.
        rule: A pair weighs the smaller of its two block norms ("and") or the larger ("or").
        start: The first place on the path to try: one for all nodes, or (p,).
        tie_break: (p, p), which orders pairs of equal weight. If the path ends too soon, the pairs
            where it is largest and positive fill the graph, at weight zero.

    Returns:
        A `DensitySelection`: `adjacency` (p, p), `weights` (p, p), and the `index` (p,) on the path
        that each node's norms are from.

    Raises:
        InputError: If the path ends short of `density` and there is no `tie_break`.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> scores = np.random.RandomState(0).normal(size=(80, 4, 2))
        >>> path = jfgm.neighborhood_path(scores, [0.3, 0.01])
        >>> int(jfgm.selection.select_density(path, 0.5).adjacency.sum()) // 2
        3
    """
    check_density(density)
    norms = np.asarray(path.norms)
    length, nodes, _ = norms.shape
    pairs = np.triu_indices(nodes, 1)
    wanted = edges_at(density, nodes)
    for further in range(length):
        index = np.minimum(np.broadcast_to(np.asarray(start), nodes) + further, length - 1)
        weights = symmetrize(norms[index, np.arange(nodes)], rule)
        if (found := np.count_nonzero(weights[pairs])) >= wanted:
            break
    if found < wanted and tie_break is None:
        raise InputError(
            f"density {density:g} asks for {wanted} edges, but the path ends at {found}: "
            "extend it to smaller lambdas"
        )
    second = np.zeros_like(weights) if tie_break is None else np.asarray(tie_break)
    adjacency = heaviest_pairs(density, (weights > 0) | (second > 0), weights, second)
    return DensitySelection(adjacency, weights, index)
