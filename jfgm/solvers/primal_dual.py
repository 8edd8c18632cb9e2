"""ADMM for a design whose rows are not orthogonal: FPCA-gY's, which differs from node to node."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jfgm.solvers import admm
from jfgm.solvers.base import Solver, reach
from jfgm.solvers.design import Responses
from jfgm.solvers.penalty import Blocks
from jfgm.solvers.problem import Problem, Scalar

_ADMM = admm.ADMM()


class _State(NamedTuple):
    inner: admm.State  # its point is primal + X' dual
    primal: Blocks  # tends to the coefficients
    dual: Responses  # tends to the residual over rho
    anchor: Responses  # the dual when rho was last set
    residual: Responses
    last_lam: Scalar
    last_residual: Responses


class PrimalDual(Solver):
    """The iteration of Chambolle and Pock (2011), with the relaxation and the rho of `ADMM`.

    It needs only that the design's `row_squares` bound X X', so the nodes share one SVD. Where they
    equal X X', a step is ADMM's at the same rho, but takes one more pass over the coefficients.
    """

    check_every = admm.ADMM.check_every

    def init(self, problem: Problem, coef: Blocks, correlation: Blocks) -> _State:
        first, residual = _ADMM.init(problem, coef, correlation), problem.residual(coef)
        primal, dual = first.point - correlation / first.rho, residual / first.rho
        never = jnp.full_like(first.rho, jnp.inf)
        return _State(first, primal, dual, dual, residual, never, residual)

    def step(self, problem: Problem, state: _State) -> _State:
        return self._iterate(problem, state, 1)[0]

    def run(self, problem: Problem, state: _State) -> tuple[_State, Blocks]:
        return self._iterate(problem, state, self.check_every)

    def coef(self, problem: Problem, state: _State) -> Blocks:
        return _ADMM.coef(problem, state.inner)

    def resume(
        self, problem: Problem, state: _State, following: Problem, coef: Blocks, correlation: Blocks
    ) -> _State:
        resumed = _ADMM.resume(problem, state.inner, following, coef, correlation)
        # The residual of the guess `coef`, without a product.
        ahead = reach(state.last_lam, problem.lam, following.lam)
        residual = state.residual + ahead * (state.residual - state.last_residual)
        dual = residual * (admm.share_kept(problem.lam, following.lam) / resumed.rho)
        return _State(resumed, coef, dual, dual, residual, problem.lam, state.residual)

    def adapt(self, problem: Problem, state: _State) -> _State:
        adapted = _ADMM.adapt(problem, state.inner)
        ratio = state.inner.rho / adapted.rho
        primal = state.primal + (state.primal - self.coef(problem, state)) * (ratio - 1)
        dual = state.dual * ratio
        anchor = jnp.where(adapted.age == 0, dual, state.anchor)
        return state._replace(inner=adapted, primal=primal, dual=dual, anchor=anchor)

    @staticmethod
    def _iterate(problem: Problem, state: _State, count: int) -> tuple[_State, Blocks]:
        rho, squares = state.inner.rho, problem.design.row_squares()

        def reflect(point: Blocks, primal: Blocks, dual: Responses) -> tuple:
            return point, 2 * problem.prox(point, 1 / rho) - primal, primal, dual

        def iterate(_: int, now: tuple) -> tuple:
            _, mirrored, primal, dual = now
            dual += admm.RELAXATION * (problem.residual(mirrored) - rho * dual) / (squares + rho)
            primal += admm.RELAXATION * (mirrored - primal) / 2
            return reflect(primal + problem.adjoint(dual), primal, dual)

        start = reflect(state.inner.point, state.primal, state.dual)
        point, mirrored, primal, dual = lax.fori_loop(0, count, iterate, start)
        coef = (primal + mirrored) / 2
        # The dual also travels along the columns that the node drops, where `point` cannot show it.
        travelled = jnp.sqrt(jnp.sum(squares * (dual - state.anchor) ** 2))
        moved = admm.moved(problem, state.inner, point, coef, count, travelled)
        residual = problem.residual(coef)
        return state._replace(inner=moved, primal=primal, dual=dual, residual=residual), coef
