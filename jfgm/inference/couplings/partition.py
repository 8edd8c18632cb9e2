"""Join neighbouring bins into the frequency bands that show the dependence best."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Inexact, Int

from jfgm.inference.algebra import TINY, diagonal
from jfgm.inference.couplings.survey import Survey, score
from jfgm.inference.rules import Rules


def choose_bands(
    z: Inexact[np.ndarray, "F pairs"],
    survey: Survey,
    *,
    fewest: int,
    most: int,
    least_information: float,
) -> tuple[Int[np.ndarray, " F"], float]:
    """Each bin's band, and the score. There is one band if no partition meets the limits."""
    information, nodes, rules = survey.fine.information, survey.pooled.nodes, survey.rules
    count, parts = len(z), 1 + (z.dtype.kind == "c")
    roots = np.sqrt(information)
    spread, pooled = np.sum(np.abs(z) ** 2, axis=0), np.abs(roots @ z)
    size = rules.pairs_a_node * nodes
    top = np.union1d(np.argsort(-spread)[:size], np.argsort(-pooled)[:size])
    sums, gains = z[:, top] * roots[:, None], _gain_sums(survey, top, spread[top] - parts * count)

    def between(sums: np.ndarray, labels: np.ndarray) -> np.ndarray:
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        squares = np.abs(np.add.reduceat(sums, starts)) ** 2
        return (1 / np.add.reduceat(information, starts)) @ squares

    def scored(labels: np.ndarray, searched: bool = True) -> float:
        # The best of `count` places for a border gains about 2 log(count) by chance.
        price = searched * labels[-1] * 4 * np.log(count)
        return score(between(sums, labels), parts * (labels[-1] + 1), nodes, rules) - price

    def saved(labels: np.ndarray) -> float:
        return float(between(gains, labels).sum())

    one = np.zeros(count, int)
    if most == 1 or count == 1:
        return one, scored(one)
    if count <= most and information.min() >= least_information:
        single = np.arange(count)
        alike = fewest == 1 and scored(one) > scored(single, False) + saved(single)
        return (one, scored(one)) if alike else (single, scored(single, False))
    partitions = [
        labels
        for labels in _merges(np.hstack([sums, gains]), information, least_information, rules)
        if fewest <= labels[-1] + 1 <= most
    ]
    best = max(partitions[::-1] or [one], key=lambda each: scored(each) + saved(each))
    return best, scored(best)


def have_own_filters(survey: Survey) -> bool:
    """Whether the spectra of some related nodes differ enough to do harm."""
    squares = np.sum(survey.z**2, axis=0) / survey.inflation - len(survey.z)
    top = np.argsort(-squares)[: survey.rules.pairs_a_node * survey.pooled.nodes]
    # A filter shifts phases too, which costs about as much again as its gains.
    return bool(_gain_sums(survey, top, 2 * squares[top]).size)


def _gain_sums(
    survey: Survey, pairs: Int[np.ndarray, " some"], squares: Float[np.ndarray, " some"]
) -> Float[np.ndarray, "F fewer"]:
    """How the gains of two nodes go apart, as behind different filters, where that does harm.

    A band loses the pair's z squared times the variance, within it, of the gains' log ratio. The
    result is scaled so that this loss is its sum of squares within the band.
    """
    information, powers = survey.fine.information, np.maximum(diagonal(survey.cleaned), 0) + TINY
    shares, (first, second) = information / information.sum(), np.triu_indices(powers.shape[1], 1)
    gains = powers / (shares @ powers)[None] / 2
    apart = (gains[:, first[pairs]] - gains[:, second[pairs]]) * np.sqrt(squares.clip(0))[None]
    apart = apart[:, shares @ apart**2 > survey.harmless_loss]
    return apart * information[:, None] / information.sum() ** 0.5


def _merges(
    sums: Inexact[np.ndarray, "F pairs"],
    information: Float[np.ndarray, " F"],
    least: float,
    rules: Rules,
) -> Iterator[Int[np.ndarray, " F"]]:
    """Ever coarser partitions, by Ward's rule, whose runs all have `least` information."""
    # The inner products of the partial sums give the sum of squares of every run of bins.
    inner = np.pad((sums @ sums.conj().T).real.astype(float), (1, 0)).cumsum(0).cumsum(1)
    before = np.r_[0, np.cumsum(information, dtype=float)]
    squares = np.add.outer(np.diagonal(inner), np.diagonal(inner)) - inner - inner.T
    explained = squares / np.maximum(before[None] - before[:, None], TINY)
    labels, borders = np.arange(len(information)), np.arange(len(before))
    while True:
        sizes = np.diff(before[borders])
        if sizes.min() >= least or len(sizes) == 1:
            yield labels
        if len(sizes) == 1:
            return
        own = explained[borders[:-1], borders[1:]]
        loss = own[:-1] + own[1:] - explained[borders[:-2], borders[2:]]
        small = np.minimum(sizes[:-1], sizes[1:]) < least
        if len(sizes) <= rules.most_bands and small.any():
            loss[~small] = np.inf
        at = int(np.argmin(loss))
        borders, labels = borders[borders != borders[at + 1]], labels - (labels > at)
