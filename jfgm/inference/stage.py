"""How the stages of this package are run, and what they share.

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
from jaxtyping import Inexact

from jfgm.core.arrays import is_traced, namespace
from jfgm.core.compiling import quick_jit
from jfgm.core.devices import map_in_chunks

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# Stands in for a variance of zero, among variances near one. Its square is still a float32.
TINY = 1e-12
# A choice that rests on a mean or median over nodes needs no more of them: these have 2,016 pairs.
# They are picked by their rank in some statistic, so that the nodes' order does not matter.
ENOUGH_NODES = 64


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


def to_host(tree: Any) -> Any:
    """NumPy arrays where the values are known, so that steps between stages compile nothing."""
    return jax.tree.map(lambda leaf: leaf if is_traced(leaf) else np.asarray(leaf), tree)


def diagonal(matrices: Inexact[Any, "... p p"]) -> Any:
    return matrices.diagonal(axis1=-2, axis2=-1).real


def outer(left: Any, right: Any = None) -> Any:
    return left[..., :, None] * (left if right is None else right)[..., None, :]


def adjoint(matrices: Any) -> Any:
    return matrices.mT.conj()


def as_correlation(matrices: Inexact[Any, "... p p"]) -> Inexact[Any, "... p p"]:
    return matrices * outer(namespace(matrices).maximum(diagonal(matrices), TINY) ** -0.5)


def identity_like(matrices: Inexact[Any, "... p p"]) -> Inexact[Any, "... p p"]:
    size = matrices.shape[-1]
    eye = namespace(matrices).eye(size, dtype=matrices.dtype)
    return eye.reshape((1,) * (matrices.ndim - 2) + (size, size))


def least_eigenvalue(matrices: Inexact[Any, "C p p"]) -> Any:
    """Without a derivative: it only ever decides on a safeguard."""
    fixed = jax.lax.stop_gradient(matrices) if is_traced(matrices) else matrices
    return namespace(matrices).linalg.eigvalsh(fixed)[:, 0]


def real_parts(values: Inexact[Any, "C ..."]) -> Any:
    """Complex layers become twice as many real ones: all in phase, then all out of phase."""
    if values.dtype.kind != "c":
        return values
    return namespace(values).concatenate([values.real, values.imag])


def pair_matrix(values: Any, nodes: int, diagonal: Any = 0) -> Any:
    """The symmetric matrix whose upper triangle, row by row, is `values`."""
    xp = namespace(values)
    first, second = np.triu_indices(nodes, 1)
    places = np.full((nodes, nodes), len(first))
    places[first, second] = places[second, first] = np.arange(len(first))
    return xp.concatenate([values, xp.full((1, *values.shape[1:]), diagonal, values.dtype)])[places]
