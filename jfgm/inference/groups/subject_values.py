"""From a pooled fit to what each subject says of each pair, a batch of subjects at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jfgm.core.machine.memory import require_memory
from jfgm.inference.algebra import TINY, as_correlation
from jfgm.inference.couplings.band_fit import BandFit
from jfgm.inference.couplings.block_fit import BlockFit
from jfgm.inference.couplings.operator_fit import OperatorFit
from jfgm.inference.data.batches import Batches
from jfgm.inference.groups.strengths import (
    Reference,
    band_details,
    subject_strengths,
    whiten_nodes,
    window_details,
)
from jfgm.inference.pipeline import Selection
from jfgm.inference.regression.residuals import ResidualMap
from jfgm.inference.rules import Rules
from jfgm.inference.scores.basis import in_windows, take_components
from jfgm.inference.stage import stage

# Nearer to one, float32 no longer resolves Fisher's z.
_MOST_CORRELATION = 0.9999


class SubjectValues(NamedTuple):
    """What the tests need of the curves. It has either `bands`, or `residuals` and `scores`.

    Attributes:
        strengths: Each sample's strength of each pair.
        covariance: The pooled covariance, in units of each node's residual; zero at a node that
            cannot be tested.
        bands: How the strengths differ between bands of components.
        residuals: The leading components of each node's residual, whitened.
        scores: The same of the node itself.
        windows: How many of the last `bands` say how the strengths differ over time instead.
        allowed: The pairs that may be tested; None for all.
        bounded: Whether the strengths are correlations, which their bounds make skewed.
    """

    strengths: Float[np.ndarray, "n pairs"]
    covariance: Float[np.ndarray, "p p"]
    bands: Float[np.ndarray, "n pairs F"] | None = None
    residuals: Float[np.ndarray, "n p m"] | None = None
    scores: Float[np.ndarray, "n p m"] | None = None
    windows: int = 0
    allowed: Bool[np.ndarray, "p p"] | None = None
    bounded: bool = False

    def symmetric(self) -> "SubjectValues":
        """Correlations as Fisher's z, whose mean is nearly normal even in a small group."""
        if not self.bounded:
            return self
        inside = self.strengths.clip(-_MOST_CORRELATION, _MOST_CORRELATION)
        return self._replace(strengths=np.arctanh(inside, out=inside), bounded=False)

    @property
    def tested(self) -> Bool[np.ndarray, "p p"]:
        live = np.diagonal(self.covariance) > 0
        allowed = ~np.eye(len(live), dtype=bool) if self.allowed is None else self.allowed
        return np.outer(live, live) & allowed


def residual_map(fit: BandFit, rules: Rules) -> tuple[ResidualMap, Reference]:
    """The pooled regressions of a fit in bands, and what they say on average."""
    shares = fit.scores.bands.information / fit.scores.bands.information.sum()
    covariance, pooled, by_noise = (
        np.tensordot(shares, part.real, 1)
        for part in (fit.residuals.correlations, fit.correlations, fit.by_noise)
    )
    upper = np.triu_indices(len(pooled), 1)
    reference = Reference.of(covariance, (pooled + pooled.T)[upper] / 2, np.sqrt(by_noise), rules)
    return fit.residual_map, reference


def subject_values(found: Selection) -> SubjectValues:
    """For the nodes that were analysed, and each scan; with `residuals`, for each window."""
    pooled, fit, rules, scores = (
        found.pooled,
        found.fit,
        found.structure.rules,
        found.scores.batches,
    )
    assert pooled is not None
    count, nodes, tested = len(found.scores.scans), pooled.nodes, pooled.structure.tested.components
    require_memory(
        14 * count * nodes**2,
        f"Keeping the strengths of {count} samples at {nodes} nodes",
        "Use fewer nodes.",
    )
    if isinstance(fit, BlockFit):
        blocks = np.asarray(fit.blocks.residuals)[:count]
        reference = _plain_reference(np.tensordot(blocks, blocks, ((0, 2), (0, 2))), rules)
        residuals = Batches(scores.plan, scores.plan.split(blocks))
    else:
        scores = _in_common_units(scores, found.scores.nuisance.regressors, tested)
        if isinstance(fit, OperatorFit):
            reference = _plain_reference(fit.products @ fit.maps.T, rules)
        else:
            assert isinstance(fit, BandFit)
            reference = residual_map(fit, rules)[1]
        residuals = fit.residuals_of(scores)
    size = residuals.shape[2]
    least = max(nodes / (pooled.independent_samples * size), rules.least_residual_variance)
    covariance = _inverse(np.asarray(reference.root), least)
    by_scan = found.scores.windows.scan_means
    if size > rules.widest_detail and not isinstance(fit, BlockFit):
        (rotation, variances), places = found.scores.basis, np.array(tested[:size])
        # Pieces of scans of unequal length have no moments in common.
        aligned = found.scores.windows.are_scans
        windows = min(rules.detail_windows, size // rules.least_detail_band) if aligned else 1
        length = int(places.max()) + 1 if rotation is None else len(variances)
        how = places, rotation, length, windows, rules
        strengths, details = residuals.stack(_strengths_and, reference, _compact_details, *how)
        return SubjectValues(by_scan(strengths), covariance, by_scan(details), windows=windows - 1)
    width = min(size, rules.widest_detail)
    strengths, first = residuals.stack(_strengths_and, reference, take_components, np.arange(width))
    if size == 1:
        return SubjectValues(by_scan(strengths), covariance)
    leading = first, scores.stack(take_components, np.array(tested[:width]))
    of_residuals, of_scores = (np.asarray(whiten_nodes(each)) for each in leading)
    return SubjectValues(strengths, covariance, None, of_residuals, of_scores)


@stage
def _strengths_and(
    residuals: Inexact[Array, "b p M"], reference: Reference, other: Callable[..., Array], *how: Any
) -> tuple[Float[Array, "b pairs"], Array]:
    """Both from one pass, since the residuals are not stored."""
    return subject_strengths(residuals, reference), other(residuals, *how)


def _plain_reference(products: Float[np.ndarray, "p p"], rules: Rules) -> Reference:
    """From the residuals' products: two nodes' residuals have minus their partial correlation."""
    covariance, nodes = as_correlation(products), len(products)
    pooled = -covariance[np.triu_indices(nodes, 1)]
    return Reference.of(covariance, pooled, np.ones(nodes, products.dtype), rules)


def _in_common_units(scores: Batches, regressors: np.ndarray, tested: tuple[int, ...]) -> Batches:
    """Take out how each node's amplitude goes with the variable and the covariates.

    The pooled regressions would otherwise leave a louder node in its neighbours' residuals.
    """
    logs = scores.stack(log_powers, np.isin(np.arange(scores.shape[2]), tested))
    varying = regressors[:, 1:].astype(logs.dtype)
    gains = np.exp(-varying @ (varying.T @ logs) / len(logs) / 2)
    return scores.view(_scaled, by=[scores.plan.split(gains)])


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
def _compact_details(
    residuals: Inexact[Array, "b p M"],
    places: Int[Array, " M"],
    rotation: Array | None,
    length: int,
    windows: int,
    rules: Rules,
) -> Float[Array, "b pairs F"]:
    """Three digits are enough for a value whose standard deviation is about one."""
    details = [band_details(residuals, rules)]
    if windows > 1:
        scores = jnp.zeros((*residuals.shape[:2], length), residuals.real.dtype)
        curves = in_windows(scores.at[:, :, places].set(residuals.real), rotation, windows)
        details.append(window_details(curves, windows))
    return jnp.concatenate(details, axis=2).astype(jnp.float16)


def _inverse(root: Float[np.ndarray, "p p"], least: float) -> Float[np.ndarray, "p p"]:
    """The inverse of ``root @ root.T``, whose columns are orthogonal, damped after Tikhonov."""
    damped = root / np.sqrt(np.sum(root**2, axis=0, keepdims=True) ** 2 + least**2)
    return damped @ damped.T
