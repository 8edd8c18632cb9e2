"""Derivatives of the solutions, from their optimality conditions.

A solution is a fixed point of the proximal gradient map, B = F(B, inputs), whichever solver found
it. So dB = (I - J G)^-1 dF, where J is the Jacobian of the proximal map and G that of the gradient
step. J is symmetric and positive semidefinite for any convex penalty, and zero on the inactive
blocks. With a step of one over each group's variance, I - J G has a diagonal near one however small
a block or lambda is, so the choice of step is also the preconditioner.
"""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jfgm.execution import items_that_fit, map_in_chunks
from jfgm.solvers.conjugate_gradient import Batch, conjugate_gradient
from jfgm.solvers.penalty import Blocks, block_norms
from jfgm.solvers.plan import Plan
from jfgm.solvers.problem import Problem, for_each
from jfgm.solvers.record import Record
from jfgm.solvers.regressions import Regressions
from jfgm.solvers.solve import solve_regressions

_Changes = tuple[Float[Array, "C L K"], Float[Array, "C L Q M K"] | None]


@eqx.filter_jit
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
    _, (norms, coef) = eqx.filter_jvp(
        lambda moved: _first_order(regressions, moved, record.coef, plan),
        (regressions,),
        (tangents[0],),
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


def _first_order(
    base: Regressions, moved: Regressions, coef: Float[Array, "J L Q M K"], plan: Plan
) -> _Changes:
    """A function of `moved` that has, at `base`, the derivative of the norms and coefficients."""
    base, moved = base.in_unit_scale(), moved.in_unit_scale()
    everyone = jnp.arange(len(coef))

    def chunk(members: Int[Array, " C"]) -> _Changes:
        return _along_lambdas(base.take(members), moved.take(members), coef[members], plan)

    def alone(member: Int[Array, ""]) -> _Changes:
        changes = _along_lambdas(base.alone(member), moved.alone(member), coef[member, None], plan)
        return jax.tree.map(lambda leaf: leaf[0], changes)

    if base.rotations is not None:
        return map_in_chunks(jax.vmap(alone), everyone, plan.responses_at_once)
    if plan.responses_at_once >= len(coef):
        return _along_lambdas(base, moved, coef, plan)
    return map_in_chunks(chunk, everyone, plan.responses_at_once)


def _along_lambdas(
    base: Regressions, moved: Regressions, coef: Float[Array, "C L Q M K"], plan: Plan
) -> _Changes:
    problems, moved_problems = base.problems(orthogonal=False), moved.problems(orthogonal=False)

    # Reverse mode then keeps the coefficients alone, not each lambda's intermediate arrays.
    @jax.checkpoint
    def at_lambda(index: Int[Array, ""]) -> tuple[Array, Array | None]:
        solution = coef[:, index]
        change = _newton_step(
            problems.at(base.lambdas[:, index]),
            moved_problems.at(moved.lambdas[:, index]),
            solution,
            plan,
        )
        norms = jax.jvp(block_norms, (solution,), (change,))[1]
        return norms, change if plan.keep_coef else None

    changes = lax.map(at_lambda, jnp.arange(coef.shape[1]), batch_size=plan.lambdas_at_once)
    return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), changes)


def _newton_step(base: Problem, moved: Problem, coef: Batch, plan: Plan) -> Batch:
    """(I - J G)^-1 F(coef, moved), with J and G taken at `base`."""
    step = lax.stop_gradient(1 / base.variances)
    # Coefficients are measured in units of the step's root, which makes G symmetric.
    unit = jnp.sqrt(step)[None, None, None]
    # The solver's own support decides, so a block that it left at zero has derivative zero.
    active = (block_norms(coef) != 0)[:, None, None]

    def descend(problems: Problem) -> Batch:
        return coef + step[None, None, None] * for_each(Problem.correlation, problems, coef)

    def prox(problems: Problem, blocks: Batch) -> Batch:
        return for_each(lambda problem, blocks: problem.prox(blocks, step), problems, blocks)

    def gram(problem: Problem, blocks: Blocks) -> Blocks:
        return problem.design.adjoint(problem.design.apply(blocks))

    _, prox_jacobian = jax.linearize(lambda blocks: prox(base, blocks), descend(base))

    def step_jacobian(blocks: Batch) -> Batch:
        blocks = jnp.where(active, blocks, 0)
        return jnp.where(active, blocks - unit * for_each(gram, base, unit * blocks), 0)

    # A gap of tol leaves an error of the order of its root in the solution itself.
    rtol = jnp.maximum(jnp.sqrt(lax.stop_gradient(plan.tol)), 10 * jnp.finfo(coef.dtype).eps)

    def solve_transposed(_: Any, target: Batch) -> Batch:
        within = jnp.where(active, target, 0)
        solution = conjugate_gradient(prox_jacobian, step_jacobian, within, rtol, plan.max_steps)
        return jnp.where(active, solution, target)

    def solve(_: Any, target: Batch) -> Batch:
        return target + prox_jacobian(solve_transposed(_, step_jacobian(target)))

    return unit * lax.custom_linear_solve(
        lambda blocks: blocks - prox_jacobian(step_jacobian(blocks)),
        jnp.where(active, prox(moved, descend(moved)), 0) / unit,
        solve,
        solve_transposed,
    )
