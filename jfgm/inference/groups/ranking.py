"""From the statistics of a pair to its one p-value, and to its place in the ranking.

Both use evidence that is independent of the pair's own test, or that is no test of the pair at all.
The p-value may use only the first kind. These steps are small, and run on the host in float64.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import special

from jfgm.inference.algebra import TINY
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage


def log_student_tail(statistics: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The log of Student's upper tail, which goes on falling where the tail itself underflows."""
    tail = special.stdtr(freedom, -statistics)
    far = -freedom / 2 * np.log1p(statistics**2 / freedom)
    return np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), np.minimum(far, -691))


def two_sided(statistics: Float[np.ndarray, "J *pairs"], freedom: np.ndarray) -> np.ndarray:
    """Log p-values, by Bonferroni over the contrasts."""
    tails = log_student_tail(np.abs(statistics).T.astype(float), freedom).T
    return np.minimum(tails.min(axis=0) + np.log(2 * len(freedom)), 0)


def weighted_log_pvalues(
    statistics: Float[np.ndarray, "J pairs"],
    auxiliary: Float[np.ndarray, "2 J pairs"],
    gains: Float[np.ndarray, "2 pairs"],
    freedom: Float[np.ndarray, " J"],
    rules: Rules,
) -> Float[np.ndarray, " pairs"]:
    """Test each contrast in both directions, with more of the error rate where `auxiliary` points.

    The weights are independent of the statistics and average one, as weighted false discovery
    control needs (Genovese, Roeder and Wasserman 2006). An auxiliary statistic's mean is `gains`
    times that of the tested one.
    """
    sides, freedom = np.array([1, -1])[:, None, None], freedom[:, None]
    tails = special.stdtr(freedom, -np.abs(auxiliary)).clip(1e-300)
    normal = -np.sign(auxiliary) * special.ndtri(tails)
    means = rules.borderline * np.minimum(gains, 1)[:, None]
    ratios = np.exp(np.minimum(sides[:, None] * (means * normal) - means**2 / 2, 50)).mean(axis=1)
    ratios = ratios / (1 + ratios / rules.most_auxiliary)
    even = rules.even_share
    weights = (even + (1 - even) * ratios / ratios.mean()) / ratios[..., 0].size
    least = np.min(log_student_tail(sides * statistics, freedom) - np.log(weights), axis=(0, 1))
    # The chance that a pair taken at random gets so small a value, by Bonferroni over contrasts.
    budgets = np.sort(weights.sum(axis=(0, 1)))
    whole = np.searchsorted(budgets, np.exp(np.minimum(-least, 50)))
    below = np.append(0, np.cumsum(budgets))[whole]
    chance = (np.exp(least) * below + len(budgets) - whole) / len(budgets)
    return np.where(whole == len(budgets), least, np.log(chance.clip(1e-300, 1)))


def either(first: np.ndarray, second: np.ndarray | float, share: float) -> np.ndarray:
    """The p-value of two independent tests, of which the second gets `share` of the error rate."""
    with np.errstate(divide="ignore"):
        return -np.expm1(np.maximum(np.log1p(-first) / (1 - share), np.log1p(-second) / share))


def with_least_pair(
    of_sums: np.ndarray, least: np.ndarray | float, pairs: np.ndarray
) -> np.ndarray:
    """Sums of squares miss one strong change, so each is joined with its pairs' `least` p-value."""
    return either(of_sums, np.minimum(least * np.maximum(pairs, 1), 1), 0.5)


@stage
def block_statistics(
    left: Float[Array, "n p m"], right: Float[Array, "n p m"], terms: Float[Array, "n k"]
) -> Float[Array, "p p"]:
    """The squared norm of each cross-covariance's slopes on `terms`, in units of its variance."""
    slopes = jnp.einsum("nk,nja,nlb->kjalb", terms, left, right)
    energies = jnp.sum(left**2, axis=2) * jnp.sum(terms**2, axis=1, keepdims=True)
    return jnp.sum(slopes**2, axis=(0, 2, 4)) / (energies.T @ jnp.sum(right**2, axis=2) + TINY)


def block_log_pvalues(statistics: Float[np.ndarray, "p p"], freedom: int) -> np.ndarray:
    """Rough p-values for ranking: chi-square, scaled by the median pair to allow for clusters."""
    others = statistics[~np.eye(len(statistics), dtype=bool) & (statistics > 0)]
    ratio = statistics / (np.median(others) if others.size else 1)
    variance = 2 / (9 * freedom)
    return special.log_ndtr((1 - np.cbrt(ratio)) * (1 - variance) / np.sqrt(variance))


def log_factor(log_pvalues: Sequence[np.ndarray], rules: Rules) -> np.ndarray:
    """The log Bayes factor of a change that shows in any one of some tests."""
    shapes = rules.strong_effect, rules.weak_effect
    terms = [np.log(a) + (a - 1) * each for each in log_pvalues for a in shapes]
    return np.logaddexp.reduce(terms) - np.log(len(terms))


def change_odds(
    own: Float[np.ndarray, "p p"],
    wide: Float[np.ndarray, "p p"],
    edges: Float[np.ndarray, "p p"],
    tested: Bool[np.ndarray, "p p"],
    rules: Rules,
) -> Float[np.ndarray, "p p"]:
    """The log odds that each pair changes.

    `own` is the log Bayes factor of the pair's tests, `wide` that with the more powerful statistics
    that its neighbours' changes move too, and `edges` the chance that it is a pooled edge.
    """
    extra, share = wide - own, 0.01
    for _ in range(5):
        found = special.expit(extra + special.logit(share))[tested].sum()
        share = (found + 1) / (tested.sum() + 2)
    # However strong, wide evidence only puts a pair among the share of pairs that have it.
    odds = own + extra - np.logaddexp(np.log1p(-share), np.log(share) + extra)
    prior = rules.absent_edge + edges
    odds += np.log(prior / prior[tested].mean())
    rates = _node_rates(np.where(tested, odds, 0))
    return odds + np.log(rates + rates.T)


def _node_rates(odds: Float[np.ndarray, "p p"]) -> Float[np.ndarray, "p p"]:
    """The share of node j's pairs that change, as judged without pair (j, k).

    Most nodes have no change or one, and a few, like a lesion, change with many partners.
    """
    rates = np.array([0.1 / len(odds), 1 / len(odds), 0.1, 0.3])[:, None, None]
    prior = np.log([0.6, 0.36, 0.03, 0.01])[:, None, None]
    terms = np.logaddexp(np.log1p(-rates), np.log(rates) + odds)
    return np.sum(rates * special.softmax(prior + terms.sum(2, keepdims=True) - terms, 0), axis=0)
