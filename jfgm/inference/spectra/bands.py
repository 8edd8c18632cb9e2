"""The nodes' covariance in narrow bins of components, and in frequency bands of bins.

The bins are the one summary of the data that the choices and the regressions need. A band is a
run of bins in which the nodes depend on each other alike; it gets regressions of its own.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from jfgm.core.arrays import namespace
from jfgm.inference.algebra import TINY
from jfgm.inference.data.batches import Batches
from jfgm.inference.data.cosines import from_cosines, to_cosines
from jfgm.inference.data.products import node_products
from jfgm.inference.rules import Rules
from jfgm.inference.scores.basis import in_cosines, rotate
from jfgm.inference.stage import stage

_MOST_BINS, _LEAST_BINS = 128, 24
_MOST_NUMBERS = 10**7
# The leading components are each a bin: a few principal components may differ in every way.
_SINGLES = 32
# Longer series are turned faster by two Fourier transforms than by one product with a matrix.
_LONGEST_BY_MATRIX = 384


class Bins(NamedTuple):
    """Covariances of the standardised scores.

    Attributes:
        covariances: the mean over each bin's components.
        counts: how many components each bin has in use.
        variances: the variance that was divided out of them (their harmonic mean).
        labels: each component's bin, or -1 if it is not in use.
    """

    covariances: Inexact[Any, "F p p"]
    counts: Float[np.ndarray, " F"]
    variances: Float[Any, " F"]
    labels: Int[np.ndarray, " T"]


class Bands(NamedTuple):
    """Weighted means of bins.

    Attributes:
        covariances: without the noise.
        noise: what was subtracted; None if nothing was.
        weights: each bin's weight in each band.
        rows: how many equally weighted components each band is worth.
        information: the same, less what the noise takes.
        floor_error: the factor by which the error of the noise's estimate adds to each variance.
    """

    covariances: Inexact[Any, "C p p"]
    noise: Inexact[Any, "C p p"] | None
    weights: Float[Any, "C F"]
    rows: Float[Any, " C"]
    information: Float[Any, " C"]
    floor_error: Float[Any, ""]


def measure_bins(
    scores: Batches,
    variances: Float[Any, " T"],
    kept: Bool[np.ndarray, " T"],
    *,
    with_quadrature: bool = False,
    rotation: Float[Any, "K _"] | None = None,
) -> Bins:
    """`with_quadrature` relates each node to the others a quarter period later.

    That needs the `rotation` that took cosines to the scores.
    """
    _, nodes, length = scores.shape
    most = int(np.clip(_MOST_NUMBERS // nodes**2, _LEAST_BINS, _MOST_BINS))
    singles = length if length <= most else min(_SINGLES, most - 8)
    width = max(-(-(length - singles) // max(most - singles, 1)), 1)
    places = np.arange(length)
    labels = np.minimum(places, singles + (places - singles) // width)
    labels = np.where(places < singles, places, labels)
    members = (labels[None] == np.arange(labels[-1] + 1)[:, None]) & kept[None]
    counts = members.sum(axis=1).astype(variances.dtype)
    binning = kept.astype(variances.dtype), singles, width
    if with_quadrature:
        parts = scores.sum(_quadrature_products, rotation, *binning)
        sums = namespace(*parts).concatenate(parts)
    else:
        sums = node_products(scores, _in_bins, *binning)
    inverse = members.astype(counts.dtype) @ (1 / (variances / variances.max() + TINY))
    samples = int(scores.plan.rows.max()) + 1
    return Bins(
        sums / (samples * np.maximum(counts, 1))[:, None, None],
        counts,
        np.maximum(counts, 1) / (inverse + (counts == 0)),
        np.where(kept, labels, -1),
    )


def _in_bins(
    scores: Inexact[Array, "b p T"], kept: Array, singles: int, width: int
) -> tuple[Inexact[Array, "singles b p"], Inexact[Array, "others rows p"]]:
    rows = (scores * kept[None, None]).transpose(2, 0, 1)
    rest = jnp.pad(rows[singles:], ((0, -(len(rows) - singles) % width), (0, 0), (0, 0)))
    return rows[:singles], rest.reshape(len(rest) // width, width * len(scores), rows.shape[2])


@stage
def _quadrature_products(
    scores: Float[Array, "b p T"], rotation: Array | None, *binning: Any
) -> list[Float[Array, "_bins p p"]]:
    late, own = _in_bins(quadrature(scores, rotation), *binning), _in_bins(scores, *binning)
    return [left.mT @ right for left, right in zip(late, own, strict=True)]


def quadrature(scores: Float[Array, "b p M"], rotation: Array | None) -> Float[Array, "b p M"]:
    """The scores of the curves in which every wave comes a quarter of its period later."""
    if rotation is None:
        return _quadrature(scores)
    return rotate(_quadrature(in_cosines(scores, rotation)), rotation, jnp.ones(1, scores.dtype))


def _quadrature(scores: Float[Array, "b p T"]) -> Float[Array, "b p T"]:
    """Cosine coordinates of the series in which every cosine has become a sine."""

    def turned(values: Array) -> Array:
        # Sine k is cosine T - k with every other point negated.
        mirrored = jnp.roll(values[..., ::-1], 1, axis=-1).at[..., 0].set(0)
        signs = (-1.0) ** np.arange(length).reshape((1,) * (values.ndim - 1) + (-1,))
        return to_cosines(from_cosines(mirrored) * signs.astype(values.dtype))

    length = scores.shape[2]
    if length < min(scores.shape[0] * scores.shape[1] // 4, _LONGEST_BY_MATRIX):
        return jnp.tensordot(scores, turned(jnp.eye(length, dtype=scores.dtype)), 1)
    return turned(scores)


@stage
def analytic(scores: Float[Array, "b p T"]) -> Inexact[Array, "b p T"]:
    """Complex scores, in whose products a lag shows as an angle."""
    return (scores + 1j * _quadrature(scores)) * 0.5**0.5


def merge_bins(bins: Bins, band_of: tuple[int, ...], floor: tuple[int, ...], rules: Rules) -> Bands:
    """Put bin f in band ``band_of[f]`` (-1: in none), less the white noise of the `floor`.

    A bin weighs the share of its variance that is signal, which makes the least variable mean.
    """
    xp, dtype = namespace(bins.covariances, bins.variances), bins.counts.dtype
    members = (np.arange(max(band_of) + 1)[:, None] == np.array(band_of)[None]).astype(dtype)
    in_floor = bins.counts * np.isin(np.arange(len(band_of)), floor)
    in_floor = in_floor * bins.variances / max(in_floor.sum(), 1)
    noisy = in_floor.sum() / bins.variances
    signal = xp.maximum(1 - noisy, rules.least_signal)
    weights = members * (bins.counts * signal)[None]
    information = weights @ signal
    squares = weights**2 @ (1 / np.maximum(bins.counts, 1))
    rows = weights.sum(axis=1) ** 2 / squares
    floor_rows = max(bins.counts[list(floor)].sum(), 1)
    floor_error = 1 + (weights @ noisy).sum() ** 2 / squares.sum() / floor_rows
    weights = weights / information[:, None]
    covariances = xp.tensordot(weights, bins.covariances, 1)
    if not floor:
        return Bands(covariances, None, weights, rows, information, floor_error)
    white = xp.tensordot(in_floor, bins.covariances, 1)
    noise = (weights / bins.variances[None]).sum(axis=1)[:, None, None] * white[None]
    return Bands(covariances - noise, noise, weights, rows, information, floor_error)


def one_band(bins: Bins, signal: Any) -> tuple[int, ...]:
    """The `signal` bins as one band, for `merge_bins`."""
    return tuple(np.where(np.isin(np.arange(len(bins.counts)), signal), 0, -1).tolist())
