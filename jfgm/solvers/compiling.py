"""Shorten the wait for a first result: cheaper compilation, and fewer distinct shapes."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np

from jfgm.core.checks import is_traced
from jfgm.core.devices import on_cpu

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Neither slows the solvers down, and level 0 would, fourfold.
CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
SIZES_AN_OCTAVE = 8


def quick_jit(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`eqx.filter_jit`, with options that shorten compilation on a CPU.

    JAX takes options only for a whole program, so under a transformation there are none.
    """
    nested = eqx.filter_jit(function)

    @functools.cache
    def outermost() -> Callable[Arguments, Result]:
        return eqx.filter_jit(function, compiler_options=_known_options())  # type: ignore[call-overload]

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        alone = on_cpu() and not is_transformed((args, kwargs))
        return (outermost() if alone else nested)(*args, **kwargs)

    return call


def is_transformed(arguments: Any) -> bool:
    """Whether a call on these arguments would be traced by `jit`, `vmap`, `grad` or the like."""
    # Inside `jit` even an operation on constants is traced.
    return any(map(is_traced, jax.tree.leaves(arguments))) or is_traced(jax.device_put(np.int32(0)))


def bucket(size: int) -> int:
    """The size to pad an axis to: a multiple of 8, and from 64 up at most an eighth larger."""
    step = max(8, 2 ** (size.bit_length() - 1) // SIZES_AN_OCTAVE)
    return -(-size // step) * step


@functools.cache
def _known_options() -> dict[str, Any]:
    """XLA refuses an option that it does not know, and its versions differ."""
    empty, known = jax.jit(lambda: None).lower(), {}
    for name, value in CPU_OPTIONS.items():
        try:
            empty.compile(compiler_options={name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known
