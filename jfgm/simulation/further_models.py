"""Two models that break what the paper's four have in common."""

import numpy as np
from jaxtyping import Float
from scipy import linalg

from jfgm.core.errors import InputError
from jfgm.simulation.mixing import Separable
from jfgm.simulation.population import Population


def lagged(random: np.random.RandomState, p: int, *, frequencies: int = 7) -> Population:
    """A chain whose links shift every frequency by a quarter period, turning sine into cosine.

    The links are antisymmetric, so in any basis common to the nodes, component m of a node is
    uncorrelated with component m of its neighbours.
    """
    if not isinstance(frequencies, int) or frequencies < 1:
        raise InputError(f"frequencies must be a positive integer, not {frequencies!r}")
    size = 2 * frequencies + 1
    turn = linalg.block_diag(0, *[[[0, 1], [-1, 0]]] * frequencies)
    links = 0.4 * np.kron(np.eye(p, k=1), turn)
    precision = np.eye(p * size) + links + links.T
    return Population.from_precision(precision.reshape(p, size, p, size))


def own_bases(random: np.random.RandomState, p: int) -> Population:
    """Every node has its own basis, and component m has variance in proportion to 1 / m.

    A node's basis is a random rotation of the first twenty Legendre polynomials. Component m
    depends on component m of the nodes one and two places away, with precision 0.4 and 0.2.
    """
    size = 20
    band = 0.4 * np.eye(p, k=1) + 0.2 * np.eye(p, k=2)
    precision = np.eye(p) + band + band.T
    root = linalg.inv(linalg.cholesky(precision))
    rotations, _ = np.linalg.qr(random.standard_normal((p, size, size)))
    loadings = rotations * np.sqrt(3 / np.arange(1, size + 1))
    mix = Separable(root, loadings)
    return Population(adjacency=(band + band.T) > 0, components=size, mix=mix, basis=legendre)


def legendre(grid: Float[np.ndarray, " T"], size: int) -> Float[np.ndarray, "T K"]:
    """The first `size` orthonormal Legendre polynomials on [0, 1]."""
    values = np.polynomial.legendre.legvander(2 * grid - 1, size - 1)
    return values * np.sqrt(2 * np.arange(size) + 1)
