"""The second test for stopping: whether the support has settled.

A small gap does not say so, since the objective hardly changes when weight moves between groups
that are alike. So the violation of the optimality conditions is set against each group's margin: an
absent group's distance from entering, or a present one's size times the curvature that holds it.
Margins and violations are in the unit of y, as correlations over the group's spread.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, DTypeLike, Float, Int

from jfgm.solvers.penalty import Blocks, block_norms, block_sums
from jfgm.solvers.problem import Problem, Scalar

# A block within this many times tol of zero, in units of the response, is a tie.
TIE = 3
# A solve that is slow has flat directions, in which a violation hides a larger error. So margins
# are divided by the steps taken, in units of the first, up to the second.
STEPS_TRUSTED, MOST_CAUTION = 4, 100


def support_doubt(
    problem: Problem, coef: Blocks, correlation: Blocks, tol: Scalar, steps: Int[Array, ""]
) -> Scalar:
    """Zero if the support has settled, and until then the violation over the length of y."""
    if problem.distinctness is None:
        return jnp.zeros_like(problem.lam)
    violation, bound = violation_and_bound(problem, coef, correlation, tol, steps)
    return jnp.where(violation > bound, violation / _length_of_y(problem), 0)


def violation_and_bound(
    problem: Problem, coef: Blocks, correlation: Blocks, tol: Scalar, steps: Int[Array, ""]
) -> tuple[Scalar, Scalar]:
    """The largest violation, and the largest that would leave the support settled."""
    assert problem.distinctness is not None
    correlation, eps = correlation - problem.ridge * coef, jnp.finfo(coef.dtype).eps
    tol, spreads = jnp.maximum(tol, 100 * eps), jnp.sqrt(problem.variances)
    length = _length_of_y(problem)

    # Rounding moves the demands of like groups together, which is as if lambda had moved.
    pulls = problem.penalty.dual_norm(correlation)
    worst = jnp.max(jnp.where(problem.lam * problem.weights == 0, 0, problem.demand_of(pulls)))
    lam = lax.clamp(problem.lam * (1 - tol), worst, problem.lam * (1 + tol))
    price, value = lam * problem.weights, problem.penalty.value(coef)
    slack = price - pulls
    present = value != 0
    shortfall = price - block_sums(coef * correlation) / jnp.where(present, value, 1)
    errors = jnp.maximum(-slack, jnp.where(present, shortfall, 0)) / spreads
    violation = jnp.max(jnp.where(problem.allowed, errors, 0))

    curvature = problem.distinctness + problem.ridge / problem.variances
    sizes = block_norms(coef) * spreads
    margin = jnp.where(present, sizes * curvature, slack / spreads)
    tie = jnp.minimum(TIE * tol * curvature * length, jnp.sqrt(tol) * price / spreads)
    trusted = jnp.maximum(margin, tie) / caution(steps, coef.dtype)
    # A residual is rounded in proportion to the terms it sums, which together can far exceed y.
    rounding = 8 * eps * jnp.maximum(length, jnp.sum(sizes))
    bound = jnp.maximum(trusted, jnp.minimum(tie, rounding))
    return violation, jnp.min(jnp.where(problem.allowed & (price > 0), bound, jnp.inf))


def caution(steps: Int[Array, "*R"], dtype: DTypeLike) -> Float[Array, "*R"]:
    return jnp.clip(steps.astype(dtype) / STEPS_TRUSTED, 1, MOST_CAUTION)


def _length_of_y(problem: Problem) -> Scalar:
    return jnp.sqrt(jnp.sum(problem.y**2) + problem.unreachable)
