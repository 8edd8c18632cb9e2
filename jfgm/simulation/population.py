"""The law that simulated curves are drawn from, and a draw from it."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from numpy.typing import ArrayLike
from scipy import linalg

from jfgm.core.arrays import is_traced
from jfgm.core.checks import check_count
from jfgm.core.errors import InputError
from jfgm.core.machine.memory import require_memory
from jfgm.simulation.mixing import Mixing, Triangular, traceable

ModelFunctions = Callable[[Float[np.ndarray, " T"], int], Float[np.ndarray, "T K"]]


def fourier(
    grid: Float[np.ndarray, " T"], size: int, *, cosine_first: bool = False
) -> Float[np.ndarray, "T K"]:
    """The first `size` orthonormal Fourier functions on [0, 1], the constant first."""
    index = np.arange(size)
    angle = 2 * np.pi * np.outer(grid, (index + 1) // 2)
    waves = np.where((index % 2 == 1) == cosine_first, np.cos(angle), np.sin(angle))
    return np.where(index == 0, 1.0, np.sqrt(2) * waves)


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False, kw_only=True)
class Population:
    """Curves ``basis(grid, components) @ scores`` plus white noise, and their true graph.

    A population is a pytree, so it can be an argument of `jit`. Those of one built-in model and
    size can be stacked with `jax.tree.map` and mapped over, provided that their `notes` are equal.

    Attributes:
        adjacency: (p, p), the true graph.
        components: The number K of basis functions of each curve (the paper's M*).
        mix: The linear map from (n, p, K) independent standard normals to (n, p, K) scores. A
            function rather than a matrix, so that a model can use its structure.
        noise: The standard deviation of the observation noise.
        basis: From a grid (T,) and K to the functions on it, (T, K). Fourier's by default.
        notes: What a user of this population should know, as text.

    Example:
        A chain of four nodes, alike in each of three components:

        >>> import numpy as np
        >>> import jfgm
        >>> chain = np.eye(4) + 0.4 * (np.eye(4, k=1) + np.eye(4, k=-1))
        >>> precision = np.kron(chain, np.eye(3)).reshape(4, 3, 4, 3)
        >>> population = jfgm.simulation.Population.from_precision(precision)
        >>> sim = jfgm.simulate(population, 0, n=20)
        >>> sim.curves.shape, np.argwhere(np.triu(sim.adjacency)).tolist()
        ((20, 4, 100), [[0, 1], [1, 2], [2, 3]])
    """

    adjacency: Bool[np.ndarray, "p p"]
    components: int
    mix: Mixing
    noise: float = 0.5
    basis: ModelFunctions = fourier
    notes: tuple[str, ...] = ()

    def sample(
        self,
        key: PRNGKeyArray | int,
        n: int = 100,
        *,
        time_points: int = 100,
        noise: float | Float[Array, ""] | None = None,
    ) -> "Sample":
        """Draw the curves of `n` subjects, as a pure function that works under `jit` and `vmap`.

        The law is that of `jfgm.simulate`, but the random numbers are JAX's, so the same key gives
        other curves. They are differentiable in `noise`.

        Args:
            key: A JAX key, or an integer that stands for ``jax.random.key(integer)``.
            n: The number of subjects; static under `jit`.
            time_points: The size of the grid (T); static under `jit`.
            noise: The standard deviation of the observation noise, in place of the population's.

        Returns:
            A `Sample`: `curves` (n, p, T), their `grid` (T,), and the true `adjacency` (p, p).
        """
        nodes = self._nodes()
        check_sizes(n, nodes, time_points)
        level = self.noise if noise is None else noise
        check_noise(level)
        for_scores, for_noise = jax.random.split(as_key(key))
        grid = even_grid(time_points)
        functions = jnp.asarray(self.basis(grid, self.components), float)
        white = jax.random.normal(for_scores, (n, nodes, self.components))
        with jax.default_matmul_precision("highest"):
            scores = traceable(self.mix, nodes, self.components)(white)
            curves = jnp.einsum("npk,tk->npt", scores, functions)
        curves += level * jax.random.normal(for_noise, curves.shape)
        adjacency: Any = jnp.asarray(self.adjacency)
        return Sample(curves, grid, adjacency, self)

    def covariance(self) -> Float[np.ndarray, "p K p K"]:
        """The covariance of the scores, without the observation noise.

        Returns:
            (p, K, p, K), dense. ``[j, :, k, :]`` is the block of nodes j and k.
        """
        shape = (self._nodes(), self.components)
        size = shape[0] * shape[1]
        root = self.mix(np.eye(size).reshape(size, *shape)).reshape(size, size)
        return (root.T @ root).reshape(shape + shape)

    @classmethod
    def from_precision(
        cls, precision: ArrayLike, *, noise: float = 0.5, basis: ModelFunctions = fourier
    ) -> "Population":
        """The population of Gaussian scores with mean zero and a given precision.

        Args:
            precision: (p, K, p, K); symmetric and positive definite as a (pK, pK) matrix.
            noise: The standard deviation of the observation noise.
            basis: From a grid (T,) and K to the functions on it, (T, K). Fourier's by default.

        Returns:
            A population whose edges are the pairs with a non-zero block ``precision[j, :, k, :]``.
        """
        blocks = np.asarray(precision, dtype=float)
        if blocks.ndim != 4 or blocks.shape[:2] != blocks.shape[2:]:
            raise InputError(f"precision must have shape (p, K, p, K), not {blocks.shape}")
        nodes, components = blocks.shape[:2]
        matrix = blocks.reshape(nodes * components, -1)
        if not (np.isfinite(matrix).all() and np.allclose(matrix, matrix.T)):
            raise InputError("precision must be finite and symmetric")
        try:
            factor = linalg.cholesky(matrix)
        except linalg.LinAlgError:
            raise InputError("precision must be positive definite") from None
        mix = Triangular(factor)
        adjacency = blocks.any(axis=(1, 3)) & ~np.eye(nodes, dtype=bool)
        return cls(adjacency=adjacency, components=components, mix=mix, noise=noise, basis=basis)

    def _nodes(self) -> int:
        shape = np.shape(self.adjacency)
        if len(shape) != 2:
            raise InputError(
                f"adjacency must have shape (p, p), not {shape}; use jax.vmap over a stack of "
                "populations"
            )
        return shape[0]

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        # A plain function is no valid argument of jit, so it goes with the static part.
        module, function = (
            (self.mix, None) if isinstance(self.mix, eqx.Module) else (None, self.mix)
        )
        static = (function, self.components, self.basis, tuple(self.notes))
        return (self.adjacency, module, self.noise), static

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: tuple[Any, ...]) -> "Population":
        (adjacency, module, noise), (function, components, basis, notes) = leaves, static
        mix = module if function is None else function
        return cls(
            adjacency=adjacency,
            components=components,
            mix=mix,
            noise=noise,
            basis=basis,
            notes=notes,
        )


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated curves with the truth behind them.

    Attributes:
        curves: (n, p, T), the noisy observations.
        grid: (T,), their time points, 1/T, ..., 1.
        adjacency: (p, p), the true graph.
        population: The law of the curves, from which to draw again.
    """

    curves: Float[Array, "n p T"]
    grid: Float[np.ndarray, " T"]
    adjacency: Bool[np.ndarray, "p p"]
    population: Population

    @property
    def basis(self) -> Float[np.ndarray, "T K"]:
        """The true basis functions on the grid."""
        return self.population.basis(self.grid, self.population.components)

    @property
    def notes(self) -> tuple[str, ...]:
        """Caveats about this draw, as text."""
        return self.population.notes


@jax.tree_util.register_pytree_node_class
class Sample(Simulation):
    """A `Simulation` that is a pytree, as `Population.sample` returns it.

    `vmap` gives its `curves`, `adjacency` and `population` a leading axis. The `grid` is static.

    Attributes:
        curves: (n, p, T), the noisy observations.
        grid: (T,), their time points, 1/T, ..., 1.
        adjacency: (p, p), the true graph, as a JAX array.
        population: The law that they were drawn from.
    """

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[float, ...]]:
        return (self.curves, self.adjacency, self.population), tuple(self.grid.tolist())

    @classmethod
    def tree_unflatten(cls, grid: tuple[float, ...], leaves: tuple[Any, ...]) -> "Sample":
        curves, adjacency, population = leaves
        return cls(curves, np.array(grid), adjacency, population)


def even_grid(time_points: int) -> Float[np.ndarray, " T"]:
    return np.arange(1, time_points + 1) / time_points


def check_sizes(n: int = 1, p: int = 2, time_points: int = 2) -> None:
    for name, value, least in (("n", n, 1), ("p", p, 2), ("time_points", time_points, 2)):
        if is_traced(value):
            raise InputError(f"{name} sets a shape, so it must be static under jit")
        check_count(name, value, least)
    require_memory(
        8 * int(n) * int(p) * int(time_points),
        f"A simulation of {n} subjects, {p} nodes and {time_points} time points",
        "Use a smaller n, p or time_points.",
    )


def check_noise(noise: Any) -> None:
    if np.ndim(noise) or not (is_traced(noise) or 0 <= float(noise) < np.inf):
        raise InputError(f"noise must be one number, finite and not negative, not {noise!r}")


def as_key(key: Any) -> PRNGKeyArray:
    """One JAX key, from a key of either style or from an integer, which may be traced."""
    try:
        is_integer = isinstance(key, Integral) or (
            np.ndim(key) == 0 and jnp.issubdtype(key.dtype, jnp.integer)
        )
        key = jax.random.key(key) if is_integer else key
        words = jax.random.key_data(key)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"key must be a JAX key or an integer, not {key!r}") from error
    if words.ndim != 1:
        raise InputError("key must be one key; for several, use jax.vmap(population.sample)(keys)")
    return key
