"""Accelerated proximal gradient."""

from typing import NamedTuple

import jax.numpy as jnp

from jfgm.solvers.base import Solver, choose
from jfgm.solvers.penalty import Blocks, block_sums
from jfgm.solvers.problem import Problem, Scalar


class _State(NamedTuple):
    coef: Blocks
    correlation: Blocks
    ahead: Blocks  # the extrapolated point
    correlation_ahead: Blocks
    momentum: Scalar
    curvature: Scalar

    def restarted(self, coef: Blocks, correlation: Blocks) -> "_State":
        one = jnp.ones_like(self.momentum)
        return _State(coef, correlation, coef, correlation, one, self.curvature)


class ProximalGradient(Solver):
    """FISTA with gradient restarts, a step for each group's variance, and backtracking.

    The step follows the curvature that the iterates meet, which on a sparse support is far below
    that of the whole design. It needs no factorisation.
    """

    def init(self, problem: Problem, coef: Blocks, correlation: Blocks) -> _State:
        correlation, one = problem.correlation(coef), jnp.ones_like(problem.lam)
        return _State(coef, correlation, coef, correlation, one, one)

    def step(self, problem: Problem, state: _State) -> _State:
        step = 1 / (state.curvature * problem.variances)
        coef = problem.prox(state.ahead + state.correlation_ahead * step[None, None], step)
        correlation = problem.correlation(coef)

        move, advance = coef - state.ahead, coef - state.coef
        length = jnp.sum(problem.variances * block_sums(move**2))
        rounding = 8 * jnp.finfo(coef.dtype).eps * jnp.sqrt(jnp.sum(problem.y**2) * length)
        bend = jnp.sum(block_sums(move * (state.correlation_ahead - correlation))) - rounding
        overshot = (bend > state.curvature * length) & (length > 0)

        turned = jnp.sum(problem.variances * block_sums(move * advance)) < 0
        before = jnp.where(turned, 1, state.momentum)
        momentum = (1 + jnp.sqrt(1 + 4 * before**2)) / 2
        push = (before - 1) / momentum
        accepted = _State(
            coef=coef,
            correlation=correlation,
            ahead=coef + push * advance,
            correlation_ahead=correlation + push * (correlation - state.correlation),
            momentum=momentum,
            curvature=jnp.maximum(0.95 * state.curvature, 1e-3),
        )
        return choose(overshot, state._replace(curvature=1.25 * bend / length), accepted)

    def coef(self, problem: Problem, state: _State) -> Blocks:
        return state.coef
