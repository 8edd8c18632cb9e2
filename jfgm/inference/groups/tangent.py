"""Features from a scan's plain correlations: as they are, or in a tangent space.

The tangent features of correlations C are the entries of ``log(W C W)``, where W whitens the fitted
scans' log-Euclidean mean (Varoquaux et al. 2010). Their errors are nearly uncorrelated, which is
what ridge regression assumes.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfgm.inference.algebra import TINY, as_correlation, in_pairs
from jfgm.inference.data.alone import Prepared, freedom
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage


class CorrelationModel(NamedTuple):
    """What the fitted scans' correlations have in common.

    Attributes:
        usual: The features of a pair of which a scan lacks a node.
        whitener: W; None for plain correlations.
        shrinkage: How far a scan's correlations are drawn to the identity before the logarithm.
    """

    usual: Float[np.ndarray, " pairs"]
    whitener: Float[np.ndarray, "p p"] | None = None
    shrinkage: float = 0.0

    @classmethod
    def plain(cls, scans: Iterable[Prepared]) -> "CorrelationModel":
        sums: Any = 0
        for scan in scans:
            seen = ~in_pairs(scan.absent)
            sums = sums + np.stack([_upper(_correlations(scan)) * seen, seen])
        return cls((sums[0] / np.maximum(sums[1], 1)).astype(jnp.result_type(float)))

    @classmethod
    def tangent(
        cls, scans: Iterable[Prepared], some: Sequence[Prepared], rules: Rules
    ) -> "CorrelationModel":
        """The shrinkage is the correlations' error over their mean square (Ledoit and Wolf 2004).

        The error follows from how many independent numbers a curve holds. In a smooth or filtered
        series those are far fewer than its points.
        """
        squares = np.mean([_upper(_correlations(scan)) ** 2 for scan in some])
        error = 1 / max(freedom([scan.curves for scan in some]), 1)
        shrinkage, count = float(np.clip(error / (squares + TINY), 1e-3, rules.most_shrinkage)), 0
        identity = np.eye(len(some[0].absent))
        total = 0 * identity
        for scan in scans:
            total += _logarithm(_correlations(scan), identity, np.asarray(shrinkage))
            count += 1
        whitener = np.asarray(_inverse_root_of_exp(total / count))
        return cls(np.zeros_like(_upper(whitener)), whitener, shrinkage)

    def as_plain(self) -> dict[str, Any]:
        return self._asdict()

    def features(self, scans: Sequence[Prepared], *, whiten: bool) -> Float[np.ndarray, "n pairs"]:
        def of_scan(scan: Prepared) -> Float[np.ndarray, " pairs"]:
            own = _correlations(scan)
            if self.whitener is not None:
                own = np.asarray(_logarithm(own, self.whitener, np.asarray(self.shrinkage)))
            return np.where(in_pairs(scan.absent), self.usual, _upper(own))

        return np.array([of_scan(scan) for scan in scans], self.usual.dtype)


def _correlations(scan: Prepared) -> Float[np.ndarray, "p p"]:
    """An absent curve is a prediction, and gets the variance that it would have had."""
    products = scan.curves @ scan.curves.T
    variances = products.diagonal()
    usual = variances[~scan.absent].sum() / max(np.sum(~scan.absent), 1)
    np.fill_diagonal(products, np.maximum(variances, usual * scan.absent + TINY))
    return as_correlation(products)


def _upper(matrix: Float[np.ndarray, "p p"]) -> Float[np.ndarray, " pairs"]:
    return matrix[np.triu_indices(len(matrix), 1)]


@stage
def _logarithm(
    correlations: Float[Array, "p p"], whitener: Float[Array, "p p"], shrinkage: Float[Array, ""]
) -> Float[Array, "p p"]:
    shrunk = (1 - shrinkage) * correlations + shrinkage * jnp.eye(len(correlations))
    return _of_eigenvalues(whitener @ shrunk @ whitener, lambda x: jnp.log(jnp.maximum(x, TINY)))


@stage
def _inverse_root_of_exp(logarithm: Float[Array, "p p"]) -> Float[Array, "p p"]:
    return _of_eigenvalues(logarithm, lambda x: jnp.exp(-x / 2))


def _of_eigenvalues(matrix: Float[Array, "p p"], function: Callable[[Array], Array]) -> Array:
    values, vectors = jnp.linalg.eigh(matrix)
    return (vectors * function(values)[None]) @ vectors.T
