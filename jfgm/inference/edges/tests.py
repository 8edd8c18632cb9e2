"""What the tests of all couplings share: their result, an effect's size, and the joining."""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from jfgm.core.arrays import namespace
from jfgm.inference.algebra import TINY
from jfgm.inference.edges.tails import log_tail, normal_from_t, t_from_normal
from jfgm.inference.rules import Rules

_NORMAL_95 = 1.959964
NEARLY_ONE = 1 - 1e-6


class Tests(NamedTuple):
    """One entry a pair, in the order of `numpy.triu_indices`; see `PairTests`."""

    log_pvalues: Float[Any, " pairs"]
    evidence: Float[Any, " pairs"]
    z: Float[Any, " pairs"]
    correlations: Float[Any, " pairs"]
    intervals: Float[Any, "pairs 2"]
    signed: Bool[Any, " pairs"]


class Size(NamedTuple):
    """An effect size, its 95% interval, and its log p-value against the least of interest."""

    value: Any
    low: Any
    high: Any
    log_p: Any


def signed_size(mean: Any, variance: Any, freedom: Any, least: Any) -> Size:
    """From a correlation and the variance of its Fisher transform."""
    xp = namespace(mean, variance, freedom, least)
    mean = xp.clip(mean, -NEARLY_ONE, NEARLY_ONE)
    centre, error = xp.arctanh(mean), xp.sqrt(variance)
    reach = t_from_normal(_NORMAL_95, freedom) * error
    beyond = xp.abs(centre)[None] + xp.arctanh(least) * xp.array([[-1], [1]], centre.dtype)
    log_p = xp.logaddexp(*log_tail(normal_from_t(beyond / error[None], freedom)))
    return Size(mean, xp.tanh(centre - reach), xp.tanh(centre + reach), log_p)


def unsigned_size(square: Any, error: Any, least: Any) -> Size:
    """From an unbiased estimate of a squared size, and its standard error."""
    xp = namespace(square, error, least)
    value, low, high = (
        xp.sqrt(xp.clip(square + side * _NORMAL_95 * error, TINY, 1)) for side in (0, -1, 1)
    )
    return Size(value, low, high, log_tail((square - least**2) / error))


def with_size(log_p: Any, evidence: Any, z: Any, size: Size, signed: Any, least: Any) -> Tests:
    """The tests that each dependence exceeds `least`, from those that it is not zero."""
    xp = namespace(log_p, least)
    log_p = xp.where(least > 0, xp.maximum(log_p, xp.minimum(size.log_p, 0)), log_p)
    evidence = xp.where(least > 0, xp.minimum(evidence, -size.log_p), evidence)
    return Tests(log_p, evidence, z, size.value, xp.stack([size.low, size.high], 1), signed)


def weaker_of(one: Tests, other: Tests, rules: Rules) -> Tests:
    """Join the tests of a pair in its two nodes' regressions: the less significant is believed.

    That is valid if either neighbourhood is whole, and has more power than one test given both.
    """
    if not rules.both_regressions:
        return one
    # Two nodes without neighbours have the same test twice, and rounding must not pick one.
    xp = namespace(one, other)
    first = one.log_pvalues >= other.log_pvalues * (1 + 1e-10) - 1e-10
    weaker = Tests(*(xp.where(first, a.T, b.T).T for a, b in zip(one, other, strict=True)))
    roots = [xp.sqrt(xp.maximum(each.evidence, TINY)) for each in (one, other)]
    return weaker._replace(evidence=(sum(roots) / 2) ** 2, z=(one.z + other.z) / 2)
