"""Take out what covariates and confounds explain, and bring all curves to one amplitude."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfgm.core.refit import solve_ridge
from jfgm.inference.batches import Batches
from jfgm.inference.loading import Samples
from jfgm.inference.stage import TINY, namespace, stage

# Each round squares what is left of an outlier in the mean curve, relative to the others.
_ROUNDS = 3
# A curve's degrees of freedom are measured on this many cosines; further ones count as independent.
_LEADING = 64
# A dependence between nodes holds in every cosine, so this many are enough to show it.
_SLOWEST = 256
# Amplitudes are levelled once they vary this many times as much as chance would make them.
_BEYOND_CHANCE = 1.5
# No curve is scaled up more than tenfold against the rest: it may be flat but for rounding.
_LEAST_POWER = 1e-2
_FLAT = 1e-30


class Cleaned(NamedTuple):
    """The curves without their known nuisance.

    Attributes:
        coordinates: the residual curves, levelled, in cosines.
        variances: the mean variance of each cosine.
        scales: the factor that each node has been multiplied by, on average.
        node_covariance: that of the nodes' baselines and that of the rest, with whole samples
            levelled and not single curves, which keeps linear relations between nodes exact.
    """

    coordinates: Batches
    variances: Float[Any, " T"]
    scales: Float[Any, " p"]
    node_covariance: Float[Any, "2 p p"]


def clean(samples: Samples, *, level: bool = True) -> Cleaned:
    """Fit the mean curves by least squares, weighted so that no curve counts for its amplitude.

    A gain of its own for each curve would otherwise act like measurement noise, and one large
    sample would decide every correlation.
    """
    curves, count = samples.coordinates, len(samples.scans)
    plan, (_, nodes, length) = curves.plan, curves.shape
    by = [
        plan.split(samples.known.regressors.astype(curves.dtype)),
        [None if part is None else confound_basis(part) for part in samples.confounds],
    ]
    coef = np.zeros((nodes, samples.known.regressors.shape[1], length), curves.dtype)
    gains = np.ones((count, nodes), curves.dtype)
    for turn in range(_ROUNDS + 1):
        sums = curves.sum(_weighted_sums, coef, by=[*by, plan.split(gains)])
        coef, weights, freedom = _improve(coef, *sums)
        if level and turn < _ROUNDS:
            powers = curves.stack(_powers, coef, weights, by=by)
            gains = _gains(powers, freedom)
    residuals = curves.map(_levelled, coef, by=[*by, plan.split(gains)])
    variances = residuals.sum(cosine_squares) / (count * nodes)
    xp = namespace(gains)
    whole = xp.exp(xp.log(gains).mean(axis=1, keepdims=True) - xp.log(gains).mean())
    products, cross, gram = curves.sum(_node_sums, coef, by=[*by, plan.split(whole)])
    fitted = xp.tensordot(xp.linalg.inv(xp.linalg.cholesky(gram)), cross, 1)
    return Cleaned(residuals, variances, gains.mean(axis=0), products - _by_nodes(fitted))


@stage
def _node_sums(
    curves: Array, regressors: Array, confounds: Array | None, gains: Array, coef: Array
) -> tuple[Float[Array, "2 p p"], Float[Array, "k p K"], Float[Array, "k k"]]:
    slowest = _levelled(curves, regressors, confounds, gains, coef)[:, :, :_SLOWEST]
    weighted = gains * regressors
    return _by_nodes(slowest), jnp.tensordot(weighted.T, slowest, 1), weighted.T @ weighted


def _by_nodes(curves: Float[Any, "b p K"]) -> Float[Any, "2 p p"]:
    xp, waves = namespace(curves), curves[:, :, int(curves.shape[2] > 2) :]
    return xp.stack(
        [curves[:, :, 0].T @ curves[:, :, 0], xp.tensordot(waves, waves, ((0, 2),) * 2)]
    )


@stage
def confound_basis(confounds: Float[Array, "b k T"]) -> Float[Array, "b k T"]:
    """Orthonormal rows that span each sample's confounds, and zeros for those that add nothing."""
    _, sizes, rows = jnp.linalg.svd(jax.lax.stop_gradient(confounds), full_matrices=False)
    return rows * (sizes > 1e-5 * sizes[:, :1])[:, :, None]


def without_confounds(
    curves: Float[Array, "b p T"], basis: Float[Array, "b k T"] | None
) -> Float[Array, "b p T"]:
    return curves if basis is None else curves - curves @ basis.mT @ basis


def _residuals(
    curves: Float[Array, "b p T"],
    regressors: Float[Array, "b k"],
    confounds: Float[Array, "b q T"] | None,
    coef: Float[Array, "p k T"],
) -> Float[Array, "b p T"]:
    # The means go first: fitting them to each sample's confounds would add a common signal.
    return without_confounds(curves - jnp.einsum("bk,pkt->bpt", regressors, coef), confounds)


@stage
def _levelled(
    curves: Array, regressors: Array, confounds: Array | None, gains: Array, coef: Array
) -> Float[Array, "b p T"]:
    return _residuals(curves, regressors, confounds, coef) * gains[:, :, None]


@stage
def cosine_squares(curves: Float[Array, "b p T"]) -> Float[Array, " T"]:
    return jnp.sum(curves**2, axis=(0, 1))


@stage
def _weighted_sums(
    curves: Array, regressors: Array, confounds: Array | None, gains: Array, coef: Array
) -> tuple[Float[Array, "p k k"], Float[Array, "p T k"], Float[Array, " T"], Float[Array, "K K"]]:
    levelled = _levelled(curves, regressors, confounds, gains, coef)
    weighted = gains[:, :, None] * regressors[:, None, :]
    leading = levelled[:, :, :_LEADING].reshape(gains.size, -1)
    return (
        jnp.einsum("bpk,bpl->pkl", weighted, weighted),
        jnp.einsum("bpt,bpk->ptk", levelled, weighted),
        cosine_squares(levelled),
        leading.T @ leading,
    )


def _improve(
    coef: Any, gram: Any, cross: Any, spectrum: Any, leading: Any
) -> tuple[Float[Any, "p k T"], Float[Any, " T"], Float[Any, ""]]:
    """Better mean curves; the cosines' weights in a curve's power, and its degrees of freedom."""
    xp = namespace(spectrum)
    # Strong cosines count alike and weak ones by their variance. A baseline is no amplitude.
    counted = np.arange(len(spectrum)) >= (len(spectrum) > 2)
    weights = counted / (spectrum + xp.mean(spectrum * counted) / 2 + _FLAT)
    roots = xp.sqrt(weights[: len(leading)] + _FLAT)
    shares = weights * spectrum
    squares = xp.sum((roots[:, None] * leading * roots[None]) ** 2)
    squares += xp.sum(shares[len(leading) :] ** 2)
    freedom = xp.maximum(shares.sum() ** 2 / (squares + TINY), 1)
    return coef + solve_ridge(gram, cross, 0).mT, weights / weights.max(), freedom


@stage
def _powers(
    curves: Array, regressors: Array, confounds: Array | None, coef: Array, weights: Array
) -> Float[Array, "b p"]:
    return _residuals(curves, regressors, confounds, coef) ** 2 @ weights


def _gains(powers: Float[Any, "n p"], freedom: Float[Any, ""]) -> Float[Any, "n p"]:
    """Level each sample's and each curve's log power by the share that chance cannot explain."""
    xp = namespace(powers)
    live = powers > _FLAT
    ones = live.astype(powers.dtype)

    def mean(values: Any, axis: int | None) -> Any:
        total, count = (xp.sum(part, axis, keepdims=True) for part in (values * ones, ones))
        return total / xp.maximum(count, 1)

    def levelling(deviations: Any, chance: Any) -> Any:
        share = xp.maximum(1 - _BEYOND_CHANCE * chance / (mean(deviations**2, None) + TINY), 0)
        # However rare, an outlier is cut back to three standard deviations.
        return xp.maximum(share * deviations, deviations - 3 * xp.sqrt(chance))

    logs = xp.log(xp.where(live, powers, 1))
    centre = mean(logs, 0)
    sample = mean(logs - centre, 1)
    chance = 2 / freedom + 2 / freedom**2  # the variance of the log of a chi-square
    common = levelling(sample, chance / powers.shape[1])
    own = levelling(logs - centre - sample, chance)
    taken = centre + xp.maximum(common + own, math.log(_LEAST_POWER))
    return xp.exp(-taken / 2)
