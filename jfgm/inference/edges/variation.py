"""How much each pair's residual correlation varies between subjects, or between clusters."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Inexact, Int

from jfgm.inference.algebra import TINY, adjoint, diagonal, outer, real_parts
from jfgm.inference.data.batches import Batches, add_all
from jfgm.inference.data.products import each_product, hermitian_product
from jfgm.inference.spectra.bands import Bands, Bins
from jfgm.inference.stage import stage, to_host

# The bands are cut into about this many tiles of equal size, which one loop then works through.
_TILES = 8
# A tile of this share of the components takes them all, since gathering costs more than it saves.
_NEARLY_ALL = 0.75


class Residuals(NamedTuple):
    """Takes each band's scores to residuals of variance one, which have these `correlations`."""

    maps: Inexact[Array, "C p p"]
    correlations: Inexact[Array, "C p p"]


class Tiles(NamedTuple):
    """Groups of components of one band each, with their weights in its covariance."""

    components: Int[np.ndarray, "tiles R"]
    weights: Float[Any, "tiles R"]
    bands: Int[np.ndarray, " tiles"]


def standardized_residuals(maps: Array, covariance: Array) -> tuple[Residuals, Float[Array, "C p"]]:
    """The residuals that `maps` leave of scores with this covariance, and their variances."""
    left = maps @ covariance @ adjoint(maps)
    scale = (diagonal(left) + TINY) ** -0.5
    return Residuals(maps * scale[:, :, None], left * outer(scale)), diagonal(left)


def tile_bands(bins: Bins, bands: Bands, band_of: tuple[int, ...]) -> Tiles:
    own = np.append(band_of, -1)[bins.labels]
    count, total = max(band_of) + 1, int(np.sum(own >= 0))
    size = (
        total + -total % _TILES
        if count == 1
        else 2 ** int(np.ceil(np.log2(total / _TILES)).clip(0))
    )
    parts = [np.flatnonzero(own == band) for band in range(count)]
    parts = [np.pad(part, (0, -len(part) % size), constant_values=-1) for part in parts]
    components = np.concatenate(parts).reshape(-1, size)
    if count > 1:
        components = np.pad(components, ((0, -len(components) % 4), (0, 0)), constant_values=-1)
    shares = bands.weights.sum(axis=0) / np.maximum(bins.counts, 1)
    weights = shares[bins.labels[components]] * (components >= 0)
    return Tiles(components, weights, np.maximum(own[components[:, 0]], 0))


def sample_correlations(
    scores: Inexact[Array, "b p T"], tiles: Tiles, maps: Inexact[Array, "C p p"]
) -> Inexact[Array, "C b p p"]:
    """Each sample's mean products of residuals, band by band."""
    (_, some, nodes), length = maps.shape, tiles.components.shape[1]
    # Of the two orders of these products, take the one with less arithmetic.
    squares_first = nodes * (nodes * length + some * (nodes + some)) < some * length * (
        nodes + some
    )
    whole = length > _NEARLY_ALL * scores.shape[2]
    rows = scores.mT  # a tile is then whole rows, which are quick to gather

    def add(total: Array, tile: Tiles) -> Array:
        own, weights = maps[tile.bands][None], tile.weights
        places: Any = tile.components
        if whole:
            places, weights = slice(None), jnp.zeros_like(weights, shape=scores.shape[2:])
            weights = weights.at[tile.components].add(tile.weights)
        roots = jnp.sqrt(weights + TINY**2)
        if squares_first:
            part = scores[:, :, places] * roots[None, None]
            products = hermitian_product(own @ each_product(part), own)
        elif whole:
            left = own.repeat(len(scores), axis=0) @ (scores * roots[None, None])
            products = left @ adjoint(left)
        else:
            left = jnp.tensordot(rows[:, places] * roots[None, :, None], own[0].T, 1)
            products = left.mT @ left.conj()
        return total.at[tile.bands].add(products)

    def unless_filler(total: Array, tile: Tiles) -> tuple[Array, None]:
        if len(tiles.bands) == 1:  # no filler, and a branch would keep XLA from fusing
            return add(total, tile), None
        return lax.cond(tile.components[0] >= 0, add, lambda total, _: total, total, tile), None

    start = jnp.zeros((len(maps), len(scores), some, some), scores.dtype)
    return lax.scan(unless_filler, start, tiles)[0]


def correlation_variation(
    scores: Batches,
    clusters: Int[np.ndarray, " n"],
    tiles: Tiles,
    residuals: Residuals,
    pairs: tuple[np.ndarray, ...] | None = None,
) -> Float[Any, "C C pairs"]:
    """The sandwich estimate of the covariance, over bands, of each pair's residual correlation."""
    pairs = pairs or np.triu_indices(residuals.maps.shape[1], 1)
    return between_clusters(scores, clusters, _influences, tiles, residuals, pairs)


def _influences(
    scores: Inexact[Array, "b p T"], tiles: Tiles, residuals: Residuals, pairs: tuple[Array, Array]
) -> Float[Array, "C b pairs"]:
    """Each sample's influence on the correlations, which sums to zero over the samples."""
    products = sample_correlations(scores, tiles, residuals.maps)
    own, (first, second) = diagonal(products), pairs
    influence = (
        products - residuals.correlations[:, None] * (own[..., None] + own[..., None, :]) / 2
    )
    return real_parts(lax.collapse(influence, 2)[:, :, first * own.shape[2] + second])


def between_clusters(
    scores: Batches,
    clusters: Int[np.ndarray, " n"],
    influences: Callable[..., Float[Array, "C b pairs"]],
    *arguments: Any,
) -> Float[Any, "C C pairs"]:
    """``sum_g u_g u_g' / n^2``, where u_g adds up the `influences` of cluster g's samples.

    `influences` takes a batch and the `arguments`.
    """
    plan, dtype = scores.plan, np.finfo(scores.dtype).dtype
    codes = np.where(plan.own >= 0, clusters[plan.own], -1)
    began = np.r_[False, (codes[1:, 0] == codes[:-1, -1]) & (codes[1:, 0] >= 0)]
    goes_on = np.r_[began[1:], False]
    members: list[Any] = [None] * len(codes)  # where each sample is a cluster, none needs a sum
    if len(set(clusters)) < len(clusters):
        members = [each.astype(dtype) for each in map(_members, codes, began, goes_on)]
    ends = began & ~(goes_on & (codes[:, 0] == codes[:, -1]))

    def parts() -> Iterator[Array]:
        carried: Any = 0
        found = scores.overlapped(_cluster_squares, influences, arguments, by=[members])
        for (squares, split), before, after, end in zip(found, began, goes_on, ends, strict=True):
            yield squares
            if before or after:
                earlier, later = to_host(split).swapaxes(0, 1)
                carried = carried + earlier
                if end:
                    yield carried[:, None] * carried[None]
                carried = later if end else carried + later

    return plan.add_up(add_all(parts())) / len(clusters) ** 2


def _members(
    codes: Int[np.ndarray, " b"], began: bool, goes_on: bool
) -> Bool[np.ndarray, "slots b"]:
    """A cluster that `began` in the batch before, and one that `goes_on`, get two extra slots."""
    size, slots = len(codes), np.cumsum(np.diff(codes, prepend=codes[0]) != 0)
    slots = np.where(goes_on & (codes == codes[-1]), size + 1, slots)
    slots = np.where(began & (codes == codes[0]), size, slots)
    return np.arange(size + 2)[:, None] == slots[None]


@stage
def _cluster_squares(
    scores: Inexact[Array, "b p T"],
    members: Float[Array, "slots b"] | None,
    influences: Callable[..., Float[Array, "C b pairs"]],
    arguments: tuple[Any, ...],
) -> tuple[Float[Array, "C C pairs"], Float[Array, "C extra pairs"]]:
    """The whole clusters' squares, and the sums in the two extra slots if there are `members`."""
    sums = influences(scores, *arguments)
    sums = sums if members is None else members[None] @ sums

    # A loop, since XLA's own sum over a middle axis can be forty times as slow on the CPU.
    def add(slot: Array, squares: Array) -> Array:
        return squares + sums[:, slot][:, None] * sums[:, slot][None]

    start = jnp.zeros((len(sums), len(sums), sums.shape[2]), sums.dtype)
    return lax.fori_loop(0, len(scores), add, start), sums[:, len(scores) :]
