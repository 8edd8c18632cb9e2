"""Regressions in which a neighbour enters through any few fixed operators.

With G the basis functions and S their standard deviations, an operator A on curves becomes
O = S^-1 G' A G S on the standardised scores z. Node j's scores are then regressed on the columns
O_a z_k of its neighbours, with each sample's components as the rows.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Bool, Float, Int

from jfgm.core.arrays import is_traced, namespace
from jfgm.core.errors import InputError
from jfgm.core.memory import require_memory
from jfgm.inference.algebra import TINY, diagonal, identity_like
from jfgm.inference.couplings.survey import Survey
from jfgm.inference.data.batches import Batches
from jfgm.inference.data.cosines import to_cosines
from jfgm.inference.edges.operator_tests import operator_tests
from jfgm.inference.edges.tests import Tests, weaker_of
from jfgm.inference.edges.variation import between_clusters
from jfgm.inference.factors.hidden import Hidden
from jfgm.inference.pooling import Pooled
from jfgm.inference.regression.least_squares import RIDGE, block_columns, regress, subset_factor
from jfgm.inference.regression.selectors import (
    Neighbors,
    SelectionProblem,
    Selector,
    find_neighbors,
    neighbor_cost,
    room_for_neighbors,
)
from jfgm.inference.rules import Rules
from jfgm.inference.scores.basis import rotate
from jfgm.inference.stage import for_nodes, stage, to_host

# An operator of which the others leave less than this share adds nothing to them.
_LEAST_NEW = 1e-4
_CHUNK = 2**22


class Columns(NamedTuple):
    """Takes scores to each node's A columns, which are orthonormal and begin with its own scores.

    Attributes:
        operators: on the tested `components`, with each row weighted by its share of signal.
        hidden: the signals that are projected out first.
        whiteners: each node's mixture of the operators.
    """

    components: Int[np.ndarray, " M"]
    operators: Float[Any, "A M M"]
    hidden: Hidden | None
    whiteners: Float[Any, "p A A"] | None = None


class OperatorRegression(NamedTuple):
    """The regression on the operators of the coupling `blocks`, with `room` for neighbours."""

    blocks: Any
    dense: bool
    room: int

    def fit(self, pooled: Pooled, selector: Selector, rules: Rules) -> "OperatorFit":
        return _fit(
            self, distinct_operators(self.blocks, pooled.scores.grid), pooled, selector, rules
        )


class OperatorFit(NamedTuple):
    """Every node's regression on its neighbours' columns.

    Attributes:
        maps: takes the columns to the residuals, of variance one.
        products: the residuals' mean products with the columns.
        correlations, dilution: as `operator_tests` takes them; row j is from node j's regression.
    """

    structure: OperatorRegression
    held: Bool[Any, "p p"]
    columns: Columns
    maps: Float[Any, "p D"]
    products: Float[Any, "p D"]
    correlations: Float[Any, "p p A"]
    dilution: Float[Any, "p p"]

    @property
    def room(self) -> int:
        return len(self.held) if self.structure.dense else self.structure.room

    @property
    def numbers(self) -> int:
        return self.correlations.shape[2]

    def residuals(self, scores: Batches) -> Batches:
        return scores.map(_residuals, self.columns, self.maps)

    def tests(self, pooled: Pooled, least: Float[Any, ""], rules: Rules) -> Tests:
        scores, sampling, band, nodes = pooled.scores, pooled.sampling, pooled.band, pooled.nodes
        parts, shape = (self.columns, self.maps, self.products), (self.numbers, nodes**2)
        variation = between_clusters(
            scores.batches, scores.nuisance.clusters, shape, _influences, *parts
        )
        effects = variation.reshape(self.numbers, -1, nodes, nodes)
        effects = effects * (sampling.samples * sampling.correction * band.rows[0])
        xp, by_floor = namespace(effects, self.held), band.floor_error**0.5
        fixed = (self.held.sum(axis=1, keepdims=True) - self.held).astype(effects.dtype)
        rows = xp.maximum(sampling.residual_freedom * band.rows[0] - self.numbers * fixed, 2)

        def tested(ends: Any) -> Tests:
            sizes = self.correlations[ends].T / by_floor, self.dilution[ends] * by_floor
            errors = rows[ends], effects[:, :, *ends], sampling.cluster_freedom
            return operator_tests(*sizes, *errors, least, rules)

        pairs = np.triu_indices(nodes, 1)
        return weaker_of(tested(pairs), tested(pairs[::-1]), rules)


def choose_operator_fit(coupling: Any, survey: Survey) -> OperatorFit:
    """All nodes are held fixed only on request, since each takes a column for every operator."""
    pooled, rules, dense = survey.pooled, survey.rules, bool(survey.asked.dense)
    operators = distinct_operators(coupling, pooled.scores.grid)
    rows, count = pooled.independent_samples * float(pooled.band.rows[0]), len(operators)
    if rows < (needed := count * (pooled.nodes if dense else 2) + 2):
        raise InputError(
            f"The {count} operators of {type(coupling).__name__}, with the identity and the "
            f"transposes, need {needed} independent scores a node, and there are {rows:.0f}. Use "
            f"fewer operators{', or dense=False' * dense}."
        )
    room = pooled.nodes - 1 if dense else room_for_neighbors(rows, pooled.nodes, rules, count)
    return _fit(
        OperatorRegression(coupling, dense, room), operators, pooled, survey.selector, rules
    )


def distinct_operators(coupling: Any, grid: Float[np.ndarray, " T"]) -> Float[np.ndarray, "A T T"]:
    """An orthogonal basis of the identity, a coupling's operators and their transposes."""
    name, length = f"{type(coupling).__name__}.operators", len(grid)
    require_memory(64 * length**2, f"Operators on {length} time points", "Use shorter curves.")
    with jax.ensure_compile_time_eval():
        given = coupling.operators(grid.copy())
    if any(map(is_traced, jax.tree.leaves(given))):
        raise InputError(f"{name} must return constants: they cannot be traced.")
    try:
        given = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{name} must return matrices of one shape: {error}") from error
    if given.shape[-2:] != (length, length) or given.ndim > 3 or given.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must return real matrices of shape ({length}, {length}), with a row and a "
            f"column for each time point, not {given.dtype} of shape {given.shape}."
        )
    if not np.isfinite(given).all():
        raise InputError(f"{name} returned values that are not finite.")
    given, basis = given.reshape(-1, length, length).astype(float), [np.eye(length)]
    for operator in [*given, *given.mT]:
        new = operator - sum(np.vdot(each, operator) / length * each for each in basis)
        if np.linalg.norm(new) > _LEAST_NEW * np.linalg.norm(operator):
            basis.append(new * length**0.5 / np.linalg.norm(new))
    return np.stack(basis)


def _fit(
    structure: OperatorRegression,
    operators: Float[np.ndarray, "A T T"],
    pooled: Pooled,
    selector: Selector,
    rules: Rules,
) -> OperatorFit:
    scores, bins, band, hidden = pooled.scores, pooled.bins, pooled.band, pooled.factors.hidden
    width, nodes, dtype = len(operators), pooled.nodes, scores.batches.dtype
    what = f"Regressing {nodes} nodes through {width} operators"
    require_memory(80 * (nodes * width) ** 2, what, "Use fewer operators.")
    tested = np.array(pooled.structure.tested.components)
    weights = (band.weights[0] / np.maximum(bins.counts, 1))[bins.labels[tested]]
    variances = scores.basis.variances[tested] / scores.basis.variances.max()
    on_scores = _on_scores(
        operators.astype(dtype), scores.basis.rotation, tested, variances, weights
    )
    columns = Columns(tested, to_host(on_scores), hidden)
    raw = scores.batches.sum(_products, columns) / pooled.sampling.samples
    white = pooled.white_noise
    if white is not None and hidden is not None:
        white = hidden.projected_out_of(white[None])[0]
    whiteners, raw, cleaned, noise = to_host(_whitened(raw, columns, white, variances))

    if structure.dense:
        neighbors = Neighbors.everyone(nodes)
    else:
        rows = band.rows * pooled.independent_samples
        cost = np.asarray(neighbor_cost(width, nodes, rules), dtype)
        noisy = cleaned if noise is None else cleaned + noise * _own_blocks(nodes, width)
        neighbors = find_neighbors(
            selector, SelectionProblem(noisy, rows, cost, structure.room, width)
        )
    maps = to_host(regress(cleaned, noise, neighbors, rules, width, 1).maps)[0]
    statistics = to_host(_added_one_by_one(cleaned, noise, neighbors, maps, rules))
    products = maps @ raw
    scale = ((products * maps).sum(axis=1, keepdims=True) + TINY) ** -0.5
    columns = columns._replace(whiteners=whiteners)
    return OperatorFit(
        structure, neighbors.mask(), columns, maps * scale, products * scale, *statistics
    )


def _own_blocks(nodes: int, width: int) -> Bool[np.ndarray, "1 D D"]:
    return np.eye(nodes, dtype=bool).repeat(width, axis=0).repeat(width, axis=1)[None]


@stage
def _on_scores(
    operators: Float[Array, "A T T"],
    rotation: Array | None,
    tested: Int[Array, " M"],
    variances: Float[Array, " M"],
    weights: Float[Array, " M"],
) -> Float[Array, "A M M"]:
    points = to_cosines(jnp.eye(operators.shape[1], dtype=operators.dtype))[None]
    functions = rotate(points, rotation, jnp.ones(1, operators.dtype))[0][:, tested]
    within = jnp.einsum("tm,ats,sl->aml", functions, operators, functions)
    within = within.at[0].set(jnp.eye(len(tested), dtype=within.dtype))
    return within * jnp.sqrt(weights[:, None] / variances[:, None] * variances[None])[None]


def _columns_of(scores: Float[Array, "b p T"], columns: Columns) -> Float[Array, "b D M"]:
    scores = scores[:, :, columns.components]
    if columns.hidden is not None:
        scores = columns.hidden.taken_from(scores)
    each = jnp.einsum("aml,bpl->bpam", columns.operators, scores)
    if columns.whiteners is not None:
        each = jnp.einsum("pca,bpam->bpcm", columns.whiteners, each)
    return jax.lax.collapse(each, 1, 3)


@stage
def _products(scores: Float[Array, "b p T"], columns: Columns) -> Float[Array, "D D"]:
    each = _columns_of(scores, columns)
    return jnp.tensordot(each, each, ((0, 2), (0, 2)))


@stage
def _residuals(
    scores: Float[Array, "b p T"], columns: Columns, maps: Float[Array, "p D"]
) -> Float[Array, "b p M"]:
    return maps[None] @ _columns_of(scores, columns)


def _influences(
    scores: Float[Array, "b p T"], columns: Columns, maps: Array, products: Array
) -> Float[Array, "A b p*p"]:
    """Each sample's influence on the correlation of every residual with every column."""
    each = _columns_of(scores, columns)
    residuals = maps[None] @ each
    squares = jnp.sum(residuals**2, axis=2)[:, :, None] + jnp.sum(each**2, axis=2)[:, None]
    influence = residuals @ each.mT - products[None] * squares / 2
    return influence.reshape(len(each), len(maps) ** 2, -1).transpose(2, 0, 1)


@stage
def _whitened(
    raw: Float[Array, "D D"],
    columns: Columns,
    white: Float[Array, "p p"] | None,
    variances: Float[Array, " M"],
) -> tuple[Float[Array, "p A A"], Float[Array, "D D"], Float[Array, "1 D D"], Array | None]:
    """Each node's whitener; then the whitened covariance, that of the graph alone, and noise."""
    operators, width = columns.operators, len(columns.operators)
    shape = (len(raw) // width, width) * 2
    own = jnp.einsum("papb->pab", raw.reshape(shape))
    ridge = _LEAST_NEW * diagonal(own).max(axis=1) + TINY
    eye = jnp.broadcast_to(identity_like(own), own.shape)
    factors = jnp.linalg.cholesky(own + ridge[:, None, None] * eye)
    whiteners = solve_triangular(factors, eye, lower=True)

    def whitened(matrix: Array) -> Array:
        blocks = jnp.einsum("jca,jakb,kdb->jckd", whiteners, matrix.reshape(shape), whiteners)
        return blocks.reshape(1, *raw.shape)

    def shared(between: Float[Array, "p p"], spectrum: Float[Array, " M"]) -> Array:
        """The columns' covariance for curves with this spectrum, and this covariance of nodes."""
        within = jnp.einsum("aml,l,bml->ab", operators, spectrum, operators)
        return whitened(jnp.kron(between, within))

    cleaned = observed = whitened(raw)
    if columns.hidden is not None:
        flat = jnp.ones_like(variances) / jnp.sum(operators[0] ** 2)
        cleaned = cleaned + shared(columns.hidden.filler, flat)
    noise = None if white is None else shared(white, 1 / variances)
    return whiteners, observed[0], cleaned if noise is None else cleaned - noise, noise


@stage
def _added_one_by_one(
    covariance: Float[Array, "1 D D"],
    noise: Float[Array, "1 D D"] | None,
    neighbors: Neighbors,
    maps: Float[Array, "p D"],
    rules: Rules,
) -> tuple[Float[Array, "p p A"], Float[Array, "p p"]]:
    """Each node's columns as the last in every other's regression; see `OperatorFit`."""
    (nodes, most), width = neighbors.nodes.shape, maps.shape[1] // len(maps)
    spreads = 1 / diagonal(maps[:, ::width])

    def one_node(arguments: tuple[Array, ...]) -> tuple[Array, Array]:
        others, present, residual = arguments
        given, there = block_columns(others, width), present.repeat(width)
        factor = subset_factor(covariance, noise, given, there, rules)[0]
        inverse = cho_solve((factor, True), identity_like(factor))
        own = jnp.linalg.inv(jnp.einsum("kakb->kab", inverse.reshape((most, width) * 2)))
        dropped = jnp.einsum("cka,kab->ckb", inverse.reshape(-1, most, width), own)
        # What to take from node k's columns, of the neighbours other than k.
        taken = (inverse @ (covariance[0, given] * there[:, None])).reshape(-1, nodes, width)
        places = jnp.where(present, others, nodes)
        of_held = identity_like(factor).reshape(dropped.shape) - dropped
        taken = taken.at[:, places].set(of_held, mode="drop")
        held = jnp.zeros(nodes, bool).at[places].set(True, mode="drop")
        slopes = -residual.reshape(nodes, width) * held[:, None]

        def left_of(matrix: Array) -> tuple[Array, Array, Array]:
            """What those neighbours leave of each node, of this one, and between the two."""
            rows, response = matrix[given], residual @ matrix
            crossed = jnp.einsum("cka,ckb->kab", taken, rows.reshape(taken.shape))
            each = jnp.einsum("kakb->kab", matrix.reshape((nodes, width) * 2))
            each += (
                jnp.einsum("cka,cd,dkb->kab", taken, rows[:, given], taken) - crossed - crossed.mT
            )
            between = response.reshape(nodes, width) - jnp.tensordot(response[given], taken, 1)
            restored = jnp.einsum("kab,kb->ka", each, slopes)
            whole = response @ residual + jnp.sum(slopes * (restored + 2 * between), axis=1)
            return each, whole, between + restored

        each, whole, between = left_of(covariance[0])
        noisy, noisy_whole = (
            (each, whole) if noise is None else left_of((covariance + noise)[0])[:2]
        )
        root = jnp.linalg.cholesky(noisy + _LEAST_NEW * identity_like(noisy))
        noisy_whole = jnp.maximum(noisy_whole, RIDGE)
        correlations = solve_triangular(root, between[:, :, None], lower=True)[:, :, 0]
        left = jnp.maximum(each[:, 0, 0], rules.least_signal * root[:, 0, 0] ** 2)
        dilution = root[:, 0, 0] * jnp.sqrt(noisy_whole) / left * spreads
        return correlations * noisy_whole[:, None] ** -0.5, dilution

    return for_nodes(one_node, (*neighbors, maps), max(_CHUNK // (most * width * maps.shape[1]), 1))
