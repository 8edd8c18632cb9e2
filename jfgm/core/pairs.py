"""Pairs of nodes in order of weight, and the graph of the heaviest."""

import numpy as np
from jaxtyping import Bool, Float, Int


def ranked_pairs(
    chosen: Bool[np.ndarray, "p p"], *weights: Float[np.ndarray, "p p"]
) -> tuple[Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
    """The chosen pairs above the diagonal, heaviest first. Further `weights` break ties."""
    rows, columns = np.triu(chosen, 1).nonzero()
    order = np.lexsort([-each[rows, columns] for each in reversed(weights)])
    return rows[order], columns[order]


def edges_at(density: float, nodes: int) -> int:
    return round(density * (nodes * (nodes - 1) // 2))


def heaviest_pairs(
    density: float, eligible: Bool[np.ndarray, "p p"], *weights: Float[np.ndarray, "p p"]
) -> Bool[np.ndarray, "p p"]:
    """The graph of a share of all pairs, or of every eligible pair if those are fewer."""
    wanted, kept = edges_at(density, len(eligible)), np.zeros(eligible.shape, bool)
    kept[tuple(ends[:wanted] for ends in ranked_pairs(eligible, *weights))] = True
    return kept | kept.T
