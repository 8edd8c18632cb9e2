"""The check of fit: the chosen model against richer ones.

The richest lets every pair have a free kernel on top of the fitted one. That kernel is estimated on
half of the subjects, and must then predict the residuals of the other half. It needs no list of
what may be wrong. The couplings and the noise that a user ruled out are narrower, and name a cause.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jfgm.core.spacing import evenly
from jfgm.inference.algebra import TINY, pair_matrix
from jfgm.inference.couplings.band_fit import BandFit
from jfgm.inference.couplings.choosing import best_of, candidates, missed_pairs
from jfgm.inference.couplings.operator_fit import OperatorFit
from jfgm.inference.pipeline import Selection
from jfgm.inference.scores.basis import take_components
from jfgm.inference.spectra.noise import are_correlated

# The free kernel gets no more components, and its products over pairs of samples no more numbers.
_MOST_COMPONENTS, _MOST_NUMBERS = 128, 2**26


class Departure(NamedTuple):
    """A richer model that the data prefer.

    Attributes:
        cause: "noise", "kernel", or the name of a coupling.
        pairs: the pairs of analysed nodes at which it shows; none if it shows only in their sum.
    """

    cause: str
    pairs: Bool[np.ndarray, "p p"]


def departures(found: Selection) -> list[Departure]:
    """The free kernel is tried only if nothing narrower departs, since it would see that too."""
    if found.survey is None or found.fit is None:
        return []
    named = [*_other_coupling(found), *_own_noise(found)]
    return named or _free_kernel(found)


def _other_coupling(found: Selection) -> list[Departure]:
    """What would have been chosen, had no coupling been asked for."""
    survey, used = found.survey, found.proposals[0]
    assert survey is not None
    if found.asked.blocks is None or used.score is None:
        return []
    others = candidates(survey)
    missed = np.any([missed_pairs(used, each, survey) for each in others], axis=0)
    best = best_of(others, survey)
    if best.name == used.name or not missed.any():
        return []
    return [Departure(best.name, pair_matrix(missed, survey.pooled.nodes))]


def _own_noise(found: Selection) -> list[Departure]:
    assert found.fit is not None
    noise = found.fit.own_noise
    if noise is None or not noise.worthwhile or found.fit.structure.noisy:
        return []
    return [Departure("noise", noise.closed)]


def _free_kernel(found: Selection) -> list[Departure]:
    pooled, fit, rules = found.pooled, found.fit, found.structure.rules
    assert pooled is not None
    if not isinstance(fit, BandFit | OperatorFit):  # full blocks are a free kernel already
        return []
    # Nodes that are sums of others leave no residual, and have a warning of their own.
    halves = None if found.scores.structure.dependence.untreated else _halves(found, fit)
    if halves is None:
        return []
    (_, trained), (clusters, held_out) = halves
    sums = np.eye(clusters.max() + 1, dtype=trained.scores.dtype)[clusters].T
    noisy = fit.held & bool(pooled.band.noise is not None or fit.structure.noisy)
    if pooled.band.noise is not None and are_correlated(pooled.band.noise[0], np.inf, rules):
        noisy = np.ones_like(noisy)
    predicted = np.tensordot(sums, _predictions(trained, held_out, noisy), 1) / len(clusters)
    predicted = predicted * ~np.eye(pooled.nodes, dtype=bool)[None]
    rows = pooled.independent_samples * float(pooled.band.rows[0])
    fitted = np.maximum(fit.squares(pooled) - fit.numbers, 0) / rows * fit.held

    def departs(values: Float[np.ndarray, "G *tests"], sizes: Any) -> Any:
        count, total = len(values), values.sum(axis=0)
        error = values.std(axis=0, ddof=1) * count**0.5
        sure = -special.stdtrit(count - 1, rules.false_departure / 2 / np.size(total))
        return (total > sure * error) & (total > rules.harmful_share * sizes)

    pairs = departs(predicted, np.maximum(fitted, rules.largest_leak**2))
    together = departs((predicted * fit.held[None]).sum(axis=(1, 2)), fitted.sum() + TINY)
    return [Departure("kernel", pairs | pairs.T)] if pairs.any() or together else []


class _Half(NamedTuple):
    """Some samples' residuals and scores, each with mean square one."""

    residuals: Float[np.ndarray, "p n M"]
    scores: Float[np.ndarray, "p n M"]


def _halves(found: Selection, fit: BandFit | OperatorFit) -> list[tuple[np.ndarray, _Half]] | None:
    """Each half's clusters and samples; None if the clusters are too few."""
    pooled, nuisance = found.pooled, found.scores.nuisance
    assert pooled is not None
    least = found.structure.rules.few_subjects + 2 * nuisance.cluster_terms
    if nuisance.clusters.max() + 1 < least:
        return None
    affordable = max(_MOST_NUMBERS // 8 // (len(nuisance.clusters) * pooled.nodes), 16)
    count = min(_MOST_COMPONENTS, affordable)
    places = np.array(pooled.structure.tested.components[:count])
    scores = found.scores.batches.stack(take_components, places, overlap=True)
    residuals = fit.residuals_of(found.scores.batches, count).stack(
        take_components, np.arange(len(places)), overlap=True
    )
    # The scores get the weights that the residuals have.
    scores *= np.sqrt(np.einsum("npm,npm->m", residuals, residuals))[None, None]
    # Split by rank in a statistic, so that the samples' order does not matter.
    powers = np.bincount(nuisance.clusters, np.einsum("npm,npm->n", scores, scores))
    ranks = np.argsort(np.argsort(powers))[nuisance.clusters]
    order, halves = np.lexsort((scores[:, :, 0].var(axis=1), ranks)), []
    for side in (0, 1):
        rows = evenly(order[ranks[order] % 2 == side], int(_MOST_NUMBERS**0.5) // pooled.nodes + 16)
        # Each half gets its own mean curves, since shared ones would tie the two together.
        design = nuisance.regressors[rows].astype(scores.dtype)
        half = (_standardised(each[rows], design) for each in (residuals, scores))
        halves.append((np.unique(ranks[rows], return_inverse=True)[1], _Half(*half)))
    return halves


def _standardised(
    values: Float[np.ndarray, "n p M"], design: Float[np.ndarray, "n k"]
) -> Float[np.ndarray, "p n M"]:
    """Overwrites `values` with what `design` leaves of them, at mean square one for each node."""
    coef = np.tensordot(np.linalg.pinv(design, 1e-4), values, 1)
    for sample, regressors in zip(values, design, strict=True):  # each stays in the cache
        sample -= np.einsum("k,kpm->pm", regressors, coef)
    squares = np.einsum("npm,npm->p", values, values) / values[:, 0].size
    values /= np.sqrt(squares + TINY)[None, :, None]
    return values.swapaxes(0, 1)


def _predictions(trained: _Half, held_out: _Half, noisy: Bool[np.ndarray, "p p"]) -> Any:
    """``r_j' C_jk z_k / M`` as an (n, p, p) array, where C_jk is the trained mean of ``r_j z_k'``.

    Its mean is the square of the partial correlation that the fit has missed. At `noisy` pairs the
    residual holds the other node's noise by design, so there the diagonal of C is left out.
    """
    _, count, size = trained.scores.shape
    left, right = (
        (new @ old.mT).swapaxes(0, 1) for new, old in zip(held_out, trained, strict=True)
    )
    products = left @ right.mT
    for node in np.flatnonzero(noisy.any(axis=1)):
        others = noisy[node]
        old, new = (
            half.residuals[node][None] * half.scores[others] for half in (trained, held_out)
        )
        products[:, node, others] -= np.einsum("knm,km->nk", new, old.sum(axis=1))
    return products / (count * size)
