"""Exact screening: a node that no covariance block links to another is isolated at the optimum."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jfgm.baselines.blocks import Stack, group_norms, off_diagonal
from jfgm.baselines.dual_ascent import SparseGroup


class Screen(NamedTuple):
    """At the l-th gamma, every node after the first ``sizes[l]`` of `order` is isolated."""

    order: Int[np.ndarray, " p"]
    sizes: Int[np.ndarray, " L"]


def screen(covariance: np.ndarray, gammas: Float[np.ndarray, " L"], alpha: float) -> Screen:
    """Sizes are rounded up to a few values, since each one costs a compilation."""
    linked = np.logical_or.accumulate(np.asarray(_linked(covariance, gammas, alpha)))
    nodes = linked.shape[1]
    stride = 25 * -(-nodes // 150)
    sizes = np.minimum(-(-linked.sum(axis=1) // stride) * stride, nodes)
    return Screen(np.argsort(-linked.sum(axis=0), kind="stable"), sizes)


@jax.jit
def _linked(covariance: Stack, gammas: Float[Array, " L"], alpha: float) -> Array:
    def at(gamma: Array) -> Array:
        penalty = SparseGroup(alpha * gamma, (1 - alpha) * gamma)
        links = group_norms(penalty.excess(covariance)) > penalty.groupwise
        return (links & off_diagonal(covariance)).any(axis=-1).ravel()

    return jax.lax.map(at, gammas)
