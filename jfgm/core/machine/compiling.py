"""Shorten the wait for a first result: cheaper compilation, and fewer distinct shapes."""

import functools
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from jfgm.core.arrays import is_traced
from jfgm.core.machine.devices import on_cpu

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_LEVEL, _NEW_EMITTERS = "xla_backend_optimization_level", "xla_cpu_use_fusion_emitters"
SIZES_AN_OCTAVE = 8


class QuickJit(Generic[Arguments, Result]):
    """See `quick_jit`."""

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        self.plain, self._nested = function, eqx.filter_jit(function)
        functools.update_wrapper(self, function, updated=())

    @functools.cached_property
    def outermost(self) -> Any:
        # A level here would override JAX's own switch for the least optimisation.
        level = 0 if jax.config.values.get("jax_disable_most_optimizations") else 1
        known = {_LEVEL: level} if _is_known(_LEVEL, 1) else {}
        known |= {_NEW_EMITTERS: False} if _is_known(_NEW_EMITTERS, False) else {}
        return eqx.filter_jit(self.plain, compiler_options=known)  # type: ignore[call-overload]

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        alone = on_cpu() and not is_transformed((args, kwargs))
        return (self.outermost if alone else self._nested)(*args, **kwargs)


def quick_jit(function: Callable[Arguments, Result]) -> QuickJit[Arguments, Result]:
    """`eqx.filter_jit`, with options that halve the time of compiling for a CPU.

    JAX takes options only for a whole program, so under a transformation there are none.
    """
    return QuickJit(function)


def is_transformed(arguments: Any) -> bool:
    """Whether a call on these arguments would be traced by `jit`, `vmap`, `grad` or the like."""
    # Inside `jit` even an operation on constants is traced, and none is cheaper than this one.
    probe = checkpoint_name(np.int32(0), "probe")
    return is_traced(probe) or any(map(is_traced, jax.tree.leaves(arguments)))


def bucket(size: int) -> int:
    """The size to pad an axis to: a multiple of 8, and from 64 up at most an eighth larger."""
    step = max(8, 2 ** (size.bit_length() - 1) // SIZES_AN_OCTAVE)
    return -(-size // step) * step


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    """XLA refuses an option that it does not know, and its versions differ."""
    try:
        jax.jit(lambda: None).lower().compile(compiler_options={option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
