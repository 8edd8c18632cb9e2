"""Each scan's plain correlations, and what they say of the hidden signals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfgm.inference.algebra import TINY, outer, pair_matrix
from jfgm.inference.groups import ranking
from jfgm.inference.groups.flips import squares_pvalue
from jfgm.inference.groups.networks import mean_tests
from jfgm.inference.groups.subject_values import SubjectValues
from jfgm.inference.groups.testing import LinearDesign, draw_flips
from jfgm.inference.pipeline import Selection
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage


class HiddenTest(NamedTuple):
    """Each term's effect on the signals' share of the variance; and the p-value of any change."""

    effects: Float[np.ndarray, " k"]
    pvalue: float


def total_values(found: Selection) -> SubjectValues:
    """The correlations of the curves without their mean curves and confounds, a row for each scan.

    No node is held fixed and no signal is removed, and each component counts by its variance.
    """
    scores, nodes = found.scores, len(found.scores.nodes)
    variances = np.asarray(scores.basis.variances, scores.batches.dtype)
    products = scores.windows.scan_means(
        scores.batches.stack(_products, variances / variances.max())
    )
    spreads = np.sqrt(products[:, :nodes] + TINY**2)
    correlations, (rows, columns) = products[:, nodes:].copy(), np.triu_indices(nodes, 1)
    for own, spread in zip(correlations, spreads, strict=True):
        own /= spread[rows] * spread[columns]
    return SubjectValues(correlations, np.eye(nodes, dtype=products.dtype), bounded=True)


@stage
def _products(scores: Float[Array, "b p T"], variances: Float[Array, " T"]) -> Float[Array, "b _"]:
    """The nodes' squares, and then the pairs' products."""
    products, nodes = (scores * variances[None, None]) @ scores.mT, np.arange(scores.shape[1])
    rows, columns = (np.r_[nodes, ends] for ends in np.triu_indices(len(nodes), 1))
    return products[:, rows, columns]


def hidden_test(
    found: Selection,
    correlations: Float[np.ndarray, "n pairs"],
    design: LinearDesign,
    rules: Rules,
    *,
    flips: int,
    seed: int,
) -> HiddenTest | None:
    """Whether the signals that the fit removed change in strength, or in the nodes they reach."""
    hidden = found.pooled.factors.hidden if found.pooled else None
    if hidden is None or not found.structure.hidden:
        return None
    # The first signals stand for a common reference, and have nothing left to measure.
    weights = np.asarray(hidden.weights, correlations.dtype)[-found.structure.hidden :]
    shares, loadings = _hidden_values(correlations, weights)
    model = design.model(np.asarray(loadings), rules)
    strength = mean_tests(model, shares[:, None])
    reach = float(squares_pvalue(model, draw_flips(model, flips, seed), loadings))
    return HiddenTest(
        strength.effects[:, 0], float(ranking.either(strength.pvalues[0], reach, 0.5))
    )


@stage
def _hidden_values(
    correlations: Float[Array, "n pairs"], weights: Float[Array, "R p"]
) -> tuple[Float[Array, " n"], Float[Array, "n R*p"]]:
    """The share of the variance that the signals predict, and their correlation with each node."""
    identity = jnp.eye(len(weights), dtype=weights.dtype)

    def of_scan(own: Float[Array, " pairs"]) -> tuple[Array, Array]:
        with_nodes = weights @ pair_matrix(own, weights.shape[1], 1)
        between = with_nodes @ weights.T
        scale = jax.lax.rsqrt(jnp.diagonal(between) + TINY)
        with_nodes *= scale[:, None]
        # The ridge serves curves that have fewer components than there are signals.
        slopes = jnp.linalg.solve(between * outer(scale) + 1e-4 * identity, with_nodes)
        return jnp.sum(slopes * with_nodes, axis=0).mean(), with_nodes.ravel()

    return jax.lax.map(of_scan, correlations)
