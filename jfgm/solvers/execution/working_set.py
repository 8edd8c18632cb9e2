"""The sparse end of a path: solve on a few groups, then check optimality on all of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jfgm.solvers.base import choose
from jfgm.solvers.design import Responses
from jfgm.solvers.execution.driver import (
    SHARE_OF_TOL,
    Count,
    Position,
    computed_once,
    lambda_at,
    reach,
)
from jfgm.solvers.execution.lanes import Members, take_turns
from jfgm.solvers.execution.support import support_doubt
from jfgm.solvers.penalty import PerGroup, block_norms
from jfgm.solvers.problem import Problem, Scalar, for_each
from jfgm.solvers.proximal_gradient import ProximalGradient
from jfgm.solvers.record import Record, Status, slots_in

FewBlocks = Float[Array, "Q M W"]

# A lambda that takes more steps than this is ill-conditioned, and better left to ADMM. A small
# set, whose steps are cheap, gets the second number over its size.
STEP_ALLOWANCE, GROUP_STEP_ALLOWANCE = 160, 1920
MOST_FURTHER = 10
RUNNERS_UP = 4
# Gathered designs are solved a few at a time, so that they stay in the processor's cache.
GROUPS_IN_CACHE = 64


class _WorkingSet(NamedTuple):
    place: Count
    steps: Count
    fits: Bool[Array, ""]
    groups: Int[Array, " W"]
    guess: FewBlocks
    last_coef: FewBlocks
    last_lam: Scalar


class _Attempt(NamedTuple):
    coef: FewBlocks
    residual: Responses
    steps: Count


def walk_on_working_sets(
    problems: Problem,
    lambdas: Float[Array, "C L"],
    start: Position,
    record: Record,
    size: int,
    tol: Scalar,
    max_steps: Count,
    lanes: int | None,
) -> tuple[Record, Position]:
    """Go down each path for as long as `size` groups hold its solution.

    Iterations cost in proportion to `size`, and each lambda takes one product with the whole
    design. A solution is recorded only if it passes both tests for stopping on the whole problem.
    """
    length, count = lambdas.shape[1], start.coef.shape[-1]
    allowance = jnp.minimum(max(STEP_ALLOWANCE, GROUP_STEP_ALLOWANCE // size), max_steps)

    def neediest(norms: PerGroup, demand: PerGroup) -> Int[Array, " W"]:
        return lax.top_k(jnp.where(norms > 0, jnp.inf, demand), size)[1]

    def begin(problem: Problem, start: Position) -> _WorkingSet:
        norms = block_norms(start.coef)
        groups = neediest(norms, problem.demand(problem.correlation(start.coef)))
        coef, never = start.coef[..., groups], jnp.full_like(problem.lam, jnp.inf)
        return _WorkingSet(
            start.place, start.steps, start.place < length, groups, coef, coef, never
        )

    def attempt(problem: Problem, now: _WorkingSet) -> _Attempt:
        return _attempt(problem.restricted_to(now.groups), now, tol, allowance)

    def check(
        problem: Problem, lambdas: Float[Array, " L"], now: _WorkingSet, found: _Attempt
    ) -> tuple[_WorkingSet, tuple[Array, ...]]:
        slots = slots_in(now.groups, count)
        norms = _pick(block_norms(found.coef), slots)
        correlation = problem.design.adjoint(found.residual)
        demand = problem.demand(correlation)
        outside = jnp.where(slots == size, demand, -1)
        missed = jnp.sum(outside > problem.lam)
        # The groups further from entering than these can change neither test for stopping.
        runners_up = lax.top_k(outside, min(RUNNERS_UP, count - size))[1]
        judged = jnp.concatenate([now.groups, runners_up])
        near, correlation = problem.restricted_to(judged), correlation[..., judged]
        coef = jnp.pad(found.coef, ((0, 0), (0, 0), (0, len(runners_up))))
        gap = near.gap(coef, found.residual, correlation)
        doubt = support_doubt(near, coef, correlation, tol, found.steps)
        solved = computed_once(
            now.fits & (missed == 0) & (gap <= SHARE_OF_TOL * tol) & (doubt == 0)
        )
        needed = missed + jnp.sum(norms > 0)
        fits = now.fits & (needed <= size) & (found.steps < allowance) & jnp.isfinite(gap)

        ahead = reach(now.last_lam, problem.lam, lambda_at(lambdas, now.place + 1))
        moved = now._replace(
            place=now.place + 1,
            steps=jnp.zeros_like(now.steps),
            fits=now.place + 1 < length,
            guess=found.coef + ahead * (found.coef - now.last_coef),
            last_coef=found.coef,
            last_lam=problem.lam,
        )
        following = choose(
            solved, moved, now._replace(steps=found.steps, fits=fits, guess=found.coef)
        )
        groups = neediest(norms, demand)
        guess, last_coef = (_pick(c, slots[groups]) for c in (following.guess, following.last_coef))
        # Without the coefficients the record needs only norms, which are cheaper to spread.
        whole = norms[None, None] if record.coef is None else _pick(found.coef, slots)
        entry = (solved, now.place, whole, gap, found.steps, jnp.int32(Status.CONVERGED))
        return following._replace(groups=groups, guess=guess, last_coef=last_coef), entry

    def advance(members: Members | None, now: _WorkingSet, record: Record) -> tuple:
        some, grids = problems.take(members), lambdas if members is None else lambdas[members]
        some = some.at(jax.vmap(lambda_at)(grids, now.place))
        found = _few_at_a_time(attempt, some, now, GROUPS_IN_CACHE // size)
        following, entries = for_each(check, some, grids, now, found)
        return following, record.write(members, *entries)

    now = for_each(begin, problems, start)
    now, record = take_turns(
        advance, lambda now: now.fits * (length - now.place), now, record, lanes
    )
    coef = jax.vmap(lambda now: _pick(now.guess, slots_in(now.groups, count)))(now)
    return record, Position(now.place, now.steps, coef)


def _attempt(problem: Problem, start: _WorkingSet, tol: Scalar, allowance: Count) -> _Attempt:
    """Close a restricted problem's gap by proximal gradient, which needs no factorisation."""
    solver = ProximalGradient()
    # A lambda that comes back, most often with its support in doubt, is taken further each time.
    target = SHARE_OF_TOL * tol / jnp.minimum(1 + start.steps, MOST_FURTHER).astype(tol.dtype)

    def one_round(carry: tuple[Any, Count, Array]) -> tuple[Any, Count, Array]:
        state, coef = solver.run(problem, carry[0])
        steps = carry[1] + solver.check_every
        gap = problem.gap(coef, state.residual, problem.design.adjoint(state.residual))
        return state, steps, (gap > target) & (steps < allowance)

    first = (solver.init(problem, start.guess, start.guess), start.steps, start.fits)
    state, steps, _ = lax.while_loop(lambda carry: carry[2], one_round, first)
    return _Attempt(state.coef, state.residual, steps)


def _few_at_a_time(function: Any, problems: Problem, sets: _WorkingSet, most: int) -> _Attempt:
    """`for_each`, in equal chunks of at most `most`."""
    count = len(sets.place)
    if count <= most:
        return for_each(function, problems, sets)

    def solve_few(few: Members) -> _Attempt:
        return for_each(function, problems.take(few), jax.tree.map(lambda leaf: leaf[few], sets))

    size = max(size for size in range(1, max(1, most) + 1) if count % size == 0)
    found = lax.map(solve_few, jnp.arange(count).reshape(-1, size))
    return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2), found)


def _pick(values: Float[Array, "*block W"], slots: Int[Array, " K"]) -> Float[Array, "*block K"]:
    """The groups in these slots, and zero for a slot past the last."""
    padded = jnp.concatenate([values, jnp.zeros_like(values[..., :1])], axis=-1)
    return jnp.take(padded, slots, axis=-1, mode="clip")
