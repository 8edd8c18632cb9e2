"""The one loop: every regression of a batch walks down its own lambdas at its own pace."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jfgm.solvers.admm import ADMM
from jfgm.solvers.base import Solver, choose, reach
from jfgm.solvers.execution.lanes import Members, take_turns
from jfgm.solvers.execution.support import support_doubt
from jfgm.solvers.penalty import Blocks, block_norms, is_euclidean
from jfgm.solvers.problem import Problem, Scalar, for_each
from jfgm.solvers.record import Grid, Record, Status

Count = Int[Array, ""]

STALL_STEPS = 400
# Stop a little inside tol, so that the gap still meets it when recomputed in float64.
SHARE_OF_TOL = 0.95


class Position(NamedTuple):
    """Where each regression stands: its next lambda, the steps spent on it, and a warm start."""

    place: Int[Array, " C"]
    steps: Int[Array, " C"]
    coef: Float[Array, "C Q M K"]


class _Walker(NamedTuple):
    place: Count
    steps: Count
    state: Any
    last_lam: Scalar
    last_coef: Blocks
    last_correlation: Blocks
    least_error: Scalar
    best_steps: Count


def lambda_at(lambdas: Float[Array, " L"], index: Count) -> Scalar:
    return lambdas[jnp.minimum(index, len(lambdas) - 1)]


def walk(
    problems: Problem,
    grid: Grid,
    start: Position,
    record: Record,
    solver: Solver,
    tol: Scalar,
    max_steps: Count,
    lanes: int | None = None,
) -> Record:
    """Solve each problem at its falling lambdas.

    A regression moves on as soon as it has converged, so the batch takes as long as its slowest
    whole path, not the sum of the slowest solve at each lambda.
    """
    length = grid.lambdas.shape[1]

    def begin(problem: Problem, lambdas: Float[Array, " L"], start: Position) -> _Walker:
        problem, coef = problem.at(lambda_at(lambdas, start.place)), start.coef
        correlation = problem.correlation(coef)
        state = solver.init(problem, coef, correlation)
        worst = jnp.full_like(problem.lam, jnp.inf)
        return _Walker(
            start.place, start.steps, state, worst, coef, correlation, worst, start.steps
        )

    def one_round(
        problem: Problem, lambdas: Float[Array, " L"], walker: _Walker
    ) -> tuple[_Walker, tuple]:
        problem = problem.at(lambda_at(lambdas, walker.place))
        state, coef = solver.run(problem, walker.state)
        steps = walker.steps + solver.check_every
        residual = problem.residual(coef)
        correlation = problem.adjoint(residual)
        gap = problem.gap(coef, residual, correlation)
        # Halfway to a stall, what is left is rounding, and the steps no longer tell of flatness.
        idle = 2 * (steps - walker.best_steps) > jnp.maximum(STALL_STEPS, walker.best_steps)
        doubt = support_doubt(problem, coef, correlation, tol, jnp.where(idle, 0, steps))

        # Progress is that of the gap until it is met, and then that of the support.
        error = jnp.where(gap > SHARE_OF_TOL * tol, gap, tol * jnp.minimum(doubt, SHARE_OF_TOL))
        best_steps = jnp.where(error < walker.least_error, steps, walker.best_steps)
        stalled = steps - best_steps > jnp.maximum(STALL_STEPS, best_steps)
        judged = jnp.where(doubt > 0, jnp.inf, gap)
        ended = solver.finished(state, judged, SHARE_OF_TOL * tol) | stalled | (steps >= max_steps)
        ended = computed_once((ended | ~jnp.isfinite(gap)) & (walker.place < length))
        status = _status(solver.finished(state, judged, tol), stalled, gap, tol)

        following = problem.at(lambda_at(lambdas, walker.place + 1))
        ahead = reach(walker.last_lam, problem.lam, following.lam)
        resumed = solver.resume(
            problem,
            state,
            following,
            coef + ahead * (coef - walker.last_coef),
            correlation + ahead * (correlation - walker.last_correlation),
        )
        zero, worst = jnp.zeros_like(steps), jnp.full_like(gap, jnp.inf)
        moved = _Walker(
            walker.place + 1, zero, resumed, problem.lam, coef, correlation, worst, zero
        )
        stayed = walker._replace(
            steps=steps,
            state=solver.adapt(problem, state),
            least_error=jnp.minimum(error, walker.least_error),
            best_steps=best_steps,
        )
        entry = Record(block_norms(coef), coef, gap, steps, status)
        return choose(ended, moved, stayed), (ended, walker.place, entry)

    def advance(members: Members | None, walkers: _Walker, record: Record) -> tuple:
        some = grid.take(members)
        walkers, entries = for_each(one_round, problems.take(members), some.lambdas, walkers)
        return walkers, record.write(some, *entries)

    def remaining(walkers: _Walker) -> Int[Array, " C"]:
        return length - walkers.place

    walkers = for_each(begin, problems, grid.lambdas, start)
    # Other solvers and penalties may loop, or call LAPACK, which can deadlock beside itself.
    halved = type(solver) is ADMM and is_euclidean(problems.penalty)
    return take_turns(advance, remaining, walkers, record, lanes, halved=halved)[1]


def computed_once(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """XLA copies cheap operations into each loop that reads their result, but not a root."""
    return jnp.sqrt(flag.astype(jnp.float32)) > 0


def _status(finished: Bool[Array, ""], stalled: Bool[Array, ""], gap: Scalar, tol: Scalar) -> Count:
    status = jnp.where(gap <= tol, int(Status.UNSETTLED), int(Status.STALLED))
    status = jnp.where(stalled, status, int(Status.STEP_LIMIT))
    status = jnp.where(finished, int(Status.CONVERGED), status)
    return jnp.where(jnp.isfinite(gap), status, int(Status.NON_FINITE)).astype(jnp.int32)
