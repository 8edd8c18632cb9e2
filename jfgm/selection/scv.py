"""Selective cross-validation (the paper's Algorithm 2)."""

import functools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jfgm.core.arrays import as_nonnegative
from jfgm.core.errors import InputError
from jfgm.core.machine.devices import Devices, items_that_fit, map_in_chunks
from jfgm.core.refit import least_ridge
from jfgm.selection.folds import contiguous_folds, fold_errors
from jfgm.solvers.path import Path, Rule, ScoresLike, node_regressions, symmetrize
from jfgm.solvers.regressions import Regressions

THRESHOLDS = (0.0, 0.2, 0.4, 0.8, 1.2, 1.6, 2.0)
BATCH_BYTES = 3e6


class Selection(eqx.Module):
    """Each node's choice of lambda and threshold.

    Attributes:
        criterion: (L, E, p), SCV-RSS by lambda, threshold and node. Infinite where a candidate was
            shown to lose before all its folds were scored; ``prune=False`` gives every value.
        index: (p,), the chosen lambda's place on the path.
        lambdas: (p,), the chosen lambda.
        thresholds: (p,), the chosen t_epsilon.
        norms: (p, p), the block norms at the chosen lambda, before thresholding.
        neighbors: (p, p). ``[j, k]`` says whether node j chose node k.
    """

    criterion: Float[Array, "L E p"]
    index: Int[Array, " p"]
    lambdas: Float[Array, " p"]
    thresholds: Float[Array, " p"]
    norms: Float[Array, "p p"]
    neighbors: Bool[Array, "p p"]

    def adjacency(self, rule: Rule = "and") -> Bool[Array, "p p"]:
        """Join the neighbourhoods into a graph.

        Args:
            rule: "and" joins a pair if each node chose the other, and "or" if either did.

        Returns:
            (p, p), boolean and symmetric, with a false diagonal.
        """
        return symmetrize(self.neighbors, rule)


def selective_cv(
    scores: ScoresLike,
    path: Path,
    thresholds: Sequence[float] | Float[Array, " E"] = THRESHOLDS,
    *,
    folds: int = 5,
    ridge: float = 0.1,
    prune: bool = True,
    devices: Devices | None = None,
    memory_gb: float | None = None,
) -> Selection:
    """Choose each node's lambda and threshold by the held-out error of a refit on its support.

    This is the paper's Algorithm 2. The support S holds the blocks whose norm exceeds threshold
    times lambda; lambda = 0 stands for all other nodes. It is refitted with full blocks outside
    each fold I, and the criterion is::

        mean over folds of  |held-out residuals|^2 + |S| log |I|

    The first term has the data's units and the second has none, so the choice depends on the scale
    of the scores. Ties go to the largest threshold, then the smallest lambda.

    Args:
        scores: (n, p, M), those that the path was computed from.
        path: From `jfgm.neighborhood_path`.
        thresholds: (E,), the values of t_epsilon to try.
        folds: The number of folds, each a contiguous run of subjects.
        ridge: Added to the refit's unnormalised Gram matrix; 0 gives the text's least squares.
        prune: Stop scoring a candidate once it cannot win. The choice is the same.
        devices: Share the nodes between these devices, such as ``jax.devices()``.
        memory_gb: The budget that chunks are cut to. A problem that cannot fit is refused.

    Returns:
        A `Selection`: the `criterion` (L, E, p), each node's chosen `lambdas` and `thresholds`
        (p,), and its `neighbors` (p, p). Its ``adjacency(rule)`` gives the graph.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> scores = np.random.RandomState(0).normal(size=(80, 4, 2))
        >>> scores[:, 1] += scores[:, 0]
        >>> path = jfgm.neighborhood_path(scores, [3.0, 0.6, 0.01])
        >>> chosen = jfgm.selection.selective_cv(scores, path)
        >>> np.argwhere(np.triu(chosen.adjacency("and"))).tolist()
        [[0, 1]]
    """
    regressions = node_regressions(scores, ridge=ridge).without_plain_rotations()
    subjects, nodes, width = regressions.y.shape
    if path.norms.shape[1:] != (nodes, nodes):
        raise InputError(f"The path has {path.norms.shape[-1]} nodes and the scores have {nodes}")
    if not 2 <= folds <= subjects:
        raise InputError(f"folds must be from 2 to the {subjects} subjects, got {folds}")
    levels = as_nonnegative("thresholds", thresholds, regressions.y.dtype)
    if levels.ndim != 1 or levels.size == 0:
        raise InputError(f"thresholds must be a list of numbers, got shape {levels.shape}")

    item, length = levels.dtype.itemsize, len(path.norms)
    side = min(subjects, nodes * width)
    kernels = nodes * subjects**2 if _capacities(subjects, nodes, width, folds)[-1] is None else 0
    shared = regressions.rotations is None
    at_once = items_that_fit(
        f"Selective cross-validation of {nodes} nodes on {subjects} subjects",
        fixed=item * (path.norms.size + kernels + 3 * regressions.x.size + 4 * side**2),
        each=item * length * (nodes + len(levels) * (nodes + 16)),
        memory_gb=memory_gb,
        devices=devices,
    )
    chunking = (at_once if shared else 1, tuple(devices) if devices else None)
    return _select(regressions, path.norms, path.lambdas, levels, folds, prune, chunking)


def rounding_shrinkage(scores: Float[Array, "n p M"], folds: int, ridge: float) -> float:
    """The most by which rounding shrinks a component in the refits, beyond what `ridge` does.

    A large support is refitted on the subjects' kernel, where all components add up. The ridge that
    keeps it definite follows the strongest of them, and can drown the weak ones.
    """
    subjects, nodes, width = scores.shape
    *smaller, largest = _capacities(subjects, nodes, width, folds)
    if largest is not None:
        return 0.0
    groups = 1 + max(filter(None, smaller), default=0)
    singular = np.linalg.svd(np.asarray(scores, float).swapaxes(0, 1), compute_uv=False)
    powers = groups * np.mean(singular**2, axis=0) / subjects
    needed = max(ridge, least_ridge(powers.sum(), scores.dtype))
    asked = max(ridge, least_ridge(powers.sum(), np.float64))
    return float(np.max(powers / (powers + asked) - powers / (powers + needed)))


@eqx.filter_jit
def _select(
    regressions: Regressions,
    norms: Float[Array, "L p p"],
    lambdas: Float[Array, "L p"],
    levels: Float[Array, " E"],
    folds: int,
    prune: bool,
    chunking: tuple[int, Devices | None],
) -> Selection:
    # The choice is piecewise constant; only the chosen norms and lambdas carry derivatives.
    regressions, fixed_norms = lax.stop_gradient((regressions, norms))
    cuts = jnp.where(lambdas[:, None] == 0, -1, lambdas[:, None] * levels[None, :, None])
    cuts = lax.stop_gradient(cuts)

    def score(chunk: Int[Array, " C"]) -> Float[Array, "C L E"]:
        shared = regressions.rotations is None
        part = regressions.take(chunk) if shared else regressions.alone(chunk[0])
        own_norms = jnp.where(part.allowed[:, None], fixed_norms.swapaxes(0, 1)[chunk], -2)
        return _criterion(part, own_norms, cuts.transpose(2, 0, 1)[chunk], folds, prune)

    nodes = jnp.arange(norms.shape[1])
    criterion = map_in_chunks(score, nodes, *chunking).transpose(1, 2, 0)

    comparable = jnp.where(jnp.isnan(criterion), jnp.inf, criterion)
    tied = comparable == comparable.min(axis=(0, 1), keepdims=True)
    level = jnp.argmax(jnp.where(tied.any(axis=0), levels[:, None], -1), axis=0)
    index = jnp.argmin(jnp.where(tied[:, level, nodes], lambdas, jnp.inf), axis=0)
    chosen = norms[index, nodes]
    neighbors = (chosen > cuts[index, level, nodes][:, None]) & regressions.allowed
    return Selection(criterion, index, lambdas[index, nodes], levels[level], chosen, neighbors)


def _criterion(
    part: Regressions,
    norms: Float[Array, "C L K"],
    cuts: Float[Array, "C L E"],
    fold_count: int,
    prune: bool,
) -> Float[Array, "C L E"]:
    """Score each distinct support once: small ones first, and a fold at a time.

    The errors of the folds so far and the size penalty bound the criterion from below, so most
    large supports drop out after one fold or none.
    """
    subjects, groups, width = part.x.shape
    folds = contiguous_folds(subjects, fold_count)
    supports = norms[:, :, None] > cuts[..., None]
    sizes = supports.sum(axis=-1).reshape(len(cuts), -1)
    twin = jax.vmap(_first_twin)(supports.reshape(*sizes.shape, groups))
    distinct = twin == jnp.arange(sizes.shape[1])[None]
    bound = sizes.astype(cuts.dtype) * float(np.log(folds.sizes).mean())
    scored = jnp.zeros_like(distinct)

    def add_fold(fold: Int[Array, ""], carry: tuple, capacity: int | None, best: Array) -> tuple:
        bound, alive = carry
        if prune:
            alive &= bound <= best
        rows = (jnp.asarray(folds.train)[fold], jnp.asarray(folds.test)[fold])
        errors = fold_errors(part.x, part.y, *rows, part.ridge, capacity)
        side = subjects if capacity is None else capacity * width
        batch = int(np.clip(BATCH_BYTES // (4 * side * (side + subjects)), 1, 8 + len(cuts)))
        queue = jnp.flatnonzero(alive, size=alive.size + batch, fill_value=alive.size)

        def add_batch(number: Int[Array, ""], bound: Array) -> Array:
            tasks = lax.dynamic_slice_in_dim(queue, number * batch, batch)
            node, candidate = jnp.divmod(tasks, sizes.shape[1])
            step, level = jnp.divmod(candidate, cuts.shape[2])
            support = norms[node, step] > cuts[node, step, level][:, None]
            return bound.at[node, candidate].add(errors(node, support) / fold_count, mode="drop")

        return lax.fori_loop(0, -(-alive.sum() // batch), add_batch, bound), alive

    smaller, best = -1, jnp.full((len(cuts), 1), jnp.inf, cuts.dtype)
    for capacity in _capacities(subjects, groups, width, fold_count):
        larger = groups if capacity is None else capacity
        bound, alive = lax.fori_loop(
            0,
            fold_count,
            functools.partial(add_fold, capacity=capacity, best=best),
            (bound, distinct & (sizes > smaller) & (sizes <= larger)),
        )
        scored, smaller = scored | alive, larger
        best = bound.min(axis=1, keepdims=True, where=scored & ~jnp.isnan(bound), initial=jnp.inf)
    criterion = jnp.where(scored | jnp.isnan(bound), bound, jnp.inf)
    return jnp.take_along_axis(criterion, twin, axis=1).reshape(cuts.shape)


def _capacities(subjects: int, groups: int, width: int, folds: int) -> list[int | None]:
    """The padded support sizes, doubling up to the rank of a training set; None for the rest."""
    largest = min((subjects - -(-subjects // folds)) // width, groups - 1)
    sizes: list[int | None] = [None] if largest < groups - 1 else []
    while largest > 0:
        sizes.insert(0, largest)
        largest = largest // 2 if largest > 6 else 0
    return sizes


def _first_twin(supports: Bool[Array, "N K"]) -> Int[Array, " N"]:
    """For each support, the first one equal to it, found by sorting a 64-bit hash."""
    random = np.random.RandomState(0)
    codes = random.randint(2**32, size=(2, 1, supports.shape[1]), dtype=np.uint32)
    high, low = (jnp.sum(jnp.where(supports, code, 0), axis=1, dtype=jnp.uint32) for code in codes)
    places = jnp.arange(len(supports))
    high, low, order = lax.sort((high, low, places), num_keys=2)
    fresh = (high != jnp.roll(high, 1)) | (low != jnp.roll(low, 1))
    return jnp.zeros_like(order).at[order].set(order[lax.cummax(jnp.where(fresh, places, 0))])
