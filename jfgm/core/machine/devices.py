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
from jfgm.core.machine.memory import memory_limit, require_memory

Result = TypeVar("Result")
Devices = Sequence[Any]


def on_cpu(devices: Devices | None = None) -> bool:
    return (devices[0].platform if devices else jax.default_backend()) == "cpu"


def free_on_device(devices: Devices | None = None) -> float:
    """The bytes that the fullest of this process's accelerators has free; infinite on a CPU."""
    own = [each for each in devices or () if each.process_index == jax.process_index()]
    statistics = (each.memory_stats() or {} for each in own or jax.local_devices()[:1])
    return min(s.get("bytes_limit", math.inf) - s.get("bytes_in_use", 0) for s in statistics)


def require_device_memory(
    needed: float, what: str, advice: str, devices: Devices | None = None
) -> None:
    """`require_memory` for arrays that an accelerator, if there is one, must hold as well."""
    require_memory(needed, what, advice)
    if needed > (free := free_on_device(devices)):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.3g} GB of memory, and the accelerator has "
            f"{free / 1e9:,.3g} GB free. {advice} JAX_PLATFORMS=cpu uses the machine's memory."
        )


def items_that_fit(
    what: str,
    *,
    fixed: float,
    each: float,
    memory_gb: float | None,
    devices: Devices | None = None,
) -> int:
    """How many items of `each` bytes fit the budget beside `fixed` bytes; refuses if none does.

    The budget is `memory_gb`, or else the machine's memory or what its accelerator has free.
    """
    if memory_gb is None:
        budget = min(memory_limit(), max(free_on_device(devices), 1))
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
