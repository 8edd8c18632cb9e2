"""Cut a path's solutions into tiles that cost little to differentiate together.

The sparse end of one response's path lies on a few groups, and the others can be left out. The
rest are batched by how many steps their linear solves are likely to take.
"""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Int

from jfgm.core.machine.devices import on_cpu
from jfgm.solvers.execution.plan import Plan
from jfgm.solvers.penalty import block_norms
from jfgm.solvers.problem import Problem
from jfgm.solvers.record import pick, slots_in, swapped
from jfgm.solvers.regressions import Regressions

Coefficients = Float[Array, "L J Q M K"]
Solutions = tuple[Float[Array, "L J K"], Coefficients | None]
Tie = Callable[[Problem, Float[Array, "C Q M K"]], Solutions]

GROUPS_OF_A_SPARSE_END = 8
TILES_SKIPPED_TOGETHER = 6


def in_tiles(tie: Tie, regressions: Regressions, coef: Coefficients, plan: Plan) -> Solutions:
    """Apply `tie` to batches of problems and their solutions, and put its results together."""
    if regressions.rotations is not None:

        def alone(member: Int[Array, ""]) -> Solutions:
            found = in_tiles(tie, regressions.alone(member), coef[:, member, None], plan)
            return jax.tree.map(lambda leaf: leaf[:, 0], found)

        batch = 1 if on_cpu(plan.devices) else plan.responses_at_once
        found = lax.map(alone, jnp.arange(coef.shape[1]), batch_size=batch if batch > 1 else None)
        return swapped(found)

    problems, lambdas = regressions.problems(orthogonal=False), regressions.lambdas.T
    norms = block_norms(lax.stop_gradient(coef))
    # The penalty's curvature is lambda over a block's norm, and the less of it the more steps.
    efforts = jnp.where(norms.any(axis=2), norms.sum(axis=2) / lax.stop_gradient(lambdas), -1)
    efforts = jnp.nan_to_num(efforts)
    if not plan.working_sets or len(lambdas) < GROUPS_OF_A_SPARSE_END:
        return _by_effort(tie, problems, lambdas, coef, efforts, plan.solves_a_tile)
    sparse, covered = _sparse_ends(tie, problems, lambdas, coef, norms != 0)
    efforts = jnp.where(covered, -1, efforts)
    rest = _by_effort(tie, problems, lambdas, coef, efforts, plan.solves_a_tile)
    return jax.tree.map(jnp.add, sparse, rest)


def _sparse_ends(
    tie: Tie,
    problems: Problem,
    lambdas: Float[Array, "L J"],
    coef: Coefficients,
    present: Bool[Array, "L J K"],
) -> tuple[Solutions, Bool[Array, "L J"]]:
    """The solutions that lie on their response's most frequent groups, and which those are."""
    length, count, groups = present.shape
    size = min(groups, GROUPS_OF_A_SPARSE_END)
    kept = lax.top_k(present.sum(axis=0, dtype=jnp.float32), size)[1]
    slots = jax.vmap(slots_in, (0, None))(kept, groups)
    covered = ~jnp.any(present & (slots == size)[None], axis=2)

    # Reverse mode then keeps the coefficients alone, not each tile's intermediate arrays.
    @jax.checkpoint
    def one_response(member: Int[Array, ""]) -> Solutions:
        few = problems.take(jnp.full(length, member)).restricted_to(kept[member])
        known = jnp.where(
            covered[:, member, None, None, None], coef[:, member][..., kept[member]], 0
        )
        return tie(few.at(lambdas[:, member]), known)

    found = lax.map(one_response, jnp.arange(count))
    return jax.tree.map(lambda leaf: jax.vmap(pick, out_axes=1)(leaf, slots), found), covered


def _by_effort(
    tie: Tie,
    problems: Problem,
    lambdas: Float[Array, "L J"],
    coef: Coefficients,
    efforts: Float[Array, "L J"],
    most: int,
) -> Solutions:
    """The solutions whose effort is not negative, at most `most` at a time; zero for the others."""
    order, size = (
        jnp.argsort(-efforts.ravel()),
        math.ceil(efforts.size / math.ceil(efforts.size / most)),
    )
    tiles = max(1, min(TILES_SKIPPED_TOGETHER, efforts.size // size // TILES_SKIPPED_TOGETHER))
    filled = jnp.pad(order, (0, -efforts.size % (tiles * size)), mode="edge")

    @jax.checkpoint
    def one_tile(chosen: Int[Array, " C"]) -> Solutions:
        rows, members = jnp.divmod(chosen, efforts.shape[1])
        known = jnp.where(
            (efforts[rows, members] >= 0)[:, None, None, None], coef[rows, members], 0
        )
        return tie(problems.take(members).at(lambdas[rows, members]), known)

    @jax.checkpoint
    def some_tiles(chosen: Int[Array, "tiles C"]) -> Solutions:
        solve = partial(lax.map, one_tile, chosen)
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve))
        return lax.cond(_in_any_replicate(efforts.ravel()[chosen[0, 0]] >= 0), solve, lambda: zeros)

    found = lax.map(some_tiles, filled.reshape(-1, tiles, size))
    places = jnp.argsort(order).reshape(efforts.shape)
    return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 3)[places], found)


@custom_vmap
def _in_any_replicate(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """One flag for a whole `vmap`: JAX cannot transpose a `cond` on tangents with one for each."""
    return flag


@_in_any_replicate.def_vmap
def _over_replicates(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _in_any_replicate(flags.any()), False
