"""From a pooled fit to what each subject says of each pair, a batch of subjects at a time."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jfgm.core.memory import require_memory
from jfgm.inference.bands import analytic
from jfgm.inference.batches import Batches
from jfgm.inference.components import take_components
from jfgm.inference.pipeline import Analysis
from jfgm.inference.stage import TINY, as_correlation, stage
from jfgm.inference.strengths import Reference, band_details, subject_strengths, whiten_nodes

# Up to this many components, a change in any entry of a pair's block is looked for; beyond it, a
# change in any band.
WIDEST_BLOCK = 9
# Hints use no direction in which the residuals have less variance than this, or than chance gives.
_LEAST_VARIANCE = 0.01


class SubjectValues(NamedTuple):
    """What the tests need of the curves. It has either `bands`, or `residuals` and `scores`.

    Attributes:
        strengths: Each sample's strength of each pair.
        covariance: The pooled covariance, in units of each node's residual; zero at a node that
            cannot be tested.
        bands: How the strengths differ between bands of components.
        residuals: The leading components of each node's residual, whitened.
        scores: The same of the node itself.
    """

    strengths: Float[np.ndarray, "n pairs"]
    covariance: Float[np.ndarray, "p p"]
    bands: Float[np.ndarray, "n pairs F"] | None = None
    residuals: Float[np.ndarray, "n p m"] | None = None
    scores: Float[np.ndarray, "n p m"] | None = None

    @property
    def tested(self) -> Bool[np.ndarray, "p p"]:
        live = np.diagonal(self.covariance) > 0
        return np.outer(live, live) & ~np.eye(len(live), dtype=bool)


class ResidualMap(NamedTuple):
    """Takes scores to the residuals of the pooled regressions, in M weighted components.

    Attributes:
        maps: One matrix for each tile of components.
        components: The components in each tile.
        kept: The places, among all the tiles' components, of those that are no filler.
        weights: The weight of each of those.
    """

    maps: Inexact[Any, "tiles p p"]
    components: Int[np.ndarray, "tiles R"]
    kept: Int[np.ndarray, " M"]
    weights: Float[Any, " M"]


@stage
def take_residuals(scores: Float[Array, "b p T"], how: ResidualMap) -> Inexact[Array, "b p M"]:
    scores = analytic(scores) if how.maps.dtype.kind == "c" else scores
    left = jnp.einsum("tjk,bktr->bjtr", how.maps, scores[:, :, how.components])
    return left.reshape(*scores.shape[:2], -1)[:, :, how.kept] * how.weights[None, None]


def residual_map(found: Analysis) -> tuple[ResidualMap, Reference]:
    """The pooled regressions of a fit without full blocks, and what they say on average."""
    fitted: Any = found.fitted
    fit, tiles, information = fitted.fit, fitted.tiles, fitted.layers.information
    shares = information / information.sum()
    kept = np.flatnonzero(tiles.components >= 0)
    weights = np.sqrt(tiles.weights * shares[tiles.layers][:, None]).ravel()[kept]
    how = ResidualMap(fit.residuals.maps[tiles.layers], tiles.components, kept, weights)
    covariance, pooled, by_noise = (
        np.tensordot(shares, part.real, 1)
        for part in (fit.residuals.correlations, fit.correlations, fit.by_noise)
    )
    upper = np.triu_indices(len(pooled), 1)
    return how, Reference.of(covariance, (pooled + pooled.T)[upper] / 2, np.sqrt(by_noise))


def subject_values(found: Analysis) -> SubjectValues:
    """For the samples of `found.prepared`, and the nodes that were analysed."""
    scores, choices, nodes = found.prepared.scores, found.tests.choices, len(found.prepared.nodes)
    count = len(found.prepared.scans)
    require_memory(
        12 * count * nodes**2,
        f"Keeping the strengths of {count} samples at {nodes} nodes",
        "Use fewer nodes.",
    )
    assert found.pooled and found.fitted and choices.tested is not None
    if choices.blocks == "full":
        blocks = np.asarray(found.fitted.fit.residuals)[:count]
        covariance = as_correlation(np.tensordot(blocks, blocks, ((0, 2), (0, 2))))
        pooled = -covariance[np.triu_indices(nodes, 1)]
        reference = Reference.of(covariance, pooled, np.ones(nodes, blocks.dtype))
        residuals = Batches(scores.plan, scores.plan.split(blocks))
        size = blocks.shape[2]
    else:
        how, reference = residual_map(found)
        scores = _in_common_units(scores, found.prepared.known.regressors, choices.tested)
        residuals, size = scores.map(take_residuals, how), len(how.kept)
    strengths = residuals.stack(subject_strengths, reference)
    rows = float(found.pooled.sampling.spare) * size / found.pooled.effect
    covariance = _inverse(np.asarray(reference.root), max(nodes / rows, _LEAST_VARIANCE))
    if size > WIDEST_BLOCK and choices.blocks != "full":
        return SubjectValues(strengths, covariance, bands=residuals.stack(_compact_bands))
    if size == 1:
        return SubjectValues(strengths, covariance)
    width = min(size, WIDEST_BLOCK)
    leading = (
        residuals.stack(take_components, np.arange(width)),
        scores.stack(take_components, np.array(choices.tested[:width])),
    )
    return SubjectValues(
        strengths, covariance, None, *(np.asarray(whiten_nodes(x)) for x in leading)
    )


def _in_common_units(scores: Batches, regressors: np.ndarray, tested: tuple[int, ...]) -> Batches:
    """Take out how each node's amplitude goes with the variable and the covariates.

    The pooled regressions would otherwise leave a louder node in its neighbours' residuals.
    """
    logs = scores.stack(log_powers, np.isin(np.arange(scores.shape[2]), tested))
    varying = regressors[:, 1:].astype(logs.dtype)
    gains = np.exp(-varying @ (varying.T @ logs) / len(logs) / 2)
    return scores.map(_scaled, by=[scores.plan.split(gains)])


@stage
def log_powers(scores: Float[Array, "b p T"], tested: Bool[Array, " T"]) -> Float[Array, "b p"]:
    """Each curve's log power less its subject's. A flat curve counts as a weak one."""
    powers = jnp.sum(scores**2 * tested[None, None], axis=2)
    logs = jnp.log(powers + 1e-4 * powers.mean(axis=1, keepdims=True) + TINY)
    return logs - logs.mean(axis=1, keepdims=True)


@stage
def _scaled(scores: Float[Array, "b p T"], gains: Float[Array, "b p"]) -> Float[Array, "b p T"]:
    return scores * gains[:, :, None]


@stage
def _compact_bands(residuals: Inexact[Array, "b p M"]) -> Float[Array, "b pairs F"]:
    """Three digits are enough for a value whose standard deviation is about one."""
    return band_details(residuals).astype(jnp.float16)


def _inverse(root: Float[np.ndarray, "p p"], least: float) -> Float[np.ndarray, "p p"]:
    """The inverse of ``root @ root.T``, whose columns are orthogonal, damped after Tikhonov."""
    damped = root / np.sqrt(np.sum(root**2, axis=0, keepdims=True) ** 2 + least**2)
    return damped @ damped.T
