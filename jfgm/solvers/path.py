"""Every node's group lasso on the others, at every lambda."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, TypeVar, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from jfgm.core.arrays import as_nonnegative, as_real, check_limits, is_traced, namespace
from jfgm.core.checks import RULES, check_choice, check_density
from jfgm.core.errors import InputError
from jfgm.core.machine.compiling import quick_jit
from jfgm.core.machine.devices import Devices, items_that_fit, map_in_chunks
from jfgm.core.pairs import edges_at
from jfgm.projection.scores import Scores
from jfgm.solvers.arguments import check_penalty, split_weights
from jfgm.solvers.base import Solver
from jfgm.solvers.derivatives.implicit import solve_differentiably
from jfgm.solvers.execution.calls import count_calls, solve_in_calls
from jfgm.solvers.execution.plan import MAX_STEPS, RESULT_COPIES, Plan, Schedule, make_plan
from jfgm.solvers.penalty import GroupNorm, Penalty
from jfgm.solvers.record import Record, Status, warn_of_failures
from jfgm.solvers.regressions import Regressions, largest_demand

ScoresLike = Scores | Float[ArrayLike, "n p M"]
BlockStructure = Literal["full", "diagonal"]
Rule = Literal["and", "or"]
ReportShare = Callable[[float], None]
Matrices = TypeVar("Matrices", Array, np.ndarray)

LAMBDAS_A_STRETCH = 8
NODES_A_PASS = 256


class Path(eqx.Module):
    """The neighbourhood regressions of p nodes at L lambdas.

    Attributes:
        lambdas: (L, p), each node's lambda.
        norms: (L, p, p). ``[l, j, k]`` is the Frobenius norm of block k in node j's regression.
        gap: (L, p), the duality gap over the objective at zero.
        steps: (L, p), the iterations spent on each solve.
        status: (L, p), why each solve ended, as a `jfgm.solvers.Status`.
        coef: (L, p, p, M, M) with `keep_coef`. ``[l, j, k]`` maps node k's scores (rows) to node
            j's (columns). Diagonal blocks are stored as their diagonals, (L, p, p, M).
    """

    lambdas: Float[Array, "L p"]
    norms: Float[Array, "L p p"]
    gap: Float[Array, "L p"]
    steps: Int[Array, "L p"]
    status: Int[Array, "L p"]
    coef: Float[Array, "L p p M *M"] | None = None

    @property
    def converged(self) -> Bool[Array, "L p"]:
        """(L, p), whether each solve met `tol` and its support settled."""
        return self.status == int(Status.CONVERGED)

    def adjacency(self, rule: Rule = "and", threshold: float = 0.0) -> Bool[Array, "L p p"]:
        """The graph at each lambda.

        Args:
            rule: "and" joins a pair if each node chose the other, and "or" if either did.
            threshold: The paper's t_epsilon. A node chooses the blocks whose norm is above
                `threshold` times its lambda.

        Returns:
            (L, p, p), boolean and symmetric, with a false diagonal.
        """
        return symmetrize(self.norms > threshold * self.lambdas[:, :, None], rule)


def symmetrize(directed: Shaped[Matrices, "*L p p"], rule: Rule) -> Shaped[Matrices, "*L p p"]:
    """Join neighbourhoods: a pair gets the smaller of its entries ("and") or the larger ("or")."""
    check_choice("rule", rule, RULES)
    library: Any = np if isinstance(directed, np.ndarray) else jnp
    return (library.minimum if rule == "and" else library.maximum)(directed, directed.mT)


def lambda_max(
    scores: ScoresLike,
    *,
    blocks: BlockStructure = "full",
    penalty: Penalty | None = None,
    weights: Float[ArrayLike, "p p"] | None = None,
) -> Float[Array, " p"]:
    """The least lambda at which each node has no neighbour.

    With a_j the (n, M) scores of node j, it is::

        max over k != j of |a_k' a_j| / (n weights_jk)

    in the Frobenius norm, or in the dual norm of `penalty`.

    Args:
        scores: (n, p, M), from `jfgm.project` or as an array.
        blocks: "full" or "diagonal", as in `jfgm.neighborhood_path`.
        penalty: A norm in place of the blocks' Frobenius norm.
        weights: (p, p). ``[j, k]`` multiplies lambda for block k of node j's regression.

    Returns:
        (p,), one lambda a node; infinite for a node with a weight of zero.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> scores = np.random.RandomState(0).normal(size=(80, 4, 2))
        >>> top = jfgm.lambda_max(scores)
        >>> path = jfgm.neighborhood_path(scores, np.outer([1.01, 0.95], top))
        >>> path.norms.any(axis=2).tolist()  # which nodes have a neighbour
        [[False, False, False, False], [True, True, True, True]]
    """
    # A lambda of one comes back as the factor that padding and scaling give to lambdas.
    regressions = node_regressions(
        scores, np.ones(1), blocks=blocks, penalty=penalty, weights=weights
    )
    return _lambda_max(regressions.padded())


def neighborhood_path(
    scores: ScoresLike,
    lambdas: Float[ArrayLike, " L"] | Float[ArrayLike, "L p"],
    tol: float = 1e-4,
    *,
    blocks: BlockStructure = "full",
    solver: Solver | str | None = None,
    penalty: Penalty | None = None,
    weights: Float[ArrayLike, "p p"] | None = None,
    ridge: Float[ArrayLike, ""] = 0.0,
    max_steps: int = MAX_STEPS,
    keep_coef: bool = False,
    stop_density: float | None = None,
    schedule: Schedule | None = None,
    devices: Devices | None = None,
    memory_gb: float | None = None,
    progress: ReportShare | None = None,
) -> Path:
    """Solve `jfgm.group_lasso` for each node's scores on all the others', at each lambda.

    With a_j the (n, M) scores of node j, its regression minimises, over (M, M) blocks B_jk::

        |a_j - sum_{k != j} a_k B_jk|^2 / 2n + lambda_j * sum_{k != j} weights_jk |B_jk|

    in Frobenius norms. Its neighbours are the nodes whose block is not zero. It works under `jit`,
    `vmap` and `grad`. A solve that fails gives a `ConvergenceWarning`; under `jit` or `vmap`, read
    `converged`.

    Args:
        scores: (n, p, M), from `jfgm.project` or as an array. They are used as given: not centred
            or scaled.
        lambdas: One grid for all nodes, (L,), or a column a node, (L, p), in any order.
        tol: The bound on the duality gap over the objective at zero. A solve also goes on until its
            support has settled, but for blocks that are within a few times `tol` of zero.
        blocks: "full", or "diagonal", which regresses component m on component m only, still with
            one group a node.
        solver: "admm", "proximal_gradient" or a `Solver`. By default, working sets where they pay,
            then ADMM.
        penalty: A norm in place of the blocks' Frobenius norm.
        weights: (p, p). ``[j, k]`` multiplies lambda for block k of node j's regression. An
            infinite weight forbids the block.
        ridge: Adds ``ridge |B|^2 / 2`` to each objective.
        max_steps: The most iterations for one node at one lambda.
        keep_coef: Keep the coefficients, which take M^2 times the memory of the norms.
        stop_density: End the path at the first lambda whose AND graph has this share of all pairs.
            Its length then depends on the data, so this cannot run under `jit`.
        schedule: "scan" takes the lambdas in turn with warm starts, and "vmap" all at once. By
            default "vmap" only for a small problem on an accelerator.
        devices: Share the nodes between these devices, such as ``jax.devices()``.
        memory_gb: The budget that chunks are cut to. A problem that cannot fit is refused.
        progress: Called with the share that is done, after each chunk of nodes.

    Returns:
        A `Path`: `norms` (L, p, p); `lambdas`, `gap`, `steps`, `status` and `converged`, each
        (L, p); and with `keep_coef`, `coef` (L, p, p, M, M). Its ``adjacency(rule, threshold)``
        gives the (L, p, p) graphs.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> scores = np.random.RandomState(0).normal(size=(80, 4, 2))
        >>> scores[:, 1] += scores[:, 0]
        >>> path = jfgm.neighborhood_path(scores, [3.0, 0.6])
        >>> path.norms.shape, bool(path.converged.all())
        ((2, 4, 4), True)
        >>> [np.argwhere(np.triu(graph)).tolist() for graph in path.adjacency("and")]
        [[], [[0, 1]]]
    """
    check_limits(tol, max_steps)
    regressions = node_regressions(
        scores,
        lambdas,
        blocks=blocks,
        penalty=penalty,
        weights=weights,
        ridge=ridge,
        memory_gb=memory_gb,
    )
    if penalty is None and blocks == "full" and not keep_coef:
        regressions = regressions.without_plain_rotations()
    plan = make_plan(
        regressions,
        solver=solver,
        tol=tol,
        max_steps=max_steps,
        keep_coef=keep_coef,
        schedule=schedule,
        devices=devices,
        memory_gb=memory_gb,
    )
    if stop_density is None:
        path = _solve(regressions, plan, progress)
    else:
        path = _solve_to_density(regressions, plan, stop_density, progress)
    warn_of_failures(path.status, path.gap)
    return path


def check_room(nodes: int, length: int, memory_gb: float | None = None) -> None:
    """Refuse a path whose norms alone cannot fit, before anything of p x p is allocated."""
    matrix = 4.0 * nodes**2
    what = f"A path of {length} lambdas on {nodes} nodes"
    items_that_fit(what, fixed=RESULT_COPIES * length * matrix, each=matrix, memory_gb=memory_gb)


def node_regressions(
    scores: ScoresLike,
    lambdas: Float[ArrayLike, "L ..."] | None = None,
    *,
    blocks: BlockStructure = "full",
    penalty: Penalty | None = None,
    weights: Float[ArrayLike, "p p"] | None = None,
    ridge: Float[ArrayLike, ""] = 0.0,
    memory_gb: float | None = None,
) -> Regressions:
    """Check the arguments, and set each node up as a response on the one design."""
    check_choice("blocks", blocks, get_args(BlockStructure))
    x = y = as_real("scores", scores.values if isinstance(scores, Scores) else scores, "n, p, M")
    nodes, dtype, rotations = y.shape[1], y.dtype, None
    if nodes < 2:
        raise InputError(f"scores must have at least two nodes, got shape (n, p, M) = {y.shape}")
    if isinstance(scores, Scores) and scores.coordinates is not None:
        x, rotations = scores.coordinates, scores.rotations

    grid = as_nonnegative("lambdas", np.zeros(1) if lambdas is None else lambdas, dtype)
    if grid.size == 0 or grid.ndim == 0 or grid.shape[1:] not in ((), (nodes,)):
        raise InputError(f"lambdas must have shape (L,) or (L, {nodes}), got {grid.shape}")
    check_room(nodes, len(grid), memory_gb)
    weights, allowed = split_weights(weights, dtype, (nodes, nodes))
    xp = namespace(grid)
    regressions = Regressions(
        x=x,
        y=y,
        lambdas=jax.device_put(xp.broadcast_to(xp.asarray(grid).T, (nodes, len(grid)))),
        weights=weights,
        allowed=jax.device_put(allowed & ~np.eye(nodes, dtype=bool)),
        ridge=as_nonnegative("ridge", ridge, dtype, ()),
        penalty=GroupNorm() if penalty is None else penalty,
        rotations=rotations,
        diagonal=blocks == "diagonal",
    )
    check_penalty(regressions.penalty, regressions.block_shape, dtype)
    return regressions


@quick_jit
def _lambda_max(regressions: Regressions) -> Float[Array, " p"]:
    unit = regressions.in_unit_scale()

    def top(part: Regressions) -> Float[Array, " C"]:
        return largest_demand(part.problems(orthogonal=False))

    nodes = jnp.arange(len(unit.lambdas))
    if unit.rotations is None and len(nodes) <= NODES_A_PASS:
        tops = top(unit)
    elif unit.rotations is None:
        tops = map_in_chunks(lambda chunk: top(unit.take(chunk)), nodes, NODES_A_PASS)
    else:
        tops = jax.lax.map(lambda node: top(unit.alone(node))[0], nodes)
    return tops / unit.lambdas[:, 0]


def _solve(regressions: Regressions, plan: Plan, progress: ReportShare | None) -> Path:
    if (calls := count_calls(regressions, plan, reporting=progress is not None)) > 1:
        record = solve_in_calls(regressions.padded(), plan, calls, progress)
        return jax.device_put(
            _as_path(record, jax.device_get(regressions.lambdas), regressions.diagonal)
        )
    path = _solve_at_once(regressions.padded(), plan, regressions.lambdas)
    if progress is not None and not is_traced(path.norms):
        progress(1.0)
    return path


@quick_jit
def _solve_at_once(regressions: Regressions, plan: Plan, lambdas: Float[Array, "p L"]) -> Path:
    return _as_path(solve_differentiably(regressions, plan), lambdas, regressions.diagonal)


def _as_path(record: Record, lambdas: Float[Array, "p L"], diagonal: bool) -> Path:
    coef = None if record.coef is None else record.coef.swapaxes(2, 4)
    if coef is not None and diagonal:
        coef = coef[:, :, :, 0]
    return Path(lambdas.T, record.norms, record.gap, record.steps, record.status, coef)


def _solve_to_density(
    regressions: Regressions, plan: Plan, density: float, progress: ReportShare | None
) -> Path:
    """Solve a stretch of lambdas at a time, each from a cold start, until the graph is dense."""
    check_density(density, "stop_density")
    nodes, length = regressions.lambdas.shape
    size = min(LAMBDAS_A_STRETCH, length)
    stretches = []
    for first in range(0, length, size):
        columns = np.minimum(np.arange(first, first + size), length - 1)
        lambdas = regressions.lambdas[:, columns]
        stretches.append(_solve(dataclasses.replace(regressions, lambdas=lambdas), plan, None))
        if is_traced(stretches[-1].norms):
            raise InputError("stop_density cannot be used under jit, vmap or grad")
        edges = np.asarray(stretches[-1].adjacency()).sum(axis=(1, 2)) // 2
        dense = edges >= max(1, edges_at(density, nodes))
        if dense.any():
            length = first + int(dense.argmax()) + 1
            break
        if progress is not None and first + size < length:
            progress((first + size) / length)
    if progress is not None:
        progress(1.0)
    return jax.tree.map(lambda *parts: jax.device_put(np.concatenate(parts)[:length]), *stretches)
