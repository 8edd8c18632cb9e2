"""Regressions and tests in which a neighbour enters each layer through one number."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Inexact

from jfgm.inference.bands import Layers
from jfgm.inference.hidden import Hidden, without_hidden
from jfgm.inference.neighborhoods import (
    Neighbors,
    forward_selection,
    partial_correlations,
    regress,
    regress_on_all,
)
from jfgm.inference.significance import Tests, layer_tests
from jfgm.inference.stage import TINY, diagonal, identity_like, outer, real_parts, stage
from jfgm.inference.variation import Residuals, standardized_residuals

_TURNS = 3


class LayerFit(NamedTuple):
    """Every node's regression in every layer.

    Attributes:
        correlations: the partial correlations, without hidden signals and noise.
        residuals: how to compute the residuals from the scores.
        by_noise: each residual's variance, over what it would be without noise.
        held: row j marks the nodes held fixed for node j.
    """

    correlations: Inexact[Array, "C p p"]
    residuals: Residuals
    by_noise: Float[Array, "C p"]
    held: Bool[Array, "p p"]


class Sampling(NamedTuple):
    """How much the samples say.

    Attributes:
        count: the number of samples.
        spare: that number less the regressors.
        freedom: the degrees of freedom between clusters.
        correction: fitted means make clusters vary too little by this factor.
    """

    count: Float[Array, ""]
    spare: Float[Array, ""]
    freedom: Float[Array, ""]
    correction: Float[Array, ""]


@stage
def ridge_residuals(layers: Layers, spare: Float[Array, ""]) -> Residuals:
    """Rough residuals that need no neighbourhoods, for a first look at how the clusters vary."""
    raw = layers.covariances + (0 if layers.noise is None else layers.noise)
    ridge = 0.1 + raw.shape[1] / (spare * layers.rows)
    steadied = raw + identity_like(raw) * (ridge[:, None] * diagonal(raw))[:, None]
    return standardized_residuals(regress_on_all(steadied, None).maps, raw)[0]


@stage
def fit_layers(
    layers: Layers,
    hidden: Hidden | None,
    neighbors: Neighbors | None,
    rows: Float[Array, " C"],
    cost: Float[Array, ""],
    most: int,
    dense: bool,
) -> LayerFit:
    """Regress each node on its `neighbors`, which are chosen here unless they are given.

    If `dense`, they only serve to remove the hidden signals, and the tests hold all nodes fixed.
    """
    covariance = layers.covariances
    raw = covariance if layers.noise is None else covariance + layers.noise
    cleaned = covariance if hidden is None else hidden.removed_from(covariance)
    white = diagonal(raw) - diagonal(covariance)
    scale = lax.rsqrt(jnp.maximum(diagonal(cleaned), 0.1 * white) + 1e-6)
    covariance, raw, cleaned = (matrix * outer(scale) for matrix in (covariance, raw, cleaned))
    eye = identity_like(covariance)
    noise = None if layers.noise is None else eye * (white * scale**2)[:, None]
    if neighbors is None:
        neighbors = forward_selection(cleaned + (0 if noise is None else noise), rows, cost, most)
    keep = eye
    if hidden is not None:
        loadings = (hidden.loadings[None] * scale[:, :, None]).astype(covariance.dtype)
        loadings *= lax.rsqrt(jnp.sum(loadings.real**2, axis=1, keepdims=True) + TINY**2)

        def turn(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
            precision = regress(state[0], noise, neighbors).precision
            return without_hidden(covariance, loadings, precision), None

        (cleaned, weights), _ = lax.scan(turn, (cleaned, loadings.mT), length=_TURNS)
        keep = eye - loadings @ weights
    found = regress_on_all(cleaned, noise) if dense else regress(cleaned, noise, neighbors)
    residuals, variances = standardized_residuals(found.maps @ keep, raw)
    return LayerFit(
        partial_correlations(cleaned, found.precision),
        residuals._replace(maps=residuals.maps * scale[:, None]),
        jnp.maximum(variances, 1),
        eye[0].real == 0 if dense else neighbors.mask(),
    )


def design_effects(
    variation: Float[Array, "C C pairs"],
    correlations: Inexact[Array, "C pairs"],
    rows: Float[Array, " C"],
    sampling: Sampling,
) -> Float[Array, "C C pairs"]:
    """The covariance between clusters, relative to that of independent Gaussian rows."""
    left = 1 - (correlations * correlations.conj()).real.clip(max=0.99)
    scale = (sampling.count * sampling.correction * rows[:, None]) ** 0.5 / left
    if len(scale) < len(variation):
        scale = jnp.concatenate([scale, scale])
    return variation * scale[:, None] * scale[None]


@stage
def test_layers(
    fit: LayerFit,
    variation: Float[Array, "C C pairs"],
    layers: Layers,
    sampling: Sampling,
    pairs: tuple[Array, Array],
    min_correlation: Float[Array, ""],
) -> Tests:
    first, second = pairs
    parts = len(variation) // len(layers.rows)
    held = fit.held.astype(layers.rows.dtype)
    sizes = held.sum(axis=1)
    fixed = (sizes[:, None] + sizes[None] - held @ held.T - held - held.T)[first, second]
    by_noise = fit.by_noise[:, first] * fit.by_noise[:, second] * layers.from_tail
    rows = jnp.maximum(sampling.spare * layers.rows[:, None] - parts * fixed[None], 2)
    residual = fit.residuals.correlations[:, first, second]
    return layer_tests(
        real_parts(fit.correlations[:, first, second]),
        jnp.tile(by_noise, (parts, 1)),
        jnp.tile(rows, (parts, 1)),
        design_effects(variation, residual, layers.rows, sampling),
        sampling.freedom,
        jnp.tile(layers.information, parts),
        min_correlation,
        parts,
    )
