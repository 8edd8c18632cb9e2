"""Each pair's effect and standard error, and an auxiliary statistic of where the changes lie.

A change in one partial correlation also moves the covariance of either node's residual with the
other node itself, and by more standard errors. That is no test of the pair, since a change nearby
moves it too. But its part that is independent of the pair's own estimate says where to look.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jfgm.inference.algebra import TINY, pair_matrix
from jfgm.inference.groups.model import GroupModel
from jfgm.inference.stage import stage


class Effects(NamedTuple):
    """The J contrasts of all pairs. Row j of `reach` and `auxiliary` is of node j's residual.

    Attributes:
        estimates: The contrasts of the strengths.
        errors: Their standard errors.
        reach: The t statistic of the residual's covariance with the other node.
        auxiliary: The same, given the pair's own strengths: independent of its t statistic.
        slopes: The covariates' coefficients.
        pooled: The z statistic of the pair's mean strength.
    """

    estimates: Float[Array, "J p p"]
    errors: Float[Array, "J p p"]
    reach: Float[Array, "J p p"]
    auxiliary: Float[Array, "J p p"]
    slopes: Float[Array, "c p p"]
    pooled: Float[Array, "p p"]


@stage
def pair_effects(
    model: GroupModel, strengths: Float[Array, "n pairs"], covariance: Float[Array, "p p"]
) -> Effects:
    """`covariance` is the pooled one, in units of each node's residual."""
    nodes, count = len(covariance), strengths.shape[1]
    places = pair_matrix(np.arange(count, dtype=np.int32), nodes, count)
    freedom = model.freedom[:, None]

    def one_node(pairs: Array) -> Effects:
        own = jnp.take(strengths, pairs, axis=1, mode="fill", fill_value=0)
        estimates, influences = model.fit(own)
        wide, wide_influences = model.fit(own @ covariance)
        variances = jnp.sum(influences**2, axis=0) + TINY
        wide_variances = jnp.sum(wide_influences**2, axis=0) + TINY
        slope = jnp.sum(influences * wide_influences, axis=0) / variances
        left = jnp.maximum(wide_variances - slope**2 * variances, 1e-5 * wide_variances)
        # As in an analysis of covariance, the slope's own error grows with the estimate.
        left *= (freedom + estimates**2 / variances) / jnp.maximum(freedom - 1, 0.1)
        centred = model.working.sum_clusters(own - own.mean(axis=0, keepdims=True))
        return Effects(
            estimates,
            jnp.sqrt(variances),
            wide / jnp.sqrt(wide_variances),
            (wide - slope * estimates) / jnp.sqrt(left),
            model.slopes.T @ model.working.whiten(own),
            own.sum(axis=0) / jnp.sqrt(jnp.sum(centred**2, axis=0) + TINY),
        )

    return Effects(*(jnp.moveaxis(part, 0, -2) for part in lax.map(one_node, places)))


@stage
def pair_estimates(
    model: GroupModel, strengths: Float[Array, "n pairs"], covariance: Float[Array, "p p"]
) -> dict[str, Array]:
    """The effects that are shown to a user. The compiler drops the work on the others."""
    found = pair_effects(model, strengths, covariance)
    return {name: getattr(found, name) for name in ("estimates", "errors", "slopes")}
