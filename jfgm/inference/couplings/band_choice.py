"""The choices of a regression in bands: sparse or dense, its hidden signals, and the noise."""

from functools import partial

import numpy as np

from jfgm.inference.algebra import TINY
from jfgm.inference.couplings.band_fit import (
    BandFit,
    BandRegression,
    BandScores,
    fit_unmixed,
    in_bands,
    unmix_bands,
)
from jfgm.inference.couplings.partition import have_own_filters
from jfgm.inference.couplings.survey import Survey
from jfgm.inference.factors.by_band import choose_band_factors
from jfgm.inference.pooling import Pooled, is_inflated
from jfgm.inference.regression.own_noise import used_noise, weigh_noise
from jfgm.inference.regression.selectors import room_for_neighbors


def choose_band_fit(blocks: str, band_of: tuple[int, ...], survey: Survey) -> BandFit:
    """Choose the room for neighbours and the hidden signals of each band and the noise, and fit."""
    pooled, selector, rules = survey.pooled, survey.selector, survey.rules
    structure = BandRegression(blocks, survey.dense, band_of)
    scores = in_bands(structure, pooled, rules)
    own, rival = None, None
    if not survey.crowded:
        sparse = _with_room(structure, scores, survey)._replace(dense=bool(survey.asked.dense))
        unmixed = unmix_bands(sparse, scores, pooled, selector, rules)
        # What a band cannot follow of a node's own filter is noise, however few pairs show it.
        own = weigh_noise(unmixed.regressions, rules, expected=partial(have_own_filters, survey))
        noisy, psi = used_noise(own, survey.asked.noise)
        # A small graph looks full only by its neighbourhoods, and noise alone can excuse those.
        doubted = survey.dense and not sparse.dense
        if not (doubted and survey.sparse and not noisy):
            fit = fit_unmixed(sparse._replace(noisy=noisy), unmixed, psi, rules)._replace(
                own_noise=own
            )
            if not doubted or survey.sparse:
                return fit
            if not is_inflated(median := _median_square(fit, pooled), pooled.nodes, rules):
                return fit
            rival = (fit, median) if noisy else None
    unmixed = unmix_bands(structure, scores, pooled, selector, rules)
    own = own if survey.sparse or survey.asked.noise is False else None
    fit = fit_unmixed(structure, unmixed, None, rules)._replace(own_noise=own)
    # Holding all nodes fixed gives up the noise, and so must part more pairs than that did.
    return rival[0] if rival and rival[1] < _median_square(fit, pooled) else fit


def _with_room(structure: BandRegression, scores: BandScores, survey: Survey) -> BandRegression:
    """With more than one number a neighbour, the neighbours and signals are found again."""
    pooled, rules = survey.pooled, survey.rules
    if structure.numbers == 1:
        return structure
    rows = min(scores.bands.rows * pooled.sampling.residual_freedom)
    room = room_for_neighbors(rows / (4 if structure.blocks == "phase" else 2), pooled.nodes, rules)
    samples, rank = pooled.independent_samples, pooled.structure.rank
    return structure._replace(
        room=room, factors=choose_band_factors(scores.bands, samples, rank, rules)
    )


def _median_square(fit: BandFit, pooled: Pooled) -> float:
    """The median pair's squared z."""
    weights = (fit.scores.bands.rows * pooled.independent_samples)[:, None, None]
    weights = weights / (fit.variances + TINY)
    squares = np.sum(weights * fit.correlations.real, axis=0) ** 2 / weights.sum(axis=0)
    return float(np.median(squares))
