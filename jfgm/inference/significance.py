"""From correlations and their variation between subjects to tests and intervals.

Tails are taken on the normal scale and p-values kept as logarithms, so float32 is enough.
"""

import math
from typing import Any, NamedTuple

import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Bool, Float

from jfgm.core.arrays import is_traced, namespace
from jfgm.inference.stage import TINY

_NORMAL_95 = 1.959964
_NEARLY_ONE = 1 - 1e-6
# A mean below this share of the root mean square no longer describes the layers.
_ONE_SIGN = 0.5
# ...provided that the layers depend at all, with p below about 0.01.
_CLEAR = 4.6
# Variation between subjects counts a tenth as much as a mean, and at most as much as z = 3.
_VARYING_PRIOR, _MOST_VARYING = 0.1, 5.9


class Tests(NamedTuple):
    """One entry a pair, in the order of `numpy.triu_indices`; see `PairTests`."""

    log_pvalues: Float[Any, " pairs"]
    evidence: Float[Any, " pairs"]
    z: Float[Any, " pairs"]
    correlations: Float[Any, " pairs"]
    intervals: Float[Any, "pairs 2"]
    signed: Bool[Any, " pairs"]


def log_tail(z: Any) -> Any:
    return _special(z).log_ndtr(-z).astype(z.dtype)


def _special(values: Any) -> Any:
    return jax.scipy.special if is_traced(values) else scipy.special


def normal_from_t(t: Any, freedom: Any) -> Any:
    """Wallace's (1959) approximation; far in the tail it errs towards zero."""
    xp = namespace(t, freedom)
    ratio = t**2 / freedom + TINY
    return t * xp.sqrt((1 - 0.5 / freedom) * xp.log1p(ratio) / ratio)


def t_from_normal(z: float, freedom: Any) -> Any:
    xp = namespace(freedom)
    return xp.sqrt(freedom * xp.expm1(z**2 / (freedom - 0.5)))


def normal_from_chi_square(value: Any, freedom: Any) -> Any:
    """The saddlepoint approximation, accurate far into the upper tail."""
    xp = namespace(value, freedom)
    ratio = xp.maximum(value / freedom, 1e-6)
    central = xp.abs(ratio - 1) < 0.05
    safe = xp.where(central, 2, ratio)
    root = xp.sign(safe - 1) * xp.sqrt(freedom * (safe - 1 - xp.log(safe)))
    outer = root + xp.log((safe - 1) * xp.sqrt(freedom / 2) / root) / root
    spread = xp.sqrt(2 / (9 * freedom))
    return xp.where(central, (xp.cbrt(ratio) - 1) / spread + spread, outer)


def moderated(effects: Float[Any, "K pairs"], freedom: Any) -> tuple[Any, Float[Any, "K 1"]]:
    """Shrink design effects towards those of all pairs; and the degrees of freedom they then have.

    This is Smyth's (2004) empirical Bayes estimate. It is never less than one, so that no test
    is more daring than that for independent Gaussian scores.
    """
    xp = namespace(effects)
    logs = xp.log(xp.maximum(effects, 0.02))
    excess = logs.var(axis=1, keepdims=True) - _log_variance(freedom)
    most = xp.minimum((effects.shape[1] - 1) * freedom / 4 + 1e-3, 1e4)
    prior = xp.minimum(2 / xp.maximum(excess, TINY) + 1, most)
    bias = _log_bias(freedom) - _log_bias(xp.maximum(prior, freedom))
    common = xp.exp(logs.mean(axis=1, keepdims=True) + bias)
    return xp.maximum((prior * common + freedom * effects) / (prior + freedom), 1), prior + freedom


def _log_variance(freedom: Any) -> Any:
    return 2 / freedom + 2 / freedom**2 + 4 / (3 * freedom**3)


def _log_bias(freedom: Any) -> Any:
    return 1 / freedom + 1 / (3 * freedom**2)


def layer_tests(
    correlations: Float[Any, "C pairs"],
    variances: Float[Any, "C pairs"],
    rows: Float[Any, "C pairs"],
    effects: Float[Any, "C C pairs"],
    freedom: Float[Any, ""],
    information: Float[Any, " C"],
    noisy: Float[Any, " C"],
    min_correlation: Float[Any, ""],
    parts: int,
) -> Tests:
    """Test for an edge in all layers alike, in many, and in one; join the three by Bonferroni.

    Args:
        correlations: the partial correlations; with two `parts`, those in and out of phase.
        variances: theirs, relative to that of a plain correlation of as many rows.
        rows: their residual degrees of freedom, were the rows independent.
        effects: their covariance between clusters, relative to that for independent rows.
        freedom: the degrees of freedom of `effects`.
        information: each layer's weight in a mean.
        noisy: the share of each layer's variance that noise keeps any other node from explaining.
    """
    xp = namespace(correlations)
    count = len(correlations)
    shares = information / information.sum() * parts
    in_part = np.kron(np.eye(parts), np.ones(count // parts)).astype(shares.dtype)
    means = in_part * xp.sqrt(shares)[None]
    plain = xp.clip(correlations / xp.sqrt(variances), -_NEARLY_ONE, _NEARLY_ONE)
    # Among few rows, the error of subtracting noise could otherwise pass for a perfect fit.
    left = xp.maximum(1 - plain**2, noisy[:, None])
    y = normal_from_t(plain * xp.sqrt((rows - 1) / left), rows - 1)
    own = effects.diagonal().T
    of_means = xp.sum((means[:, :, None] * means[:, None])[..., None] * effects[None], axis=(1, 2))
    effect, total = moderated(xp.concatenate([of_means, own, own.mean(0, keepdims=True)]), freedom)
    # Box's approximation: layers that vary together give a chi-square with fewer degrees.
    trace = own.sum(axis=0)
    squares = (xp.sum(effects**2, axis=(0, 1)) - trace**2 / freedom) / (1 + 1 / freedom)
    degrees = xp.clip(trace**2 / xp.maximum(squares, TINY), 1, count)
    priors = xp.concatenate([xp.ones(parts, shares.dtype), shares, xp.full(1, parts, shares.dtype)])

    def surprises(effect: Any, total: Any) -> tuple[Any, Any]:
        """Minus each test's log p-value, less the log of its share of the level; and z."""
        z = normal_from_t(xp.concatenate([means @ y, y]) / xp.sqrt(effect[:-1]), total[:-1])
        log_p = math.log(2) + log_tail(xp.abs(z))
        if count == 1:
            return -log_p[:1], z[0]
        ratio = xp.mean(y**2, axis=0) / effect[-1] * degrees / total[-1, 0]
        value = (total[-1, 0] + degrees / 2 - 1) * xp.log1p(ratio)
        many = log_tail(normal_from_chi_square(value, degrees))
        return xp.log(priors / (3 * parts))[:, None] - xp.concatenate([log_p, many[None]]), z[0]

    surprise, z = surprises(effect, total)
    # All pairs share one error in the ranking: strong edges vary most between subjects.
    ranked = surprises(effect.mean(axis=1, keepdims=True), total * effect.shape[1])[0]
    ranked = xp.concatenate([ranked, _varying_evidence(of_means[0], freedom)[None]])
    evidence = _special(ranked).logsumexp(ranked, axis=0)

    mean = (in_part[0] * shares) @ correlations
    errors = variances / xp.maximum(rows - 2, 1)
    variance = (in_part[0] * shares**2) @ errors * effect[0]
    size, signed = _signed_size(mean, variance, total[0, 0], min_correlation), xp.ones(len(z), bool)
    if count > 1:
        errors = errors * effect[parts:-1] * (1 - xp.minimum(correlations**2, 1)) ** 2
        excess = correlations**2 - errors
        spread = shares**2 @ (errors * (4 * xp.maximum(excess, 0) + 2 * errors))
        unsigned = unsigned_size(shares @ excess, xp.sqrt(spread + TINY**2), min_correlation)
        # One band's dependence has a sign, however small its mean: ask whether the signs disagree.
        gross = shares @ xp.sqrt(xp.maximum(excess - errors, TINY))
        signed = (xp.abs(mean) >= _ONE_SIGN * gross) | (surprise[parts:].max(axis=0) < _CLEAR)
        size = Size(*(xp.where(signed, a, b) for a, b in zip(size, unsigned, strict=True)))
    log_p = xp.minimum(-surprise.max(axis=0), 0)
    return _finish(log_p, evidence, z, size, signed, min_correlation)


def _varying_evidence(effects: Float[Any, " pairs"], freedom: Any) -> Float[Any, " pairs"]:
    """A dependence whose sign differs between subjects has no mean, but varies more than others.

    Nuisance can do that too, so it is no test: it only lifts a pair a little in the ranking.
    """
    xp = namespace(effects)
    usual = xp.maximum(xp.exp(xp.log(xp.maximum(effects, 0.02)).mean() + _log_bias(freedom)), 1)
    surprise = -log_tail(normal_from_chi_square(freedom * effects / usual, freedom))
    return xp.minimum(surprise + math.log(_VARYING_PRIOR), _MOST_VARYING)


class Size(NamedTuple):
    """An effect size, its 95% interval, and its log p-value against the least of interest."""

    value: Any
    low: Any
    high: Any
    log_p: Any


def _signed_size(mean: Any, variance: Any, freedom: Any, least: Any) -> Size:
    xp = namespace(mean)
    mean = xp.clip(mean, -_NEARLY_ONE, _NEARLY_ONE)
    centre, error = xp.arctanh(mean), xp.sqrt(variance)
    reach = t_from_normal(_NORMAL_95, freedom) * error
    beyond = xp.abs(centre)[None] + xp.arctanh(least) * xp.array([[-1], [1]])
    log_p = xp.logaddexp(*log_tail(normal_from_t(beyond / error[None], freedom)))
    return Size(mean, xp.tanh(centre - reach), xp.tanh(centre + reach), log_p)


def unsigned_size(square: Any, error: Any, least: Any) -> Size:
    """From an unbiased estimate of a squared size, and its standard error."""
    xp = namespace(square)
    value, low, high = (
        xp.sqrt(xp.clip(square + side * _NORMAL_95 * error, TINY, 1)) for side in (0, -1, 1)
    )
    return Size(value, low, high, log_tail((square - least**2) / error))


def _finish(log_p: Any, evidence: Any, z: Any, size: Size, signed: Any, least: Any) -> Tests:
    xp = namespace(log_p)
    log_p = xp.where(least > 0, xp.maximum(log_p, xp.minimum(size.log_p, 0)), log_p)
    evidence = xp.where(least > 0, xp.minimum(evidence, -size.log_p), evidence)
    return Tests(log_p, evidence, z, size.value, xp.stack([size.low, size.high], 1), signed)


def block_tests(
    log_wilks: Float[Any, " pairs"],
    rows: Float[Any, " pairs"],
    effects: Float[Any, " pairs"],
    width: int,
    min_correlation: Float[Any, ""],
) -> Tests:
    """Wilks' test of two blocks of `width` columns, as a chi-square with its mean and variance."""
    xp = namespace(log_wilks)
    # Minus its logarithm is a sum of logs of beta variables, whose moments these approximate.
    shapes = xp.maximum(rows[None] - width - np.arange(width)[:, None] - 1, 0.5) / 2
    mean = xp.sum(xp.log1p(width / 2 / shapes), axis=0)
    variance = xp.sum(1 / shapes - 1 / (shapes + width / 2), axis=0)
    effects = xp.maximum(effects, 1)
    z = normal_from_chi_square(-log_wilks / effects * 2 * mean / variance, 2 * mean**2 / variance)
    log_p = log_tail(z)
    excess = -log_wilks - effects * mean
    error = xp.sqrt(variance * effects**2 + 4 * effects * xp.maximum(excess, 0) / rows)
    slope = xp.exp(-xp.maximum(excess, 0) / width) / width
    size = unsigned_size(-xp.expm1(-excess / width), error * slope + TINY, min_correlation)
    return _finish(log_p, -log_p, z, size, xp.zeros(len(z), bool), min_correlation)


def weaker_of(one: Tests, other: Tests) -> Tests:
    """Join the tests of a pair in its two nodes' regressions: the less significant is believed.

    That is valid if either neighbourhood is whole, and has more power than one test given both.
    """
    xp, first = namespace(one.z), one.log_pvalues >= other.log_pvalues
    weaker = Tests(*(xp.where(first, a.T, b.T).T for a, b in zip(one, other, strict=True)))
    roots = [xp.sqrt(xp.maximum(each.evidence, TINY)) for each in (one, other)]
    return weaker._replace(evidence=(sum(roots) / 2) ** 2, z=(one.z + other.z) / 2)
