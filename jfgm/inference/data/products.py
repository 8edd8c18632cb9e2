"""The products of all nodes with each other, summed over the samples.

They are Hermitian, which XLA cannot use. So many nodes are cut into a few runs, and only the blocks
on and above the diagonal are computed and added up.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Inexact

from jfgm.core.arrays import namespace
from jfgm.inference.algebra import adjoint
from jfgm.inference.data.batches import Batches
from jfgm.inference.stage import stage

# Shorter runs multiply too slowly to gain, and more of them gain little for their compilation.
_LEAST_NODES, _MOST_RUNS = 128, 3

#: From a batch (b, m, T) of any m nodes, to stacks of groups of rows, each node by itself.
Grouping = Callable[..., tuple[Inexact[Array, "_groups _rows m"], ...]]


def node_products(scores: Batches, grouping: Grouping, *arguments: Any) -> Inexact[Any, "G p p"]:
    """``rows.T @ rows.conj()`` for each group of rows in ``grouping(batch, *arguments)``."""
    runs = range(min(max(scores.shape[1] // _LEAST_NODES, 1), _MOST_RUNS))
    sums = scores.sum(_upper_blocks, len(runs), grouping, arguments)
    xp = namespace(sums)
    upper = {place: xp.concatenate(stacks) for place, stacks in sums.items()}
    return xp.block([[upper[i, j] if i <= j else adjoint(upper[j, i]) for j in runs] for i in runs])


@stage
def _upper_blocks(
    batch: Inexact[Array, "b p T"], runs: int, grouping: Grouping, arguments: tuple[Any, ...]
) -> dict[tuple[int, ...], list[Inexact[Array, "_groups _m _k"]]]:
    rows = [grouping(run, *arguments) for run in jnp.array_split(batch, runs, axis=1)]
    return {
        (i, j): [left.mT @ right.conj() for left, right in zip(rows[i], rows[j], strict=True)]
        for i, j in combinations_with_replacement(range(runs), 2)
    }
