"""Choose how a neighbour enters a regression: the layers, and whether lags need wider blocks.

Every candidate is scored alike and on the host: by how far the pairs' squared correlations exceed
what chance would give a test with that many degrees of freedom.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Inexact, Int
from scipy import special

from jfgm.inference.stage import TINY, diagonal, outer

MOST_LAYERS = 16
# Wider blocks contain the narrower ones and have weaker tests, so they must score this much more.
WIDER_MARGIN = 1.15
# A sparse graph's strongest pairs, in multiples of the number of nodes.
_PAIRS_A_NODE = 4
# With fewer nodes, the median pair may be an edge.
_LEAST_FOR_MEDIAN = 8


def score(squares: Float[np.ndarray, " some"], freedom: int, nodes: int) -> float:
    """The sum over the strongest pairs of what a Bonferroni test leaves of their chi-squares."""
    excess = squares - special.chdtri(freedom, 0.1 / (nodes * (nodes - 1)))
    return float(np.sort(excess[excess > 0])[::-1][: _PAIRS_A_NODE * nodes].sum())


def inflation(squares: Float[np.ndarray, " pairs"], freedom: float, nodes: int) -> float:
    """How far the median pair exceeds a chi-square."""
    if nodes < _LEAST_FOR_MEDIAN or freedom < 1:
        return 1.0
    return max(float(np.median(squares) / special.chdtri(freedom, 0.5)), 1.0)


def band_statistics(
    covariances: Inexact[np.ndarray, "F p p"], noise: np.ndarray | None, rows: np.ndarray
) -> Inexact[np.ndarray, "F pairs"]:
    """Each band's correlations as z statistics."""
    variances = diagonal(covariances) + (0 if noise is None else diagonal(noise))
    scale = (np.maximum(variances, TINY) / np.sqrt(rows)[:, None]) ** -0.5
    first, second = np.triu_indices(covariances.shape[1], 1)
    return (covariances * outer(scale))[:, first, second]


def band_inflation(z: Float[np.ndarray, "F pairs"], information: np.ndarray, nodes: int) -> float:
    """How much more than independent rows the median pair differs between neighbouring bands."""
    steps = np.diff(z / np.sqrt(information)[:, None], axis=0)
    squares = (1 / (1 / information[1:] + 1 / information[:-1])) @ steps**2
    # Differences of neighbours have two thirds of the degrees of freedom that their number has.
    return inflation(squares * 2 / 3, (len(z) - 1) * 2 / 3, nodes)


def choose_layers(
    z: Inexact[np.ndarray, "F pairs"],
    information: Float[np.ndarray, " F"],
    nodes: int,
    *,
    most: int,
    least_information: float,
    fixed: str | None,
) -> tuple[Int[np.ndarray, " F"], float]:
    """Each band's layer, and the score. `fixed` is "scalar", "diagonal" or None."""
    count, parts = len(z), 1 + (z.dtype.kind == "c")
    roots = np.sqrt(information)
    spread, pooled = np.sum(np.abs(z) ** 2, axis=0), np.abs(roots @ z)
    size = _PAIRS_A_NODE * nodes
    top = np.union1d(np.argsort(-spread)[:size], np.argsort(-pooled)[:size])
    sums = z[:, top] * roots[:, None]

    def scored(labels: np.ndarray, searched: bool = True) -> float:
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        squares = np.abs(np.add.reduceat(sums, starts)) ** 2
        total = (1 / np.add.reduceat(information, starts)) @ squares
        # The best of `count` places for a border gains about 2 log(count) by chance.
        price = searched * (len(starts) - 1) * 4 * np.log(count)
        return score(total, parts * len(starts), nodes) - price

    one = np.zeros(count, int)
    if fixed == "scalar" or count == 1:
        return one, scored(one)
    if count <= most and information.min() >= least_information:
        single = np.arange(count)
        alike = fixed is None and scored(one) > scored(single, False)
        return (one, scored(one)) if alike else (single, scored(single, False))
    partitions = [
        labels
        for labels in _merges(sums, information, least_information)
        if labels[-1] < most and (labels[-1] > 0 or fixed is None)
    ]
    return max(((each, scored(each)) for each in partitions[::-1] or [one]), key=lambda a: a[1])


def _merges(
    sums: Inexact[np.ndarray, "F pairs"], information: Float[np.ndarray, " F"], least: float
) -> Iterator[Int[np.ndarray, " F"]]:
    """Ever coarser partitions, by Ward's rule, whose runs all have `least` information."""
    inner, sizes = (sums @ sums.conj().T).real.astype(float), information.astype(float)
    labels = np.arange(len(sizes))
    while True:
        if sizes.min() >= least or len(sizes) == 1:
            yield labels
        if len(sizes) == 1:
            return
        own, left, right = np.diagonal(inner), sizes[:-1], sizes[1:]
        loss = own[:-1] / left + own[1:] / right
        loss -= (own[:-1] + own[1:] + 2 * np.diagonal(inner, 1)) / (left + right)
        small = np.minimum(left, right) < least
        if len(sizes) <= MOST_LAYERS and small.any():
            loss[~small] = np.inf
        at = int(np.argmin(loss))
        starts = np.delete(np.arange(len(sizes)), at + 1)
        inner = np.add.reduceat(np.add.reduceat(inner, starts), starts, axis=1)
        sizes, labels = np.add.reduceat(sizes, starts), labels - (labels > at)
