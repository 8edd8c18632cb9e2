"""Arrays that may be traced. Their values are checked only where they are known, outside `jit`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jfgm.core.errors import InputError


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` under a transformation, and otherwise NumPy, which compiles nothing."""
    return jnp if any(map(is_traced, jax.tree.leaves(arrays))) else np


def centred_on_host(value: Any, name: str = "scores", last: str = "M") -> np.ndarray:
    """Finite scores or curves of two or more subjects and nodes, centred, in float64."""
    values = np.asarray(value, dtype=float)
    if values.ndim != 3 or min(values.shape[:2]) < 2 or not values.size:
        raise InputError(
            f"{name} must have shape (n, p, {last}) with n and p at least 2, not {values.shape}"
        )
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite, but contain NaN or infinite values")
    values = values - values[0]  # A constant then becomes exactly zero.
    return values - values.mean(axis=0)


def as_real(name: str, value: ArrayLike, axes: str) -> Float[Array, "..."]:
    """A finite float32 or float64 array with the named `axes`, none of them empty."""
    array = _as_array(name, value)
    if array.ndim != len(axes.split(",")) or array.size == 0:
        raise InputError(f"{name} must have shape ({axes}), got {array.shape}")
    return _on_device(array.astype(jnp.promote_types(array.dtype, jnp.float32)))


def as_nonnegative(
    name: str, value: Any, dtype: Any, *shapes: tuple[int, ...]
) -> Float[Array, "..."]:
    """A finite array without negative values, of one of the `shapes` if any are given."""
    array = _as_array(name, value).astype(dtype)
    if shapes and array.shape not in shapes:
        wanted = " or ".join(str(shape) if shape else "() (a number)" for shape in shapes)
        raise InputError(f"{name} must have shape {wanted}, got {array.shape}")
    if not is_traced(array) and (np.asarray(array) < 0).any():
        raise InputError(f"{name} must not be negative, got {np.min(np.asarray(array)):g}")
    return _on_device(array)


def check_limits(tol: ArrayLike, max_steps: int) -> None:
    for name, value in (("tol", tol), ("max_steps", max_steps)):
        if not is_traced(value) and not np.all(np.asarray(value) > 0):
            raise InputError(f"{name} must be positive, got {value}")


def _on_device(array: Any) -> Array:
    return jax.device_put(array) if isinstance(array, np.ndarray) else array


def _as_array(name: str, value: ArrayLike) -> Any:
    """Values from the host stay there, since JAX would compile a program for each conversion."""
    in_jax = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value))
    array: Any
    try:
        with np.errstate(over="ignore"):  # overflow gives infinities, reported below
            array = jnp.asarray(value) if in_jax else np.asarray(value)
            if not (array.dtype == bool or jnp.issubdtype(array.dtype, jnp.number)):
                raise TypeError(f"it holds {array.dtype}")
            if not in_jax:  # a copy, which later changes by the caller cannot reach
                array = array.astype(jax.dtypes.canonicalize_dtype(array.dtype))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    if jnp.iscomplexobj(array):
        raise InputError(f"{name} must be real, got {array.dtype}")
    if not is_traced(array):
        flawed = ~np.isfinite(np.asarray(array))
        if flawed.any():
            first = tuple(np.argwhere(flawed)[0].tolist())
            raise InputError(
                f"{name} has {flawed.sum()} value(s) that are NaN or infinite in {array.dtype}, "
                f"the first at index {first}"
            )
    return array
