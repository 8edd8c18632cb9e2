"""The test of a pair that has one partial correlation in each frequency band."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.core.arrays import namespace
from jfgm.inference.algebra import TINY
from jfgm.inference.edges.design_effects import (
    box_degrees,
    log_bias,
    log_tail_of_squares,
    moderated,
)
from jfgm.inference.edges.tails import (
    log_tail,
    normal_from_chi_square,
    normal_from_t,
    special_functions,
)
from jfgm.inference.edges.tests import (
    NEARLY_ONE,
    Size,
    Tests,
    signed_size,
    unsigned_size,
    with_size,
)
from jfgm.inference.rules import Rules


def band_tests(
    correlations: Float[Any, "C pairs"],
    variances: Float[Any, "C pairs"],
    rows: Float[Any, "C pairs"],
    effects: Float[Any, "C C pairs"],
    freedom: Float[Any, ""],
    information: Float[Any, " C"],
    noisy: Float[Any, " C"],
    min_correlation: Float[Any, ""],
    parts: int,
    rules: Rules,
) -> Tests:
    """Test for an edge in all bands alike, in many, and in one; join the three by Bonferroni.

    Args:
        correlations: the partial correlations; with two `parts`, those in and out of phase.
        variances: theirs, relative to that of a plain correlation of as many rows.
        rows: their residual degrees of freedom, were the rows independent.
        effects: their covariance between clusters, relative to that for independent rows.
        freedom: the degrees of freedom of `effects`.
        information: each band's weight in a mean.
        noisy: the share of each band's variance that noise keeps any other node from explaining.
    """
    xp = namespace(correlations, effects, information)
    count = len(correlations)
    shares = information / information.sum() * parts
    in_part = np.kron(np.eye(parts), np.ones(count // parts)).astype(shares.dtype)
    means = in_part * xp.sqrt(shares)[None]
    plain = xp.clip(correlations / xp.sqrt(variances), -NEARLY_ONE, NEARLY_ONE)
    # Among few rows, the error of subtracting noise could otherwise pass for a perfect fit.
    left = xp.maximum(1 - plain**2, noisy[:, None])
    y = normal_from_t(plain * xp.sqrt((rows - 1) / left), rows - 1)
    own = effects.diagonal().T
    of_means = xp.sum((means[:, :, None] * means[:, None])[..., None] * effects[None], axis=(1, 2))
    measured = xp.concatenate([of_means, own, own.mean(0, keepdims=True)])
    effect, total = moderated(measured, freedom, rules)
    degrees = box_degrees(effects, freedom)
    priors = xp.concatenate([xp.ones(parts, shares.dtype), shares, xp.full(1, parts, shares.dtype)])

    def surprises(effect: Any, total: Any) -> tuple[Any, Any]:
        """Minus each test's log p-value, less the log of its share of the level; and z."""
        z = normal_from_t(xp.concatenate([means @ y, y]) / xp.sqrt(effect[:-1]), total[:-1])
        log_p = math.log(2) + log_tail(xp.abs(z))
        if count == 1:
            return -log_p[:1], z[0]
        many = log_tail_of_squares(xp.mean(y**2, axis=0) / effect[-1], degrees, total[-1, 0])
        return xp.log(priors / (3 * parts))[:, None] - xp.concatenate([log_p, many[None]]), z[0]

    surprise, z = surprises(effect, total)
    # All pairs share one error in the ranking: strong edges vary most between subjects.
    ranked = surprises(effect.mean(axis=1, keepdims=True), total * effect.shape[1])[0]
    ranked = xp.concatenate([ranked, _varying_evidence(of_means[0], freedom, rules)[None]])
    evidence = special_functions(ranked).logsumexp(ranked, axis=0)

    mean = (in_part[0] * shares) @ correlations
    errors = variances / xp.maximum(rows - 2, 1)
    variance = (in_part[0] * shares**2) @ errors * effect[0]
    size, signed = signed_size(mean, variance, total[0, 0], min_correlation), xp.ones(len(z), bool)
    if count > 1:
        errors = errors * effect[parts:-1] * (1 - xp.minimum(correlations**2, 1)) ** 2
        excess = correlations**2 - errors
        spread = shares**2 @ (errors * (4 * xp.maximum(excess, 0) + 2 * errors))
        unsigned = unsigned_size(shares @ excess, xp.sqrt(spread + TINY**2), min_correlation)
        # One band's dependence has a sign, however small its mean: ask whether the signs disagree.
        gross = shares @ xp.sqrt(xp.maximum(excess - errors, TINY))
        unclear = surprise[parts:].max(axis=0) < rules.clear_evidence
        signed = (xp.abs(mean) >= rules.one_sign * gross) | unclear
        size = Size(*(xp.where(signed, a, b) for a, b in zip(size, unsigned, strict=True)))
    log_p = xp.minimum(-surprise.max(axis=0), 0)
    return with_size(log_p, evidence, z, size, signed, min_correlation)


def _varying_evidence(
    effects: Float[Any, " pairs"], freedom: Any, rules: Rules
) -> Float[Any, " pairs"]:
    """A dependence whose sign differs between subjects has no mean, but varies more than others.

    Nuisance can do that too, so it is no test: it only lifts a pair a little in the ranking.
    """
    xp = namespace(effects)
    usual = xp.maximum(xp.exp(xp.log(xp.maximum(effects, 0.02)).mean() + log_bias(freedom)), 1)
    surprise = -log_tail(normal_from_chi_square(freedom * effects / usual, freedom))
    return xp.minimum(surprise + math.log(rules.varying_prior), rules.most_varying)
