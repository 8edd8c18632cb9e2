"""The sparse end of a path: solve on a few groups, then check optimality on all of them."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jfgm.core.devices import map_in_chunks
from jfgm.solvers.base import choose
from jfgm.solvers.driver import MARGIN, Count, Position, lambda_at, reach, walk
from jfgm.solvers.lanes import Members, take_turns
from jfgm.solvers.penalty import Blocks, PerGroup, block_norms
from jfgm.solvers.problem import Problem, Scalar, for_each
from jfgm.solvers.proximal_gradient import ProximalGradient
from jfgm.solvers.record import Record, Status

# A lambda that takes more steps than this is ill-conditioned, and better left to ADMM.
STEP_ALLOWANCE = 160
# Gathered designs are solved a few at a time, so that they stay in the processor's cache.
GROUPS_IN_CACHE = 64


class _Screened(NamedTuple):
    place: Count
    steps: Count
    fits: Bool[Array, ""]
    demand: PerGroup
    groups: Int[Array, " W"]
    guess: Float[Array, "Q M W"]
    last_coef: Float[Array, "Q M W"]
    last_lam: Scalar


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
    design. A solution is recorded only if the gap of the whole problem is within `tol`.
    """
    length, count = lambdas.shape[1], start.coef.shape[-1]
    allowance = jnp.minimum(STEP_ALLOWANCE, max_steps)

    def spread(groups: Int[Array, " W"], coef: Float[Array, "Q M W"]) -> Blocks:
        slot = jnp.full(count, size).at[groups].set(jnp.arange(size))
        return jnp.take(coef, slot, axis=-1, mode="fill", fill_value=0)

    def begin(problem: Problem, start: Position) -> _Screened:
        norms = block_norms(start.coef)
        groups = lax.top_k(norms, size)[1]
        coef = start.coef[..., groups]
        demand = problem.demand(problem.correlation(start.coef))
        fits = (start.place < length) & (jnp.sum(norms > 0) <= size)
        never = jnp.full_like(problem.lam, jnp.inf)
        return _Screened(start.place, start.steps, fits, demand, groups, coef, coef, never)

    def regroup(now: _Screened) -> _Screened:
        held = jnp.where(block_norms(now.guess) > 0, jnp.inf, now.demand[now.groups])
        groups = lax.top_k(now.demand.at[now.groups].set(held), size)[1]
        same = groups[:, None] == now.groups[None, :]
        slot = jnp.where(same.any(axis=1), same.argmax(axis=1), size)
        guess, last_coef = (
            jnp.take(coef, slot, axis=-1, mode="fill", fill_value=0)
            for coef in (now.guess, now.last_coef)
        )
        return now._replace(groups=groups, guess=guess, last_coef=last_coef)

    def check(
        problem: Problem,
        lambdas: Float[Array, " L"],
        now: _Screened,
        coef: Float[Array, "Q M W"],
        residual: Float[Array, "Q rows"],
        steps: Count,
        gap: Scalar,
    ) -> tuple[_Screened, Bool[Array, ""]]:
        lam = lambda_at(lambdas, now.place)
        demand = problem.demand(problem.design.adjoint(residual))
        missed = jnp.sum(demand.at[now.groups].set(0) > lam)
        solved = (missed == 0) & (gap <= MARGIN * tol)
        room = (missed + jnp.sum(block_norms(coef) > 0) <= size) & (steps < allowance)
        ahead = reach(now.last_lam, lam, lambda_at(lambdas, now.place + 1))
        moved = now._replace(
            place=now.place + 1,
            steps=jnp.zeros_like(steps),
            fits=now.place + 1 < length,
            guess=coef + ahead * (coef - now.last_coef),
            last_coef=coef,
            last_lam=lam,
        )
        stayed = now._replace(steps=steps, fits=room & jnp.isfinite(gap), guess=coef)
        following = choose(solved, moved, stayed)._replace(demand=demand)
        return choose(now.fits, following, now), solved & now.fits

    def advance(members: Members | None, now: _Screened, record: Record) -> tuple:
        some, grids = problems.take(members), lambdas if members is None else lambdas[members]
        now = jax.vmap(regroup)(now)
        some = some.at(jax.vmap(lambda_at)(grids, now.place))

        def solve_few(few: Members) -> tuple[Array, ...]:
            small = _restrict(some.take(few), now.groups[few])
            start = Position((~now.fits[few]).astype(jnp.int32), now.steps[few], now.guess[few])
            blank = Record.of_zeros(start.coef, 1, keep_coef=False)
            inner, coef = walk(
                small, small.lam[:, None], start, blank, ProximalGradient(), tol, allowance
            )
            return coef, for_each(Problem.residual, small, coef), inner.steps[:, 0], inner.gap[:, 0]

        at_once = max(1, GROUPS_IN_CACHE // size)
        coef, residual, steps, gap = map_in_chunks(solve_few, jnp.arange(len(grids)), at_once)
        following, solved = for_each(check, some, grids, now, coef, residual, steps, gap)
        # Without the coefficients the record needs only norms, which are cheaper to spread.
        kept = block_norms(coef)[:, None, None] if record.coef is None else coef
        whole = jax.vmap(spread)(now.groups, kept)
        converged = jnp.full_like(steps, int(Status.CONVERGED))
        return following, record.write(members, solved, now.place, whole, gap, steps, converged)

    now = for_each(begin, problems, start)
    now, record = take_turns(
        advance, lambda now: now.fits * (length - now.place), now, record, lanes
    )
    return record, Position(now.place, now.steps, jax.vmap(spread)(now.groups, now.guess))


def _restrict(problems: Problem, groups: Int[Array, "C W"]) -> Problem:
    """Each regression on its own groups, and so with its own design."""
    return dataclasses.replace(
        problems,
        design=jax.vmap(problems.design.take)(groups),
        weights=jnp.take_along_axis(problems.weights, groups, axis=1),
        allowed=jnp.take_along_axis(problems.allowed, groups, axis=1),
        variances=problems.variances[groups],
    )
