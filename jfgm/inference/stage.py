"""How the stages of this package are run.

Passes over the data and loops over nodes are compiled. The small algebra between them is written
once, against `namespace`: it is JAX under a transformation, and otherwise NumPy, which spares the
first call seconds of compilation.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jfgm.core.arrays import is_traced
from jfgm.core.machine.compiling import quick_jit
from jfgm.core.machine.devices import map_in_chunks

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


def stage(function: Callable[..., Result]) -> Callable[..., Result]:
    """Compile `function`. It takes NumPy arrays too; other arguments are static."""
    return quick_jit(precise(function))


def precise(function: Function) -> Function:
    """Run `function` with full-precision products, which accelerators would otherwise round."""

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return call  # type: ignore[return-value]


def for_nodes(function: Callable[[Any], Any], arguments: Any, most: int) -> Any:
    """Map over the leading axis of `arguments`, at most `most` entries at a time.

    The chunks are equal: jaxlib can deadlock on two cores if a remainder's batched LAPACK calls
    run beside the loop's.
    """
    count = len(jax.tree.leaves(arguments)[0])
    if count <= most:
        return jax.vmap(function)(arguments)

    def chunk(places: Any) -> Any:
        return jax.vmap(function)(jax.tree.map(lambda leaf: leaf[places], arguments))

    return map_in_chunks(chunk, jnp.arange(count), most)


def repeat(step: Callable[[Result], Result], state: Result, count: int) -> Result:
    """Take `count` steps: in Python on NumPy arrays, and under a transformation as one loop."""
    for _ in range(count):
        if any(map(is_traced, jax.tree.leaves(state))):
            return jax.lax.fori_loop(_, count, lambda _, state: step(state), state)
        state = step(state)
    return state


def to_host(tree: Any) -> Any:
    """NumPy arrays where the values are known, so that steps between stages compile nothing."""
    return jax.tree.map(lambda leaf: leaf if is_traced(leaf) else np.asarray(leaf), tree)
