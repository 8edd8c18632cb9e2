"""Regressions and tests in which a neighbour enters each layer through one number."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact

from jfgm.inference.bands import Layers
from jfgm.inference.hidden import Hidden, project_out, unmix
from jfgm.inference.neighborhoods import (
    Neighbors,
    forward_selection,
    partial_correlations,
    regress,
    regress_on_all,
    with_own_noise,
)
from jfgm.inference.significance import Tests, layer_tests
from jfgm.inference.stage import (
    diagonal,
    identity_like,
    namespace,
    outer,
    real_parts,
    to_host,
)
from jfgm.inference.variation import Residuals, standardized_residuals


class LayerFit(NamedTuple):
    """Every node's regression in every layer.

    Attributes:
        correlations: the partial correlations, without hidden signals and noise.
        residuals: how to compute the residuals from the scores.
        by_noise: each residual's variance, over what it would be without noise.
        held: row j marks the nodes held fixed for node j.
    """

    correlations: Inexact[Any, "C p p"]
    residuals: Residuals
    by_noise: Float[Any, "C p"]
    held: Bool[Any, "p p"]


class Sampling(NamedTuple):
    """How much the samples say.

    Attributes:
        count: the number of samples.
        spare: that number less the regressors.
        freedom: the degrees of freedom between clusters.
        correction: fitted means make clusters vary too little by this factor.
    """

    count: Float[Any, ""]
    spare: Float[Any, ""]
    freedom: Float[Any, ""]
    correction: Float[Any, ""]


def ridge_residuals(layers: Layers, spare: Float[Any, ""]) -> Residuals:
    """Rough residuals that need no neighbourhoods, for a first look at how the clusters vary."""
    raw = layers.covariances + (0 if layers.noise is None else layers.noise)
    ridge = 0.1 + raw.shape[1] / (spare * layers.rows)
    steadied = raw + identity_like(raw) * (ridge[:, None] * diagonal(raw))[:, None]
    return standardized_residuals(regress_on_all(steadied, None).maps, raw)[0]


def fit_layers(
    layers: Layers,
    hidden: Hidden | None,
    neighbors: Neighbors | None,
    rows: Float[Any, " C"],
    cost: Float[Any, ""],
    most: int,
    dense: bool,
) -> LayerFit:
    """Regress each node on its `neighbors`, which are chosen here unless they are given.

    If `dense`, they only serve to remove the hidden signals, and the tests hold all nodes fixed.
    """
    covariance, xp = layers.covariances, namespace(layers.covariances)
    raw = covariance if layers.noise is None else covariance + layers.noise
    cleaned = covariance if hidden is None else hidden.removed_from(covariance)
    white = diagonal(raw) - diagonal(covariance)
    scale = (xp.maximum(diagonal(cleaned), 0.1 * white) + 1e-6) ** -0.5
    covariance, raw, cleaned = (matrix * outer(scale) for matrix in (covariance, raw, cleaned))
    eye = identity_like(covariance)
    noise = None if layers.noise is None else raw - covariance
    if neighbors is None:
        neighbors = forward_selection(with_own_noise(cleaned, noise), rows, cost, most)
    keep = eye
    if hidden is not None:
        loadings = (hidden.loadings[None] * scale[:, :, None]).astype(covariance.dtype)
        weights = hidden.weights[None] / scale[:, None]
        start = cleaned, None if noise is None else project_out(noise, loadings, weights)
        cleaned, noise, keep = unmix(covariance, noise, loadings, start, neighbors)
    found = regress_on_all(cleaned, noise) if dense else to_host(regress(cleaned, noise, neighbors))
    residuals, variances = standardized_residuals(found.maps @ keep, raw)
    return LayerFit(
        partial_correlations(cleaned, found.precision),
        residuals._replace(maps=residuals.maps * scale[:, None]),
        xp.maximum(variances, 1),
        eye[0].real == 0 if dense else to_host(neighbors).mask(),
    )


def design_effects(
    variation: Float[Any, "C C pairs"],
    correlations: Inexact[Any, "C pairs"],
    rows: Float[Any, " C"],
    sampling: Sampling,
) -> Float[Any, "C C pairs"]:
    """The covariance between clusters, relative to that of independent Gaussian rows."""
    left = 1 - (correlations * correlations.conj()).real.clip(max=0.99)
    scale = (sampling.count * sampling.correction * rows[:, None]) ** 0.5 / left
    if len(scale) < len(variation):
        scale = namespace(scale).concatenate([scale, scale])
    return variation * scale[:, None] * scale[None]


def test_layers(
    fit: LayerFit,
    variation: Float[Any, "C C pairs"],
    layers: Layers,
    sampling: Sampling,
    min_correlation: Float[Any, ""],
) -> Tests:
    xp = namespace(variation)
    first, second = np.triu_indices(len(fit.held), 1)
    parts = len(variation) // len(layers.rows)
    held = fit.held.astype(layers.rows.dtype)
    sizes = held.sum(axis=1)
    fixed = (sizes[:, None] + sizes[None] - held @ held.T - held - held.T)[first, second]
    by_noise = fit.by_noise[:, first] * fit.by_noise[:, second] * layers.from_tail
    rows = xp.maximum(sampling.spare * layers.rows[:, None] - parts * fixed[None], 2)
    residual = fit.residuals.correlations[:, first, second]
    return layer_tests(
        real_parts(fit.correlations[:, first, second]),
        xp.tile(by_noise, (parts, 1)),
        xp.tile(rows, (parts, 1)),
        design_effects(variation, residual, layers.rows, sampling),
        sampling.freedom,
        xp.tile(layers.information, parts),
        min_correlation,
        parts,
    )
