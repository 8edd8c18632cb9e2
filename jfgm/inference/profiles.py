"""Each edge's partial correlation in windows of time or of frequency, and the test that it varies.

A window is treated as a frequency band is: it has a covariance of its own, from which the hidden
signals and the measured noise are taken, and regressions of its own on the graph's neighbours.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import special

from jfgm.core.errors import InputError
from jfgm.inference.algebra import TINY, outer
from jfgm.inference.couplings.band_fit import (
    BandRegression,
    BandScores,
    are_too_many,
    fit_given,
    in_bands,
)
from jfgm.inference.data.cosines import as_curves
from jfgm.inference.edges.design_effects import box_degrees, design_effects
from jfgm.inference.edges.tests import NEARLY_ONE
from jfgm.inference.edges.variation import Tiles, correlation_variation
from jfgm.inference.pooling import Pooled
from jfgm.inference.regression.selectors import Selector
from jfgm.inference.rules import Rules
from jfgm.inference.spectra.bands import Bands
from jfgm.inference.stage import precise, stage

# A slow change lies in this many of the windows' own cosines, which get a test of their own.
_SLOW = 2


class EdgeProfiles(NamedTuple):
    """The profiles of E pairs over m windows, as `jfgm.profiles` describes them.

    `places` are the windows' centres, in time points or in cycles a time point.
    """

    places: Float[np.ndarray, " m"]
    values: Float[np.ndarray, "E m"]
    intervals: Float[np.ndarray, "E m 2"]
    pvalues: Float[np.ndarray, " E"]
    signed: Bool[np.ndarray, " E"]


@precise
def edge_profiles(
    pooled: Pooled,
    held: Bool[np.ndarray, "p p"],
    pairs: tuple[Int[np.ndarray, " E"], Int[np.ndarray, " E"]],
    over: str,
    windows: int | None,
    selector: Selector,
    rules: Rules,
) -> EdgeProfiles:
    """`pooled` is on cosines. Row j of `held` marks the nodes held fixed for node j."""
    components, sampling = np.array(pooled.structure.tested.components), pooled.sampling
    fixed = np.where(are_too_many(held, rules), len(held) - 1, held.sum(axis=1))
    # A window holds at least one row a sample, however narrow it is.
    afforded = pooled.independent_samples / (rules.dense_rows_a_node * (fixed.max() + 1))
    most = rules.most_profile_windows if afforded >= 1 else int(afforded * len(components))
    most = int(np.clip(most, 2, rules.most_profile_windows))
    places, scores = (_in_time if over == "time" else _in_frequency)(pooled, windows, most, rules)
    if not len(pairs[0]):
        none = np.zeros((0, len(places)))
        return EdgeProfiles(places, none, np.stack([none] * 2, 2), none[:, 0], none[:, 0] > 0)

    fit, rows = fit_given(scores, pooled, held, selector, rules), scores.bands.rows
    clusters, (first, second) = pooled.scores.nuisance.clusters, pairs
    variation = correlation_variation(scores.batches, clusters, scores.tiles, fit.residuals, pairs)
    effects = design_effects(variation, fit.residuals.correlations[:, *pairs], rows, sampling)
    values = (fit.correlations[:, first, second] + fit.correlations[:, second, first].conj()) / 2
    working = (fit.variances[:, first, second] + fit.variances[:, second, first]) / 2
    working = (
        working * scores.bands.floor_error / (sampling.residual_freedom * rows[:, None]) + TINY
    )
    # Residuals are too small by the share of the rows that their own regressions took.
    effective = np.median(effects.diagonal().T[: len(rows)], axis=1) / (sampling.samples * rows)
    working /= np.maximum(1 - outer(effective, (fixed[first] + fixed[second]) / 2), 0.3) ** 2
    errors = np.tile(np.sqrt(working), (len(effects) // len(rows), 1))
    covariance = (effects * errors[:, None] * errors[None]).astype(float)
    freedom = float(sampling.cluster_freedom)

    signed = np.ones(len(first), bool)
    if values.dtype.kind == "c":
        values, covariance, signed = _in_or_out_of_phase(values, covariance, freedom, rules)
    centres = np.arctanh(np.clip(values.astype(float), -NEARLY_ONE, NEARLY_ONE))
    reach = special.stdtrit(freedom, 0.975) * np.sqrt(covariance.diagonal().T)
    intervals = np.tanh(centres[..., None] + reach[..., None] * np.array([-1, 1])[None, None])
    intervals = np.where(signed[None, :, None], intervals, np.maximum(intervals, 0))
    weights = working**-0.5
    if len(weights) > 2 * _SLOW:  # the slowest and the fastest waves have no phase to speak of
        weights[[0, -1]] *= signed[None]
    pvalues = _varies(centres, covariance, weights, freedom)
    return EdgeProfiles(places, np.tanh(centres).T, intervals.swapaxes(0, 1), pvalues, signed)


def _check_enough(count: int, windows: int | None, what: str) -> None:
    if count < (windows or 2):
        raise InputError(
            f"A profile of {windows or 2} windows needs as many {what}, and these curves have "
            f"{count}."
        )


def _split(count: int, windows: int | None, most: int) -> list[np.ndarray]:
    """Nearly equal runs of `count` places."""
    return np.array_split(np.arange(count), windows or -(-count // -(-count // most)))


def _in_time(
    pooled: Pooled, windows: int | None, most: int, rules: Rules
) -> tuple[Float[np.ndarray, " m"], BandScores]:
    """The curves within the tested components, as they are and not whitened."""
    variances, length = pooled.scores.basis.variances, len(pooled.scores.grid)
    tested = np.isin(np.arange(length), pooled.structure.tested.components)
    _check_enough(length, windows, "time points")
    runs, dtype = _split(length, windows, most), variances.dtype
    unit = np.mean(variances * tested)
    curves = pooled.scores.batches.map(as_curves, np.sqrt(variances * tested / unit))
    sizes = np.array([len(run) for run in runs], dtype)
    points = np.stack(
        [np.pad(run, (0, len(runs[0]) - len(run)), constant_values=-1) for run in runs]
    )
    tiles = Tiles(points, (points >= 0) / sizes[:, None], np.arange(len(runs)))
    covariances, noise = curves.sum(_window_products, tiles) / pooled.sampling.samples, None
    if (white := pooled.white_noise) is not None:
        white = white * (tested.mean() * variances.max() / unit).astype(dtype)
        noise = np.broadcast_to(white, covariances.shape)
        covariances = covariances - noise
    bands = Bands(covariances, noise, np.eye(len(runs)), sizes, sizes, pooled.band.floor_error)
    return np.array([run.mean() for run in runs]), BandScores(curves, bands, tiles)


def _in_frequency(
    pooled: Pooled, windows: int | None, most: int, rules: Rules
) -> tuple[Float[np.ndarray, " m"], BandScores]:
    """Bands of about equal width, as far as the signal reaches."""
    (tested, floor), bins, labels = pooled.structure.tested.split, pooled.bins, pooled.bins.labels
    # Where noise outweighs the signal, subtracting it leaves estimates that no interval holds.
    noise = np.average(bins.variances[[*floor]], weights=bins.counts[[*floor]]) if floor else 0
    signal = [each for each in tested if bins.variances[each] > 2 * noise]
    components = np.flatnonzero(np.isin(labels, signal))
    _check_enough(len(signal), windows, "frequencies above the noise")
    runs = _split(len(components), windows, min(most, max(len(components) // 2, 2)))
    band_of = np.full(len(pooled.bins.counts), -1)
    for band, run in enumerate(runs):
        band_of[labels[components[run]]] = band
    band_of[signal] = np.unique(band_of[signal], return_inverse=True)[1]
    own = band_of[labels[components]]
    cycles = np.bincount(own, components) / np.bincount(own) / (2 * len(labels))
    return cycles, in_bands(BandRegression("phase", False, tuple(band_of.tolist())), pooled, rules)


@stage
def _window_products(curves: Float[Array, "b p T"], tiles: Tiles) -> Float[Array, "m p p"]:
    parts = curves[:, :, tiles.components] * jnp.sqrt(tiles.weights)[None, None]
    return jnp.einsum("bjmr,bkmr->mjk", parts, parts)


def _in_or_out_of_phase(
    values: np.ndarray, covariance: Float[np.ndarray, "2m 2m E"], freedom: float, rules: Rules
) -> tuple[Float[np.ndarray, "m E"], Float[np.ndarray, "m m E"], Bool[np.ndarray, " E"]]:
    """The part in phase; or the size, for an edge whose delay that would hide."""
    count, own = len(values), covariance.diagonal().T
    late = _pvalues(values.imag, covariance[count:, count:], freedom)
    peaks = (
        2 * count * special.stdtr(freedom, -np.max(abs(values.imag) / own[count:] ** 0.5, axis=0))
    )
    powers = np.sum(values.imag**2 - own[count:], axis=0), np.sum(abs(values) ** 2, axis=0)
    signed = np.minimum(late, peaks) > rules.beyond_doubt
    signed |= powers[0] < (rules.one_sign / 2) ** 2 * powers[1]
    along = np.where(signed[None], 1, values / (abs(values) + TINY))
    along = np.stack([along.real, along.imag])
    covariance = np.einsum(
        "ame,ambne,bne->mne", along, covariance.reshape(2, count, 2, count, -1), along
    )
    sizes = np.sqrt(np.maximum(abs(values) ** 2 - own[:count] - own[count:], 0))
    return np.where(signed[None], values.real, sizes), covariance, signed


def _varies(
    centres: Float[np.ndarray, "m E"],
    covariance: Float[np.ndarray, "m m E"],
    weights: Float[np.ndarray, "m E"],
    freedom: float,
) -> Float[np.ndarray, " E"]:
    """Bonferroni over a change of any shape and a slow one."""
    count, unit = len(centres), weights / np.linalg.norm(weights, axis=0, keepdims=True)
    centring = (np.eye(count)[None] - outer(unit.T)) * weights.T[:, None]
    waves = np.cos(np.pi * np.outer(np.arange(1, _SLOW + 1), np.arange(count) + 0.5) / count)
    found = [
        _pvalues(
            np.einsum("eam,me->ae", contrasts, centres),
            (contrasts @ covariance.transpose(2, 0, 1) @ contrasts.mT).transpose(1, 2, 0),
            freedom,
        )
        for contrasts in (centring, waves[None] @ centring)[: 1 + (count > 2 * _SLOW)]
    ]
    return np.minimum(len(found) * np.min(found, axis=0), 1)


def _pvalues(
    values: Float[np.ndarray, "k E"], covariance: Float[np.ndarray, "k k E"], freedom: float
) -> Float[np.ndarray, " E"]:
    """Of the sums of squares, by Box's approximation."""
    total = np.trace(covariance) + TINY**2
    degrees = box_degrees(covariance / total[None, None], freedom)
    return special.fdtrc(degrees, degrees * freedom, np.sum(values**2, axis=0) / total)
