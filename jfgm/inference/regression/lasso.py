"""The paper's group lasso as a neighbourhood selector, through the kit's solver."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfgm.inference.algebra import as_correlation
from jfgm.inference.regression.selectors import SelectionProblem, Selector
from jfgm.inference.stage import stage
from jfgm.solvers.derivatives.implicit import solve_differentiably
from jfgm.solvers.execution.plan import MAX_STEPS, make_plan
from jfgm.solvers.penalty import GroupNorm
from jfgm.solvers.record import Record, warn_of_failures
from jfgm.solvers.regressions import Regressions

# Only the support is used, and a neighbour that barely enters matters little.
_TOLERANCE = 1e-3


@dataclasses.dataclass(frozen=True)
class GroupLassoSelection(Selector):
    """The support of each node's group lasso, with a group for each other node: "lasso".

    On standardised columns the penalty is ``sqrt(cost / rows)``, at which a first neighbour enters
    just when it earns its cost. So there is nothing to tune.
    """

    def select(self, problem: SelectionProblem) -> Float[Any, "p p"]:
        """Solve every node's group lasso.

        Args:
            problem: The covariances, and how much they are worth.

        Returns:
            The (p, p) norms of the blocks of coefficients.
        """
        record = _solve(problem)
        warn_of_failures(record.status, record.gap)
        return record.norms[0]


@stage
def _solve(problem: SelectionProblem) -> Record:
    x, y, diagonal = _samples_like(problem)
    nodes, penalty = problem.nodes, jnp.sqrt(problem.cost / problem.rows.sum())
    regressions = Regressions(
        x=x,
        y=y,
        lambdas=jnp.full((nodes, 1), penalty, x.dtype),
        weights=jnp.ones((nodes, nodes), x.dtype),
        allowed=~jnp.eye(nodes, dtype=bool),
        ridge=jnp.zeros((), x.dtype),
        penalty=GroupNorm(),
        diagonal=diagonal,
    )
    limits: dict[str, Any] = {"tol": _TOLERANCE, "max_steps": MAX_STEPS, "keep_coef": False}
    return solve_differentiably(regressions, make_plan(regressions, solver=None, **limits))


def _samples_like(
    problem: SelectionProblem,
) -> tuple[Float[Array, "n p M"], Float[Array, "n p Q"], bool]:
    """Made-up predictors and responses with these covariances, and whether blocks are diagonal."""
    covariance = as_correlation(problem.covariance)
    if covariance.dtype.kind == "c":  # each column becomes its real and its imaginary part
        parts = np.array([np.eye(2), [[0, -1], [1, 0]]], problem.rows.dtype)[:, None]
        covariance = jnp.kron(covariance.real, parts[0]) + jnp.kron(covariance.imag, parts[1])
    values, vectors = jnp.linalg.eigh(covariance)
    bands, size = values.shape
    roots = jnp.sqrt(size * jnp.maximum(values, 0))[:, :, None] * vectors.mT
    x = roots.reshape(bands, size, problem.nodes, -1)
    shares = jnp.sqrt(problem.rows / problem.rows.sum())
    y = x[..., : problem.responses] * shares[:, None, None, None]
    if x.shape[3] == 1:
        return x[..., 0].transpose(1, 2, 0), y[..., 0].transpose(1, 2, 0), True
    # Each band gets rows and columns of its own.
    x = jnp.einsum("cnpm,cd->cnpdm", x, jnp.eye(bands, dtype=x.dtype))
    x = jax.lax.collapse(jax.lax.collapse(x, 3), 0, 2)
    return x * bands**0.5, jax.lax.collapse(y, 0, 2) * bands**0.5, False
