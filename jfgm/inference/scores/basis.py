"""The basis of the scores: cosines, or principal components where cosines would be correlated."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jfgm.core import pca
from jfgm.core.arrays import namespace
from jfgm.inference.algebra import TINY, outer
from jfgm.inference.data.batches import Batches
from jfgm.inference.data.cosines import from_cosines
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage, to_host

# Only this many cosines are rotated: that takes their cube, and faster waves leak little.
_MOST_ROTATED = 512
# Variances below this share of the largest cannot be told from rounding in float32.
_ROUNDING = 1e-5
# Fewer waves show no process that a baseline could stand apart from.
_LEAST_WAVES = 4


class ScoreBasis(NamedTuple):
    """An orthonormal basis, as a rotation of the leading cosines, and each function's variance."""

    rotation: Float[Any, "K K"] | None
    variances: Float[Any, " T"]


def in_cosines(
    scores: Float[Any, "*batch M"], rotation: Float[Any, "K _"] | None
) -> Float[Any, "*batch T"]:
    """The cosine coordinates of the curves that have these scores."""
    if rotation is None:
        return scores
    xp, size = namespace(scores, rotation), rotation.shape[1]
    return xp.concatenate([xp.tensordot(scores[..., :size], rotation.T, 1), scores[..., size:]], -1)


def in_windows(
    scores: Float[Array, "b p M"], rotation: Array | None, count: int
) -> Float[Array, "b p T"]:
    """The curves that have these scores, on a grid that `count` equal windows divide."""
    coordinates = in_cosines(scores, rotation)
    return from_cosines(jnp.pad(coordinates, ((0, 0), (0, 0), (0, -coordinates.shape[2] % count))))


def has_own_baseline(variances: Float[np.ndarray, " T"], rules: Rules) -> bool:
    """Whether the curves' levels vary far more than the curves, as an electrode's do."""
    waves = variances[1:]
    enough = np.sum(waves > _ROUNDING * waves.max(initial=0)) >= _LEAST_WAVES
    return bool(enough and variances[0] > rules.baseline_ratio * waves.max())


def above_rounding(variances: Float[np.ndarray, " T"], most: int | None) -> tuple[int, ...]:
    """The components that are more than rounding error; the first `most`, if that is given."""
    return tuple(np.flatnonzero(variances > _ROUNDING * variances.max())[:most].tolist())


def cosine_correlations(
    coordinates: Batches, variances: Float[Any, " T"], nodes: Int[np.ndarray, " m"] | None
) -> tuple[Float[Any, "K K"], Float[Any, ""]]:
    """Summed products of the standardised cosines, and the part of their squares due to chance."""
    scale = (variances > 0) * (variances + _ROUNDING * variances.max()) ** -0.5
    return coordinates.sum(_cosine_products, scale[:_MOST_ROTATED], nodes)


@stage
def _cosine_products(
    curves: Float[Array, "b p T"], scale: Float[Array, " K"], nodes: Array | None
) -> tuple:
    scores = (curves if nodes is None else curves[:, nodes])[:, :, : len(scale)] * scale[None, None]
    if 3 * scores.shape[1] >= len(scale):
        own = scores.mT @ scores
        return own.sum(axis=0), jnp.sum(own**2)
    # A sample's products have the same norm over its few nodes as over time.
    rows = scores.reshape(-1, len(scale))
    return rows.T @ rows, jnp.sum((scores @ scores.mT) ** 2)


def cosines_are_redundant(
    products: Float[np.ndarray, "K K"],
    own: float,
    samples: int,
    freedom: int,
    signal: int,
    rules: Rules,
) -> bool:
    """Whether `signal` cosines repeat each other, in different samples: one's spike is no proof."""
    squares = products.astype(float) ** 2
    chance = own * samples / freedom
    between = (squares.sum() - chance) * freedom / max(freedom - 1, 1) - np.trace(squares)
    return bool(between > rules.most_redundancy * (signal * np.diagonal(squares).max() + chance))


@stage
def principal_components(
    products: Float[Array, "K K"], variances: Float[Array, " T"], curves: Float[Array, ""]
) -> ScoreBasis:
    spreads = (variances + _ROUNDING * variances.max())[: len(products)] ** 0.5
    found = pca.from_covariance(products * outer(spreads) / curves)
    return ScoreBasis(found.directions, variances.at[: len(products)].set(found.variances))


def project_on(
    coordinates: Batches, components: ScoreBasis, kept: Bool[np.ndarray, " T"]
) -> Batches:
    """Scores of mean variance one. The components that are not `kept` are zero."""
    variances = to_host(components.variances)
    scale = kept / namespace(variances).sqrt(variances + TINY * variances.max())
    apply = coordinates.view if components.rotation is None else coordinates.map
    return apply(rotate, components.rotation, scale.astype(coordinates.dtype))


@stage
def take_components(scores: Array, places: Int[Array, " m"]) -> Float[Array, "b p m"]:
    return scores[:, :, places].real


@stage
def rotate(curves: Float[Array, "b p T"], rotation: Array | None, scale: Array) -> Array:
    if rotation is not None:
        leading, rest = jnp.split(curves, [len(rotation)], axis=2)
        curves = jnp.concatenate([jnp.tensordot(leading, rotation, 1), rest], axis=2)
    return curves * scale[None, None]
