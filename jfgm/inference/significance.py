"""Test every pair of nodes given its neighbours, and control the false discovery rate."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import special

from jfgm.inference.regression import Design, Neighbors, amplitude_factor, chunks

# Stands in for the variance of a dead node, so that ratios stay finite.
_TINY = 1e-100


class PairTests(NamedTuple):
    """One entry a pair, in the order of `numpy.triu_indices`.

    Attributes:
        log_pvalues: logarithms, which still order the pairs where p-values underflow.
        evidence: minus the log p-value; where several tests are combined, minus the log of
            their harmonic mean, which orders weak pairs better than their minimum does.
        correlations: the partial correlation, averaged over components. With full blocks it is
            a root mean square of canonical correlations, and has no sign.
    """

    log_pvalues: Float[np.ndarray, " pairs"]
    evidence: Float[np.ndarray, " pairs"]
    correlations: Float[np.ndarray, " pairs"]


def pair_tests(
    design: Design, neighbors: Neighbors, explained: Float[np.ndarray, " M"]
) -> PairTests:
    """Likelihood-ratio tests of each pair, given the union of its two neighbourhoods.

    The variance `explained` by each component is its weight in the search for an edge that
    lives in one component alone.
    """
    first, second = np.triu_indices(design.nodes, 1)
    correlations, sizes = partial_correlations(design, neighbors)
    freedom = design.freedom - sizes * design.width
    residuals = design.residuals(neighbors)
    log_wilks = np.log1p(-(correlations**2)) / amplitude_factor(residuals)[first, second, None]
    by_node = residuals.transpose(1, 0, 2)
    covariances = by_node.mT @ by_node + _TINY * np.eye(design.components)[None]
    # Components that are correlated within both nodes give correlated statistics.
    if design.blocks == "scalar":
        shares = covariances.reshape(design.nodes, -1) / np.einsum("pmm->p", covariances)[:, None]
        log_wilks /= np.maximum(design.components * shares @ shares.T, 1)[first, second, None]
    if design.layers == 1:
        log_p = _log_wilks_tail(design.width * log_wilks[:, 0], freedom, design.width)
        return PairTests(log_p, -log_p, correlations[:, 0])
    z = np.sign(correlations) * np.sqrt(-(freedom[:, None] - 1.5) * log_wilks)
    scales = np.sqrt(np.einsum("pmm->pm", covariances))
    within = covariances / scales[:, :, None] / scales[:, None, :]
    # In small samples the least eigenvalues of the statistics' covariance come out too small.
    floor = 1.5 / design.freedom * np.eye(design.components)[None]
    shares = explained / explained.sum()
    parts = [
        _combine(z[rows], within[first[rows]] * within[second[rows]] + floor, shares)
        for rows in chunks(np.arange(len(z)), design.components**2)
    ]
    log_p, evidence = np.concatenate(parts, axis=1)
    return PairTests(log_p, evidence, correlations.mean(axis=1))


def partial_correlations(
    design: Design, neighbors: Neighbors
) -> tuple[Float[np.ndarray, "pairs C"], Int[np.ndarray, " pairs"]]:
    """Each pair's partial correlation in each regression, and how many nodes were held fixed."""
    width = design.width
    pairs = np.column_stack(np.triu_indices(design.nodes, 1))
    given, sizes = conditioning_sets(design, neighbors, pairs)
    correlations = np.empty((len(pairs), design.layers))
    for size in np.unique(sizes):
        for rows in chunks(
            np.flatnonzero(sizes == size), design.layers * ((size + 2) * width) ** 2
        ):
            factor = design.factor(np.column_stack([given[rows, :size], pairs[rows]]))
            shared, own = np.split(factor[..., -width:, -2 * width :], 2, axis=-1)
            if width == 1:
                found = (shared / np.hypot(shared, own))[..., 0, 0]
            else:
                left = 2 * np.log(np.einsum("...bb->...b", own)).sum(axis=-1)
                whole = np.linalg.slogdet(shared @ shared.mT + own @ own.mT)[1]
                found = np.sqrt(np.maximum(-np.expm1((left - whole) / width), 0))
            correlations[rows] = found.T
    return correlations, sizes


def conditioning_sets(
    design: Design, neighbors: Neighbors, pairs: Int[np.ndarray, "pairs 2"]
) -> tuple[Int[np.ndarray, "pairs k"], Int[np.ndarray, " pairs"]]:
    """The union of each pair's neighbourhoods without the pair itself, padded, and its size.

    Where the subjects are too few for the union, the smaller neighbourhood goes first: one whole
    neighbourhood is enough to separate a pair that has no edge.
    """
    nodes, most = design.nodes, (design.freedom - 2) // design.width - 2
    degrees = np.array([len(chosen) for chosen in neighbors])
    padded, is_neighbor = np.full((nodes, degrees.max()), -1), np.zeros((nodes, nodes), bool)
    for node, chosen in enumerate(neighbors):
        padded[node, : len(chosen)], is_neighbor[node, chosen] = chosen, True
    swap = degrees[pairs[:, 0]] > degrees[pairs[:, 1]]
    small, large = np.where(swap[:, None], pairs[:, ::-1], pairs).T
    further = np.where(is_neighbor[small[:, None], padded[large]], -1, padded[large])
    given = np.concatenate([padded[small], further], axis=1)
    usable = (
        (given >= 0) & ~design.twins[small[:, None], given] & ~design.twins[large[:, None], given]
    )
    given = np.take_along_axis(given, np.argsort(~usable, axis=1, kind="stable"), axis=1)
    return given, np.minimum(usable.sum(axis=1), max(most, 0))


def benjamini_hochberg(pvalues: ArrayLike) -> Float[np.ndarray, " tests"]:
    """Adjusted p-values: the least false discovery rate at which each test is a discovery."""
    pvalues = np.asarray(pvalues, dtype=float)
    order = np.argsort(pvalues)[::-1]
    adjusted = np.empty_like(pvalues)
    ranks = np.arange(len(pvalues), 0, -1)
    adjusted[order] = np.minimum.accumulate(pvalues[order] * len(pvalues) / ranks)
    return adjusted


def _combine(
    z: Float[np.ndarray, "pairs M"],
    covariance: Float[np.ndarray, "pairs M M"],
    shares: Float[np.ndarray, " M"],
) -> Float[np.ndarray, "2 pairs"]:
    """Log p-value and evidence from three tests: an edge in all components alike, in many, in one.

    The p-value is a weighted Bonferroni bound, so it holds however the tests are related.
    """
    size = z.shape[1]
    squares = np.sum(z * np.linalg.solve(covariance, z[..., None])[..., 0], axis=1)
    mean = z.sum(axis=1) / np.sqrt(covariance.sum(axis=(1, 2)))
    normal = np.log(2) + special.log_ndtr(-np.abs(np.column_stack([z, mean])))
    log_p = np.column_stack([normal, _log_chi_square_tail(squares, size)])
    surprise = np.log(np.append(shares, [1, 1]) / 3) - log_p
    return np.array([np.minimum(-surprise.max(axis=1), 0), special.logsumexp(surprise, axis=1)])


def _log_chi_square_tail(value: np.ndarray, freedom: int) -> np.ndarray:
    tail = special.chdtrc(freedom, np.maximum(value, 0))
    log_p, far = np.log(np.maximum(tail, 1e-300)), tail < 1e-300
    half, shape = value[far] / 2, freedom / 2
    log_p[far] = shape * np.log(half) - half - special.gammaln(shape) - np.log(half - shape + 1)
    return log_p


def _log_wilks_tail(log_wilks: np.ndarray, freedom: np.ndarray, width: int) -> np.ndarray:
    """Rao's approximation for two blocks of `width` columns; exact for one or two."""
    root = np.sqrt((width**4 - 4) / (2 * width**2 - 5))
    b = width**2 / 2
    a = np.maximum(((freedom - width - 0.5) * root - b + 1) / 2, 0.5)
    log_x = log_wilks / root
    tail = special.betainc(a, b, np.exp(log_x))
    log_p, far = np.log(np.maximum(tail, 1e-300)), tail < 1e-300
    a, log_x = a[far], log_x[far]
    log_p[far] = a * log_x + b * np.log(-np.expm1(log_x)) - np.log(a) - special.betaln(a, b)
    log_p[far] -= np.log1p(-np.exp(log_x) * (a + b) / (a + 1))
    return log_p
