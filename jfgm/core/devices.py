"""Where work runs: the memory budget, chunks that fit it, and their spread over devices."""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int

from jfgm.core.errors import InputError
from jfgm.core.memory import memory_limit, require_memory

Result = TypeVar("Result")
Devices = Sequence[Any]


def on_cpu(devices: Devices | None = None) -> bool:
    return (devices[0].platform if devices else jax.default_backend()) == "cpu"


def items_that_fit(what: str, *, fixed: float, each: float, memory_gb: float | None) -> int:
    """How many items of `each` bytes fit the budget beside `fixed` bytes; refuses if none does.

    The budget is `memory_gb`, or else the memory of the machine and of its accelerator.
    """
    if memory_gb is None:
        statistics = jax.local_devices()[0].memory_stats() or {}
        budget = min(memory_limit(), statistics.get("bytes_limit", math.inf))
    elif 0 < memory_gb < math.inf:
        budget = memory_gb * 1e9
    else:
        raise InputError(f"memory_gb must be a positive number, got {memory_gb}")
    advice = "Use fewer lambdas, nodes or components. memory_gb= or"
    require_memory(fixed + each, what, advice, budget)
    # Half of what is left, since the estimates count arrays and not the compiler's copies.
    return max(1, int((budget - fixed) / 2 // each))


def map_in_chunks(
    function: Callable[[Int[Array, " chunk"]], Result],
    order: Int[Array, " items"],
    most: int,
    devices: Devices | None = None,
) -> Result:
    """Apply `function` to equal chunks of at most `most` items, taken in `order`.

    `order` is a permutation, and the results come back by item number, whole on every device.
    The last item is repeated to fill the last chunks, so nothing has to divide evenly.
    """
    count, shards = order.shape[0], len(devices) if devices else 1
    turns = math.ceil(count / (most * shards))
    size = math.ceil(count / (turns * shards))
    chunks = jnp.pad(order, (0, turns * shards * size - count), mode="edge")
    chunks = chunks.reshape(turns, shards, size)

    def run(chunks: Int[Array, "turns 1 size"]) -> Result:
        results = lax.map(function, chunks[:, 0])
        return lax.all_gather(results, "nodes", axis=1) if devices else results

    if devices:
        run = jax.shard_map(
            run,
            mesh=Mesh(np.array(devices), ("nodes",)),
            in_specs=PartitionSpec(None, "nodes"),
            out_specs=PartitionSpec(),
            check_vma=False,
        )
    place = jnp.argsort(order)
    leading = 3 if devices else 2
    return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, leading)[place], run(chunks))
