"""Regressions and tests in which a neighbour enters each layer through one number."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Inexact

from jfgm.core.arrays import namespace
from jfgm.inference.bands import Layers
from jfgm.inference.hidden import Hidden, project_out, unmix
from jfgm.inference.neighborhoods import (
    RIDGE,
    Neighbors,
    NodeFits,
    forward_selection,
    partial_correlations,
    regress,
    regress_on_all,
    subset_factor,
    with_own_noise,
)
from jfgm.inference.significance import Tests, layer_tests, weaker_of
from jfgm.inference.stage import (
    TINY,
    diagonal,
    for_nodes,
    identity_like,
    outer,
    real_parts,
    stage,
    to_host,
)
from jfgm.inference.variation import Residuals, standardized_residuals

# A node that seems to hold less signal than this share, given others, is taken to hold this much.
_LEAST_SIGNAL = 0.05
_CHUNK = 2**22


class LayerFit(NamedTuple):
    """Every node's regression in every layer.

    Attributes:
        correlations: entry (j, k) is the partial correlation that node j's regression implies.
        variances: theirs, relative to that of a plain correlation of as many rows.
        residuals: how to compute the residuals from the scores.
        by_noise: each residual's variance, over what it would be without noise.
        held: row j marks the nodes held fixed for node j.
    """

    correlations: Inexact[Any, "C p p"]
    variances: Float[Any, "C p p"]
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
        loadings = (hidden.by_layer().loadings * scale[:, :, None]).astype(covariance.dtype)
        weights = hidden.by_layer().weights / scale[:, None]
        start = cleaned, None if noise is None else project_out(noise, loadings, weights)
        cleaned, noise, keep = unmix(covariance, noise, loadings, start, neighbors)
    found = regress_on_all(cleaned, noise) if dense else to_host(regress(cleaned, noise, neighbors))
    residuals, by_noise = standardized_residuals(found.maps @ keep, raw)
    residuals = residuals._replace(maps=residuals.maps * scale[:, None])
    by_noise = xp.maximum(by_noise, 1)
    if dense:
        correlations = partial_correlations(cleaned, found.precision)
        return LayerFit(correlations, outer(by_noise), residuals, by_noise, eye[0].real == 0)
    correlations, variances = to_host(_added_one_by_one(cleaned, noise, neighbors, found))
    return LayerFit(correlations, variances, residuals, by_noise, to_host(neighbors).mask())


@stage
def _added_one_by_one(
    covariance: Inexact[Array, "C p p"],
    noise: Inexact[Array, "C p p"] | None,
    neighbors: Neighbors,
    found: NodeFits,
) -> tuple[Inexact[Array, "C p p"], Float[Array, "C p p"]]:
    """Each node's coefficient as one more in every other's regression, as a partial correlation."""
    layers, nodes = covariance.shape[:2]
    spreads = diagonal(found.precision) ** -0.5

    def one_node(arguments: tuple[Array, ...]) -> tuple[Array, Array]:
        others, present, residual = arguments
        factor = subset_factor(covariance, noise, others, present)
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
        each = jnp.maximum(each, _LEAST_SIGNAL * noisy)
        slope = between / each - is_held * residual
        variance = (
            jnp.maximum(response, RIDGE) * noisy / each**2 + is_held * (slope * slope.conj()).real
        )
        return slope * spreads, variance * spreads**2

    each_node = *neighbors, found.maps.swapaxes(0, 1)
    size = max(_CHUNK // (layers * nodes * neighbors.nodes.shape[1]), 1)
    parts = for_nodes(one_node, each_node, size)
    return parts[0].swapaxes(0, 1), parts[1].swapaxes(0, 1)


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


def layer_tests_of(
    fit: LayerFit,
    variation: Float[Any, "C C pairs"],
    layers: Layers,
    sampling: Sampling,
    min_correlation: Float[Any, ""],
) -> Tests:
    xp, parts = namespace(variation), len(variation) // len(layers.rows)
    pairs = np.triu_indices(len(fit.held), 1)
    residual = fit.residuals.correlations[:, *pairs]
    effects = design_effects(variation, residual, layers.rows, sampling)
    variances = fit.variances * layers.from_tail + TINY
    fixed = (fit.held.sum(axis=1, keepdims=True) - fit.held).astype(layers.rows.dtype)

    def tested(ends: Any) -> Tests:
        rows = xp.maximum(sampling.spare * layers.rows[:, None] - parts * fixed[ends][None], 2)
        return layer_tests(
            real_parts(fit.correlations[:, *ends]),
            xp.tile(variances[:, *ends], (parts, 1)),
            xp.tile(rows, (parts, 1)),
            effects,
            sampling.freedom,
            xp.tile(layers.information, parts),
            xp.tile(1 - layers.information / layers.rows, parts),
            min_correlation,
            parts,
        )

    return weaker_of(tested(pairs), tested(pairs[::-1]))
