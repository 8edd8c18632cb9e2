"""Accelerated proximal gradient."""

from typing import NamedTuple

import jax.numpy as jnp

from jfgm.solvers.base import Solver, choose
from jfgm.solvers.design import Responses
from jfgm.solvers.penalty import Blocks
from jfgm.solvers.problem import Problem, Scalar


class _State(NamedTuple):
    coef: Blocks
    residual: Responses
    ahead: Blocks  # the extrapolated point
    residual_ahead: Responses
    momentum: Scalar
    curvature: Scalar


class ProximalGradient(Solver):
    """FISTA with gradient restarts, a step for each group's variance, and backtracking.

    The step follows the curvature that the iterates meet, which on a sparse support is far below
    that of the whole design. It needs no factorisation.
    """

    def init(self, problem: Problem, coef: Blocks, correlation: Blocks) -> _State:
        residual, one = problem.residual(coef), jnp.ones_like(problem.lam)
        return _State(coef, residual, coef, residual, one, one)

    def step(self, problem: Problem, state: _State) -> _State:
        metric = problem.variances[None, None]
        step = 1 / (state.curvature * problem.variances)
        descent = problem.design.adjoint(state.residual_ahead) * step[None, None]
        coef = problem.prox(state.ahead + descent, step)
        residual = problem.residual(coef)

        move, advance = coef - state.ahead, coef - state.coef
        length = jnp.sum(metric * move**2)
        rounding = (8 * jnp.finfo(coef.dtype).eps) ** 2 * jnp.sum(problem.y**2)
        bend = jnp.sum((residual - state.residual_ahead) ** 2) - rounding
        overshot = (bend > state.curvature * length) & (length > 0)

        before = jnp.where(jnp.sum(metric * move * advance) < 0, 1, state.momentum)
        momentum = (1 + jnp.sqrt(1 + 4 * before**2)) / 2
        push = (before - 1) / momentum
        accepted = _State(
            coef=coef,
            residual=residual,
            ahead=coef + push * advance,
            residual_ahead=residual + push * (residual - state.residual),
            momentum=momentum,
            curvature=jnp.maximum(0.95 * state.curvature, 1e-3),
        )
        return choose(overshot, state._replace(curvature=1.25 * bend / length), accepted)

    def coef(self, problem: Problem, state: _State) -> Blocks:
        return state.coef
