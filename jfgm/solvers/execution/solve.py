"""Carry out a plan as one program: working sets first, then the full solver in chunks."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float, Int

from jfgm.core.machine.devices import map_in_chunks
from jfgm.solvers.execution.driver import Position, walk
from jfgm.solvers.execution.lanes import Members
from jfgm.solvers.execution.plan import NARROWED_AT_ONCE, Plan
from jfgm.solvers.execution.working_set import Front, walk_on_working_sets
from jfgm.solvers.primal_dual import PrimalDual
from jfgm.solvers.problem import Problem, for_each
from jfgm.solvers.record import Grid, Record, swapped
from jfgm.solvers.regressions import Regressions


def solve_regressions(regressions: Regressions, plan: Plan) -> Record:
    """Every response at every lambda, in the order given. Call it under `eqx.filter_jit`."""

    def solve(regressions: Regressions, plan: Plan) -> Record:
        if not plan.checks_rotations:
            return _solve(regressions, plan)
        return lax.cond(
            regressions.has_orthonormal_rotations(),
            lambda: _solve(regressions, plan),
            lambda: _solve(regressions, plan.on_own_designs()),
        )

    if not plan.replicates_in_turn:
        return solve(regressions, plan)
    arrays, rest = eqx.partition((regressions, plan), eqx.is_array)
    return sequential_vmap(lambda arrays: solve(*eqx.combine(arrays, rest)))(arrays)


def _solve(regressions: Regressions, plan: Plan) -> Record:
    regressions = regressions.in_unit_scale()
    solve_paths = partial(_solve_paths, shape=regressions.block_shape, plan=plan)

    if plan.own_designs:

        def solve_alone(member: Int[Array, ""]) -> Record:
            one = regressions.alone(member)
            record = solve_paths(one.problems(orthogonal=True), one.lambdas)
            return jax.tree.map(lambda leaf: leaf[:, 0], record)

        def solve_chunk(members: Members) -> Record:
            if len(members) == 1:  # a vmapped loop would copy its results at every turn
                return jax.tree.map(lambda leaf: leaf[None], solve_alone(members[0]))
            return jax.vmap(solve_alone)(members)

    else:
        problems = regressions.problems(orthogonal=True)
        if plan.devices is None and plan.lambdas_at_once is None:
            return solve_paths(problems, regressions.lambdas)

        def solve_chunk(members: Members) -> Record:
            return swapped(solve_paths(problems.take(members), regressions.lambdas[members]))

    everyone = jnp.arange(len(regressions.lambdas))
    return swapped(map_in_chunks(solve_chunk, everyone, plan.responses_at_once, plan.devices))


def _solve_paths(
    problems: Problem, lambdas: Float[Array, "J L"], shape: tuple[int, int, int], plan: Plan
) -> Record:
    def pulls_at_zero(members: Members | None) -> Float[Array, "C K"]:
        return for_each(lambda one: one.pulls(one.y), problems.take(members))

    if len(lambdas) <= plan.responses_at_once:
        pulls = pulls_at_zero(None)
    else:
        pulls = map_in_chunks(pulls_at_zero, jnp.arange(len(lambdas)), plan.responses_at_once)
    descend = partial(_descend, problems, pulls=pulls, shape=shape, plan=plan)
    if plan.lambdas_at_once is None:
        return descend(lambdas)
    record = map_in_chunks(
        jax.vmap(lambda index: descend(lambdas[:, index, None])),
        jnp.arange(lambdas.shape[1]),
        plan.lambdas_at_once,
    )
    return jax.tree.map(lambda leaf: leaf[:, 0], record)


def _descend(
    problems: Problem,
    lambdas: Float[Array, "J L"],
    pulls: Float[Array, "J K"],
    shape: tuple[int, int, int],
    plan: Plan,
) -> Record:
    (count, length), limits = lambdas.shape, (plan.tol, plan.max_steps)
    grid, record = Grid.falling(lambdas), Record.of_zeros(lambdas, shape, plan.keep_coef)
    top = jnp.max(for_each(Problem.demand_of, problems, pulls), axis=1)
    # The slack gives exact zeros at a lambda_max that was rounded another way.
    empty = lambdas >= top[:, None] * (1 - 64 * jnp.finfo(top.dtype).eps)
    first = jnp.sum(empty, axis=1, dtype=jnp.int32)

    def finish(members: Members | None, start: Position, record: Record) -> Record:
        some = problems.take(members).narrowed() if plan.narrows else problems.take(members)
        solver = plan.solver if problems.basis is None else PrimalDual()
        return walk(some, grid.take(members), start, record, solver, *limits, plan.lanes)

    at_once = min(NARROWED_AT_ONCE if plan.narrows else count, plan.responses_at_once)
    if count <= at_once and not plan.working_sets:
        zeros = jnp.zeros((count, *shape), lambdas.dtype)
        return finish(None, Position(first, jnp.zeros_like(first), zeros), record)

    fronts = for_each(partial(Front.at_zero, width=shape[1]), problems, first, pulls)
    for size in plan.working_sets:
        record, fronts = walk_on_working_sets(problems, grid, fronts, record, size, *limits)
    size, waiting = -(-count // -(-count // at_once)), jnp.argsort(fronts.place)

    def finish_chunk(turn: Int[Array, ""], record: Record) -> Record:
        ranks = turn * size + jnp.arange(size)
        members = waiting.at[ranks].get(mode="clip")
        start = jax.vmap(Front.position)(jax.tree.map(lambda leaf: leaf[members], fronts))
        place = jnp.where(ranks < count, start.place, length)
        return finish(members, start._replace(place=place), record)

    return lax.fori_loop(0, -(-jnp.sum(fronts.place < length) // size), finish_chunk, record)
