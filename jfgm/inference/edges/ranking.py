"""Rank all pairs by their posterior odds of being an edge."""

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.discoveries import discoveries_first
from jfgm.inference.rules import Rules


def posterior_log_odds(
    log_factors: Float[np.ndarray, "p p"], rules: Rules
) -> Float[np.ndarray, "p p"]:
    """From each pair's log Bayes factor, under a prior that favours hubs.

    A pair's prior odds are the product of its nodes' propensities, which are estimated. So weak
    evidence counts for more at a node that has other edges.
    """
    factors, propensity = np.exp(np.minimum(log_factors, 50)), np.ones(len(log_factors))
    shape = rules.prior_shape
    for _ in range(30):
        odds = rules.prior_odds * np.outer(propensity, propensity)
        np.fill_diagonal(odds, 0)
        degree = np.sum(factors * odds / (1 + factors * odds), axis=1)
        expected = np.sum(odds / (1 + odds), axis=1) / propensity
        # The geometric mean with the last value damps an iteration that would oscillate.
        propensity = np.sqrt(propensity * (shape + degree) / (shape + expected))
    return log_factors + np.log(rules.prior_odds * np.outer(propensity, propensity))


def edge_weights(
    evidence: Float[np.ndarray, "p p"],
    significant: Bool[np.ndarray, "p p"],
    testable: Bool[np.ndarray, "p p"],
    rules: Rules,
    *,
    hub_prior: bool,
) -> Float[np.ndarray, "p p"]:
    """Posterior odds of an edge, on a scale where a strong edge's weight is its z statistic.

    An edge's p-value is taken to follow Beta(1/2, 1). The `significant` pairs outweigh the rest.
    """
    log_factors = np.where(testable, evidence / 2 - np.log(2), 0)
    log_odds = (
        posterior_log_odds(log_factors, rules)
        if hub_prior
        else log_factors + np.log(rules.prior_odds)
    )
    return discoveries_first(2 * np.sqrt(np.logaddexp(0, log_odds)) * testable, significant)
