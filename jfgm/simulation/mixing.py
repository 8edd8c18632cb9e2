"""Linear maps from white noise to a model's scores, each a pytree of its own structure.

Given NumPy they compute in NumPy, in float64, which fixes `simulate`'s draws on every machine.
Given JAX arrays they are pure JAX.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float
from scipy import linalg

from jfgm.core.arrays import is_traced
from jfgm.core.errors import InputError
from jfgm.core.machine.memory import require_memory

Numbers = Array | np.ndarray
#: From (n, p, K) independent standard normals to (n, p, K) scores.
Mixing = Callable[[Any], Any]


class LinearMixing(eqx.Module):
    """A `Mixing` whose arrays are leaves, so that populations can be stacked and mapped over."""

    def _on_host(self, white: Numbers) -> bool:
        return isinstance(white, np.ndarray) and not any(map(is_traced, jax.tree.leaves(self)))


class Dense(LinearMixing):
    """Scores with covariance ``root.T @ root``."""

    root: Float[Numbers, "pK pK"]

    def __call__(self, white: Float[Numbers, "n p K"]) -> Float[Numbers, "n p K"]:
        library: Any = np if self._on_host(white) else jnp
        rows = white.reshape(len(white), -1)
        return (rows @ library.asarray(self.root)).reshape(white.shape)


class Separable(LinearMixing):
    """Every component mixed across nodes by `root`, then within each node by its `loadings`."""

    root: Float[Numbers, "p p"]
    loadings: Float[Numbers, "p K K"] | None = None

    def __call__(self, white: Float[Numbers, "n p K"]) -> Float[Numbers, "n p K"]:
        library: Any = np if self._on_host(white) else jnp
        mixed = library.asarray(self.root)[None] @ white
        if self.loadings is None:
            return mixed
        return library.einsum("npm,pkm->npk", mixed, library.asarray(self.loadings))


class Triangular(LinearMixing):
    """Scores with precision ``factor.T @ factor``, for an upper triangular factor."""

    factor: Float[Numbers, "pK pK"]

    def __call__(self, white: Float[Numbers, "n p K"]) -> Float[Numbers, "n p K"]:
        solve: Any = linalg.solve_triangular if self._on_host(white) else solve_triangular
        return solve(self.factor, white.reshape(len(white), -1).T).T.reshape(white.shape)


class Banded(LinearMixing):
    """`Triangular` in LAPACK's banded storage (the diagonal last), at a cost linear in p."""

    factor: Float[Numbers, "bands pK"]

    def __call__(self, white: Float[Numbers, "n p K"]) -> Float[Numbers, "n p K"]:
        columns = white.reshape(len(white), -1).T
        if self._on_host(white):
            scores, _ = linalg.lapack.dtbtrs(self.factor, columns)
        else:
            scores = _solve_banded(jnp.asarray(self.factor), jnp.asarray(columns))
        return scores.T.reshape(white.shape)


def _solve_banded(bands: Float[Array, "bands D"], right: Float[Array, "D n"]) -> Array:
    """Back substitution by blocks as wide as the band, in which the matrix is bidiagonal."""
    width, size = bands.shape
    count = -(-size // width)
    # Unit columns complete the last block, and give it a neighbour on its right.
    bands = jnp.pad(bands, ((0, 0), (0, (count + 1) * width - size))).at[-1, size:].set(1)
    right = jnp.pad(right, ((0, count * width - size), (0, 0))).reshape(count, width, -1)
    columns = np.arange(2 * width)[None, :]
    offsets = columns - np.arange(width)[:, None]
    inside = (offsets >= 0) & (offsets < width)

    def step(later: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        start, values = block
        rows = inside * bands[np.where(inside, width - 1 - offsets, 0), start + columns]
        solved = solve_triangular(rows[:, :width], values - rows[:, width:] @ later)
        return solved, solved

    starts = width * jnp.arange(count)
    _, blocks = jax.lax.scan(step, jnp.zeros_like(right[0]), (starts, right), reverse=True)
    return blocks.reshape(count * width, -1)[:size]


def traceable(mix: Mixing, nodes: int, components: int) -> Mixing:
    """`mix` if JAX can trace it; otherwise its matrix, read off on the host."""
    if isinstance(mix, LinearMixing):
        return mix
    shaped = jax.ShapeDtypeStruct((2, nodes, components), jnp.result_type(float))
    try:
        jax.eval_shape(lambda white: mix(white), shaped)
    except (TypeError, ValueError, AttributeError, IndexError, NotImplementedError):
        pass  # The ways in which NumPy code refuses a tracer. A true fault recurs below.
    else:
        return mix
    size = nodes * components
    require_memory(
        3 * 8 * size**2,
        f"The matrix of a NumPy `mix` for {nodes} nodes",
        "Write `mix` with jax.numpy, or draw with jfgm.simulate.",
    )
    probe = np.random.default_rng(0).standard_normal((4, nodes, components))
    with jax.ensure_compile_time_eval():
        dense = Dense(np.reshape(mix(np.eye(size).reshape(size, nodes, components)), (size, size)))
        expected, found = dense(probe), np.asarray(mix(probe))
    if not np.allclose(found, expected, rtol=0, atol=1e-4 * np.abs(expected).max()):
        raise InputError(
            "This population's `mix` is neither linear nor written in jax.numpy, so it cannot be "
            "sampled under JAX. Write it with jax.numpy, or draw with jfgm.simulate."
        )
    return dense
