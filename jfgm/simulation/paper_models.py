"""Models A to D of Zhao, Zhai, Wang and Kolar, as the authors' scripts draw them.

Square roots are Cholesky factors or symmetric roots. Both are unique, so a draw does not depend
on which eigenvectors a machine's LAPACK returns.
"""

from functools import lru_cache, partial
from itertools import cycle

import numpy as np
from jaxtyping import Float
from numpy.random import RandomState
from scipy import linalg, sparse

from jfgm.core.errors import InputError
from jfgm.simulation.mixing import Banded, Dense, Separable
from jfgm.simulation.population import Population, fourier

_COMPONENTS = 15
_HUB_COMPONENTS = 5
_HUB_LAYERS = (0, 0, 1, 0, 1, 2, 0, 1, 2, 3, 0)
# One object, so that all of Model C's populations have the same tree structure.
_COSINE_FIRST = partial(fourier, cosine_first=True)
_TRIDIAGONAL = linalg.toeplitz(np.r_[1, 0.5, np.zeros(_COMPONENTS - 2)])


def model_a(random: RandomState, p: int) -> Population:
    """Block banded: each node is joined to the two before it and the two after it."""
    return _full_band(p)


def model_b(random: RandomState, p: int) -> Population:
    """Partly banded: runs of ten nodes are banded and isolated in turn."""
    run = np.arange(p) // 10
    banded = (run % 2 == 0).astype(float)
    first, second = (banded[lag:] * (run[lag:] == run[:-lag]) for lag in (1, 2))
    links = sparse.diags_array([0.4 * first, 0.2 * second], offsets=(1, 2), shape=(p, p))
    upper = sparse.kron(sparse.diags_array(banded) + links, _TRIDIAGONAL) + sparse.kron(
        sparse.diags_array(1 - banded), np.eye(_COMPONENTS)
    )
    return _from_bands(_upper_bands(upper), (links + links.T).toarray() != 0)


def model_c(random: RandomState, p: int, *, normalize: str = "columns") -> Population:
    """Hubs: power-law degrees, with the edges dealt among five coupled components.

    ``normalize="rows"`` scales the triangular factors as the paper's text says. The precision is
    often indefinite from p = 100 on; the population's `notes` then say so.
    """
    if normalize not in ("columns", "rows"):
        raise InputError(f"normalize must be 'columns' or 'rows', not {normalize!r}")
    size = _HUB_COMPONENTS
    upper = _power_law_edges(random, p)
    lower = np.tile(np.eye(p), (size, 1, 1))
    for layer, (first, second) in zip(cycle(_HUB_LAYERS), np.argwhere(upper)):
        lower[layer, second, first] = random.choice((-1, 1)) * random.uniform(1 / 3, 2 / 3)
    lower /= np.linalg.norm(lower, axis=1 if normalize == "columns" else 2, keepdims=True)
    links = (lower + lower.transpose(0, 2, 1)) / 2 * (1 - np.eye(p))

    precision = np.zeros((p, size, p, size))
    variances = np.empty((p, size))
    for layer in range(size):
        within = links[layer] + np.eye(p)
        precision[:, layer, :, layer] = within
        variances[:, layer] = 3 * (layer + 1) ** -1.8 * np.diag(np.linalg.inv(within))
        if layer:
            between = (links[layer - 1] + links[layer]) / 2
            precision[:, layer - 1, :, layer] = precision[:, layer, :, layer - 1] = between
    # A variance is negative only if its layer is indefinite, which the note below reports.
    scale = np.sqrt(np.abs(variances)).ravel()
    covariance = np.linalg.inv(precision.reshape(p * size, -1)) * np.outer(scale, scale)

    values, vectors = np.linalg.eigh(covariance)
    kept = np.maximum(values, 0)
    root = (vectors * np.sqrt(kept)) @ vectors.T
    notes: tuple[str, ...] = ()
    if negative := np.count_nonzero(values < 0):
        notes = (
            f"Model C drew an indefinite precision: {negative} of the covariance's {len(values)} "
            "eigenvalues were negative and are set to zero, so `adjacency` is only roughly the "
            "conditional-independence graph.",
        )
    # The scripts take the trace before clipping, and have no answer when that is negative.
    trace = values.sum() if values.sum() > 0 else kept.sum()
    return Population(
        adjacency=upper | upper.T,
        components=size,
        mix=Dense(root),
        noise=float(np.sqrt(0.05 * trace / p)),
        basis=_COSINE_FIRST,
        notes=notes,
    )


def model_d(random: RandomState, p: int, *, diagonal: str = "least") -> Population:
    """Random: each pair is an edge with probability 0.1, alike in every component.

    The precision's diagonal is the least of 1, 1.5, 2, ... that makes it positive definite, or
    with ``diagonal="dominant"`` diagonally dominant, as the paper's text suggests.
    """
    if diagonal not in ("least", "dominant"):
        raise InputError(f"diagonal must be 'least' or 'dominant', not {diagonal!r}")
    upper = np.triu(random.uniform(size=(p, p)) < 0.1, 1)
    links = 0.5 * (upper | upper.T)
    bound = -np.linalg.eigvalsh(links)[0] if diagonal == "least" else links.sum(axis=1).max()
    # The slack keeps rounding from passing an exactly singular precision as definite.
    level = max(1.0, (np.floor(2 * bound + 1e-9) + 1) / 2)
    root = linalg.solve_triangular(linalg.cholesky(links + level * np.eye(p)), np.eye(p))
    return Population(adjacency=links != 0, components=_COMPONENTS, mix=Separable(root))


def _power_law_edges(random: RandomState, p: int) -> np.ndarray:
    upper = np.zeros((p, p), dtype=bool)
    edges = 0
    for node in range(p - 1):
        degree = min(random.zipf(2), p - 1 - node)
        upper[node, random.choice(np.arange(node + 1, p), degree, replace=False)] = True
        edges += degree
        if edges > 0.05 * p * (p - 1) / 2:
            break
    return upper


@lru_cache(maxsize=4)
def _full_band(p: int) -> Population:
    within = linalg.toeplitz(np.r_[1, 0.5 / np.arange(1, _COMPONENTS)])
    same, first, second = (sparse.eye_array(p, k=lag) for lag in range(3))
    bands = _upper_bands(
        sparse.kron(same, within)
        + sparse.kron(first, 0.4 * _TRIDIAGONAL)
        + sparse.kron(second, 0.2 * np.eye(_COMPONENTS))
    )
    least = _least_eigenvalue(bands)
    if least < 0.05:
        bands[-1] += abs(least) + 0.05
    links = (first + second).astype(bool)
    return _from_bands(bands, (links + links.T).toarray())


def _upper_bands(matrix: sparse.sparray) -> Float[np.ndarray, "bands size"]:
    """The upper triangle in LAPACK's banded storage: the last row is the diagonal."""
    entries = sparse.triu(matrix, format="coo")
    entries.eliminate_zeros()
    offsets = entries.col - entries.row
    bands = np.zeros((offsets.max() + 1, entries.shape[0]))
    bands[-1 - offsets, entries.col] = entries.data
    return bands


def _least_eigenvalue(bands: Float[np.ndarray, "bands size"]) -> float:
    """Bisect on whether a Cholesky factor exists: linear in the size, unlike `eig_banded`."""
    low, high = -2 * np.abs(bands).max(axis=1).sum(), bands[-1].min()
    while high - low > 1e-12:
        middle = (low + high) / 2
        shifted = bands.copy(order="F")
        shifted[-1] -= middle
        _, failed = linalg.lapack.dpbtrf(shifted, overwrite_ab=True)
        low, high = (low, middle) if failed else (middle, high)
    return float(low)


def _from_bands(bands: Float[np.ndarray, "bands size"], adjacency: np.ndarray) -> Population:
    mix = Banded(linalg.cholesky_banded(bands))
    adjacency.flags.writeable = False  # Model A's population is cached, and so shared.
    return Population(adjacency=adjacency, components=_COMPONENTS, mix=mix)
