"""Features from a scan's plain correlations: as they are, or in a tangent space.

The tangent features of correlations C are the entries of ``log(W C W)``, where W whitens the fitted
scans' log-Euclidean mean (Varoquaux et al. 2010). Their errors are nearly uncorrelated, which is
what ridge regression assumes. They are averaged over two weightings of the frequencies: by their
variance, and alike. In a spectrum that falls steeply, the first would see only the slow waves.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jfgm.inference.algebra import TINY, as_correlation, identity_like, in_pairs
from jfgm.inference.data.alone import Prepared, freedom
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage

# A scan's power at one frequency is a mean over about this many cosines, of all its nodes.
_SPECTRUM_ROWS = 64


class CorrelationModel(NamedTuple):
    """What the fitted scans' correlations have in common.

    Attributes:
        usual: The features of a pair of which a scan lacks a node.
        whiteners: W for each weighting; None for plain correlations.
        shrinkage: How far a scan's correlations are drawn to the identity before the logarithm.
        least_power: As `flattened_power` in `Rules`.
    """

    usual: Float[np.ndarray, " pairs"]
    whiteners: Float[np.ndarray, "2 p p"] | None = None
    shrinkage: float = 0.0
    least_power: float = 0.0

    @classmethod
    def plain(cls, scans: Iterable[Prepared]) -> "CorrelationModel":
        sums: Any = 0
        for scan in scans:
            seen = ~in_pairs(scan.absent)
            sums = sums + np.stack([_upper(_correlations(scan.curves, scan.absent)) * seen, seen])
        return cls((sums[0] / np.maximum(sums[1], 1)).astype(jnp.result_type(float)))

    @classmethod
    def tangent(
        cls, scans: Iterable[Prepared], some: Sequence[Prepared], rules: Rules
    ) -> "CorrelationModel":
        """The shrinkage is the correlations' error over their mean square (Ledoit and Wolf 2004).

        The error follows from how many independent numbers a curve holds. In a smooth or filtered
        series those are far fewer than its points.
        """
        power = rules.flattened_power
        squares = np.mean([_upper(_weighted(scan, power)[1]) ** 2 for scan in some])
        error = 1 / max(freedom([_flattened(scan.curves, power) for scan in some]), 1)
        shrinkage, count = float(np.clip(error / (squares + TINY), 1e-3, rules.most_shrinkage)), 0
        identities = np.stack([np.eye(len(some[0].absent))] * 2)
        total = 0 * identities
        for scan in scans:
            total += _logarithms(_weighted(scan, power), identities, np.asarray(shrinkage))
            count += 1
        whiteners = np.asarray(_inverse_roots_of_exp(total / count))
        return cls(np.zeros_like(_upper(whiteners[0])), whiteners, shrinkage, power)

    def as_plain(self) -> dict[str, Any]:
        return self._asdict()

    def features(self, scans: Sequence[Prepared], *, whiten: bool) -> Float[np.ndarray, "n pairs"]:
        def of_scan(scan: Prepared) -> Float[np.ndarray, " pairs"]:
            if self.whiteners is None:
                own = _correlations(scan.curves, scan.absent)
            else:
                fitted = self.whiteners, np.asarray(self.shrinkage)
                own = np.asarray(_logarithms(_weighted(scan, self.least_power), *fitted)).mean(
                    axis=0
                )
            return np.where(in_pairs(scan.absent), self.usual, _upper(own))

        return np.array([of_scan(scan) for scan in scans], self.usual.dtype)


def _correlations(
    curves: Float[np.ndarray, "p T"], absent: Bool[np.ndarray, " p"]
) -> Float[np.ndarray, "p p"]:
    """An `absent` curve is a prediction, and gets the variance that it would have had."""
    waves = curves - curves.mean(axis=1, keepdims=True)
    products = waves @ waves.T
    variances = products.diagonal()
    usual = variances[~absent].sum() / max(np.sum(~absent), 1)
    np.fill_diagonal(products, np.maximum(variances, usual * absent + TINY))
    return as_correlation(products)


def _weighted(scan: Prepared, least_power: float) -> Float[np.ndarray, "2 p p"]:
    both = scan.curves, _flattened(scan.curves, least_power)
    return np.stack([_correlations(curves, scan.absent) for curves in both])


def _flattened(curves: Float[np.ndarray, "p T"], least_power: float) -> Float[np.ndarray, "p T"]:
    """The curves after a filter that makes their own mean spectrum about flat."""
    from scipy import fft, ndimage

    waves = fft.dct(curves - curves.mean(axis=1, keepdims=True), norm="ortho")
    powers = np.mean(waves**2 / (np.sum(waves**2, axis=1, keepdims=True) + TINY), axis=0)
    powers = ndimage.uniform_filter1d(powers, 1 + 2 * (_SPECTRUM_ROWS // len(curves) // 2))
    return fft.idct(
        waves / np.sqrt(powers + least_power * powers.mean() + TINY)[None], norm="ortho"
    )


def _upper(matrix: Float[np.ndarray, "p p"]) -> Float[np.ndarray, " pairs"]:
    return matrix[np.triu_indices(len(matrix), 1)]


@stage
def _logarithms(
    correlations: Float[Array, "2 p p"], whiteners: Float[Array, "2 p p"], shrinkage: Array
) -> Float[Array, "2 p p"]:
    shrunk = (1 - shrinkage) * correlations + shrinkage * identity_like(correlations)
    return _of_eigenvalues(whiteners @ shrunk @ whiteners, lambda x: jnp.log(jnp.maximum(x, TINY)))


@stage
def _inverse_roots_of_exp(logarithms: Float[Array, "2 p p"]) -> Float[Array, "2 p p"]:
    return _of_eigenvalues(logarithms, lambda x: jnp.exp(-x / 2))


def _of_eigenvalues(matrices: Float[Array, "2 p p"], function: Callable[[Array], Array]) -> Array:
    values, vectors = jnp.linalg.eigh(matrices)
    return (vectors * function(values)[:, None]) @ vectors.mT
