"""How much each pair's residual correlation varies between subjects, or between clusters."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from jfgm.inference.bands import Bands, Layers
from jfgm.inference.batches import Batches, add_all
from jfgm.inference.stage import TINY, adjoint, diagonal, outer, real_parts, stage

# The layers are cut into about this many tiles of equal size, which one loop then works through.
_TILES = 8


class Residuals(NamedTuple):
    """Takes each layer's scores to residuals of variance one, which have these `correlations`."""

    maps: Inexact[Array, "C p p"]
    correlations: Inexact[Array, "C p p"]


class Tiles(NamedTuple):
    """Groups of components of one layer each, with their weights in its covariance."""

    components: Int[np.ndarray, "tiles R"]
    weights: Float[Any, "tiles R"]
    layers: Int[np.ndarray, " tiles"]


def standardized_residuals(maps: Array, covariance: Array) -> tuple[Residuals, Float[Array, "C p"]]:
    """The residuals that `maps` leave of scores with this covariance, and their variances."""
    left = maps @ covariance @ adjoint(maps)
    scale = (diagonal(left) + TINY) ** -0.5
    return Residuals(maps * scale[:, :, None], left * outer(scale)), diagonal(left)


def tile_layers(bands: Bands, layers: Layers, layer_of: tuple[int, ...]) -> Tiles:
    own = np.append(layer_of, -1)[bands.labels]
    count, total = max(layer_of) + 1, int(np.sum(own >= 0))
    size = (
        total + -total % _TILES
        if count == 1
        else 2 ** int(np.ceil(np.log2(total / _TILES)).clip(0))
    )
    parts = [np.flatnonzero(own == layer) for layer in range(count)]
    parts = [np.pad(part, (0, -len(part) % size), constant_values=-1) for part in parts]
    components = np.concatenate(parts).reshape(-1, size)
    if count > 1:
        components = np.pad(components, ((0, -len(components) % 4), (0, 0)), constant_values=-1)
    shares = layers.weights.sum(axis=0) / np.maximum(bands.counts, 1)
    weights = shares[bands.labels[components]] * (components >= 0)
    return Tiles(components, weights, np.maximum(own[components[:, 0]], 0))


def sample_correlations(
    scores: Inexact[Array, "b p T"], tiles: Tiles, maps: Inexact[Array, "C p p"]
) -> Inexact[Array, "C b p p"]:
    """Each sample's mean products of residuals, layer by layer."""

    def add(total: Array, tile: Tiles) -> tuple[Array, None]:
        own = maps[tile.layers][None]
        part = scores[:, :, tile.components] * jnp.sqrt(tile.weights + TINY**2)[None, None]
        (_, some, nodes), length = own.shape, part.shape[2]
        # Of the two orders of these products, take the one with less arithmetic.
        if nodes * (nodes * length + some * (nodes + some)) < some * length * (nodes + some):
            products = own @ (part @ adjoint(part)) @ adjoint(own)
        else:
            left = own @ part
            products = left @ adjoint(left)
        return total.at[tile.layers].add(products), None

    start = jnp.zeros((len(maps), len(scores), maps.shape[1], maps.shape[1]), scores.dtype)
    return lax.scan(add, start, tiles)[0]


def between_clusters(
    scores: Batches, clusters: Int[np.ndarray, " n"], tiles: Tiles, residuals: Residuals
) -> Float[Any, "C C pairs"]:
    """The sandwich estimate of the covariance, over layers, of each pair's residual correlation."""
    plan, pairs = scores.plan, np.triu_indices(residuals.maps.shape[1], 1)
    count = len(residuals.maps) * (1 + (scores.dtype.kind == "c"))
    dtype = tiles.weights.dtype
    codes = np.where(plan.own >= 0, clusters[plan.own], -1)

    def parts() -> Iterator[Array]:
        carried: Any = np.zeros((count, len(pairs[0])), dtype)
        calls = scores.calls(_cluster_squares)
        for call, own, following in zip(calls, codes, [*codes[1:, 0], -1], strict=True):
            slots = np.cumsum(np.diff(own, prepend=own[0]) != 0)
            # A cluster that goes on in the next batch is carried there, as an extra slot.
            slots = np.where((own == following) & (own >= 0), len(own), slots)
            members = (np.arange(len(own) + 1)[:, None] == slots[None]).astype(dtype)
            squares, carried = call(members, carried, tiles, residuals, pairs)
            yield squares

    return plan.add_up(add_all(parts())) / len(clusters) ** 2


@stage
def _cluster_squares(
    scores: Inexact[Array, "b p T"],
    members: Float[Array, "slots b"],
    carried: Float[Array, "C pairs"],
    tiles: Tiles,
    residuals: Residuals,
    pairs: tuple[Array, Array],
) -> tuple[Float[Array, "C C pairs"], Float[Array, "C pairs"]]:
    products = sample_correlations(scores, tiles, residuals.maps)
    first, second = pairs
    own = diagonal(products)
    # Each sample's influence on the correlation, which sums to zero over the samples.
    influence = (
        products - residuals.correlations[:, None] * (own[..., None] + own[..., None, :]) / 2
    )
    influence = real_parts(lax.collapse(influence, 2)[:, :, first * own.shape[2] + second])
    sums = members[None] @ influence.at[:, 0].add(carried)
    closed = sums[:, :-1]
    return jnp.sum(closed[:, None] * closed[None], axis=2), sums[:, -1]
