"""The products of all nodes with each other.

They are Hermitian, which XLA cannot use. So many nodes are cut into a few runs, and only the blocks
on and above the diagonal are computed.
"""

from collections.abc import Callable, Iterator, Sized
from itertools import combinations_with_replacement
from typing import Any

from jaxtyping import Array, Inexact

from jfgm.core.arrays import namespace
from jfgm.inference.algebra import adjoint
from jfgm.inference.data.batches import Batches
from jfgm.inference.stage import stage

# Shorter runs multiply too slowly to gain, and more of them gain little for their compilation.
_LEAST_NODES, _MOST_RUNS = 128, 3
# A product works on this many columns at once, and takes as long for a part of them.
_COLUMNS = 16

Place = tuple[int, int]
#: From a batch (b, m, T) of any m nodes, to stacks of groups of rows, each node by itself.
Grouping = Callable[..., tuple[Inexact[Array, "_groups _rows m"], ...]]


def node_products(scores: Batches, grouping: Grouping, *arguments: Any) -> Inexact[Any, "G p p"]:
    """``rows.T @ rows.conj()`` for each group of rows in ``grouping(batch, *arguments)``."""
    sums = scores.sum(_upper_blocks, grouping, arguments)
    return _mirrored({place: namespace(each).concatenate(each) for place, each in sums.items()})


def each_product(curves: Inexact[Array, "b p T"]) -> Inexact[Array, "b p p"]:
    """``curves @ adjoint(curves)``."""
    return hermitian_product(curves, curves)


def hermitian_product(
    left: Inexact[Array, "#b p k"], right: Inexact[Array, "#b p k"]
) -> Inexact[Array, "b p p"]:
    """``left @ adjoint(right)``, where that is known to be Hermitian."""
    rows, columns = _runs(left), _runs(right)
    return _mirrored({(i, j): rows[i] @ adjoint(columns[j]) for i, j in _upper_places(rows)})


@stage
def _upper_blocks(
    batch: Inexact[Array, "b p T"], grouping: Grouping, arguments: tuple[Any, ...]
) -> dict[Place, list[Inexact[Array, "_groups _m _k"]]]:
    rows = [grouping(run, *arguments) for run in _runs(batch)]
    return {
        (i, j): [left.mT @ right.conj() for left, right in zip(rows[i], rows[j], strict=True)]
        for i, j in _upper_places(rows)
    }


def _runs(values: Inexact[Array, "b p k"]) -> list[Inexact[Array, "b _m k"]]:
    nodes = values.shape[1]
    count = min(max(nodes // _LEAST_NODES, 1), _MOST_RUNS)
    cuts = [_COLUMNS * round(run * nodes / count / _COLUMNS) for run in range(1, count)]
    return namespace(values).split(values, cuts, axis=1)


def _upper_places(runs: Sized) -> Iterator[Place]:
    return combinations_with_replacement(range(len(runs)), 2)


def _mirrored(upper: dict[Place, Inexact[Any, "G _m _k"]]) -> Inexact[Any, "G p p"]:
    runs = range(max(upper)[0] + 1)
    blocks = [[upper[i, j] if i <= j else adjoint(upper[j, i]) for j in runs] for i in runs]
    return namespace(upper).block(blocks)
