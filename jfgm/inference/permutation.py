"""A permutation test of whether two groups differ in each pair's partial correlation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfgm.inference.regression import RIDGE, Design, Neighbors

# The statistics are standardised; their pooled null law is counted in bins of this grid.
_BINS = np.linspace(-8, 32, 40_001)
_CHUNK = 2**22


def difference_pvalues(
    design: Design,
    neighbors: Neighbors,
    first_size: int,
    *,
    permutations: int,
    seed: int,
    progress: Callable[[float], None],
) -> Float[np.ndarray, " pairs"]:
    """Test the first `first_size` subjects of `design` against the rest.

    The regressions are fitted to all subjects, and so stay fixed as labels are permuted. To first
    order, the groups differ in the correlation of two nodes' residuals as they do in the pair's
    partial correlation. All pairs share one permutation law, which resolves p-values down to
    1 / (pairs x permutations), as multiplicity control needs.
    """
    residuals = _whitened(design, neighbors)
    sizes = np.array([first_size, design.subjects - first_size])
    contrast = np.repeat(np.array([1, -1]) / sizes, sizes)
    shuffled = np.random.default_rng(seed).permuted(np.tile(contrast, (permutations, 1)), axis=1)
    # Centring cost each true group a degree of freedom that a shuffled group still has.
    correction = np.append(np.sum(1 / sizes) / np.sum(1 / (sizes - 1)), np.ones(permutations))
    fixed = [jnp.asarray(part) for part in (residuals, np.vstack([contrast, shuffled]), correction)]

    pairs = np.column_stack(np.triu_indices(design.nodes, 1))
    live = design.scores[:first_size].any(axis=(0, 2)) & design.scores[first_size:].any(axis=(0, 2))
    testable = np.flatnonzero(np.take(live, pairs).all(axis=1))
    numbers = max(permutations, design.subjects) * design.components * design.width
    step = min(max(_CHUNK // numbers, 1), len(pairs))
    observed, counts = np.zeros(len(pairs), int), np.zeros(len(_BINS) + 1, int)
    for start in range(0, len(testable), step):
        progress(start / len(testable))
        rows = testable[start : start + step]
        statistics = np.asarray(_statistics(*fixed, pairs[np.resize(rows, step)]))[:, : len(rows)]
        bins = np.clip((statistics - _BINS[0]) / (_BINS[1] - _BINS[0]), 0, len(_BINS)).astype(int)
        observed[rows] = bins[0]
        counts += np.bincount(bins.ravel(), minlength=len(counts))
    at_least = np.cumsum(counts[::-1])[::-1]
    return np.maximum(at_least[observed], 1) / max(at_least[0], 1)


def _whitened(design: Design, neighbors: Neighbors) -> Float[np.ndarray, "n p C B"]:
    blocks = design.residuals(neighbors).reshape(design.subjects, design.nodes, -1, design.width)
    covariances = np.einsum("npca,npcb->pcab", blocks, blocks) / design.subjects
    roots = np.linalg.cholesky(covariances + RIDGE * np.eye(design.width))
    return np.einsum("pcab,npcb->npca", np.linalg.inv(roots), blocks)


@jax.jit
def _statistics(
    residuals: Float[Array, "n p C B"],
    contrasts: Float[Array, "labellings n"],
    correction: Float[Array, " labellings"],
    pairs: Array,
) -> Float[Array, "labellings pairs"]:
    """The larger of two studentised statistics: of any change, and of one in all components."""

    def product(subscripts: str, *arrays: Array) -> Array:
        return jnp.einsum(subscripts, *arrays, precision="highest")

    def outer(left: Array, right: Array) -> Array:
        return left[..., :, None] * right[..., None, :]

    def standardised(influence: Float[Array, "n pairs F"]) -> Array:
        squares = jnp.sum(product("ln,nkf->lkf", contrasts, influence) ** 2, axis=2)
        variance = product("ln,nk->lk", contrasts**2, jnp.sum(influence**2, axis=2))
        # The cube root of a chi-square is nearly normal, whatever its degrees of freedom.
        roots = jnp.cbrt(correction[:, None] * squares / (variance + 1e-20))
        return (roots - roots.mean(0, keepdims=True)) / (roots.std(0, keepdims=True) + 1e-6)

    one, other = residuals[:, pairs[:, 0]], residuals[:, pairs[:, 1]]
    cross = outer(one, other)
    correlation = cross.mean(axis=0)
    through_one = outer(one, product("nkca,kcab->nkcb", one, correlation))
    through_other = outer(product("kcab,nkcb->nkca", correlation, other), other)
    # Each subject's influence on the residual correlation; it has mean zero.
    influence = (cross - (through_one + through_other) / 2).reshape(*one.shape[:2], -1)
    if residuals.shape[-1] > 1:
        return standardised(influence)
    return jnp.maximum(standardised(influence), standardised(influence.sum(2, keepdims=True)))
