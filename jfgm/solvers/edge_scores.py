"""A smooth stand-in for the graph, to put in a loss."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jfgm.core.arrays import is_traced
from jfgm.core.checks import RULES, check_choice
from jfgm.core.compiling import quick_jit
from jfgm.core.errors import InputError
from jfgm.solvers.path import Rule, ScoresLike, neighborhood_path, node_regressions
from jfgm.solvers.regressions import Regressions

_OF_THE_PROBLEM = ("blocks", "penalty", "weights", "ridge")


def edge_scores(
    scores: ScoresLike,
    lambdas: Float[ArrayLike, " L"] | Float[ArrayLike, "L p"],
    *,
    rule: Rule = "and",
    temperature: float = 0.1,
    **options: Any,
) -> Float[Array, "L p p"]:
    """A symmetric score in [0, 1] for each pair; it tends to the adjacency as `temperature` falls.

    The norm of an absent block is zero all around the data, so its gradient says nothing. This
    score uses instead how hard node k pulls on node j's residual with k's own part put back. That
    pull is continuous, and is above lambda exactly when the block is present. Node j gives k the
    score ``sigmoid(log(pull / lambda) / temperature)``; "and" multiplies the two directions, and
    "or" multiplies their complements.

    The other arguments are those of `jfgm.neighborhood_path`.
    """
    check_choice("rule", rule, RULES)
    if not is_traced(temperature) and not temperature > 0:
        raise InputError(f"temperature must be positive, got {temperature}")
    options["keep_coef"] = True
    path = neighborhood_path(scores, lambdas, **options)
    assert path.coef is not None
    problem = {name: options[name] for name in _OF_THE_PROBLEM if name in options}
    regressions = node_regressions(scores, path.lambdas, **problem)
    directed = _directed_scores(regressions, path.coef, jnp.asarray(temperature, path.norms.dtype))
    both = directed * directed.mT
    return both if rule == "and" else directed + directed.mT - both


@quick_jit
def _directed_scores(
    regressions: Regressions, coef: Float[Array, "L p p M *M"], temperature: Float[Array, ""]
) -> Float[Array, "L p p"]:
    regressions = regressions.in_unit_scale()
    coef = (coef[:, :, :, None] if regressions.diagonal else coef).swapaxes(2, 4)

    def one_node(node: Array, coef: Float[Array, "L Q M p"]) -> Float[Array, "L p"]:
        alone = regressions.alone(node)
        batch = alone.problems(orthogonal=False)
        variances = jnp.mean(alone.x**2, axis=(0, 2))[None, None]

        def pulls(blocks: Float[Array, "Q M p"]) -> Float[Array, " p"]:
            correlation = batch.design.adjoint(batch.y[0] - batch.design.apply(blocks))
            return batch.penalty.dual_norm(correlation + variances * blocks)

        pull = jax.vmap(pulls)(coef)
        price = alone.lambdas.T * alone.weights
        usual = (pull != 0) & (price != 0)
        odds = jnp.log(jnp.where(usual, pull, 1)) - jnp.log(jnp.where(usual, price, 1))
        return alone.allowed * jnp.where(usual, jax.nn.sigmoid(odds / temperature), pull != 0)

    return jax.vmap(one_node, (0, 1), 1)(jnp.arange(coef.shape[1]), coef)
