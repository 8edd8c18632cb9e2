"""ADMM: tuned for paths, and as section 3 of the paper gives it."""

import math
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jfgm.solvers.base import Solver
from jfgm.solvers.penalty import Blocks, block_sums
from jfgm.solvers.problem import Problem, Scalar

RELAXATION = 1.7
FIRST_PATIENCE = 16


def _fit_step(problem: Problem, centre: Blocks, rho: Scalar) -> Blocks:
    """The minimiser of the data term plus rho |B - centre|^2 / 2, less `centre` (Woodbury)."""
    design = problem.design
    return design.adjoint(problem.residual(centre) / (design.row_squares() + rho))


def _length(blocks: Blocks) -> Scalar:
    return jnp.sqrt(jnp.sum(block_sums(blocks * blocks)))


class State(NamedTuple):
    point: Blocks  # coefficients plus scaled dual; the proximal map parts them again
    anchor: Blocks  # the point when rho was last set
    rho: Scalar
    balanced_rho: Scalar  # kept, since XLA would compute it for `resume` and `adapt` apart
    age: Int[Array, ""]
    patience: Int[Array, ""]


class ADMM(Solver):
    """Over-relaxed ADMM whose rho follows the path; the default.

    It is written in Douglas-Rachford form, which iterates on one array in place of three. Rho is
    moved so that the coefficients and the scaled dual travel equally far: at each new lambda, and
    at growing intervals within a slow solve.
    """

    check_every: ClassVar[int] = 4

    def init(self, problem: Problem, coef: Blocks, correlation: Blocks) -> State:
        demand = problem.demand_of(problem.pulls(problem.y))
        first = jnp.argmax(demand)
        depth = jnp.where(demand[first] > problem.lam, problem.lam / demand[first], 1)
        # How fast the correlations move with a warm start. It grows with the number of groups.
        fitted = problem.y - problem.residual(coef)
        curvature = jnp.sqrt(jnp.sum(problem.design.row_squares() * fitted**2)) / _length(coef)
        curvature = jnp.where(curvature > 0, curvature, problem.variances[first])
        rho = 2 * curvature * jnp.maximum(depth, 1e-3)
        if problem.distinctness is not None:
            # The best rho lies between the curvatures along a group and across to its like.
            rho *= jnp.minimum(1, 4 * jnp.sqrt(problem.distinctness[first]))
        feasible = correlation - problem.prox(correlation, jnp.ones_like(rho))
        return self._start(coef + feasible / rho, rho)

    def step(self, problem: Problem, state: State) -> State:
        return self._iterate(problem, state, 1)[0]

    def run(self, problem: Problem, state: State) -> tuple[State, Blocks]:
        return self._iterate(problem, state, self.check_every)

    def coef(self, problem: Problem, state: State) -> Blocks:
        return problem.prox(state.point, 1 / state.rho)

    def resume(
        self, problem: Problem, state: State, following: Problem, coef: Blocks, correlation: Blocks
    ) -> State:
        fall = jnp.where(following.lam < problem.lam, following.lam / problem.lam, 1)
        rho = state.balanced_rho * jnp.maximum(fall, 1e-2)
        return self._start(coef + correlation * (share_kept(problem.lam, following.lam) / rho), rho)

    def adapt(self, problem: Problem, state: State) -> State:
        due = state.age >= state.patience
        rho = jnp.where(due, state.balanced_rho, state.rho)
        coef = self.coef(problem, state)
        point = state.point + (state.point - coef) * (state.rho / rho - 1)
        return State(
            point=point,
            anchor=jnp.where(due, point, state.anchor),
            rho=rho,
            balanced_rho=state.balanced_rho,
            age=jnp.where(due, 0, state.age),
            patience=jnp.where(due, state.patience + state.patience // 4, state.patience),
        )

    @staticmethod
    def _iterate(problem: Problem, state: State, count: int) -> tuple[State, Blocks]:
        point, one = state.point, jnp.where(state.rho > 0, 1, state.rho)

        def reflect(point: Blocks) -> Blocks:
            # Without the division, XLA fuses this into the reshape before the product, where it
            # runs five times as slowly.
            return (2 * problem.prox(point, 1 / state.rho) - point) / one

        # Unrolled, since XLA would run the loops of a batch's two halves one after the other.
        for _ in range(count):
            mirrored = reflect(point)
            point += RELAXATION * ((mirrored - point) / 2 + _fit_step(problem, mirrored, state.rho))
        # Absent blocks cancel exactly only if the point is computed once. The division ensures that
        # on JAX 0.7, whose CPU compiler drops a barrier too soon.
        point = lax.optimization_barrier(point / one)
        coef = (point + reflect(point)) / 2
        return moved(problem, state, point, coef, count), coef

    @staticmethod
    def _start(point: Blocks, rho: Scalar) -> State:
        return State(point, point, rho, rho, jnp.int32(0), jnp.int32(FIRST_PATIENCE))


def share_kept(lam: Scalar, following: Scalar) -> Scalar:
    """Of the old correlations. After a long fall they are far from feasible, and would mislead."""
    return jnp.where(following < 0.4 * lam, following / lam, 1)


def moved(
    problem: Problem, state: State, point: Blocks, coef: Blocks, steps: int, least: Scalar | int = 0
) -> State:
    """The state at a new `point`, with the rho that would balance the way from its anchor.

    The scaled dual is known to have travelled at `least` so far.
    """
    primal = coef - problem.prox(state.anchor, 1 / state.rho)
    dual = point - state.anchor - primal
    ratio = jnp.nan_to_num(jnp.maximum(_length(dual), least) / _length(primal), nan=1.0)
    rho = state.rho * jnp.clip(ratio**0.4, 0.5, 2)
    floor = jnp.min(problem.variances) * jnp.finfo(rho.dtype).eps ** 0.75
    balanced = jnp.clip(rho, floor, 10 * problem.lipschitz + floor)
    return state._replace(point=point, balanced_rho=balanced, age=state.age + steps)


class _PaperState(NamedTuple):
    sparse: Blocks  # P
    dense: Blocks  # Q
    dual: Blocks  # U
    rho: Scalar
    settled: Bool[Array, ""]
    age: Int[Array, ""]


class PaperADMM(Solver):
    """The paper's Algorithm 3: rho starts at 1, and doubles or halves to balance the residuals.

    Rho is in units of the design's mean square, and stays fixed after 100 steps.

    Attributes:
        residual_tol: Stop on the primal and dual residuals instead of the duality gap, with this as
            both the absolute and the relative tolerance. The paper's is 1e-4.
    """

    residual_tol: float | None = eqx.field(static=True, default=None)
    check_every: ClassVar[int] = 1

    def init(self, problem: Problem, coef: Blocks, correlation: Blocks) -> _PaperState:
        rho = jnp.ones_like(problem.lam)
        dual = problem.prox(correlation, rho) - correlation
        return _PaperState(coef, coef, dual, rho, jnp.bool_(False), jnp.int32(0))

    def step(self, problem: Problem, state: _PaperState) -> _PaperState:
        sparse = problem.prox(state.dense - state.dual, 1 / state.rho)
        centre = sparse + state.dual
        dense = centre + _fit_step(problem, centre, state.rho)
        dual = centre - dense
        primal_residual = _length(sparse - dense)
        dual_residual = state.rho * _length(dense - state.dense)

        tol = self.residual_tol or 0.0
        floor = jnp.sqrt(jnp.sum(problem.allowed, dtype=dual.dtype) * math.prod(dual.shape[:2]))
        settled = primal_residual <= tol * (floor + jnp.maximum(_length(sparse), _length(dense)))
        settled &= dual_residual <= tol * (floor + state.rho * _length(dual))

        factor = jnp.where(primal_residual > 10 * dual_residual, 2, 1)
        factor = jnp.where(dual_residual > 10 * primal_residual, 0.5, factor)
        # Convergence is proved only for a rho that stops changing.
        rho = jnp.where(state.age < 100, jnp.clip(state.rho * factor, 1e-6, 1e6), state.rho)
        return _PaperState(sparse, dense, dual * (state.rho / rho), rho, settled, state.age + 1)

    def coef(self, problem: Problem, state: _PaperState) -> Blocks:
        return state.sparse

    def finished(self, state: _PaperState, gap: Scalar, tol: Scalar) -> Bool[Array, ""]:
        return gap <= tol if self.residual_tol is None else state.settled
