"""A smooth stand-in for the graph, to put in a loss."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jfgm.core.arrays import is_traced
from jfgm.core.checks import RULES, check_choice
from jfgm.core.errors import InputError
from jfgm.core.machine.compiling import quick_jit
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
    """A smooth score for each pair, which tends to the adjacency as `temperature` falls.

    The norm of an absent block is zero all around the data, so its gradient says nothing. This
    score uses instead how hard node k pulls on node j's residual with k's own part put back. That
    pull is continuous, and is above lambda exactly when the block is present. With scores a, blocks
    B, residual r_j, and v_k the mean square of node k's scores::

        pull_jk = |a_k' r_j / n + v_k B_jk|
        s_jk = sigmoid(log(pull_jk / (lambda_j weights_jk)) / temperature)

    Args:
        scores: (n, p, M), from `jfgm.project` or as an array.
        lambdas: One grid for all nodes, (L,), or a column a node, (L, p).
        rule: "and" gives ``s_jk s_kj``, and "or" gives ``1 - (1 - s_jk)(1 - s_kj)``.
        temperature: Positive; the width of the step from 0 to 1, in log lambda.
        **options: Passed to `jfgm.neighborhood_path`.

    Returns:
        (L, p, p), symmetric and in [0, 1], with a zero diagonal. It is differentiable in the scores
        and the lambdas.

    Example:
        >>> import jax
        >>> import numpy as np
        >>> import jfgm
        >>> scores = np.random.RandomState(0).normal(size=(80, 4, 2))
        >>> scores[:, 1] += scores[:, 0]
        >>> def edges(lam):
        ...     return jfgm.edge_scores(scores, lam[None]).sum() / 2
        >>> count, slope = jax.value_and_grad(edges)(0.6)
        >>> round(float(count)), bool(slope < 0)
        (1, True)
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
