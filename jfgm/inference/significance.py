"""From correlations and their variation between subjects to tests and intervals.

Tails are taken on the normal scale and p-values kept as logarithms, so float32 is enough.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, logsumexp
from jaxtyping import Array, Bool, Float

from jfgm.inference.stage import TINY

_NORMAL_95 = 1.959964
_NEARLY_ONE = 1 - 1e-6
# A mean below this share of the root mean square no longer describes the layers.
_ONE_SIGN = 0.5


class Tests(NamedTuple):
    """One entry a pair, in the order of `numpy.triu_indices`; see `PairTests`."""

    log_pvalues: Float[Array, " pairs"]
    evidence: Float[Array, " pairs"]
    z: Float[Array, " pairs"]
    correlations: Float[Array, " pairs"]
    intervals: Float[Array, "pairs 2"]
    signed: Bool[Array, " pairs"]


def normal_from_t(t: Array, freedom: Array) -> Array:
    """Wallace's (1959) approximation; far in the tail it errs towards zero."""
    ratio = t**2 / freedom + TINY
    return t * jnp.sqrt((1 - 0.5 / freedom) * jnp.log1p(ratio) / ratio)


def t_from_normal(z: float, freedom: Array) -> Array:
    return jnp.sqrt(freedom * jnp.expm1(z**2 / (freedom - 0.5)))


def normal_from_chi_square(value: Array, freedom: Array) -> Array:
    """The saddlepoint approximation, accurate far into the upper tail."""
    ratio = jnp.maximum(value / freedom, 1e-6)
    central = jnp.abs(ratio - 1) < 0.05
    safe = jnp.where(central, 2, ratio)
    root = jnp.sign(safe - 1) * jnp.sqrt(freedom * (safe - 1 - jnp.log(safe)))
    outer = root + jnp.log((safe - 1) * jnp.sqrt(freedom / 2) / root) / root
    spread = jnp.sqrt(2 / (9 * freedom))
    return jnp.where(central, (jnp.cbrt(ratio) - 1) / spread + spread, outer)


def moderated(
    effects: Float[Array, "K pairs"], freedom: Array
) -> tuple[Array, Float[Array, "K 1"]]:
    """Shrink design effects towards those of all pairs; and the degrees of freedom they then have.

    This is Smyth's (2004) empirical Bayes estimate. It is never less than one, so that no test
    is more daring than that for independent Gaussian scores.
    """
    logs = jnp.log(jnp.maximum(effects, 0.02))
    excess = logs.var(axis=1, keepdims=True) - _log_variance(freedom)
    most = jnp.minimum((effects.shape[1] - 1) * freedom / 4 + 1e-3, 1e4)
    prior = jnp.minimum(2 / jnp.maximum(excess, TINY) + 1, most)
    bias = _log_bias(freedom) - _log_bias(jnp.maximum(prior, freedom))
    common = jnp.exp(logs.mean(axis=1, keepdims=True) + bias)
    return jnp.maximum((prior * common + freedom * effects) / (prior + freedom), 1), prior + freedom


def _log_variance(freedom: Array) -> Array:
    return 2 / freedom + 2 / freedom**2 + 4 / (3 * freedom**3)


def _log_bias(freedom: Array) -> Array:
    return 1 / freedom + 1 / (3 * freedom**2)


def layer_tests(
    correlations: Float[Array, "C pairs"],
    by_noise: Float[Array, "C pairs"],
    rows: Float[Array, "C pairs"],
    effects: Float[Array, "C C pairs"],
    freedom: Float[Array, ""],
    information: Float[Array, " C"],
    min_correlation: Float[Array, ""],
    parts: int,
) -> Tests:
    """Test for an edge in all layers alike, in many, and in one; join the three by Bonferroni.

    Args:
        correlations: the partial correlations; with two `parts`, those in and out of phase.
        by_noise: the factor by which measurement noise adds to their variance.
        rows: their residual degrees of freedom, were the rows independent.
        effects: their covariance between clusters, relative to that for independent rows.
        freedom: the degrees of freedom of `effects`.
        information: each layer's weight in a mean.
    """
    count = len(correlations)
    shares = information / information.sum() * parts
    in_part = np.kron(np.eye(parts), np.ones(count // parts)).astype(shares.dtype)
    means = in_part * jnp.sqrt(shares)[None]
    plain = jnp.clip(correlations / jnp.sqrt(by_noise), -_NEARLY_ONE, _NEARLY_ONE)
    y = normal_from_t(plain * jnp.sqrt((rows - 1) / (1 - plain**2)), rows - 1)
    own = effects.diagonal().T
    of_means = jnp.sum((means[:, :, None] * means[:, None])[..., None] * effects[None], axis=(1, 2))
    effect, total = moderated(jnp.concatenate([of_means, own, own.mean(0, keepdims=True)]), freedom)
    z = normal_from_t(jnp.concatenate([means @ y, y]) / jnp.sqrt(effect[:-1]), total[:-1])
    log_p = np.log(2) + log_ndtr(-jnp.abs(z))

    mean = (in_part[0] * shares) @ correlations
    variance = (in_part[0] * shares**2) @ (by_noise / jnp.maximum(rows - 2, 1)) * effect[0]
    found = _signed_size(mean, variance, total[0, 0], min_correlation)
    signed = jnp.ones(len(mean), bool)
    if count == 1:
        return _finish(log_p[0], -log_p[0], z[0], found, signed, min_correlation)

    # Box's approximation: layers that vary together give a chi-square with fewer degrees.
    trace = own.sum(axis=0)
    squares = (jnp.sum(effects**2, axis=(0, 1)) - trace**2 / freedom) / (1 + 1 / freedom)
    degrees = jnp.clip(trace**2 / jnp.maximum(squares, TINY), 1, count)
    ratio = jnp.mean(y**2, axis=0) / effect[-1] * degrees / total[-1, 0]
    value = (total[-1, 0] + degrees / 2 - 1) * jnp.log1p(ratio)
    many = log_ndtr(-normal_from_chi_square(value, degrees))
    priors = jnp.concatenate([jnp.ones(parts) / parts, shares / parts, jnp.ones(1)]) / 3
    surprise = jnp.log(priors)[:, None] - jnp.concatenate([log_p, many[None]])

    errors = by_noise * effect[parts:-1] / jnp.maximum(rows - 2, 1)
    errors *= (1 - jnp.minimum(correlations**2, 1)) ** 2
    power = shares @ (correlations**2 - errors)
    spread = shares**2 @ (errors * (4 * jnp.maximum(correlations**2 - errors, 0) + 2 * errors))
    # One band's dependence has a sign, however small its mean: ask whether the signs disagree.
    gross = shares @ jnp.sqrt(jnp.maximum(correlations**2 - 2 * errors, TINY))
    signed = (jnp.abs(mean) >= _ONE_SIGN * gross) | (many > np.log(1e-3))
    unsigned = unsigned_size(power, jnp.sqrt(spread + TINY**2), min_correlation)
    found = Size(*(jnp.where(signed, a, b) for a, b in zip(found, unsigned, strict=True)))
    least = jnp.minimum(-surprise.max(axis=0), 0)
    return _finish(least, logsumexp(surprise, axis=0), z[0], found, signed, min_correlation)


class Size(NamedTuple):
    """An effect size, its 95% interval, and its log p-value against the least of interest."""

    value: Array
    low: Array
    high: Array
    log_p: Array


def _signed_size(mean: Array, variance: Array, freedom: Array, least: Array) -> Size:
    mean = jnp.clip(mean, -_NEARLY_ONE, _NEARLY_ONE)
    centre, error = jnp.arctanh(mean), jnp.sqrt(variance)
    reach = t_from_normal(_NORMAL_95, freedom) * error
    beyond = jnp.abs(centre)[None] + jnp.arctanh(least) * jnp.array([[-1], [1]])
    log_p = logsumexp(log_ndtr(-normal_from_t(beyond / error[None], freedom)), axis=0)
    return Size(mean, jnp.tanh(centre - reach), jnp.tanh(centre + reach), log_p)


def unsigned_size(square: Array, error: Array, least: Array) -> Size:
    """From an unbiased estimate of a squared size, and its standard error."""
    value, low, high = (
        jnp.sqrt(jnp.clip(square + side * _NORMAL_95 * error, TINY, 1)) for side in (0, -1, 1)
    )
    return Size(value, low, high, log_ndtr((least**2 - square) / error))


def _finish(
    log_p: Array, evidence: Array, z: Array, size: Size, signed: Array, least: Array
) -> Tests:
    log_p = jnp.where(least > 0, jnp.maximum(log_p, jnp.minimum(size.log_p, 0)), log_p)
    evidence = jnp.where(least > 0, jnp.minimum(evidence, -size.log_p), evidence)
    return Tests(log_p, evidence, z, size.value, jnp.stack([size.low, size.high], 1), signed)


def block_tests(
    log_wilks: Float[Array, " pairs"],
    rows: Float[Array, " pairs"],
    effects: Float[Array, " pairs"],
    width: int,
    min_correlation: Float[Array, ""],
) -> Tests:
    """Wilks' test of two blocks of `width` columns, as a chi-square with its mean and variance."""
    # Minus its logarithm is a sum of logs of beta variables, whose moments these approximate.
    shapes = jnp.maximum(rows[None] - width - np.arange(width)[:, None] - 1, 0.5) / 2
    mean = jnp.sum(jnp.log1p(width / 2 / shapes), axis=0)
    variance = jnp.sum(1 / shapes - 1 / (shapes + width / 2), axis=0)
    effects = jnp.maximum(effects, 1)
    z = normal_from_chi_square(-log_wilks / effects * 2 * mean / variance, 2 * mean**2 / variance)
    log_p = log_ndtr(-z)
    excess = -log_wilks - effects * mean
    error = jnp.sqrt(variance * effects**2 + 4 * effects * jnp.maximum(excess, 0) / rows)
    slope = jnp.exp(-jnp.maximum(excess, 0) / width) / width
    size = unsigned_size(-jnp.expm1(-excess / width), error * slope + TINY, min_correlation)
    return _finish(log_p, -log_p, z, size, jnp.zeros(len(z), bool), min_correlation)
