"""Tail probabilities on the normal scale and as logarithms, for which float32 is enough."""

from typing import Any

import jax.scipy.special
import scipy.special

from jfgm.core.arrays import is_traced, namespace
from jfgm.inference.algebra import TINY


def log_tail(z: Any) -> Any:
    return special_functions(z).log_ndtr(-z).astype(z.dtype)


def special_functions(values: Any) -> Any:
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
