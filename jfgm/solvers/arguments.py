"""Check the weights and the penalty before any solve."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jfgm.core.arrays import as_nonnegative, is_traced, namespace
from jfgm.core.errors import InputError
from jfgm.core.machine.compiling import quick_jit
from jfgm.solvers.penalty import Blocks, GroupNorm, Penalty, PerGroup, block_norms

# SCAD and the like pass for norms on small blocks, and Huber's penalty on large ones.
_PROBE_SIZES = (1e-3, 1.0, 1e3)
_PROBE_TOLERANCE = 1e-2
_FAULTS = (
    "is no norm: doubling a block does not double its value. For the elastic net use ridge=, and "
    "for a concave penalty solve again with weights= from the last solution",
    "is no norm: no threshold makes its prox return exact zeros. To leave a group unpenalised, "
    "give it a weight of zero",
    "has a prox that does not minimise |b - block|^2 / 2 + threshold * value(b), or a value that "
    "is not convex",
    "has a dual_norm that is not the least threshold at which its prox returns zeros",
)


def split_weights(
    weights: ArrayLike | None, dtype: Any, shape: tuple[int, ...]
) -> tuple[Float[Array, "*shape"], Bool[Array, "*shape"]]:
    """Finite weights, and which groups are allowed: an infinite weight forbids its group."""
    weights = np.ones(shape, dtype) if weights is None else weights
    xp = namespace(weights)
    try:
        weights = xp.asarray(weights)
        allowed = ~xp.isposinf(weights)
    except (TypeError, ValueError) as error:
        raise InputError(f"weights must be an array of numbers: {error}") from error
    return as_nonnegative("weights", xp.where(allowed, weights, 1), dtype, shape), allowed


def check_penalty(penalty: Penalty, shape: tuple[int, int, int], dtype: Any) -> None:
    """Refuse a penalty that fails on random blocks what the duality gap assumes of it."""
    if not isinstance(penalty, Penalty):
        raise InputError(f"penalty must be an instance of jfgm.solvers.Penalty, got {penalty!r}")
    if type(penalty) is GroupNorm:
        return
    draws = np.random.default_rng(0).normal(size=(2, len(_PROBE_SIZES), *shape))
    blocks = (draws * np.reshape(_PROBE_SIZES, (-1, 1, 1, 1))).astype(dtype)
    with jax.core.eval_context():  # so that it is checked inside `jit` too
        if any(map(is_traced, jax.tree.leaves(penalty))):
            return
        passed = _probe(penalty, *blocks)
    if not is_traced(passed) and not np.asarray(passed).all():
        raise InputError(
            f"The penalty {type(penalty).__name__} {_FAULTS[np.asarray(passed).argmin()]}."
        )


@quick_jit
def _probe(
    penalty: Penalty, blocks: Float[Array, "sizes Q M K"], others: Float[Array, "sizes Q M K"]
) -> Bool[Array, " faults"]:
    def close(found: PerGroup, expected: PerGroup) -> Bool[Array, " K"]:
        return jnp.abs(found - expected) <= _PROBE_TOLERANCE * jnp.abs(expected)

    def at_one_size(block: Blocks, other: Blocks) -> Bool[Array, "faults K"]:
        # Only what prox returns is probed, so that a sign constraint passes.
        size = block_norms(block)
        whole = penalty.prox(block, 1e-6 * size)
        rate = penalty.value(whole) / size
        threshold = size / jnp.where(rate > 0, rate, 1) / 2
        kept, rival = penalty.prox(block, threshold), penalty.prox(other, threshold)
        value, cut = penalty.value(kept), block - kept
        paid, offered = (jnp.sum(cut * point, axis=(0, 1)) for point in (kept, rival))
        bound = (1 + _PROBE_TOLERANCE) * threshold * penalty.value(rival)
        return jnp.stack(
            [
                close(penalty.value(2 * whole), 2 * rate * size),
                block_norms(penalty.prox(block, 1e6 * threshold)) == 0,
                close(paid, threshold * value) & (offered <= bound),
                close(penalty.dual_norm(cut), threshold) | (value == 0),
            ]
        )

    return jnp.all(jax.vmap(at_one_size)(blocks, others), axis=(0, 2))
