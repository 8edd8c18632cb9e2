"""The test of a pair whose coupling is a few fixed operators, of which the identity is first."""

import math
from typing import Any

from jaxtyping import Float

from jfgm.core.arrays import namespace
from jfgm.inference.algebra import TINY
from jfgm.inference.edges.design_effects import box_degrees, log_tail_of_squares, moderated
from jfgm.inference.edges.tails import log_tail, normal_from_t, special_functions
from jfgm.inference.edges.tests import (
    NEARLY_ONE,
    Size,
    Tests,
    signed_size,
    unsigned_size,
    with_size,
)
from jfgm.inference.rules import Rules


def operator_tests(
    correlations: Float[Any, "A pairs"],
    dilution: Float[Any, " pairs"],
    rows: Float[Any, " pairs"],
    effects: Float[Any, "A A pairs"],
    freedom: Float[Any, ""],
    min_correlation: Float[Any, ""],
    rules: Rules,
) -> Tests:
    """Test for a constant link, and for any; join the two by Bonferroni.

    Args:
        correlations: of the node's residual with the neighbour under each operator, given the
            operators before it. Their squares add up to the squared multiple correlation.
        dilution: the factor that makes them partial correlations: without measurement noise, and
            given the neighbours of both nodes.
        rows: their residual degrees of freedom, were the rows independent.
        effects: their covariance between clusters, relative to that for independent rows.
        freedom: the degrees of freedom of `effects`.
    """
    xp, count = namespace(correlations, effects, rows), len(correlations)
    constant = xp.clip(correlations[0], -NEARLY_ONE, NEARLY_ONE)
    square = xp.minimum(xp.sum(correlations**2, axis=0), NEARLY_ONE)
    own = effects.diagonal().T
    effect, total = moderated(xp.stack([own[0], own.mean(axis=0)]), freedom, rules)
    y = normal_from_t(constant * xp.sqrt((rows - 1) / (1 - constant**2)), rows - 1)
    deviance = -xp.maximum(rows - count / 2 - 1, 1) * xp.log1p(-square)
    degrees = box_degrees(effects, freedom)

    def surprises(effect: Any, total: Any) -> tuple[Any, Any]:
        """Minus each test's log p-value, less the log of its share of the level; and z."""
        z = normal_from_t(y / xp.sqrt(effect[0]), total[0])
        one = math.log(2) + log_tail(xp.abs(z))
        if count == 1:
            return -one[None], z
        every = log_tail_of_squares(deviance / count / effect[1], degrees, total[1])
        return -xp.stack([one, every]) - math.log(2), z

    surprise, z = surprises(effect, total)
    # All pairs share one error in the ranking: strong edges vary most between subjects.
    ranked = surprises(effect.mean(axis=1, keepdims=True), total * effect.shape[1])[0]
    evidence = special_functions(ranked).logsumexp(ranked, axis=0)

    errors = effect * (dilution**2 / xp.maximum(rows - 2, 1))[None]
    mean, excess = constant * dilution, square * dilution**2 - count * errors[1]
    spread = xp.sqrt(errors[1] * (4 * xp.maximum(excess, 0) + 2 * count * errors[1]) + TINY**2)
    signed = (mean**2 >= rules.one_sign**2 * excess) | (surprise[-1] < rules.clear_evidence)
    sizes = (
        signed_size(mean, errors[0], total[0, 0], min_correlation),
        unsigned_size(excess, spread, min_correlation),
    )
    size = Size(*(xp.where(signed, *both) for both in zip(*sizes, strict=True)))
    log_p = xp.minimum(-surprise.max(axis=0), 0)
    return with_size(log_p, evidence, z, size, signed, min_correlation)
