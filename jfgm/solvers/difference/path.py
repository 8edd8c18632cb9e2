"""The direct estimate of the difference of two precision matrices, at every lambda."""

import dataclasses
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jfgm.core.arrays import as_nonnegative, as_real, check_limits, is_traced
from jfgm.core.errors import InputError
from jfgm.core.machine.compiling import quick_jit
from jfgm.core.machine.devices import require_device_memory
from jfgm.projection.scores import Scores
from jfgm.solvers.arguments import check_penalty
from jfgm.solvers.derivatives.implicit import tied_solution
from jfgm.solvers.difference.problem import DifferenceProblem, difference_problem
from jfgm.solvers.execution.driver import Position, walk
from jfgm.solvers.execution.plan import ARRAYS_A_SOLVE, MAX_STEPS, RESULT_COPIES, Plan
from jfgm.solvers.path import Rule, ScoresLike, symmetrize
from jfgm.solvers.penalty import GroupNorm, Penalty, block_norms
from jfgm.solvers.proximal_gradient import ProximalGradient
from jfgm.solvers.record import Grid, Record, Status, warn_of_failures


class DifferencePath(eqx.Module):
    """Estimates of the first group's precision less the second's, at L lambdas.

    Attributes:
        lambdas: (L,), the penalties, in the order given.
        norms: (L, p, p). ``[l, j, k]`` is the Frobenius norm of block (j, k). It is not symmetric.
        gap: (L,), the largest violation of the optimality conditions, over lambda.
        steps: (L,), the iterations spent on each solve.
        status: (L,), why each solve ended, as a `jfgm.solvers.Status`. Where it is `UNBOUNDED`
            there is no estimate, and `norms` holds only the last iterate.
        coef: (L, p, p, M, M) with `keep_coef`. ``[l, j, k]`` is the block of node j's rows and node
            k's columns.
    """

    lambdas: Float[Array, " L"]
    norms: Float[Array, "L p p"]
    gap: Float[Array, " L"]
    steps: Int[Array, " L"]
    status: Int[Array, " L"]
    coef: Float[Array, "L p p M M"] | None = None

    @property
    def converged(self) -> Bool[Array, " L"]:
        """(L,), whether each solve met `tol`."""
        return self.status == int(Status.CONVERGED)

    def adjacency(self, rule: Rule = "or") -> Bool[Array, "L p p"]:
        """The pairs that differ at each lambda.

        Args:
            rule: "or" takes a pair if either of its two blocks is non-zero, and "and" if both are.

        Returns:
            (L, p, p), boolean and symmetric, with a false diagonal.
        """
        return symmetrize(self.norms > 0, rule) & ~jnp.eye(self.norms.shape[1], dtype=bool)[None]


class _Limits(NamedTuple):
    """What the derivative reads of a plan. Its `tol` is the square of the solution's error."""

    tol: Array
    max_steps: Array


class _Inputs(NamedTuple):
    first: Float[Array, "n1 p M"]
    second: Float[Array, "n2 p M"]
    lambdas: Float[Array, " L"]
    weights: Float[Array, "p p"]
    penalty: Penalty

    def problem(self, *, reduced: bool) -> tuple[DifferenceProblem, Float[Array, " L"], Array]:
        """The problem and its lambdas in units where the scores are near 1, and that variance."""
        first, second = _centred(self.first), _centred(self.second)
        largest = jnp.maximum(jnp.max(jnp.abs(first)), jnp.max(jnp.abs(second)))
        unit = lax.stop_gradient(jnp.where(largest == 0, 1, largest))
        scaled = first / unit, second / unit
        problem = difference_problem(*scaled, self.weights, self.penalty, reduced=reduced)
        return problem, self.lambdas / unit / unit, unit**2


def _centred(scores: Float[Array, "n p M"]) -> Float[Array, "n p M"]:
    shifted = scores - scores[:1]  # a constant then becomes exactly zero
    return shifted - shifted.mean(axis=0, keepdims=True)


def difference_path(
    first: ScoresLike,
    second: ScoresLike,
    lambdas: Float[ArrayLike, " L"],
    tol: float = 1e-3,
    *,
    penalty: Penalty | None = None,
    weights: Float[ArrayLike, "p p"] | None = None,
    max_steps: int = MAX_STEPS,
    keep_coef: bool = False,
) -> DifferencePath:
    """Estimate the difference D of two groups' precisions directly, at each lambda. It minimises::

        tr(S1 D S2 D') / 2 - tr(D (S2 - S1)) + lambda * sum_jk weights_jk |D_jk|

    S1 and S2 are the groups' covariances, and D estimates the first precision less the second. Only
    D needs to be sparse (FuDGE; Zhao, Wang and Kolar 2022). It is zero from the largest block norm
    of S2 - S1 up. Unless each group has over p M subjects, the objective has no minimum at small
    lambdas: those solves have the status `UNBOUNDED`.

    A solve that fails gives a `ConvergenceWarning`; under `jit` or `vmap`, read `converged`.

    Args:
        first: (n1, p, M), one group's scores. They are centred, but not scaled.
        second: (n2, p, M), the other's, on the same basis.
        lambdas: (L,), the penalties, in any order.
        tol: The bound on each block's violation of optimality, over lambda.
        penalty: A norm in place of the blocks' Frobenius norm.
        weights: (p, p). ``[j, k]`` multiplies lambda for block (j, k).
        max_steps: The most iterations at one lambda.
        keep_coef: Keep D, which takes M^2 times the memory of the norms.

    Returns:
        A `DifferencePath`: `norms` (L, p, p); `lambdas`, `gap`, `steps`, `status` and `converged`,
        each (L,); and with `keep_coef`, `coef` (L, p, p, M, M). Its ``adjacency(rule)`` gives the
        (L, p, p) graphs of the pairs that differ.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> first, second = np.random.RandomState(0).normal(size=(2, 400, 4, 2))
        >>> second[:, 1] += second[:, 0]
        >>> path = jfgm.difference_path(first, second, [3.0, 0.6])
        >>> [np.argwhere(np.triu(graph)).tolist() for graph in path.adjacency()]
        [[], [[0, 1]]]
    """
    check_limits(tol, max_steps)
    one, other = _on_one_basis(first, second)
    (_, nodes, width), dtype = one.shape, jnp.result_type(one, other)
    grid = as_nonnegative("lambdas", lambdas, dtype)
    if grid.ndim != 1 or grid.size == 0:
        raise InputError(f"lambdas must have shape (L,), got {grid.shape}")
    kept = RESULT_COPIES * len(grid) * (1 + keep_coef * width**2)
    require_device_memory(
        dtype.itemsize * nodes**2 * (ARRAYS_A_SOLVE * width**2 + kept),
        f"A difference path of {len(grid)} lambdas on {nodes} nodes",
        "Use fewer lambdas, nodes or components.",
    )
    weights = np.ones((nodes, nodes)) if weights is None else weights
    inputs = _Inputs(
        one.astype(dtype),
        other.astype(dtype),
        grid,
        as_nonnegative("weights", weights, dtype, (nodes, nodes)),
        GroupNorm() if penalty is None else penalty,
    )
    check_penalty(inputs.penalty, (width, width, nodes**2), dtype)
    path = _path(inputs, jnp.asarray(tol, dtype), jnp.asarray(max_steps, jnp.int32), keep_coef)
    warn_of_failures(path.status, path.gap)
    return path


def _on_one_basis(first: ScoresLike, second: ScoresLike) -> tuple[Array, Array]:
    one, other = (
        as_real(name, each.values if isinstance(each, Scores) else each, "n, p, M")
        for name, each in (("first", first), ("second", second))
    )
    if one.shape[1:] != other.shape[1:]:
        raise InputError(
            "The groups must have the same nodes and components, but their scores have shapes "
            f"{one.shape} and {other.shape}."
        )
    if isinstance(first, Scores) and isinstance(second, Scores):
        bases = first.basis, second.basis
        known = bases[0].shape == bases[1].shape and not any(map(is_traced, bases))
        if known and not np.allclose(*bases, atol=1e-3):
            raise InputError(
                "The groups' scores are on different bases, so their precisions cannot be "
                "compared. Project all subjects together and split `scores.values`, or use a "
                "fixed basis such as Fourier."
            )
    return one, other


@quick_jit
def _path(inputs: _Inputs, tol: Array, max_steps: Array, keep_coef: bool) -> DifferencePath:
    record = _solve(inputs, tol, max_steps, keep_coef)
    nodes, gap = len(inputs.weights), lax.stop_gradient(record.gap)
    status = jnp.where(jnp.isposinf(gap), int(Status.UNBOUNDED), record.status)
    coef = record.coef
    if coef is not None:
        coef = jnp.moveaxis(coef, 3, 1).reshape(-1, nodes, nodes, *coef.shape[1:3])
    norms = record.norms.reshape(-1, nodes, nodes)
    return DifferencePath(inputs.lambdas, norms, gap, record.steps, status, coef)


@eqx.filter_custom_jvp
def _solve(inputs: _Inputs, tol: Array, max_steps: Array, keep_coef: bool) -> Record:
    """The record of the one problem, without its batch axis."""
    problem, lambdas, variance = inputs.problem(reduced=True)
    width, grid = inputs.first.shape[2], Grid.falling(lambdas[None])
    zeros = jnp.zeros((1, width, width, inputs.weights.size), lambdas.dtype)
    start = Position(jnp.zeros(1, jnp.int32), jnp.zeros(1, jnp.int32), zeros)
    record = Record.of_zeros(grid.lambdas, zeros.shape[1:], keep_coef)
    record = walk(problem, grid, start, record, ProximalGradient(), tol, max_steps)
    record = jax.tree.map(lambda leaf: leaf[:, 0], record)
    coef = None if record.coef is None else record.coef / variance
    return dataclasses.replace(record, norms=record.norms / variance, coef=coef)


@_solve.def_jvp
def _solve_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Record, Record]:
    inputs, tol, max_steps, keep_coef = primals
    record = _solve(inputs, tol, max_steps, True)
    solutions, limits = record.coef, cast(Plan, _Limits(tol**2, max_steps))
    assert solutions is not None

    def tied(inputs: _Inputs) -> tuple[Array, Array | None]:
        problem, lambdas, variance = inputs.problem(reduced=False)

        @jax.checkpoint
        def at_lambda(index: Int[Array, ""]) -> tuple[Array, Array | None]:
            scaled = solutions[index, None] * variance
            solution = tied_solution(problem.at(lambdas[index, None]), scaled, limits)[0] / variance
            return block_norms(solution), solution if keep_coef else None

        return lax.map(at_lambda, jnp.arange(len(lambdas)))

    _, (norms, coef) = eqx.filter_jvp(tied, (inputs,), (tangents[0],))
    result = record if keep_coef else dataclasses.replace(record, coef=None)
    unchanged = jax.tree.map(lambda _: None, result)
    return result, dataclasses.replace(unchanged, norms=norms, coef=coef)
