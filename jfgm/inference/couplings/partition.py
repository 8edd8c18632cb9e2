"""Join neighbouring bins into the frequency bands that show the dependence best."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Inexact, Int

from jfgm.inference.couplings.survey import score
from jfgm.inference.rules import Rules


def choose_bands(
    z: Inexact[np.ndarray, "F pairs"],
    information: Float[np.ndarray, " F"],
    nodes: int,
    rules: Rules,
    *,
    fewest: int,
    most: int,
    least_information: float,
) -> tuple[Int[np.ndarray, " F"], float]:
    """Each bin's band, and the score. There is one band if no partition meets the limits."""
    count, parts = len(z), 1 + (z.dtype.kind == "c")
    roots = np.sqrt(information)
    spread, pooled = np.sum(np.abs(z) ** 2, axis=0), np.abs(roots @ z)
    size = rules.pairs_a_node * nodes
    top = np.union1d(np.argsort(-spread)[:size], np.argsort(-pooled)[:size])
    sums = z[:, top] * roots[:, None]

    def scored(labels: np.ndarray, searched: bool = True) -> float:
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        squares = np.abs(np.add.reduceat(sums, starts)) ** 2
        total = (1 / np.add.reduceat(information, starts)) @ squares
        # The best of `count` places for a border gains about 2 log(count) by chance.
        price = searched * (len(starts) - 1) * 4 * np.log(count)
        return score(total, parts * len(starts), nodes, rules) - price

    one = np.zeros(count, int)
    if most == 1 or count == 1:
        return one, scored(one)
    if count <= most and information.min() >= least_information:
        single = np.arange(count)
        alike = fewest == 1 and scored(one) > scored(single, False)
        return (one, scored(one)) if alike else (single, scored(single, False))
    partitions = [
        labels
        for labels in _merges(sums, information, least_information, rules)
        if fewest <= labels[-1] + 1 <= most
    ]
    return max(((each, scored(each)) for each in partitions[::-1] or [one]), key=lambda a: a[1])


def _merges(
    sums: Inexact[np.ndarray, "F pairs"],
    information: Float[np.ndarray, " F"],
    least: float,
    rules: Rules,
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
        if len(sizes) <= rules.most_bands and small.any():
            loss[~small] = np.inf
        at = int(np.argmin(loss))
        starts = np.delete(np.arange(len(sizes)), at + 1)
        inner = np.add.reduceat(np.add.reduceat(inner, starts), starts, axis=1)
        sizes, labels = np.add.reduceat(sizes, starts), labels - (labels > at)
