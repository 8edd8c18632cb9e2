"""Design effects: how much more a statistic varies between clusters than independent rows would."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from jfgm.core.arrays import namespace
from jfgm.inference.algebra import TINY
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.edges.tails import log_tail, normal_from_chi_square
from jfgm.inference.rules import Rules

# Stands in for degrees of freedom without end.
_COUNTLESS = 1e4


class Sampling(NamedTuple):
    """How much the samples say.

    Attributes:
        samples: their number.
        residual_freedom: that number less the regressors.
        cluster_freedom: the degrees of freedom between clusters.
        correction: fitted means make clusters vary too little by this factor.
    """

    samples: Float[np.ndarray, ""]
    residual_freedom: Float[np.ndarray, ""]
    cluster_freedom: Float[np.ndarray, ""]
    correction: Float[np.ndarray, ""]

    @classmethod
    def of(cls, nuisance: Nuisance, dtype: Any) -> "Sampling":
        (count, terms), clusters = nuisance.regressors.shape, nuisance.effective_clusters
        freedom = max(clusters - nuisance.cluster_terms, 1)
        # Fitted mean curves shrink the clusters' sums, and the fitted correlation takes one more.
        correction = (1 - terms / count) * clusters / max(freedom - 1, 1)
        return cls(
            *(np.asarray(each, dtype) for each in (count, count - terms, freedom, correction))
        )


def design_effects(
    variation: Float[Any, "C C pairs"],
    correlations: Inexact[Any, "C pairs"],
    rows: Float[Any, " C"],
    sampling: Sampling,
) -> Float[Any, "C C pairs"]:
    """The covariance between clusters, relative to that of independent Gaussian rows."""
    left = 1 - (correlations * correlations.conj()).real.clip(max=0.99)
    scale = (sampling.samples * sampling.correction * rows[:, None]) ** 0.5 / left
    if len(scale) < len(variation):
        scale = namespace(scale).concatenate([scale, scale])
    return variation * scale[:, None] * scale[None]


def moderated(
    effects: Float[Any, "K pairs"], freedom: Any, rules: Rules
) -> tuple[Any, Float[Any, "K 1"]]:
    """Shrink design effects towards those of all pairs; and the degrees of freedom they then have.

    This is Smyth's (2004) empirical Bayes estimate. It is never less than one, so that no test
    is more daring than that for independent Gaussian scores.
    """
    xp = namespace(effects)
    if rules.errors != "moderated":
        own, ones = rules.errors == "own", xp.ones_like(effects)
        return xp.maximum(effects * own, 1), ones[:, :1] * (freedom if own else _COUNTLESS)
    logs = xp.log(xp.maximum(effects, 0.02))
    excess = logs.var(axis=1, keepdims=True) - _log_variance(freedom)
    most = xp.minimum((effects.shape[1] - 1) * freedom / 4 + 1e-3, _COUNTLESS)
    prior = xp.minimum(2 / xp.maximum(excess, TINY) + 1, most)
    bias = log_bias(freedom) - log_bias(xp.maximum(prior, freedom))
    common = xp.exp(logs.mean(axis=1, keepdims=True) + bias)
    return xp.maximum((prior * common + freedom * effects) / (prior + freedom), 1), prior + freedom


def _log_variance(freedom: Any) -> Any:
    return 2 / freedom + 2 / freedom**2 + 4 / (3 * freedom**3)


def log_bias(freedom: Any) -> Any:
    return 1 / freedom + 1 / (3 * freedom**2)


def box_degrees(effects: Float[Any, "C C pairs"], freedom: Any) -> Float[Any, " pairs"]:
    """Box's (1954) approximation: terms that vary together give a chi-square of fewer degrees."""
    xp, trace = namespace(effects), effects.diagonal().T.sum(axis=0)
    squares = (xp.sum(effects**2, axis=(0, 1)) - trace**2 / freedom) / (1 + 1 / freedom)
    return xp.clip(trace**2 / xp.maximum(squares, TINY), 1, len(effects))


def log_tail_of_squares(ratio: Any, degrees: Any, freedom: Any) -> Any:
    """The log p-value of a mean square over its design effect, as an F statistic."""
    value = (freedom + degrees / 2 - 1) * namespace(ratio, degrees).log1p(ratio * degrees / freedom)
    return log_tail(normal_from_chi_square(value, degrees))
