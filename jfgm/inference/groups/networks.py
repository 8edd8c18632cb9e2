"""Tests of blocks of pairs, such as all pairs between two networks.

A change too weak for any one pair shows in the block's mean (Noble, Mejia, Zalesky and Scheinost
2022).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import special

from jfgm.inference.algebra import TINY
from jfgm.inference.groups import ranking
from jfgm.inference.groups.model import GroupModel
from jfgm.inference.groups.subject_values import SubjectValues
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage


class BlockTests(NamedTuple):
    """The effects of k terms on m values, with 95% intervals, and a p-value for each value."""

    effects: Float[np.ndarray, "k m"]
    intervals: Float[np.ndarray, "2 k m"]
    pvalues: Float[np.ndarray, " m"]


def block_tests(
    model: GroupModel,
    values: SubjectValues,
    symmetric: SubjectValues,
    blocks: Int[np.ndarray, " pairs"],
    tested: Bool[np.ndarray, " pairs"],
    of_sums: Float[np.ndarray, " m"],
    of_pairs: Float[np.ndarray, " pairs"],
    rules: Rules,
) -> BlockTests:
    """Test each block's mean strength. Its sums' and its pairs' p-values show what that hides."""
    sizes, least = np.bincount(blocks, tested), np.ones(len(of_sums))
    np.minimum.at(least, blocks[tested], of_pairs[tested])
    weights = (tested / np.maximum(sizes, 1)[blocks]).astype(values.strengths.dtype)
    shown, means = (
        mean_tests(model, _block_means(each.strengths, weights, blocks, len(sizes)))
        for each in (values, symmetric)
    )
    hidden = ranking.with_least_pair(of_sums, least, sizes)
    return shown._replace(pvalues=ranking.either(means.pvalues, hidden, rules.detail_share))


def mean_tests(model: GroupModel, values: Float[Array, "n m"]) -> BlockTests:
    """A t-test of each value."""
    estimates, errors = (np.asarray(part, float) for part in _estimates(model, values))
    freedom = np.asarray(model.freedom, float)
    logs = ranking.two_sided((estimates / (errors + TINY))[model.used], freedom[model.used])
    return BlockTests(*with_intervals(model, estimates, errors), np.exp(logs))


def with_intervals(
    model: GroupModel, estimates: Float[np.ndarray, "J m"], errors: Float[np.ndarray, "J m"]
) -> tuple[Float[np.ndarray, "k m"], Float[np.ndarray, "2 k m"]]:
    """The terms' effects, and their 95% intervals."""
    count = model.tested.shape[1]
    width = special.stdtrit(np.asarray(model.freedom, float)[:count, None], 0.975) * errors[:count]
    effects = estimates[:count].astype(float)
    return effects, np.stack([effects - width, effects + width])


@stage
def _block_means(
    strengths: Float[Array, "n pairs"], weights: Array, blocks: Int[Array, " pairs"], count: int
) -> Float[Array, "n m"]:
    return jax.vmap(lambda own: jax.ops.segment_sum(own * weights, blocks, count))(strengths)


@stage
def _estimates(model: GroupModel, values: Float[Array, "n m"]) -> tuple[Float[Array, "J m"], ...]:
    estimates, influences = model.fit(values)
    return estimates, jnp.sqrt(jnp.sum(influences**2, axis=0))
