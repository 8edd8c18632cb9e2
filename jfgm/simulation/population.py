"""The law that simulated curves are drawn from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike
from scipy import linalg

from jfgm.core.errors import InputError

Basis = Callable[[Float[np.ndarray, " T"], int], Float[np.ndarray, "T K"]]
Mixing = Callable[[Float[np.ndarray, "n p K"]], Float[np.ndarray, "n p K"]]


def fourier(
    grid: Float[np.ndarray, " T"], size: int, *, cosine_first: bool = False
) -> Float[np.ndarray, "T K"]:
    """The first `size` orthonormal Fourier functions on [0, 1], the constant first."""
    index = np.arange(size)
    angle = 2 * np.pi * np.outer(grid, (index + 1) // 2)
    waves = np.where((index % 2 == 1) == cosine_first, np.cos(angle), np.sin(angle))
    return np.where(index == 0, 1.0, np.sqrt(2) * waves)


@dataclass(frozen=True, eq=False, kw_only=True)
class Population:
    """Curves ``basis(grid, components) @ scores`` plus white noise, and their true graph.

    Attributes:
        adjacency: the true graph.
        components: the number of basis functions of each curve (the paper's M*).
        mix: the linear map from independent standard normals to scores. A function rather than
            a matrix, so that a model can use its structure.
        noise: the standard deviation of the observation noise.
        basis: evaluates the basis functions on a grid.
        notes: what a user of this population should know, as text.
    """

    adjacency: Bool[np.ndarray, "p p"]
    components: int
    mix: Mixing
    noise: float = 0.5
    basis: Basis = fourier
    notes: tuple[str, ...] = ()

    def covariance(self) -> Float[np.ndarray, "p K p K"]:
        """The covariance of the scores, as a dense array."""
        shape = (len(self.adjacency), self.components)
        size = shape[0] * shape[1]
        root = self.mix(np.eye(size).reshape(size, *shape)).reshape(size, size)
        return (root.T @ root).reshape(shape + shape)

    @classmethod
    def from_precision(
        cls, precision: ArrayLike, *, noise: float = 0.5, basis: Basis = fourier
    ) -> "Population":
        """Gaussian scores with a (p, K, p, K) precision, whose non-zero blocks are the edges."""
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

        def mix(white: np.ndarray) -> np.ndarray:
            columns = white.reshape(len(white), -1).T
            return linalg.solve_triangular(factor, columns).T.reshape(white.shape)

        adjacency = blocks.any(axis=(1, 3)) & ~np.eye(nodes, dtype=bool)
        return cls(adjacency=adjacency, components=components, mix=mix, noise=noise, basis=basis)
