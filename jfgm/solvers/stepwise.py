"""Carry out a plan from Python, one program at a time, where no transformation needs it whole.

The stages are those of `solve`. Apart, they compile side by side, a stage that no path reaches is
not run, and there is progress to report. Sorting and gathering are left to NumPy, which compiles
nothing.
"""

import dataclasses
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jfgm.core.devices import on_cpu
from jfgm.solvers.compiling import compile_ahead, is_transformed, quick_jit
from jfgm.solvers.driver import Position
from jfgm.solvers.plan import Plan
from jfgm.solvers.problem import Problem
from jfgm.solvers.record import Record
from jfgm.solvers.regressions import Regressions, largest_demand
from jfgm.solvers.solve import count_empty, run_stage, solve_regressions

Parts = Iterator[tuple[Int[np.ndarray, " C"], Record]]

# Later stages are compiled only if a path reaches them.
STAGES_COMPILED_AHEAD = 2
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
    parts = _on_shared_design if regressions.rotations is None else _on_own_designs
    for members, record in parts(regressions, plan):
        for target, part in zip(jax.tree.leaves(whole), jax.tree.leaves(record), strict=True):
            target[falling[members], members[:, None]] = np.asarray(part)
        if progress is not None:
            progress(float(members[-1] + 1) / count)
    return whole


def _on_shared_design(regressions: Regressions, plan: Plan) -> Parts:
    count, length = regressions.lambdas.shape
    chunks = _chunks(count, plan.responses_at_once)
    blank = _blank(regressions, (len(chunks[0]), length), plan.keep_coef)
    zeros = np.zeros((len(chunks[0]), *regressions.block_shape), regressions.x.dtype)

    def start(prepared: Any, members: Int[np.ndarray, " C"]) -> tuple[Any, ...]:
        problems, lambdas, first = jax.device_get(prepared)
        position = Position(first[members], np.zeros_like(first[members]), zeros)  # type: ignore[arg-type]
        return problems.take(members), lambdas[members], blank, position

    with ThreadPoolExecutor() as compilers:
        if _is_new(regressions, plan):
            arguments = start(compile_ahead(compilers, _prepare, regressions), chunks[0])
            for size in plan.stages[:STAGES_COMPILED_AHEAD]:
                compile_ahead(compilers, _run_stage, *arguments, size, plan)
        prepared = _prepare(regressions)
        for members in chunks:
            problems, lambdas, record, position = start(prepared, members)
            for size in plan.stages:
                if np.any(np.asarray(position.place) < length):
                    record, position = _run_stage(problems, lambdas, record, position, size, plan)
            yield members, record


def _on_own_designs(regressions: Regressions, plan: Plan) -> Parts:
    """One design's products are too small to share between cores, so the calls are shared."""

    def solve(members: Int[np.ndarray, " C"]) -> tuple[Int[np.ndarray, " C"], Record]:
        return members, jax.device_get(_solve_whole(regressions.take(members), plan))  # type: ignore[arg-type]

    first, *rest = _chunks(len(regressions.lambdas), OWN_DESIGNS_A_CALL)
    yield solve(first)
    if jax.config.jax_enable_x64:  # a setting that another thread may not see
        yield from map(solve, rest)
        return
    with ThreadPoolExecutor(min(os.cpu_count() or 1, plan.calls_at_once)) as workers:
        yield from workers.map(solve, rest)


@quick_jit
def _prepare(regressions: Regressions) -> tuple[Problem, Float[Array, "J L"], Int[Array, " J"]]:
    scaled = regressions.in_unit_scale()
    problems = scaled.problems(orthogonal=True)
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


def _chunks(count: int, most: int) -> Int[np.ndarray, "chunks C"]:
    """Equal chunks, the last filled with repeats, so that one program serves them all."""
    turns = math.ceil(count / most)
    return np.minimum(np.arange(turns * math.ceil(count / turns)), count - 1).reshape(turns, -1)


def _blank(regressions: Regressions, shape: tuple[int, int], keep_coef: bool) -> Record:
    def zeros(*more: int, dtype: Any = regressions.x.dtype) -> Any:
        return np.zeros((*shape, *more), dtype)

    block = regressions.block_shape
    coef = zeros(*block) if keep_coef else None
    return Record(zeros(block[-1]), coef, zeros(), zeros(dtype=np.int32), zeros(dtype=np.int32))
