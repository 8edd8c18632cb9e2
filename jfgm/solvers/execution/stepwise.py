"""Carry out a plan from Python, one program at a time, where no transformation needs it whole.

The stages are those of `solve`. Apart, they compile side by side, a stage that no path reaches is
not run, chunks of nodes run on a core each, and there is progress to report. Sorting and gathering
are left to NumPy, which compiles nothing.
"""

import dataclasses
import math
import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jfgm.core.compiling import blank_result, compile_ahead, is_transformed, quick_jit
from jfgm.core.devices import on_cpu
from jfgm.solvers.design import row_rotation
from jfgm.solvers.execution.driver import Position
from jfgm.solvers.execution.plan import CPU_LANES, Plan
from jfgm.solvers.execution.solve import count_empty, run_stage, solve_regressions
from jfgm.solvers.problem import Problem
from jfgm.solvers.record import Record
from jfgm.solvers.regressions import Regressions, largest_demand

Chunk = Any  # a NumPy array of responses' numbers

# Later stages are compiled only if a path reaches them.
STAGES_COMPILED_AHEAD = 2
LEAST_NODES_A_CORE = 24
# A core that works alone is fastest with few lanes, if they and the design fit its own cache.
LANES_OF_ONE_CORE, CORE_CACHE_BYTES = 16, 1e6
OWN_DESIGNS_A_CALL = 4


def can_go_stepwise(regressions: Regressions, plan: Plan) -> bool:
    plain = on_cpu() and plan.devices is None and plan.lambdas_at_once is None
    return plain and regressions.can_go_to_host and not is_transformed(plan)


def solve_stepwise(
    regressions: Regressions, plan: Plan, progress: Callable[[float], None] | None
) -> Record:
    """`solve_regressions`, as NumPy arrays with the lambdas on the first axis."""
    regressions = jax.device_get(regressions)
    falling = np.argsort(-regressions.lambdas, axis=1, kind="stable")
    in_order = np.take_along_axis(np.asarray(regressions.lambdas), falling, axis=1)
    regressions = dataclasses.replace(regressions, lambdas=in_order)  # type: ignore[arg-type]
    count, length = falling.shape
    whole = _blank(regressions, (length, count), plan.keep_coef)
    workers = _count_workers(plan)
    with (
        ThreadPoolExecutor(STAGES_COMPILED_AHEAD) as compilers,
        ThreadPoolExecutor(workers) as pool,
    ):
        if regressions.rotations is None:
            least = min(workers, count // LEAST_NODES_A_CORE)
            chunks = _chunks(count, max(least, math.ceil(count / plan.responses_at_once)))
            if least > 1:
                plan = _for_one_core(plan, len(chunks[0]), regressions.x.nbytes)
            solve = _on_shared_design(regressions, plan, chunks[0], compilers)
        else:
            chunks = _chunks(count, math.ceil(count / OWN_DESIGNS_A_CALL))
            solve = _on_own_designs(regressions, plan, chunks[0], compilers)
        records = (pool.map if min(workers, len(chunks)) > 1 else map)(solve, chunks)
        for done, (members, record) in enumerate(zip(chunks, records, strict=True), start=1):
            for target, part in zip(jax.tree.leaves(whole), jax.tree.leaves(record), strict=True):
                target[falling[members], members[:, None]] = part
            if progress is not None:
                progress(done / len(chunks))
    return whole


def _on_shared_design(
    regressions: Regressions, plan: Plan, example: Chunk, compilers: Executor
) -> Callable[[Chunk], Record]:
    length = regressions.lambdas.shape[1]
    blank = _blank(regressions, (len(example), length), plan.keep_coef)
    zeros: Any = np.zeros((len(example), *regressions.block_shape), regressions.x.dtype)

    def start(prepared: Any, members: Chunk) -> tuple[Any, ...]:
        problems, lambdas, first = prepared
        position = Position(first[members], 0 * first[members], zeros)
        return problems.take(members), lambdas[members], blank, position

    def solve(members: Chunk) -> Record:
        problems, lambdas, record, position = start(prepared, members)
        for size in plan.stages:
            if np.any(np.asarray(position.place) < length):
                record, position = _run_stage(problems, lambdas, record, position, size, plan)
        return jax.device_get(record)

    # NumPy's SVD spares the import of SciPy, from which JAX takes its LAPACK.
    columns = regressions.x.T.astype(float)
    rotation = row_rotation(columns, regressions.diagonal).astype(regressions.x.dtype)
    if _is_new(regressions, plan):
        arguments = start(blank_result(_prepare, regressions, rotation), example)
        for size in plan.stages[:STAGES_COMPILED_AHEAD]:
            compile_ahead(compilers, _run_stage, *arguments, size, plan)
    prepared = jax.device_get(_prepare(regressions, rotation))
    return solve


def _on_own_designs(
    regressions: Regressions, plan: Plan, example: Chunk, compilers: Executor
) -> Callable[[Chunk], Record]:
    if _is_new(regressions, plan):
        compile_ahead(compilers, _solve_whole, regressions.take(example), plan)
    return lambda members: jax.device_get(_solve_whole(regressions.take(members), plan))


@partial(quick_jit, runs_once=True)
def _prepare(
    regressions: Regressions, rotation: Array
) -> tuple[Problem, Float[Array, "J L"], Int[Array, " J"]]:
    scaled = regressions.in_unit_scale()
    problems = scaled.problems(orthogonal=True, rotation=rotation)
    return problems, scaled.lambdas, count_empty(largest_demand(problems), scaled.lambdas)


_run_stage = quick_jit(run_stage)
_solve_whole = quick_jit(solve_regressions)
_SEEN: set[int] = set()


def _is_new(*arguments: Any) -> bool:
    leaves, structure = jax.tree.flatten(eqx.filter(arguments, eqx.is_array))
    key = hash((structure, *((leaf.shape, leaf.dtype) for leaf in leaves)))
    new = key not in _SEEN
    _SEEN.add(key)
    return new


def _count_workers(plan: Plan) -> int:
    if jax.config.values["jax_enable_x64"]:  # a setting that another thread may not see
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, plan.calls_at_once)


def _for_one_core(plan: Plan, nodes: int, design_bytes: int) -> Plan:
    lanes = LANES_OF_ONE_CORE if design_bytes < CORE_CACHE_BYTES else CPU_LANES
    return dataclasses.replace(plan, lanes=lanes if nodes > 2 * lanes else None)


def _chunks(count: int, number: int) -> list[Chunk]:
    """Equal chunks, for one program to serve; dealt out in turn, so that their work is even."""
    places = np.arange(number * math.ceil(count / number)).reshape(-1, number).T
    return list(np.where(places < count, places, places - number))


def _blank(regressions: Regressions, shape: tuple[int, int], keep_coef: bool) -> Record:
    def zeros(*more: int, dtype: Any = regressions.x.dtype) -> Any:
        return np.zeros((*shape, *more), dtype)

    block = regressions.block_shape
    coef = zeros(*block) if keep_coef else None
    return Record(zeros(block[-1]), coef, zeros(), zeros(dtype=np.int32), zeros(dtype=np.int32))
