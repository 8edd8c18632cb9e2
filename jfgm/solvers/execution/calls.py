"""Call the one program on chunks of nodes from Python, to report progress or to use more cores."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jfgm.core.machine.compiling import is_transformed, quick_jit
from jfgm.core.machine.cores import usable_cores
from jfgm.core.machine.devices import on_cpu
from jfgm.solvers.execution.plan import Plan
from jfgm.solvers.execution.solve import solve_regressions
from jfgm.solvers.record import Record
from jfgm.solvers.regressions import Regressions

# XLA spreads a shared design's products over about two cores, and one node's own over none.
CORES_A_CALL = 2
LEAST_NODES_A_CALL, OWN_DESIGNS_A_CALL = 24, 4

_solve = quick_jit(solve_regressions)


def count_calls(regressions: Regressions, plan: Plan, *, reporting: bool) -> int:
    """Into how many calls to cut the work. Under a transformation it is always one."""
    plain = on_cpu() and plan.devices is None and plan.lambdas_at_once is None
    if not plain or not regressions.can_go_to_host or is_transformed(plan):
        return 1
    count, workers = len(regressions.lambdas), _count_workers(plan)
    if plan.own_designs:
        return math.ceil(count / OWN_DESIGNS_A_CALL)
    chunks = math.ceil(count / plan.responses_at_once) if reporting else 1
    return max(chunks, min(workers, count // LEAST_NODES_A_CALL))


def solve_in_calls(
    regressions: Regressions, plan: Plan, calls: int, progress: Callable[[float], None] | None
) -> Record:
    """`solve_regressions`, as NumPy arrays."""
    regressions, count = jax.device_get(regressions), len(regressions.lambdas)
    # Equal chunks, for one program to serve; dealt out in turn, so that their work is even.
    places = np.arange(calls * math.ceil(count / calls)).reshape(-1, calls).T
    chunks = np.where(places < count, places, places - calls)

    def solve(members: Any) -> Record:
        return jax.device_get(_solve(regressions.take(members), plan))

    def blank(part: np.ndarray) -> np.ndarray:
        return np.empty((len(part), count, *part.shape[2:]), part.dtype)

    whole, workers = None, _count_workers(plan)
    # Traced here and once, since threads would each trace and compile it.
    _solve.outermost.lower(regressions.take(chunks[0]), plan).compile()
    with ThreadPoolExecutor(workers) as pool:
        records = (pool.map if workers > 1 else map)(solve, chunks)
        for done, (members, record) in enumerate(zip(chunks, records, strict=True), start=1):
            whole = whole or jax.tree.map(blank, record)
            for target, part in zip(jax.tree.leaves(whole), jax.tree.leaves(record), strict=True):
                target[:, members] = part
            if progress is not None:
                progress(done / calls)
    assert whole is not None
    return whole


def _count_workers(plan: Plan) -> int:
    cores = usable_cores() // (1 if plan.own_designs else CORES_A_CALL)
    return max(1, min(cores, plan.calls_at_once))
