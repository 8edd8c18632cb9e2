"""Regressions and tests in which a neighbour enters each band through one number."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Inexact

from jfgm.core.arrays import namespace
from jfgm.inference.algebra import TINY, diagonal, identity_like, outer, real_parts
from jfgm.inference.data.batches import Batches
from jfgm.inference.edges.band_tests import band_tests
from jfgm.inference.edges.design_effects import design_effects
from jfgm.inference.edges.tests import Tests, weaker_of
from jfgm.inference.edges.variation import (
    Residuals,
    Tiles,
    correlation_variation,
    standardized_residuals,
    tile_bands,
)
from jfgm.inference.factors.by_band import BandFactors, hidden_in_bands
from jfgm.inference.factors.hidden import Hidden, project_out, unmix
from jfgm.inference.pooling import Pooled
from jfgm.inference.regression.least_squares import (
    RIDGE,
    NodeFits,
    partial_correlations,
    regress,
    regress_on_all,
    subset_factor,
    with_own_noise,
)
from jfgm.inference.regression.own_noise import (
    OwnNoise,
    Regressions,
    fit_noise,
)
from jfgm.inference.regression.residuals import ResidualMap, take_residuals
from jfgm.inference.regression.selectors import (
    Neighbors,
    SelectionProblem,
    Selector,
    find_neighbors,
    neighbor_cost,
)
from jfgm.inference.rules import Rules
from jfgm.inference.spectra.bands import Bands, analytic, measure_bins, merge_bins
from jfgm.inference.stage import for_nodes, stage, to_host

_CHUNK = 2**22


class BandRegression(NamedTuple):
    """The discrete choices of a regression in frequency bands.

    Attributes:
        blocks: "scalar", "diagonal" or "phase".
        band_of: each bin's band, or -1.
        room: the size of the largest neighbourhood; None if the pooled neighbours serve.
        factors: the hidden signals of each band; None if the pooled ones serve.
        noisy: the largest neighbourhood from which the nodes' own noise is fitted; None if none is.
    """

    blocks: str
    dense: bool
    band_of: tuple[int, ...]
    room: int | None = None
    factors: BandFactors | None = None
    noisy: int | None = None

    @property
    def bands(self) -> int:
        return max(self.band_of) + 1

    @property
    def numbers(self) -> int:
        return self.bands * (1 + (self.blocks == "phase"))

    def fit(self, pooled: Pooled, selector: Selector, rules: Rules) -> "BandFit":
        unmixed = unmix_bands(self, in_bands(self, pooled, rules), pooled, selector, rules)
        return fit_unmixed(self, unmixed, fit_noise(unmixed.regressions, self.noisy, rules), rules)


class BandScores(NamedTuple):
    """The scores, which are complex if there are delays; their bands; and those in tiles."""

    batches: Batches
    bands: Bands
    tiles: Tiles


class Unmixed(NamedTuple):
    """The bands without hidden signals, with each node divided to about variance one.

    Attributes:
        scale: what each node was multiplied by.
        raw: the scores' own covariance in that scale.
        keep: drops the hidden signals from scores in that scale.
    """

    scores: BandScores
    regressions: Regressions
    scale: Float[Any, "C p"]
    raw: Inexact[Any, "C p p"]
    keep: Inexact[Any, "C p p"]


class BandFit(NamedTuple):
    """Every node's regression in every band.

    Attributes:
        correlations: entry (j, k) is the partial correlation that node j's regression implies.
        variances: theirs, relative to that of a plain correlation of as many rows.
        residuals: how to compute the residuals from the scores.
        by_noise: each residual's variance, over what it would be without noise.
        noise_shares: the share of each node's variance that was subtracted as its own noise.
        own_noise: what the data say of that noise, where the choices were made on them.
    """

    structure: BandRegression
    scores: BandScores
    held: Bool[Any, "p p"]
    room: int
    correlations: Inexact[Any, "C p p"]
    variances: Float[Any, "C p p"]
    residuals: Residuals
    by_noise: Float[Any, "C p"]
    noise_shares: Float[Any, " p"]
    own_noise: OwnNoise | None = None

    @property
    def numbers(self) -> int:
        return self.structure.numbers

    @property
    def residual_map(self) -> ResidualMap:
        tiles, information = self.scores.tiles, self.scores.bands.information
        kept, shares = np.flatnonzero(tiles.components >= 0), information / information.sum()
        weights = np.sqrt(tiles.weights * shares[tiles.bands][:, None]).ravel()[kept]
        return ResidualMap(self.residuals.maps[tiles.bands], tiles.components, kept, weights)

    def residuals_of(self, scores: Batches, count: int | None = None) -> Batches:
        """The first `count` components of the residuals, or all."""
        how = self.residual_map.leading(count)
        return scores.view(take_residuals, how, width=len(how.kept))

    def squares(self, pooled: Pooled) -> Float[Any, "p p"]:
        """Each pair's chi-square in each of its regressions, with `numbers` degrees of freedom."""
        rows = self.scores.bands.rows * pooled.independent_samples
        return np.tensordot(rows, abs(self.correlations) ** 2 / (self.variances + TINY), 1)

    def tests(self, pooled: Pooled, least: Float[Any, ""], rules: Rules) -> Tests:
        (batches, bands, tiles), sampling = self.scores, pooled.sampling
        clusters = pooled.scores.nuisance.clusters
        variation = correlation_variation(batches, clusters, tiles, self.residuals)
        xp, parts = namespace(variation), len(variation) // len(bands.rows)
        pairs = np.triu_indices(len(self.held), 1)
        effects = design_effects(
            variation, self.residuals.correlations[:, *pairs], bands.rows, sampling
        )
        variances = self.variances * bands.floor_error + TINY
        fixed = (self.held.sum(axis=1, keepdims=True) - self.held).astype(bands.rows.dtype)

        def tested(ends: Any) -> Tests:
            rows = sampling.residual_freedom * bands.rows[:, None] - parts * fixed[ends][None]
            return band_tests(
                real_parts(self.correlations[:, *ends]),
                xp.tile(variances[:, *ends], (parts, 1)),
                xp.tile(xp.maximum(rows, 2), (parts, 1)),
                effects,
                sampling.cluster_freedom,
                xp.tile(bands.information, parts),
                xp.tile(1 - bands.information / bands.rows, parts),
                least,
                parts,
                rules,
            )

        return weaker_of(tested(pairs), tested(pairs[::-1]), rules)


def are_too_many(held: Bool[np.ndarray, "p p"], rules: Rules) -> bool:
    """Whether these neighbourhoods are so large that all nodes are held fixed instead."""
    return bool(held.sum(axis=1).max() > rules.most_neighbors)


def fit_given(
    scores: BandScores,
    pooled: Pooled,
    held: Bool[np.ndarray, "p p"],
    selector: Selector,
    rules: Rules,
) -> BandFit:
    """The regressions in any bands of any scores, with these nodes `held` fixed."""
    structure = BandRegression("diagonal", are_too_many(held, rules), ())
    if not structure.dense:
        order: Any = np.argsort(~held, axis=1, kind="stable")[:, :-1].astype(np.int32)
        present: Any = np.take_along_axis(held, order, axis=1)
        neighbors = Neighbors(order, present).trimmed(None)
        pooled = pooled._replace(factors=pooled.factors._replace(neighbors=neighbors))
    return fit_unmixed(
        structure, unmix_bands(structure, scores, pooled, selector, rules), None, rules
    )


def in_bands(structure: BandRegression, pooled: Pooled, rules: Rules) -> BandScores:
    batches, bins = pooled.scores.batches, pooled.bins
    if structure.blocks == "phase":
        batches = batches.map(analytic)
        bins = measure_bins(batches, pooled.scores.basis.variances, bins.labels >= 0)
    bands = merge_bins(bins, structure.band_of, pooled.structure.tested.split.floor, rules)
    return BandScores(batches, bands, tile_bands(bins, bands, structure.band_of))


def unmix_bands(
    structure: BandRegression, scores: BandScores, pooled: Pooled, selector: Selector, rules: Rules
) -> Unmixed:
    bands, hidden, neighbors = scores.bands, pooled.factors.hidden, pooled.factors.neighbors
    if structure.factors is not None:
        fitter = partial(pooled.fitter, selector, rules)
        hidden = hidden_in_bands(fitter, bands, structure.factors, pooled.structure.rank, hidden)
    scale, covariance, raw, cleaned = _standardised(bands, hidden)
    noise, keep = None if bands.noise is None else raw - covariance, identity_like(covariance)
    rows = bands.rows * pooled.sampling.residual_freedom / pooled.structure.design_effect
    if structure.room is not None:
        cost = np.asarray(neighbor_cost(structure.numbers, pooled.nodes, rules), rows.dtype)
        problem = SelectionProblem(with_own_noise(cleaned, noise), rows, cost, structure.room)
        neighbors = find_neighbors(selector, problem)
    if hidden is not None:
        loadings = (hidden.by_band().loadings * scale[:, :, None]).astype(covariance.dtype)
        weights = hidden.by_band().weights / scale[:, None]
        start = cleaned, None if noise is None else project_out(noise, loadings, weights)
        cleaned, noise, keep = unmix(covariance, noise, loadings, start, neighbors, rules)
    return Unmixed(scores, Regressions(cleaned, noise, neighbors, rows), scale, raw, keep)


def fit_unmixed(
    structure: BandRegression, unmixed: Unmixed, psi: Float[Any, "C p"] | None, rules: Rules
) -> BandFit:
    """In a dense graph the neighbours only serve to remove the hidden signals and the noise."""
    scores, regressions, scale, raw, keep = unmixed
    (cleaned, noise, neighbors, rows, *_), nodes = regressions.without(psi), scale.shape[1]
    if structure.dense:
        found = regress_on_all(cleaned, noise, rules)
    else:
        found = to_host(regress(cleaned, noise, neighbors, rules))
    residuals, by_noise = standardized_residuals(found.maps @ keep, raw)
    residuals = residuals._replace(maps=residuals.maps * scale[:, None])
    by_noise = namespace(by_noise).maximum(by_noise, 1)
    held: Any
    if structure.dense:
        held, room = ~np.eye(nodes, dtype=bool), nodes
        correlations, variances = partial_correlations(cleaned, found.precision), outer(by_noise)
    else:
        held, room = neighbors.mask(), neighbors.nodes.shape[1]
        correlations, variances = to_host(
            _added_one_by_one(cleaned, noise, neighbors, found, rules)
        )
    shares = rows @ (0 * scale if psi is None else psi / diagonal(raw)) / rows.sum()
    statistics = correlations, variances, residuals, by_noise, shares
    return BandFit(structure, scores, held, room, *statistics)


def _standardised(bands: Bands, hidden: Hidden | None) -> tuple[Any, ...]:
    """Each node's scale; and in it the covariance, with noise too, and without the signals."""
    covariance = bands.covariances
    raw = covariance if bands.noise is None else covariance + bands.noise
    cleaned = covariance if hidden is None else hidden.removed_from(covariance)
    white = diagonal(raw) - diagonal(covariance)
    scale = (namespace(cleaned, white).maximum(diagonal(cleaned), 0.1 * white) + 1e-6) ** -0.5
    return scale, *(matrix * outer(scale) for matrix in (covariance, raw, cleaned))


@stage
def _added_one_by_one(
    covariance: Inexact[Array, "C p p"],
    noise: Inexact[Array, "C p p"] | None,
    neighbors: Neighbors,
    found: NodeFits,
    rules: Rules,
) -> tuple[Inexact[Array, "C p p"], Float[Array, "C p p"]]:
    """Each node's coefficient as one more in every other's regression, as a partial correlation."""
    bands, nodes = covariance.shape[:2]
    spreads = diagonal(found.precision) ** -0.5

    def one_node(arguments: tuple[Array, ...]) -> tuple[Array, Array]:
        others, present, residual = arguments
        factor = subset_factor(covariance, noise, others, present, rules)
        inverse = cho_solve((factor, True), jnp.broadcast_to(identity_like(factor), factor.shape))
        slots = (others[:, None] == jnp.arange(nodes)[None]) & present[:, None]
        is_held, slots = slots.any(axis=0)[None], slots.astype(covariance.dtype)[None]
        # Column k is what to take from node k, of the neighbours other than k.
        taken = jnp.where(
            is_held[:, None],
            slots - (inverse / diagonal(inverse)[:, None]) @ slots,
            inverse @ (slots @ covariance),
        )

        def left_of(matrix: Array) -> tuple[Array, Array, Array]:
            """What is left of each node, of this one, and between the two."""
            rows, response = slots @ matrix, residual[:, None] @ matrix
            pulled = (rows @ slots.mT) @ taken - 2 * rows
            each = diagonal(matrix) + jnp.einsum("cak,cak->ck", taken.conj(), pulled).real
            between = response - (response @ slots.mT) @ taken
            return each, (response @ residual.conj()[:, :, None])[:, 0].real, between[:, 0]

        each, response, between = left_of(covariance)
        if noise is not None:
            each_noise, response_noise, _ = left_of(noise)
            noisy, response = each + each_noise, response + response_noise
        noisy = jnp.maximum(each if noise is None else noisy, RIDGE)
        each = jnp.maximum(each, rules.least_signal * noisy)
        slope = between / each - is_held * residual
        variance = (
            jnp.maximum(response, RIDGE) * noisy / each**2 + is_held * (slope * slope.conj()).real
        )
        return slope * spreads, variance * spreads**2

    each_node = *neighbors, found.maps.swapaxes(0, 1)
    size = max(_CHUNK // (bands * nodes * neighbors.nodes.shape[1]), 1)
    parts = for_nodes(one_node, each_node, size)
    return parts[0].swapaxes(0, 1), parts[1].swapaxes(0, 1)
