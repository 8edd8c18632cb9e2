"""Hidden signals: unobserved curves that many nodes share, each node with a loading of its own.

The nodes are a sparse graph plus loadings times signals. Nothing is assumed of the signals, so all
that the data hold along the loadings is discarded, and replaced by what the graph predicts there.
Fitting the graph and replacing take turns, as in the EM algorithm. A common reference is the same
model with known loadings.
"""

from typing import Any, NamedTuple

from jaxtyping import Float, Inexact

from jfgm.core import pca
from jfgm.core.arrays import namespace
from jfgm.core.refit import solve_ridge
from jfgm.inference.neighborhoods import (
    Neighbors,
    forward_selection,
    partial_correlations,
    regress,
    with_own_noise,
)
from jfgm.inference.stage import (
    TINY,
    adjoint,
    diagonal,
    identity_like,
    least_eigenvalue,
    outer,
    to_host,
)

_HELD_TURNS = 3
# As many rows show a partial correlation of 0.15.
FIRST_ROWS = 500
# In the misfit, an edge costs what a pair with z = 3 does.
EDGE_COST = 9
# The least precision along a loading, among variances near one.
_LEAST_PRECISION = 0.02


class Hidden(NamedTuple):
    """Hidden signals in a covariance, or with a leading axis in each of several.

    Attributes:
        loadings: one column a signal, the known ones first.
        weights: each signal is estimated as this combination of nodes.
        filler: the covariance of what the graph cannot predict along the loadings.
    """

    loadings: Float[Any, "p R"]
    weights: Float[Any, "R p"]
    filler: Float[Any, "p p"]

    def by_layer(self) -> "Hidden":
        """With a leading axis for the layers, of length one if they share the signals."""
        return self if self.loadings.ndim == 3 else Hidden(*(part[None] for part in self))

    def projected_out_of(self, matrices: Inexact[Any, "C p p"]) -> Inexact[Any, "C p p"]:
        return project_out(matrices, *self.by_layer()[:2])

    def removed_from(self, covariance: Inexact[Any, "C p p"]) -> Inexact[Any, "C p p"]:
        """Other covariances of these nodes, roughly without the signals."""
        left = self.projected_out_of(covariance)
        if self.loadings.ndim == 3:
            return left + self.filler
        own = diagonal(left).mean(axis=1)
        return left + (own / own.mean())[:, None, None] * self.filler[None]


class SparseFit(NamedTuple):
    """The signals, if any; the graph beside them; its misfit; and its median z squared."""

    hidden: Hidden | None
    neighbors: Neighbors
    misfit: Float[Any, ""]
    median: Float[Any, ""]


class Unmixed(NamedTuple):
    """The nodes' covariance and noise without the signals, and the parts of a `Hidden`."""

    covariance: Inexact[Any, "C D D"]
    noise: Inexact[Any, "C D D"] | None
    weights: Inexact[Any, "C R D"]
    filler: Inexact[Any, "C D D"]


def project_out(covariance: Any, loadings: Any, weights: Any) -> Inexact[Any, "C D D"]:
    half = covariance - loadings @ (weights @ covariance)
    return half - (half @ adjoint(weights)) @ adjoint(loadings)


def _predictors(
    loadings: Inexact[Any, "C D R"], precision: Inexact[Any, "C D D"]
) -> tuple[Inexact[Any, "C R D"], Inexact[Any, "C R R"]]:
    """The weights that best estimate the signals under this `precision`, and their errors."""
    xp = namespace(loadings, precision)
    pulled = (adjoint(loadings) @ precision + adjoint(precision @ loadings)) / 2
    inner = pulled @ loadings
    eye = identity_like(inner)
    inner = inner + eye * xp.maximum(_LEAST_PRECISION - least_eigenvalue(inner), 0)[:, None, None]
    errors = solve_ridge(inner, xp.broadcast_to(eye, inner.shape), 0)
    return errors @ pulled, errors


def without_hidden(
    covariance: Inexact[Any, "C D D"],
    noise: Inexact[Any, "C D D"] | None,
    loadings: Inexact[Any, "C D R"],
    precision: Inexact[Any, "C D D"],
) -> Unmixed:
    """Replace what lies along the `loadings` by what a graph of this `precision` predicts."""
    weights, errors = _predictors(loadings, precision)
    noise = None if noise is None else project_out(noise, loadings, weights)
    filler = loadings @ errors @ adjoint(loadings)
    return Unmixed(project_out(covariance, loadings, weights) + filler, noise, weights, filler)


def unmix(
    covariance: Inexact[Any, "C D D"],
    noise: Inexact[Any, "C D D"] | None,
    loadings: Inexact[Any, "C D R"],
    start: tuple[Any, Any],
    neighbors: Neighbors,
    width: int = 1,
) -> tuple[Any, Any, Inexact[Any, "C D D"]]:
    """Improve on the `start`ing covariance and noise, with the loadings and neighbours held.

    Also returns the map that drops the signals from scores.
    """
    loadings = loadings * ((abs(loadings) ** 2).sum(axis=1, keepdims=True) + TINY**2) ** -0.5
    for _ in range(_HELD_TURNS):
        precision = to_host(regress(*start, neighbors, width).precision)
        found = without_hidden(covariance, noise, loadings, precision)
        start = found.covariance, found.noise
    return *start, identity_like(covariance) - loadings @ found.weights


def fit_hidden(
    covariance: Float[Any, "1 p p"],
    noise: Float[Any, "1 p p"] | None,
    known: Float[Any, "p r"],
    rank: int,
    rows: Float[Any, "1"],
    cost: Float[Any, ""],
    most: int,
    turns: int,
) -> SparseFit:
    """Fit a sparse graph and `rank` signals, beside those with `known` loadings.

    `covariance` is without the `noise`. `rows`, `cost` and `most` are `forward_selection`'s.
    """
    xp, signals = namespace(covariance, known), known.shape[1] + rank
    white = 0 if noise is None else diagonal(noise)
    spreads = xp.sqrt(xp.maximum(diagonal(covariance), 0.1 * white)[0] + TINY)
    left, loadings = covariance / outer(spreads)[None], known / spreads[:, None]
    if known.shape[1]:
        left = _orthogonal_part(left, loadings)
    if rank:
        leading = pca.from_covariance(left[0], rank).directions
        loadings, left = xp.concatenate([loadings, leading], 1), _orthogonal_part(left, leading)
    # Strong signals leave little variance, so measure each node by what is left of it.
    rest = xp.sqrt(xp.maximum(diagonal(left)[0], 1e-3 * abs(diagonal(left)).mean() + TINY))
    spreads, loadings = spreads * rest, (loadings / rest[:, None])[None]
    covariance = cleaned = covariance / outer(spreads)[None]
    noise = noisy = None if noise is None else noise / outer(spreads)[None]
    precision = identity_like(covariance)
    for turn in range(turns if signals else 1):
        if signals:
            loadings = xp.linalg.qr(loadings)[0]
            cleaned, noisy, weights, filler = without_hidden(covariance, noise, loadings, precision)
        if turn % 3 == 0:
            # The strong edges go first: a graph with many edges would take the signals' place.
            seen = rows if turn >= turns - 4 else xp.minimum(rows, FIRST_ROWS * 2 ** (turn // 3))
            neighbors = forward_selection(with_own_noise(cleaned, noisy), seen, cost, most)
        precision = to_host(regress(cleaned, noisy, neighbors).precision)
        if rank and turn < turns - 1:
            weights = _predictors(loadings, precision)[0]
            found = covariance @ weights[:, known.shape[1] :].mT
            loadings = xp.concatenate([loadings[:, :, : known.shape[1]], found], 2)
    misfits = _misfit(cleaned, noisy, precision, to_host(neighbors), rows[0])
    if not signals:
        return SparseFit(None, neighbors, *misfits)
    parts = loadings[0] * spreads[:, None], weights[0] / spreads[None], filler[0] * outer(spreads)
    return SparseFit(Hidden(*parts), neighbors, *misfits)


def _misfit(
    covariance: Any, noise: Any, precision: Any, neighbors: Neighbors, rows: Any
) -> tuple[Float[Any, ""], Float[Any, ""]]:
    """The capped squared z of all pairs: the mean of two kinds, which see different faults.

    Residuals against residuals show a signal among few nodes best. Residuals against the nodes
    themselves also show one that lies along the graph's own strongest direction.
    """
    xp, white = namespace(covariance), 0 if noise is None else diagonal(noise)
    by_noise = 1 + white * diagonal(precision)
    between = partial_correlations(covariance, precision) ** 2 / outer(by_noise)
    spreads = (diagonal(precision) * by_noise)[:, :, None] * (diagonal(covariance) + white)[:, None]
    against = (precision @ covariance) ** 2 / spreads + neighbors.mask()[None]
    # Among many rows every flaw reaches the cap, so count the large ones apart too.
    sizes = rows, xp.minimum(rows, 4 * FIRST_ROWS)
    capped = sum(xp.minimum(n * each, EDGE_COST) for n in sizes for each in (between, against))
    return (capped * (1 - identity_like(between))).sum() / 8, rows * xp.median(between)


def _orthogonal_part(covariance: Float[Any, "1 p p"], columns: Float[Any, "p r"]) -> Any:
    basis = namespace(covariance, columns).linalg.qr(columns)[0][None]
    return project_out(covariance, basis, basis.mT)
