"""Choose the structure of the coefficient blocks by held-out fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jfgm.inference.regression import RIDGE, Design, forward_selection

# The comparison needs a fair sample of the regressions and of each one's neighbours, not all.
_MOST_RESPONSES = 100
_MOST_NEIGHBORS = 12
# Full blocks contain the others and give weaker tests, so they must explain this much more.
_FULL_MARGIN = 1.15
# For the same reason, the narrowest full blocks that explain this share of the most are taken.
_NEARLY = 0.9


class HeldOut(NamedTuple):
    """How well each held-out subject's nodes are predicted, averaged over nodes.

    Both measures are zero for independent nodes, and so compare different scores of one curve.

    Attributes:
        likelihood: the log-likelihood, less that of independent nodes.
        explained: the covariance of scores with their predictions, summed over components.
            It is the variance that the neighbours would explain if the coefficients were known.
    """

    likelihood: Float[np.ndarray, "*designs held"]
    explained: Float[np.ndarray, "*designs held"]


def held_out_fit(design: Design) -> HeldOut:
    """Choose neighbours and fit them on three subjects in four, and predict the fourth."""
    held = np.arange(design.subjects) % 4 == 1
    training = Design(design.scores[~held], design.blocks)
    count = min(design.nodes, _MOST_RESPONSES)
    responses = np.linspace(0, design.nodes - 1, count).round().astype(int)
    neighbors = forward_selection(training, responses, most=_MOST_NEIGHBORS)
    scores = design.scores[held][:, responses]
    residuals = training.residuals(neighbors, design.scores[held])[:, responses]
    before, after = (np.mean(part**2, axis=0) + RIDGE for part in (scores, residuals))
    likelihood = (np.log(before / after) + scores**2 / before - residuals**2 / after) / 2
    explained = scores * (scores - residuals)
    redundancy = design.redundancy[responses]
    return HeldOut(*(np.mean(x.sum(axis=2) / redundancy, axis=1) for x in (likelihood, explained)))


def choose_design(designs: Sequence[Design]) -> tuple[int, HeldOut]:
    """The index of the best design, the first unless another is clearly better, and every fit.

    Scalar and diagonal blocks compete in likelihood. Full blocks predict badly even where they
    are right, through the noise in their M^2 coefficients, so they compete in explained variance.
    They must be listed from narrow to wide.
    """
    fits = HeldOut(*(np.array(part) for part in zip(*map(held_out_fit, designs), strict=True)))
    full = np.array([design.blocks == "full" for design in designs])
    best = _challenge(0, fits.likelihood, ~full, margin=1, errors=1, share=1)
    margin = 1 if full[best] else _FULL_MARGIN
    return _challenge(best, fits.explained, full, margin=margin, errors=2, share=_NEARLY), fits


def _challenge(
    holder: int,
    fits: np.ndarray,
    entrants: np.ndarray,
    *,
    margin: float,
    errors: float,
    share: float,
) -> int:
    """The first entrant that reaches a `share` of the best one's fit, or else the holder.

    An entrant must beat independence, and `margin` times the holder by some standard `errors`.
    """
    held = fits.shape[1]
    if held < 3:
        return holder

    def exceeds(differences: np.ndarray, errors: float) -> np.ndarray:
        error = differences.std(axis=1, ddof=1) / np.sqrt(held)
        # With no neighbours at all, both the mean and its error are rounding.
        return differences.mean(axis=1) > errors * error + 1e-9

    winners = entrants & exceeds(fits, 3) & exceeds(fits - margin * fits[holder], errors)
    means = np.where(winners, fits.mean(axis=1), -np.inf)
    return int(np.argmax(means >= share * means.max())) if winners.any() else holder
