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
    """The graph, its pairs' weights, and the place on the path that each node's norms are from."""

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
    """Keep the heaviest ``round(density * pairs)`` pairs.

    A pair weighs the smaller of its two block norms ("and") or the larger ("or"). The norms are
    read at place `start` of a falling path, and all nodes go further down it until enough pairs
    are non-zero. If the path ends first, the graph is filled with the pairs of largest positive
    `tie_break`, at weight zero; without one that is an error.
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
