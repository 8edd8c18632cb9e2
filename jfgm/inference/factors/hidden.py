"""Hidden signals: unobserved curves that many nodes share, each node with a loading of its own.

The nodes are a sparse graph plus loadings times signals. Nothing is assumed of the signals, so all
that the data hold along the loadings is discarded, and replaced by what the graph predicts there.
Fitting the graph and replacing alternate, as in the EM algorithm. A common reference is the same
model with known loadings.

With loadings L and the graph's precision K, the signals are estimated by W = (L' K L)^-1 L' K, and
the covariance S becomes (I - L W) S (I - L W)' + L (L' K L)^-1 L'. The last term is the filler.
"""

from typing import Any, NamedTuple

from jaxtyping import Float, Inexact

from jfgm.core import pca
from jfgm.core.arrays import namespace
from jfgm.core.refit import solve_ridge
from jfgm.inference.algebra import TINY, adjoint, diagonal, identity_like, least_eigenvalue, outer
from jfgm.inference.regression.least_squares import (
    implied_precision,
    partial_correlations,
    regress,
    with_own_noise,
)
from jfgm.inference.regression.selectors import (
    Neighbors,
    SelectionProblem,
    Selector,
    find_neighbors,
)
from jfgm.inference.rules import Rules
from jfgm.inference.stage import to_host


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

    def by_band(self) -> "Hidden":
        """With a leading axis for the bands, of length one if they share the signals."""
        return self if self.loadings.ndim == 3 else Hidden(*(part[None] for part in self))

    def taken_from(self, scores: Float[Any, "b p M"]) -> Float[Any, "b p M"]:
        return scores - self.loadings[None] @ (self.weights[None] @ scores)

    def projected_out_of(self, matrices: Inexact[Any, "C p p"]) -> Inexact[Any, "C p p"]:
        return project_out(matrices, *self.by_band()[:2])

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
    loadings: Inexact[Any, "C D R"], precision: Inexact[Any, "C D D"], rules: Rules
) -> tuple[Inexact[Any, "C R D"], Inexact[Any, "C R R"]]:
    """The weights that best estimate the signals under this `precision`, and their errors."""
    xp = namespace(loadings, precision)
    pulled = (adjoint(loadings) @ precision + adjoint(precision @ loadings)) / 2
    inner = pulled @ loadings
    eye = identity_like(inner)
    inner = (
        inner + eye * xp.maximum(rules.least_precision - least_eigenvalue(inner), 0)[:, None, None]
    )
    errors = solve_ridge(inner, xp.broadcast_to(eye, inner.shape), 0)
    return errors @ pulled, errors


def without_hidden(
    covariance: Inexact[Any, "C D D"],
    noise: Inexact[Any, "C D D"] | None,
    loadings: Inexact[Any, "C D R"],
    precision: Inexact[Any, "C D D"],
    rules: Rules,
) -> Unmixed:
    """Replace what lies along the `loadings` by what a graph of this `precision` predicts."""
    weights, errors = _predictors(loadings, precision, rules)
    noise = None if noise is None else project_out(noise, loadings, weights)
    filler = loadings @ errors @ adjoint(loadings)
    return Unmixed(project_out(covariance, loadings, weights) + filler, noise, weights, filler)


def unmix(
    covariance: Inexact[Any, "C D D"],
    noise: Inexact[Any, "C D D"] | None,
    loadings: Inexact[Any, "C D R"],
    start: tuple[Any, Any],
    neighbors: Neighbors,
    rules: Rules,
    width: int = 1,
) -> tuple[Any, Any, Inexact[Any, "C D D"]]:
    """Improve on the `start`ing covariance and noise, with the loadings and neighbours held.

    Also returns the map that drops the signals from scores.
    """
    loadings = loadings * ((abs(loadings) ** 2).sum(axis=1, keepdims=True) + TINY**2) ** -0.5
    for _ in range(rules.held_iterations):
        precision = to_host(regress(*start, neighbors, rules, width).precision)
        found = without_hidden(covariance, noise, loadings, precision, rules)
        start = found.covariance, found.noise
    return *start, identity_like(covariance) - loadings @ found.weights


def fit_hidden(
    covariance: Float[Any, "1 p p"],
    noise: Float[Any, "1 p p"] | None,
    fixed: Float[Any, "p r"],
    rank: int,
    rows: Float[Any, "1"],
    cost: Float[Any, ""],
    most: int,
    iterations: int,
    selector: Selector,
    rules: Rules,
) -> SparseFit:
    """Fit a sparse graph and `rank` signals, beside those whose loadings are `fixed`.

    `covariance` is without the `noise`. `rows`, `cost` and `most` are the `selector`'s.
    """
    xp, signals = namespace(covariance, noise, fixed, rows), fixed.shape[1] + rank
    white = 0 if noise is None else diagonal(noise)
    spreads = xp.sqrt(xp.maximum(diagonal(covariance), 0.1 * white)[0] + TINY)
    left, loadings = covariance / outer(spreads)[None], fixed / spreads[:, None]
    if fixed.shape[1]:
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
    for step in range(iterations if signals else 1):
        if signals:
            loadings = xp.linalg.qr(loadings)[0]
            cleaned, noisy, weights, filler = without_hidden(
                covariance, noise, loadings, precision, rules
            )
        if step % 3 == 0:
            # The strong edges go first: a graph with many edges would take the signals' place.
            early = xp.minimum(rows, float(rules.first_rows * 2 ** (step // 3)))
            seen = rows if step >= iterations - 4 else early
            problem = SelectionProblem(with_own_noise(cleaned, noisy), seen, cost, most)
            neighbors = find_neighbors(selector, problem)
        precision = implied_precision(cleaned, noisy, neighbors, rules)
        if rank and step < iterations - 1:
            weights = _predictors(loadings, precision, rules)[0]
            found = covariance @ weights[:, fixed.shape[1] :].mT
            loadings = xp.concatenate([loadings[:, :, : fixed.shape[1]], found], 2)
    misfits = _misfit(cleaned, noisy, precision, neighbors, rows[0], rules)
    if not signals:
        return SparseFit(None, neighbors, *misfits)
    parts = loadings[0] * spreads[:, None], weights[0] / spreads[None], filler[0] * outer(spreads)
    return SparseFit(Hidden(*parts), neighbors, *misfits)


def _misfit(
    covariance: Any, noise: Any, precision: Any, neighbors: Neighbors, rows: Any, rules: Rules
) -> tuple[Float[Any, ""], Float[Any, ""]]:
    """The capped squared z of all pairs: the mean of two kinds, which see different faults.

    Residuals against residuals show a signal among few nodes best. Residuals against the nodes
    themselves also show one that lies along the graph's own strongest direction.
    """
    xp, white = namespace(covariance, precision), 0 if noise is None else diagonal(noise)
    by_noise = 1 + white * diagonal(precision)
    between = partial_correlations(covariance, precision) ** 2 / outer(by_noise)
    spreads = (diagonal(precision) * by_noise)[:, :, None] * (diagonal(covariance) + white)[:, None]
    against = (precision @ covariance) ** 2 / spreads + neighbors.mask()[None]
    # Among many rows every flaw reaches the cap, so count the large ones apart too.
    sizes = rows, xp.minimum(rows, 4 * rules.first_rows)
    capped = sum(
        xp.minimum(n * each, rules.edge_cost) for n in sizes for each in (between, against)
    )
    return (capped * (1 - identity_like(between))).sum() / 8, rows * xp.median(between)


def _orthogonal_part(covariance: Float[Any, "1 p p"], columns: Float[Any, "p r"]) -> Any:
    basis = namespace(covariance, columns).linalg.qr(columns)[0][None]
    return project_out(covariance, basis, basis.mT)
