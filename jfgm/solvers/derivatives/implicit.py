"""Derivatives of the solutions, from their optimality conditions.

A solution is a fixed point of the proximal gradient map, B = F(B, inputs), whichever solver found
it. So dB = (I - J G)^-1 dF, where J is the Jacobian of the proximal map and G that of the gradient
step. J is symmetric and positive semidefinite for any convex penalty, and zero on the inactive
blocks. With a step of one over each group's variance, I - J G has a diagonal near one however small
a block or lambda is, so the choice of step is also a preconditioner. For the group norm,
`block_jacobi` refines it.
"""

import dataclasses
import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jfgm.core.machine.compiling import quick_jit
from jfgm.core.machine.devices import items_that_fit
from jfgm.solvers.derivatives.conjugate_gradient import Batch, conjugate_gradient
from jfgm.solvers.derivatives.preconditioner import block_jacobi
from jfgm.solvers.derivatives.tiles import Coefficients, Solutions, in_tiles
from jfgm.solvers.execution.plan import Plan
from jfgm.solvers.execution.solve import solve_regressions
from jfgm.solvers.penalty import block_norms, flattened, is_euclidean
from jfgm.solvers.problem import Problem, for_each
from jfgm.solvers.record import Record
from jfgm.solvers.regressions import Regressions

# Of a column, over its group's mean. One that holds only rounding errors must not be blown up.
LEAST_VARIANCE = 0.01


@quick_jit
def solve_differentiably(regressions: Regressions, plan: Plan) -> Record:
    """`solve_regressions`, with derivatives of the coefficients and their norms."""
    record = _solve(regressions, plan)
    return dataclasses.replace(record, gap=lax.stop_gradient(record.gap))


@eqx.filter_custom_jvp
def _solve(regressions: Regressions, plan: Plan) -> Record:
    return solve_regressions(regressions, plan)


@_solve.def_jvp
def _solve_jvp(
    primals: tuple[Regressions, Plan], tangents: tuple[Any, Any]
) -> tuple[Record, Record]:
    regressions, plan = primals
    _check_memory(regressions, plan)
    record = _solve(regressions, dataclasses.replace(plan, keep_coef=True))
    assert record.coef is not None
    # Before version 0.10, JAX can transpose a loop over tangents only if it made that loop itself.
    _, (norms, coef) = eqx.filter_jvp(
        functools.partial(_tied, coef=record.coef, plan=plan), (regressions,), (tangents[0],)
    )
    if not plan.keep_coef:
        record = dataclasses.replace(record, coef=None)
    unchanged = jax.tree.map(lambda _: None, record)
    return record, dataclasses.replace(unchanged, norms=norms, coef=coef)


def _check_memory(regressions: Regressions, plan: Plan) -> None:
    responses, length = regressions.lambdas.shape
    entries = responses * length * math.prod(regressions.block_shape)
    items_that_fit(
        f"Differentiating {responses} regressions at {length} lambdas",
        fixed=0,
        each=3 * entries * regressions.x.dtype.itemsize,
        memory_gb=plan.memory_gb,
    )


def _tied(regressions: Regressions, coef: Coefficients, plan: Plan) -> Solutions:
    """The norms and, if they are kept, the coefficients, as functions of their regressions."""

    def tie(problems: Problem, known: Batch) -> Solutions:
        solution = tied_solution(problems, known, plan)
        return block_norms(solution), solution if plan.keep_coef else None

    return in_tiles(tie, regressions.in_unit_scale(), coef, plan)


@eqx.filter_custom_jvp
def tied_solution(problems: Problem, coef: Batch, plan: Plan) -> Batch:
    """`coef`, which solves the `problems`, with the derivative of their solution."""
    return coef


@tied_solution.def_jvp
def _tied_solution_jvp(
    primals: tuple[Problem, Batch, Plan], tangents: tuple[Any, Any, Any]
) -> tuple[Batch, Batch]:
    problems, coef, plan = primals
    return coef, solution_tangent(problems, tangents[0], coef, plan)


def solution_tangent(problems: Problem, tangent: Problem, coef: Batch, plan: Plan) -> Batch:
    """(I - J G)^-1 dF for a batch of problems at one lambda each."""
    shape, flat = coef.shape, functools.partial(flattened, problems.penalty)
    coef = flat(coef)
    # The solver's own support decides, so a block that it left at zero has derivative zero.
    problems = dataclasses.replace(problems, allowed=block_norms(coef) != 0)
    active = problems.allowed[:, None, None]
    columns = problems.design.columns
    variances = lax.stop_gradient(jnp.sum(columns**2, axis=2).mean(axis=0))
    step = 1 / jnp.where(variances == 0, 1, variances)
    # Coefficients are measured in units of the step's root, which makes G symmetric.
    unit = jnp.sqrt(step)[None, None, None]
    design = dataclasses.replace(problems.design, columns=columns * jnp.sqrt(step)[None, :, None])

    def prox(problems: Problem, blocks: Batch) -> Batch:
        return for_each(lambda problem, blocks: problem.prox(blocks, step), problems, blocks)

    def proximal_gradient(problems: Problem) -> tuple[Batch, Batch]:
        correlation = flat(for_each(Problem.correlation, problems, coef.reshape(shape)))
        descended = coef + step[None, None, None] * correlation
        return descended, prox(problems, descended)

    (descended, _), (_, pushed) = eqx.filter_jvp(proximal_gradient, (problems,), (tangent,))
    if pushed is None:  # only a setting, such as the tolerance, is being varied
        return jnp.zeros(shape, coef.dtype)
    _, prox_jacobian = jax.linearize(lambda blocks: prox(problems, blocks), descended)
    normal = design.normal_map(shape)

    def step_jacobian(blocks: Batch, diagonal: Array | int = 1) -> Batch:
        """G, or `diagonal` - X'X, for blocks that are zero where inactive."""
        return jnp.where(active, diagonal * blocks - flat(normal(blocks.reshape(shape))), 0)

    # A gap of tol leaves an error of the order of its root in the solution itself.
    rtol = jnp.clip(2 * jnp.sqrt(lax.stop_gradient(plan.tol)), 10 * jnp.finfo(coef.dtype).eps, 0.1)

    def solve_on_active(target: Batch) -> Batch:
        """(I - G J)^-1 target."""
        if not is_euclidean(problems.penalty):
            return conjugate_gradient(prox_jacobian, step_jacobian, target, rtol, plan.max_steps)
        diagonal = jnp.broadcast_to(design.column_squares(), shape[1:])
        diagonal = flat(jnp.maximum(diagonal, LEAST_VARIANCE)[None])
        metric = block_jacobi(problems, descended, step, diagonal)
        coupling = functools.partial(step_jacobian, diagonal=diagonal)
        found = conjugate_gradient(metric, coupling, target, rtol, plan.max_steps)
        return found + (1 - diagonal) * metric(found)

    solved = lax.custom_linear_solve(
        lambda blocks: blocks - prox_jacobian(step_jacobian(active * blocks)),
        pushed / unit,
        solve=lambda _, side: side + prox_jacobian(solve_on_active(step_jacobian(active * side))),
        transpose_solve=lambda _, side: solve_on_active(active * side) + ~active * side,
    )
    return (unit * solved).reshape(shape)
