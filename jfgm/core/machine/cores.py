"""A CPU's cores: what they offer, and how XLA, NumPy's BLAS and threads share them."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import jax
from threadpoolctl import ThreadpoolController

from jfgm.core.machine.devices import on_cpu
from jfgm.core.machine.process import ProcessWide

Result = TypeVar("Result")

# Algebra on more nodes than this gains more from BLAS's threads than XLA loses to them.
_MOST_NODES_FOR_ONE_THREAD = 512
# Settings that `with` blocks change for their own thread only.
_OWN_TO_A_THREAD = ("jax_enable_x64", "jax_default_device", "jax_disable_jit", "jax_debug_nans")
#: Two programs with batched LAPACK can deadlock on jaxlib's threads, unless each runs under this.
BATCHED_LAPACK = threading.Lock()


def usable_cores() -> int:
    """How many threads may call JAX: one, if other threads might not see this one's settings."""
    if not on_cpu() or any(jax.config.values.get(name) for name in _OWN_TO_A_THREAD):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def overlapped(calls: Iterable[Callable[[], Result]], most: int) -> Iterator[Result]:
    """The calls' results in order, while up to `most` run at once.

    No call may be traced, since a trace belongs to one thread. One that has batched LAPACK must
    hold `BATCHED_LAPACK` until that is done.
    """
    if (workers := min(most, usable_cores())) == 1:
        yield from (call() for call in calls)
        return
    precision = jax.config.values["jax_default_matmul_precision"]

    def finished(call: Callable[[], Result]) -> Result:
        with jax.default_matmul_precision(precision):  # at another one, JAX would compile again
            return jax.block_until_ready(call())

    running: deque[Future] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for call in calls:
            running.append(pool.submit(finished, call))
            if len(running) > workers:
                yield running.popleft().result()
        yield from (each.result() for each in running)


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (JAX's LAPACK is SciPy's, which must be loaded to be found)

    return ThreadpoolController()


_LIMIT = ProcessWide(lambda: _libraries().limit(limits=1, user_api="blas"))


@contextmanager
def cores_for_xla(nodes: int) -> Iterator[None]:
    """Give BLAS one thread. Its others spin after each small product, on the cores XLA needs."""
    with _LIMIT if nodes <= _MOST_NODES_FOR_ONE_THREAD else ExitStack():
        yield
