"""One group lasso."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jfgm.core.arrays import as_nonnegative, as_real, check_limits
from jfgm.core.errors import InputError
from jfgm.solvers.arguments import check_penalty, split_weights
from jfgm.solvers.base import Solver
from jfgm.solvers.derivatives.implicit import solve_differentiably
from jfgm.solvers.execution.plan import MAX_STEPS, make_plan
from jfgm.solvers.penalty import GroupNorm, Penalty
from jfgm.solvers.record import Status, warn_of_failures
from jfgm.solvers.regressions import Regressions


class Solution(eqx.Module):
    """The result of `jfgm.group_lasso`.

    Attributes:
        coef: (K, M, Q). The fitted values are ``sum_k x[:, k] @ coef[k]``.
        norms: (K,), the Frobenius norm of each block; exactly zero for a group left out.
        gap: The duality gap over the objective at zero.
        steps: The iterations spent.
        status: Why the solve ended, as a `Status`.
    """

    coef: Float[Array, "K M Q"]
    norms: Float[Array, " K"]
    gap: Float[Array, ""]
    steps: Int[Array, ""]
    status: Int[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether the gap met `tol` and the support settled."""
        return self.status == int(Status.CONVERGED)


def group_lasso(
    x: Float[ArrayLike, "n K M"],
    y: Float[ArrayLike, "n Q"],
    lam: Float[ArrayLike, ""],
    tol: float = 1e-4,
    *,
    solver: Solver | str | None = None,
    penalty: Penalty | None = None,
    weights: Float[ArrayLike, " K"] | None = None,
    ridge: Float[ArrayLike, ""] = 0.0,
    max_steps: int = MAX_STEPS,
) -> Solution:
    """Regress Q responses on K groups of M predictors, leaving whole groups out. It minimises::

        |y - sum_k x_k B_k|^2 / 2n + lam * sum_k weights_k |B_k| + ridge |B|^2 / 2

    with Frobenius norms and no intercept. It works under `jit`, `vmap` and `grad`. A solve that
    fails gives a `ConvergenceWarning`; under `jit` or `vmap`, read `converged`.

    Args:
        x: (n, K, M), the predictors. They are used as given: not centred or scaled.
        y: (n, Q), the responses.
        lam: Lambda, a scalar that is not negative.
        tol: The bound on the duality gap over the objective at zero. The solve also goes on until
            its support has settled.
        solver: "admm" (the default), "proximal_gradient" or a `Solver`.
        penalty: A norm in place of the blocks' Frobenius norm.
        weights: (K,), each group's multiple of `lam`. An infinite weight forbids its group.
        ridge: The weight of the squared norm, which makes this an elastic net.
        max_steps: The most iterations.

    Returns:
        A `Solution`: `coef` (K, M, Q), `norms` (K,), `gap`, `steps`, `status` and `converged`.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> random = np.random.RandomState(0)
        >>> x = random.normal(size=(80, 4, 2))
        >>> y = x[:, 1] - x[:, 3] + 0.1 * random.normal(size=(80, 2))
        >>> found = jfgm.group_lasso(x, y, lam=0.3)
        >>> found.coef.shape, bool(found.converged)
        ((4, 2, 2), True)
        >>> np.flatnonzero(found.norms).tolist()
        [1, 3]
    """
    x, y = as_real("x", x, "n, K, M"), as_real("y", y, "n, Q")
    if len(x) != len(y):
        raise InputError(f"x has {len(x)} rows and y has {len(y)}")
    check_limits(tol, max_steps)
    dtype, groups = jnp.result_type(x, y), x.shape[1]
    weights, allowed = split_weights(weights, dtype, (groups,))
    regressions = Regressions(
        x=x.astype(dtype),
        y=y.astype(dtype)[:, None],
        lambdas=as_nonnegative("lam", lam, dtype, ())[None, None],
        weights=weights[None],
        allowed=allowed[None],
        ridge=as_nonnegative("ridge", ridge, dtype, ()),
        penalty=GroupNorm() if penalty is None else penalty,
    )
    check_penalty(regressions.penalty, regressions.block_shape, dtype)
    plan = make_plan(
        regressions, solver=solver, tol=tol, max_steps=max_steps, keep_coef=True, schedule="scan"
    )
    record = solve_differentiably(regressions.padded(), plan)
    assert record.coef is not None
    warn_of_failures(record.status, record.gap)
    only = (0, 0)
    return Solution(
        record.coef[only].T,
        record.norms[only],
        record.gap[only],
        record.steps[only],
        record.status[only],
    )
