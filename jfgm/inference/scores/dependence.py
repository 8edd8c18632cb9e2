"""Find nodes that are linear combinations of others: copies, a common reference, and the like."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfgm.core import pca
from jfgm.inference.algebra import TINY, as_correlation, diagonal, identity_like, outer
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage

# A combination of standardised nodes with less variance than this is rounding.
_EXACT = 1e-4


class Dependence(NamedTuple):
    """The linear dependences between nodes.

    Attributes:
        treated: how many were found that can be treated as hidden signals.
        average: whether the only one is that the nodes sum to zero.
        involved: the nodes that take part in any, treated or not.
        untreated: how many are left in the data.
    """

    treated: int = 0
    average: bool = False
    involved: tuple[int, ...] = ()
    untreated: int = 0


def find_copies(covariance: Float[np.ndarray, "2 p p"], units: np.ndarray) -> tuple[int, ...]:
    """For each node the first that it is a multiple of, usually itself; -1 if it never varies."""
    alike = np.abs(as_correlation(covariance.sum(axis=0).astype(float))) > 1 - _EXACT / 10
    waves = np.abs(as_correlation(covariance[1].astype(float)))
    alike &= (waves > 1 - _EXACT / 10) | (outer(np.diagonal(waves)) < 0.5)
    np.fill_diagonal(alike, True)
    first = alike.argmax(axis=1)
    return tuple(np.where(units > 0, first[first], -1).tolist())


def find_dependence(
    covariance: Float[np.ndarray, "p p"], units: Float[np.ndarray, " p"], rows: float, rules: Rules
) -> Dependence:
    """`rows` is the number of independent observations, which bounds the covariance's rank."""
    nodes, covariance = len(units), covariance.astype(float)
    raw = covariance * outer(units / units.max())
    # One strong direction inflates the mean variance, and few rows the median one.
    spectrum = np.linalg.eigvalsh(raw)[-int(min(rows, nodes)) :]
    usual = min(np.median(spectrum), np.trace(raw) / nodes)
    average = (
        nodes >= rules.least_dependent_nodes and raw.sum() / nodes < rules.referenced_share * usual
    )
    variances, directions = (np.asarray(a) for a in pca.from_covariance(as_correlation(covariance)))
    count = 0
    if rows >= 1.5 * nodes:
        count = int(np.sum(variances < _EXACT))
        if not count and nodes >= rules.least_dependent_nodes:
            spread = 1 / np.sum(directions[:, -1] ** 4) >= nodes / 4
            count = int(spread and rules.dependence_gap * variances[-1] < variances[-2])
    if average and count <= 1:
        return Dependence(1, True, tuple(range(nodes)))
    shares = np.sum(directions[:, nodes - count :] ** 2, axis=1)
    involved = tuple(np.flatnonzero(shares > 0.01 * count / nodes).tolist())
    if len(involved) < max(rules.least_dependent_nodes, 3 * count):
        return Dependence(0, False, involved, count)
    return Dependence(count, False, involved)


@stage
def lost_directions(
    covariance: Float[Array, "p p"], units: Float[Array, " p"], count: int, average: bool
) -> Float[Array, "p count"]:
    """The combinations of nodes that have no variance, for nodes divided by `units`."""
    if average:
        return 1 / units[:, None]
    correlation = as_correlation(covariance)
    flipped = len(units) * identity_like(correlation) - correlation
    spreads = jnp.sqrt(diagonal(covariance) + TINY)
    return spreads[:, None] * pca.from_covariance(flipped, count).directions
