"""Regressions in which a neighbour enters through any few fixed operators.

Node j's scores are regressed on the columns O_a z_k of its neighbours, where O_a are the operators
on the standardised scores z. Each sample's components are the rows.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Bool, Float

from jfgm.core.arrays import namespace
from jfgm.core.errors import InputError
from jfgm.core.machine.devices import require_device_memory
from jfgm.inference.algebra import TINY, diagonal, identity_like
from jfgm.inference.couplings.operators.columns import (
    Columns,
    column_influences,
    column_products,
    column_residuals,
    rows_worth,
    whitened_columns,
)
from jfgm.inference.couplings.operators.matrices import (
    LEAST_NEW,
    Components,
    Kinds,
    distinct_operators,
    on_scores,
)
from jfgm.inference.couplings.survey import MOST_COLUMNS, Survey
from jfgm.inference.data.batches import Batches
from jfgm.inference.edges.operator_tests import operator_tests
from jfgm.inference.edges.tests import Tests, weaker_of
from jfgm.inference.edges.variation import between_clusters
from jfgm.inference.factors.hidden import unmix
from jfgm.inference.pooling import Pooled
from jfgm.inference.regression.least_squares import RIDGE, block_columns, regress, subset_factor
from jfgm.inference.regression.own_noise import (
    OwnNoise,
    Regressions,
    fit_noise,
    used_noise,
    weigh_noise,
)
from jfgm.inference.regression.selectors import (
    Neighbors,
    SelectionProblem,
    Selector,
    find_neighbors,
    neighbor_cost,
    room_for_neighbors,
)
from jfgm.inference.rules import Rules
from jfgm.inference.stage import for_nodes, stage, to_host

# Operators are dense matrices, so they act on this many leading components at most.
_MOST_COMPONENTS = 768
# Beside hidden signals, neighbours are selected as if from these shares of the rows, in turn.
_ROWS_SEEN = 1 / 16, 1 / 4, 1
_CHUNK = 2**22


class OperatorRegression(NamedTuple):
    """The discrete choices of a regression on operators.

    Attributes:
        coupling: the built-in `Kinds` of operators, or a user's coupling.
        room: the size of the largest neighbourhood that may be selected.
        largest: the most neighbours that are then used; None for all.
        noisy: the largest neighbourhood from which the nodes' own noise is fitted; None if none is.
    """

    coupling: Any
    dense: bool
    room: int
    largest: int | None = None
    noisy: int | None = None

    @property
    def blocks(self) -> Any:
        return self.coupling.name if isinstance(self.coupling, Kinds) else self.coupling

    def fit(self, pooled: Pooled, selector: Selector, rules: Rules) -> "OperatorFit":
        unmixed = _unmixed(self, pooled, selector, rules)
        return _fit(self, unmixed, fit_noise(unmixed.regressions, self.noisy, rules), rules)


class _Unmixed(NamedTuple):
    """The whitened columns without hidden signals, their `raw` covariance, and what to `keep`."""

    columns: Columns
    regressions: Regressions
    raw: Float[Any, "D D"]
    keep: Float[Any, "D D"] | None


class OperatorFit(NamedTuple):
    """Every node's regression on its neighbours' columns.

    Attributes:
        maps: takes the columns to the residuals, of variance one.
        products: the residuals' mean products with the columns.
        correlations, dilution: as `operator_tests` takes them; row j is from node j's regression.
        noise_shares, own_noise: as in a `BandFit`.
    """

    structure: OperatorRegression
    held: Bool[Any, "p p"]
    columns: Columns
    maps: Float[Any, "p D"]
    products: Float[Any, "p D"]
    correlations: Float[Any, "p p A"]
    dilution: Float[Any, "p p"]
    noise_shares: Float[Any, " p"]
    own_noise: OwnNoise | None = None

    @property
    def room(self) -> int:
        return len(self.held) if self.structure.dense else self.structure.room

    @property
    def numbers(self) -> int:
        return self.correlations.shape[2]

    def squares(self, pooled: Pooled) -> Float[Any, "p p"]:
        """Each pair's chi-square in each of its regressions, with `numbers` degrees of freedom."""
        return (self.correlations**2).sum(axis=2) * self.columns.rows * pooled.independent_samples

    def residuals_of(self, scores: Batches, count: int | None = None) -> Batches:
        """The first `count` components of the residuals, or all."""
        width = len(self.columns.components[:count])
        return scores.view(column_residuals, self.columns, self.maps, width, width=width)

    def tests(self, pooled: Pooled, least: Float[Any, ""], rules: Rules) -> Tests:
        scores, sampling, band, nodes = pooled.scores, pooled.sampling, pooled.band, pooled.nodes
        parts = self.columns, self.maps, self.products
        variation = between_clusters(
            scores.batches, scores.nuisance.clusters, column_influences, *parts
        )
        effects = variation.reshape(self.numbers, -1, nodes, nodes)
        each = self.columns.rows
        effects = effects * (sampling.samples * sampling.correction * each)
        xp, by_floor = namespace(effects, self.held), band.floor_error**0.5
        fixed = (self.held.sum(axis=1, keepdims=True) - self.held).astype(effects.dtype)
        rows = xp.maximum(sampling.residual_freedom * each - self.numbers * fixed, 2)

        def tested(ends: Any) -> Tests:
            sizes = self.correlations[ends].T / by_floor, self.dilution[ends] * by_floor
            errors = rows[ends], effects[:, :, *ends], sampling.cluster_freedom
            return operator_tests(*sizes, *errors, least, rules)

        pairs = np.triu_indices(nodes, 1)
        return weaker_of(tested(pairs), tested(pairs[::-1]), rules)


def choose_operator_fit(coupling: Any, survey: Survey) -> OperatorFit:
    """All nodes are held fixed only on request, since each takes a column for every operator."""
    pooled, rules, dense = survey.pooled, survey.rules, bool(survey.asked.dense)
    own, rows = not isinstance(coupling, Kinds), _rows(pooled)
    count = len(distinct_operators(coupling, pooled.scores.grid)) if own else coupling.size
    if rows < (needed := count * (pooled.nodes if dense else 2) + 2):
        name = type(coupling).__name__ if own else f"blocks={coupling.name!r}"
        raise InputError(
            f"The {count} operators of {name}, with the identity and the transposes, need "
            f"{needed} independent scores a node, and there are {rows:.0f}. Use fewer "
            f"operators{', or dense=False' * dense}."
        )
    room = pooled.nodes - 1 if dense else room_for_neighbors(rows, pooled.nodes, rules, count)
    structure = OperatorRegression(coupling, dense, room)
    unmixed = _unmixed(structure, pooled, survey.selector, rules)
    noise = weigh_noise(unmixed.regressions, rules)
    noisy, psi = used_noise(noise, survey.asked.noise)
    structure = structure._replace(
        largest=unmixed.regressions.neighbors.nodes.shape[1], noisy=noisy
    )
    return _fit(structure, unmixed, psi, rules)._replace(own_noise=noise)


def most_operators(survey: Survey) -> int:
    """As many as memory and the rows can bear, where nobody asked for them."""
    rows = _rows(survey.pooled) // survey.rules.rows_a_column
    return int(min(MOST_COLUMNS // survey.pooled.nodes, rows))


def _rows(pooled: Pooled) -> float:
    """The number of independent rows that a regression on operators has."""
    return pooled.independent_samples * min(float(pooled.band.rows[0]), _MOST_COMPONENTS)


def _unmixed(
    structure: OperatorRegression, pooled: Pooled, selector: Selector, rules: Rules
) -> _Unmixed:
    scores, bins, hidden, nodes = pooled.scores, pooled.bins, pooled.factors.hidden, pooled.nodes
    tested = np.array(pooled.structure.tested.components[:_MOST_COMPONENTS])
    rotation, variances = scores.basis
    components = Components(
        tested, len(variances), bins.labels[tested], variances[tested] / variances.max(), rotation
    )
    operators, unspilled = to_host(on_scores(structure.coupling, components, scores.grid))
    width = len(operators)
    what = f"Regressing {nodes} nodes through {width} operators"
    require_device_memory(80 * (nodes * width) ** 2, what, "Use fewer operators.")
    weights = (pooled.band.weights[0] / np.maximum(bins.counts, 1))[components.bins]
    weights = weights * unspilled * weights.sum() / (weights @ unspilled)
    operators = operators * weights[None, :, None] ** 0.5
    columns = Columns(tested, operators, rows_worth(operators, weights), hidden)
    raw = scores.batches.sum(column_products, columns) / pooled.sampling.samples
    white = pooled.white_noise
    if white is not None and hidden is not None:
        white = hidden.projected_out_of(white[None])[0]
    whiteners, raw, covariance, filler, noise = to_host(
        whitened_columns(raw, columns, white, components.variances)
    )
    cleaned, keep = covariance if filler is None else covariance + filler, None
    rows = (columns.rows * pooled.independent_samples)[None]
    cost, start, largest = np.asarray(neighbor_cost(width, nodes, rules), raw.dtype), noise, 0

    def selected(cleaned: Any, noise: Any, seen: Any) -> Neighbors:
        if structure.dense:
            return Neighbors.everyone(nodes)
        noisy = cleaned if noise is None else cleaned + noise * _own_blocks(nodes, width)
        return find_neighbors(selector, SelectionProblem(noisy, seen, cost, structure.room, width))

    if hidden is not None:
        # What the graph predicts along the loadings depends on the operators too. As among the
        # pooled scores, the strong edges go first, or others would take the prediction's place.
        loadings = hidden.loadings[:, None, :, None] * whiteners[:, :, None]
        loadings = namespace(loadings).linalg.qr(loadings.reshape(1, nodes * width, -1))[0]
        for share in _ROWS_SEEN:
            neighbors = selected(cleaned, noise, rows * share)
            largest = structure.largest or max(largest, neighbors.trimmed(None).nodes.shape[1])
            neighbors = neighbors.trimmed(largest)
            found = unmix(covariance, start, loadings, (cleaned, noise), neighbors, rules, width)
            cleaned, noise, keep = found[0], found[1], found[2][0]
    else:
        neighbors = selected(cleaned, noise, rows).trimmed(structure.largest)
    regressions = Regressions(cleaned, noise, neighbors, rows, width)
    return _Unmixed(columns._replace(whiteners=whiteners), regressions, raw, keep)


def _fit(
    structure: OperatorRegression, unmixed: _Unmixed, psi: Float[Any, "1 p"] | None, rules: Rules
) -> OperatorFit:
    columns, regressions, raw, keep = unmixed
    cleaned, noise, neighbors, _, width, _ = regressions.without(psi)
    maps = to_host(regress(cleaned, noise, neighbors, rules, width, 1).maps)[0]
    correlations, dilution = to_host(_added_one_by_one(cleaned, noise, neighbors, maps, rules))
    maps = maps if keep is None else maps @ keep
    products = maps @ raw
    scale = ((products * maps).sum(axis=1, keepdims=True) + TINY) ** -0.5
    shares = 0 * scale[:, 0] if psi is None else psi[0]
    maps, products, held = maps * scale, products * scale, neighbors.mask()
    return OperatorFit(structure, held, columns, maps, products, correlations, dilution, shares)


def _own_blocks(nodes: int, width: int) -> Bool[np.ndarray, "1 D D"]:
    return np.eye(nodes, dtype=bool).repeat(width, axis=0).repeat(width, axis=1)[None]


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
        root = jnp.linalg.cholesky(noisy + LEAST_NEW * identity_like(noisy))
        noisy_whole = jnp.maximum(noisy_whole, RIDGE)
        correlations = solve_triangular(root, between[:, :, None], lower=True)[:, :, 0]
        left = jnp.maximum(each[:, 0, 0], rules.least_signal * root[:, 0, 0] ** 2)
        dilution = root[:, 0, 0] * jnp.sqrt(noisy_whole) / left * spreads
        return correlations * noisy_whole[:, None] ** -0.5, dilution

    return for_nodes(one_node, (*neighbors, maps), max(_CHUNK // (most * width * maps.shape[1]), 1))
