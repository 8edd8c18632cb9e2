"""The test of a pair under full blocks."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.core.arrays import namespace
from jfgm.inference.algebra import TINY
from jfgm.inference.edges.tails import log_tail, normal_from_chi_square
from jfgm.inference.edges.tests import Tests, unsigned_size, with_size


def block_tests(
    log_wilks: Float[Any, " pairs"],
    rows: Float[Any, " pairs"],
    effects: Float[Any, " pairs"],
    width: int,
    min_correlation: Float[Any, ""],
) -> Tests:
    """Wilks' test of two blocks of `width` columns, as a chi-square with its mean and variance."""
    xp = namespace(log_wilks, rows, effects)
    # Minus its logarithm is a sum of logs of beta variables, whose moments these approximate.
    shapes = (
        xp.maximum(rows[None] - width - np.arange(width, dtype=rows.dtype)[:, None] - 1, 0.5) / 2
    )
    mean = xp.sum(xp.log1p(width / 2 / shapes), axis=0)
    variance = xp.sum(1 / shapes - 1 / (shapes + width / 2), axis=0)
    effects = xp.maximum(effects, 1)
    z = normal_from_chi_square(-log_wilks / effects * 2 * mean / variance, 2 * mean**2 / variance)
    log_p = log_tail(z)
    excess = -log_wilks - effects * mean
    error = xp.sqrt(variance * effects**2 + 4 * effects * xp.maximum(excess, 0) / rows)
    slope = xp.exp(-xp.maximum(excess, 0) / width) / width
    size = unsigned_size(-xp.expm1(-excess / width), error * slope + TINY, min_correlation)
    return with_size(log_p, -log_p, z, size, xp.zeros(len(z), bool), min_correlation)
