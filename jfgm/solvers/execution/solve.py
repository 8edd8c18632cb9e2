"""Carry out a plan: chunks of responses, each through working sets and then the full solver."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jfgm.core.devices import map_in_chunks
from jfgm.solvers.execution.driver import Position, walk
from jfgm.solvers.execution.plan import Plan
from jfgm.solvers.execution.working_set import walk_on_working_sets
from jfgm.solvers.problem import Problem
from jfgm.solvers.record import Record
from jfgm.solvers.regressions import Regressions, largest_demand


def solve_regressions(regressions: Regressions, plan: Plan) -> Record:
    """Every response at every lambda, in the order given. Call it under `eqx.filter_jit`."""
    regressions = regressions.in_unit_scale()
    everyone = jnp.arange(len(regressions.lambdas))
    shape = regressions.block_shape

    if regressions.rotations is None:
        problems = regressions.problems(orthogonal=True)
        if plan.responses_at_once >= len(everyone) and plan.devices is None:
            return _solve_paths(problems, regressions.lambdas, shape, plan)

        def solve_chunk(members: Int[Array, " C"]) -> Record:
            return _solve_paths(problems.take(members), regressions.lambdas[members], shape, plan)

    else:

        def solve_alone(member: Int[Array, ""]) -> Record:
            one = regressions.alone(member)
            record = _solve_paths(one.problems(orthogonal=True), one.lambdas, shape, plan)
            return jax.tree.map(lambda leaf: leaf[0], record)

        def solve_chunk(members: Int[Array, " C"]) -> Record:
            if len(members) == 1:  # a vmapped loop would copy its results at every turn
                return jax.tree.map(lambda leaf: leaf[None], solve_alone(members[0]))
            return jax.vmap(solve_alone)(members)

    return map_in_chunks(solve_chunk, everyone, plan.responses_at_once, plan.devices)


def count_empty(top: Float[Array, " C"], lambdas: Float[Array, "C L"]) -> Int[Array, " C"]:
    """How many of each response's lambdas are at or above its lambda_max, `top`."""
    # The slack gives exact zeros at a lambda_max that was rounded another way.
    empty = lambdas >= top[:, None] * (1 - 64 * jnp.finfo(top.dtype).eps)
    return jnp.sum(empty, axis=1, dtype=jnp.int32)


def run_stage(
    problems: Problem,
    lambdas: Float[Array, "C L"],
    record: Record,
    position: Position,
    size: int | None,
    plan: Plan,
) -> tuple[Record, Position]:
    """Go on down the paths: while working sets of `size` hold them, or with None to their ends."""
    limits = (plan.tol, plan.max_steps, plan.lanes)
    if size is not None:
        return walk_on_working_sets(problems, lambdas, position, record, size, *limits)
    return walk(problems, lambdas, position, record, plan.solver, *limits)[0], position


def _solve_paths(
    problems: Problem,
    lambdas: Float[Array, "C L"],
    shape: tuple[int, int, int],
    plan: Plan,
) -> Record:
    top = largest_demand(problems)
    zeros = jnp.zeros((len(lambdas), *shape), lambdas.dtype)

    def descend(lambdas: Float[Array, "C L"]) -> Record:
        first = count_empty(top, lambdas)
        position = Position(first, jnp.zeros_like(first), zeros)
        record = Record.of_zeros(zeros, lambdas.shape[1], plan.keep_coef)
        for size in plan.stages:
            record, position = run_stage(problems, lambdas, record, position, size, plan)
        return record

    if plan.lambdas_at_once is None:
        if lambdas.shape[1] == 1:
            return descend(lambdas)
        falling = jnp.argsort(-lambdas, axis=1)
        record = descend(jnp.take_along_axis(lambdas, falling, axis=1))
        place = (jnp.arange(len(lambdas))[:, None], jnp.argsort(falling, axis=1))
        return jax.tree.map(lambda leaf: leaf[place], record)

    record = map_in_chunks(
        jax.vmap(lambda index: descend(lambdas[:, index, None])),
        jnp.arange(lambdas.shape[1]),
        plan.lambdas_at_once,
    )
    return jax.tree.map(lambda leaf: leaf[:, :, 0].swapaxes(0, 1), record)
