"""The sparse end of a path: solve a stretch of lambdas on a few groups, then check all the others.

A stretch takes one product with the whole design, at its end. That bounds every other group's
correlation along the stretch too, since a norm is convex and the path is nearly straight.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jfgm.solvers.base import choose, reach
from jfgm.solvers.design import Responses
from jfgm.solvers.execution.driver import SHARE_OF_TOL, Count, Position, lambda_at
from jfgm.solvers.execution.lanes import Members, take_turns
from jfgm.solvers.execution.support import caution, violation_and_bound
from jfgm.solvers.penalty import PerGroup, block_norms, block_sums, flattened, is_euclidean
from jfgm.solvers.problem import GramProblem, Problem, Scalar, for_each
from jfgm.solvers.proximal_gradient import ProximalGradient
from jfgm.solvers.record import Grid, Record, Status, pick, slots_in

FewBlocks = Float[Array, "Q M W"]

# A lambda that takes more steps than this is ill-conditioned, and better left to ADMM.
STEP_ALLOWANCE = 160
ROUNDS_A_STRETCH, STEPS_A_ROUND = 8, 3
# As many gathered designs are solved together as stay in the processor's cache.
MOST_LANES, GROUPS_IN_CACHE = 16, 384
# On this many nodes the product with the whole design costs most, and more lanes share it.
MANY_NODES, MORE_LANES = 750, 3


class Anchor(NamedTuple):
    """A point where each group's pull, the dual norm of its correlation, has a known bound."""

    lam: Scalar
    residual: Responses
    pulls: PerGroup


class Front(NamedTuple):
    """How far a path has come on working sets. The anchor is at the last lambda solved."""

    place: Count
    steps: Count
    fits: Bool[Array, ""]
    wary: Bool[Array, ""]  # the last stretch was refused whole, so the next is of one lambda
    groups: Int[Array, " W"]
    guess: FewBlocks
    last_coef: FewBlocks
    anchor: Anchor
    margins: PerGroup  # how far each group is thought to be from entering

    @classmethod
    def at_zero(cls, problem: Problem, place: Count, pulls: PerGroup, width: int) -> "Front":
        anchor = Anchor(jnp.max(problem.demand_of(pulls)), problem.y, pulls)
        none, no = jnp.zeros((len(problem.y), width, 1), pulls.dtype), jnp.bool_(False)
        margins = _margins(problem, anchor)
        return cls(place, 0 * place, no, no, jnp.zeros(1, jnp.int32), none, none, anchor, margins)

    def position(self) -> Position:
        coef = pick(self.guess, slots_in(self.groups, len(self.margins)))
        return Position(self.place, self.steps, coef)


class _Rounds(NamedTuple):
    solved: Bool[Array, " R"]
    lam: Float[Array, " R"]
    place: Int[Array, " R"]
    steps: Int[Array, " R"]
    coef: Float[Array, "R Q M W"]
    gap: Float[Array, " R"]
    violation: Float[Array, " R"]


class _Check(NamedTuple):
    accepted: Bool[Array, " R"]
    refused: Bool[Array, " R"]
    anchor: Anchor  # at the last round accepted
    margins: PerGroup  # at the stretch's end
    missing: Count  # groups that may want to enter at the first round refused, or else at the end


def walk_on_working_sets(
    problems: Problem,
    grid: Grid,
    fronts: Front,
    record: Record,
    size: int,
    tol: Scalar,
    max_steps: Count,
) -> tuple[Record, Front]:
    """Go down each path for as long as `size` groups hold its solution.

    A solution is recorded only if it passes both tests for stopping on the whole problem.
    """
    length, count = grid.lambdas.shape[1], fronts.margins.shape[1]
    allowance = jnp.minimum(STEP_ALLOWANCE, max_steps)
    # Without a bound on the penalty's dual norm, only the end of a stretch can be checked.
    longest = min(ROUNDS_A_STRETCH, length) if is_euclidean(problems.penalty) else 1
    gains = problems.design.group_gains()

    def stretch(problem: Problem, lambdas: Float[Array, " L"], front: Front) -> tuple[Front, tuple]:
        front = _regrouped(front, size)
        few, slots = problem.restricted_to(front.groups), slots_in(front.groups, count)
        end = jnp.minimum(front.place + jnp.where(front.wary, 1, longest) * front.fits, length)
        reached, found = _descend(few, lambdas, front, end, tol, allowance)
        residuals = jax.vmap(few.residual)(found.coef)
        check = _check(problem, front.anchor, found, residuals, slots == size, gains)

        first, best = jnp.argmax(check.refused), _last(check.accepted)
        again = (found.place[first], found.steps[first], found.coef[first])
        place, steps, guess = choose(check.refused.any(), again, reached)
        latest, before = (found.coef[best], check.anchor), (front.last_coef, front.anchor)
        last_coef, anchor = choose(check.accepted.any(), latest, before)
        fits = (check.missing + jnp.sum(block_norms(guess) > 0) <= size) & (steps < allowance)
        fits &= (place < length) & jnp.isfinite(found.gap[-1])
        wary = check.refused.any() & ~check.accepted.any()
        coefs = (front.groups, guess, last_coef)
        following = Front(place, steps, fits, wary, *coefs, anchor, check.margins)

        norms, coef = block_norms(found.coef), pick(found.coef, slots)
        status = jnp.full_like(found.steps, int(Status.CONVERGED))
        entries = (check.accepted, found.place, Record(norms, coef, found.gap, found.steps, status))
        return choose(front.fits, following, front), entries

    def advance(members: Members | None, fronts: Front, record: Record) -> tuple[Front, Record]:
        some = grid.take(members)
        fronts, entries = for_each(stretch, problems.take(members), some.lambdas, fronts)
        accepted, places, solutions = entries
        return fronts, record.write(some, accepted, places, solutions, fronts.groups)

    fronts = fronts._replace(fits=(fronts.place < length) & (fronts.steps < allowance))
    fronts, lanes = _widened(fronts, size), min(MOST_LANES, GROUPS_IN_CACHE // size)
    if min(fronts.margins.shape) >= MANY_NODES:
        lanes *= MORE_LANES
    fronts, record = take_turns(
        advance, lambda now: now.fits * (length - now.place), fronts, record, lanes, rounds=1
    )
    return record, fronts


def _widened(fronts: Front, size: int) -> Front:
    """With room for `size` groups. The new slots repeat a group, and hold zeros."""

    def padded(leaf: Array) -> Array:
        return jnp.pad(leaf, [(0, 0)] * (leaf.ndim - 1) + [(0, size - leaf.shape[-1])])

    groups, guess, last_coef = map(padded, (fronts.groups, fronts.guess, fronts.last_coef))
    return fronts._replace(groups=groups, guess=guess, last_coef=last_coef)


def _regrouped(front: Front, size: int) -> Front:
    """On the groups that are present, and then on those nearest to entering."""
    slots = slots_in(front.groups, len(front.margins))
    present = pick(block_norms(front.guess), slots) > 0
    groups = lax.top_k(jnp.where(present, jnp.inf, -front.margins), size)[1]
    guess, last_coef = (pick(coef, slots[groups]) for coef in (front.guess, front.last_coef))
    return front._replace(groups=groups, guess=guess, last_coef=last_coef)


def _descend(
    problem: Problem,
    lambdas: Float[Array, " L"],
    front: Front,
    end: Count,
    tol: Scalar,
    allowance: Count,
) -> tuple[tuple[Count, Count, FewBlocks], _Rounds]:
    """Solve up to the lambda before `end` by proximal gradient, which needs no factorisation."""
    few, solver = GramProblem.of(problem), ProximalGradient()

    def one_round(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], tuple[Array, ...]]:
        place, steps, state, (last_lam, last_coef, last_correlation) = carry
        now, busy = few.at(lambda_at(lambdas, place)), (place < end) & (steps < allowance)
        state = lax.fori_loop(0, STEPS_A_ROUND, lambda _, state: solver.step(now, state), state)
        steps, coef, correlation = steps + STEPS_A_ROUND * busy, state.coef, state.correlation
        explained = jnp.sum(block_sums(coef * (few.correlation_at_zero + correlation)))
        gap = now.gap_given(coef, jnp.sum(few.y**2) - explained, correlation)
        violation, bound = violation_and_bound(now, coef, correlation, tol, steps)
        solved = busy & (gap <= SHARE_OF_TOL * tol) & (violation <= bound)

        ahead = reach(last_lam, now.lam, lambda_at(lambdas, place + 1))
        guess = coef + ahead * (coef - last_coef)
        resumed = state.restarted(guess, correlation + ahead * (correlation - last_correlation))
        moved = (place + 1, 0 * steps, resumed, (now.lam, coef, correlation))
        following = choose(solved, moved, (place, steps, state, carry[3]))
        return following, (solved, now.lam, place, steps, coef, gap, violation)

    guess, last_coef = (flattened(few.penalty, each) for each in (front.guess, front.last_coef))
    state = solver.init(few, guess, guess)
    last = (front.anchor.lam, last_coef, few.correlation(last_coef))
    carry, found = lax.scan(
        one_round, (front.place, front.steps, state, last), length=ROUNDS_A_STRETCH
    )
    found = _Rounds(*found)
    found = found._replace(coef=found.coef.reshape(-1, *front.guess.shape))
    return (carry[0], carry[1], carry[2].coef.reshape(front.guess.shape)), found


def _check(
    problem: Problem,
    start: Anchor,
    found: _Rounds,
    residuals: Float[Array, "R Q rows"],
    outside: Bool[Array, " K"],
    gains: PerGroup,
) -> _Check:
    """Accept the solutions, from the first on, at which no group `outside` can be near entering.

    Let a residual lie a share s of the way from the start's to the end's, but for a detour d. A
    group's pull is then at most (1 - s) of the start's, s of the end's, and its gain times d.
    """
    last, outside = _last(found.solved), outside & problem.allowed
    finish = Anchor(found.lam[last], residuals[last], problem.pulls(residuals[last]))
    shares = ((start.lam - found.lam) / (start.lam - finish.lam)).at[last].set(1)
    chord = _between(start.residual[None], finish.residual[None], shares[:, None, None])
    detours = jnp.sqrt(jnp.sum((residuals - chord) ** 2, axis=(1, 2)))

    before, after = _margins(problem, start), _margins(problem, finish)
    at_start, at_end = (jnp.min(jnp.where(outside, each, jnp.inf)) for each in (before, after))
    steepest = jnp.max(gains / jnp.sqrt(problem.variances))
    margin = _between(at_start, at_end, shares) - steepest * detours
    needed = found.violation * caution(found.steps, margin.dtype)
    refused = found.solved & ~(margin >= needed)
    accepted = found.solved & (jnp.cumsum(refused) == 0)

    best, stop = _last(accepted), jnp.where(refused.any(), jnp.argmax(refused), last)
    pulls = _between(start.pulls, finish.pulls, shares[best]) + gains * detours[best]
    missing = jnp.sum(outside & (_between(before, after, shares[stop]) < needed[stop]))
    anchor = Anchor(found.lam[best], residuals[best], pulls)
    return _Check(accepted, refused, anchor, after, missing)


def _last(flags: Bool[Array, " R"]) -> Count:
    """The last place that is true; the last of all if none is."""
    return len(flags) - 1 - jnp.argmax(flags[::-1])


def _margins(problem: Problem, anchor: Anchor) -> PerGroup:
    """Each group's distance from entering, in the unit of y."""
    slack = anchor.lam * problem.weights - anchor.pulls
    return jnp.where(problem.allowed, slack / jnp.sqrt(problem.variances), jnp.inf)


def _between(start: Array, finish: Array, share: Any) -> Array:
    """Exact at the finish and where the two are equal, be the start infinite or undefined."""
    return jnp.where((share == 1) | (start == finish), finish, start + share * (finish - start))
