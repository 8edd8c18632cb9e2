"""Take out what covariates and confounds explain, and bring all curves to one amplitude."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfgm.core.arrays import namespace
from jfgm.core.refit import solve_ridge
from jfgm.inference.algebra import TINY, outer
from jfgm.inference.data.batches import Batches
from jfgm.inference.data.confounds import choose_filter, filtered
from jfgm.inference.data.loading import Samples
from jfgm.inference.data.products import each_product
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage

# A curve's degrees of freedom are measured on this many cosines; further ones count as independent.
_LEADING = 64
# A dependence between nodes holds in every cosine, so this many are enough to show it.
_SLOWEST = 256
_FLAT = 1e-30


class Levelling(NamedTuple):
    """Whether curves get gains; how often the mean curves are fitted again; and any `filter`
    through which the confounds pass, as the gain of each cosine."""

    level: bool
    rounds: int
    filter: tuple[float, ...] | None = None


class Cleaned(NamedTuple):
    """The curves without their nuisance.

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
    structure: Levelling


class _Means(NamedTuple):
    """The mean curves under some gains, and how the power of what they leave is measured.

    Attributes:
        design: the regressors and the confounds' bases, batch by batch.
        weights: each cosine's weight in a curve's power.
        freedom: the degrees of freedom of that power.
    """

    design: list[list[Any]]
    gains: Float[Any, "n p"]
    coef: Float[Any, "k p T"]
    weights: Float[Any, " T"]
    freedom: Float[Any, ""]


def clean(samples: Samples, levelling: Levelling, rules: Rules) -> Cleaned:
    """Fit the mean curves by least squares, weighted so that no curve counts for its amplitude.

    Each round minimises ``sum_i w_ij^2 |Q_i (X_ij - sum_k d_ik mu_kj)|^2`` over the mean curves mu,
    where d are the regressors and Q_i removes the sample's confounds, and then measures the weights
    w again. A gain of its own for each curve would otherwise act like measurement noise, and one
    large sample would decide every correlation.
    """
    means = _first_means(samples, levelling.filter)
    for _ in range(levelling.rounds):
        means = _refit(samples, means, _next_gains(samples, means, levelling.level, rules))
    return _without_means(samples, means, levelling)


def choose_cleaning(samples: Samples, level: bool, rules: Rules) -> Cleaned:
    """`clean`, for as many rounds as the gains take to settle."""
    band = None
    if samples.nuisance.confounds is not None:
        plain = _first_means(samples._replace(confounds=[None] * len(samples.confounds)), None)
        residuals = samples.coordinates.view(_residuals, plain.coef, by=plain.design)
        band = choose_filter(residuals, samples.confounds, rules)
    means, rounds = _first_means(samples, band), 0
    while rounds < rules.levelling_rounds:
        gains = _next_gains(samples, means, level, rules)
        settled = np.ptp(np.log(gains / means.gains)) < rules.settled_gains
        # With confounds, the mean curves themselves need every round.
        if rounds and settled and samples.nuisance.confounds is None:
            break
        means, rounds = _refit(samples, means, gains), rounds + 1
    return _without_means(samples, means, Levelling(level, rounds, band))


def _first_means(samples: Samples, band: tuple[float, ...] | None) -> _Means:
    curves, regressors = samples.coordinates, samples.nuisance.regressors
    design = [curves.plan.split(regressors.astype(curves.dtype)), filtered(samples.confounds, band)]
    gains = np.tile(samples.to_units, (len(samples.scans), 1))
    coef = np.zeros((regressors.shape[1], *curves.shape[1:]), curves.dtype)
    return _refit(samples, _Means(design, gains, coef, coef[0, 0], coef[0, 0, 0]), gains)


def _refit(samples: Samples, means: _Means, gains: Float[Any, "n p"]) -> _Means:
    curves = samples.coordinates
    sums = curves.sum(_weighted_sums, means.coef, by=[*means.design, curves.plan.split(gains)])
    coef, *rest = _improve(means.coef, *sums)
    if not samples.windows.are_scans:
        # Windows with no moments in common can differ by a covariate only in their levels.
        coef[1:, :, 1:] = 0
    return _Means(means.design, gains, coef, *rest)


def _next_gains(samples: Samples, means: _Means, level: bool, rules: Rules) -> Float[Any, "n p"]:
    if not level:
        return means.gains
    curves = samples.coordinates
    powers = curves.stack(_powers, means.coef, means.weights, by=means.design, overlap=True)
    return _gains(samples.windows.scan_means(powers)[samples.scans], means.freedom, rules)


def _without_means(samples: Samples, means: _Means, levelling: Levelling) -> Cleaned:
    curves, xp = samples.coordinates, namespace(means.coef)
    gains = means.gains * np.sqrt(samples.windows.shares)[:, None].astype(curves.dtype)
    whole = xp.exp(xp.log(gains).mean(axis=1, keepdims=True) - xp.log(gains).mean())
    by = [*means.design, curves.plan.split(gains)]
    squares, products, cross, gram = curves.sum(
        _final_sums, means.coef, by=[*by, curves.plan.split(whole)]
    )
    fitted = xp.tensordot(xp.linalg.inv(xp.linalg.cholesky(gram)), cross, 1)
    return Cleaned(
        curves.view(_levelled, means.coef, by=by),
        squares * (np.array(levelling.filter or 1) > 0) / gains.size,
        gains.mean(axis=0) / samples.to_units,
        (products - _by_nodes(fitted)) * outer(samples.to_units)[None],
        levelling,
    )


@stage
def _final_sums(
    curves: Array,
    regressors: Array,
    confounds: Array | None,
    gains: Array,
    whole: Array,
    coef: Array,
) -> tuple[Float[Array, " T"], Float[Array, "2 p p"], Float[Array, "k p K"], Float[Array, "k k"]]:
    """The cosines' squares under `gains`, and the nodes' products with `whole` samples levelled."""
    residuals = _residuals(curves, regressors, confounds, coef)
    slowest, weighted = residuals[:, :, :_SLOWEST] * whole[:, :, None], whole * regressors
    return (
        cosine_squares(residuals * gains[:, :, None]),
        _by_nodes(slowest),
        jnp.tensordot(weighted.T, slowest, 1),
        weighted.T @ weighted,
    )


def _by_nodes(curves: Float[Any, "b p K"]) -> Float[Any, "2 p p"]:
    levels, waves = curves[:, :, 0], curves[:, :, int(curves.shape[2] > 2) :]
    return namespace(curves).stack([levels.T @ levels, each_product(waves).sum(axis=0)])


def without_confounds(
    curves: Float[Array, "b p T"], basis: Float[Array, "b k T"] | None
) -> Float[Array, "b p T"]:
    return curves if basis is None else curves - curves @ basis.mT @ basis


def _residuals(
    curves: Float[Array, "b p T"],
    regressors: Float[Array, "b k"],
    confounds: Float[Array, "b q T"] | None,
    coef: Float[Array, "k p T"],
) -> Float[Array, "b p T"]:
    # The means go first: fitting them to each sample's confounds would add a common signal.
    return without_confounds(curves - jnp.tensordot(regressors, coef, 1), confounds)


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
) -> tuple[Float[Array, "p k k"], Float[Array, "k p T"], Float[Array, " T"], Float[Array, "K K"]]:
    levelled = _levelled(curves, regressors, confounds, gains, coef)
    weighted = gains[:, :, None] * regressors[:, None, :]
    leading = levelled[:, :, :_LEADING].reshape(gains.size, -1)
    if regressors.shape[1] == 1:  # a sum, unlike a product, needs no second copy of the batch
        cross = jnp.sum(levelled * weighted, axis=0, keepdims=True)
    else:
        cross = jnp.tensordot(regressors.T, levelled * gains[:, :, None], 1)
    return (
        jnp.einsum("bpk,bpl->pkl", weighted, weighted),
        cross,
        cosine_squares(levelled),
        leading.T @ leading,
    )


def _improve(
    coef: Any, gram: Any, cross: Any, spectrum: Any, leading: Any
) -> tuple[Float[Any, "k p T"], Float[Any, " T"], Float[Any, ""]]:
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
    step = solve_ridge(gram, cross.transpose(1, 2, 0), 0).transpose(2, 0, 1)
    return coef + step, weights / weights.max(), freedom


@stage
def _powers(
    curves: Array, regressors: Array, confounds: Array | None, coef: Array, weights: Array
) -> Float[Array, "b p"]:
    return jnp.sum(_residuals(curves, regressors, confounds, coef) ** 2 * weights[None, None], 2)


def _gains(powers: Float[Any, "n p"], freedom: Float[Any, ""], rules: Rules) -> Float[Any, "n p"]:
    """Level each sample's and each curve's log power by the share that chance cannot explain."""
    xp = namespace(powers, freedom)
    live = powers > _FLAT
    ones = live.astype(powers.dtype)

    def mean(values: Any, axis: int | None) -> Any:
        total, count = (xp.sum(part, axis, keepdims=True) for part in (values * ones, ones))
        return total / xp.maximum(count, 1)

    def levelling(deviations: Any, chance: Any) -> Any:
        share = 1 - rules.beyond_chance * chance / (mean(deviations**2, None) + TINY)
        outlying = deviations - rules.outlier_deviations * xp.sqrt(chance)
        return xp.maximum(xp.maximum(share, 0) * deviations, outlying)

    logs = xp.log(xp.where(live, powers, 1))
    centre = mean(logs, 0)
    sample = mean(logs - centre, 1)
    chance = 2 / freedom + 2 / freedom**2  # the variance of the log of a chi-square
    common = levelling(sample, chance / powers.shape[1])
    own = levelling(logs - centre - sample, chance)
    taken = centre + xp.maximum(common + own, math.log(rules.least_power))
    return xp.exp(-taken / 2)
