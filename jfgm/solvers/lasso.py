"""One group lasso."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jfgm.core.arrays import as_nonnegative, as_real, check_limits
from jfgm.core.errors import InputError
from jfgm.solvers.arguments import check_penalty, split_weights
from jfgm.solvers.base import Solver
from jfgm.solvers.execution.plan import MAX_STEPS, make_plan
from jfgm.solvers.implicit import solve_differentiably
from jfgm.solvers.penalty import GroupNorm, Penalty
from jfgm.solvers.record import Status, warn_of_failures
from jfgm.solvers.regressions import Regressions


class Solution(eqx.Module):
    """The coefficients, their block norms, and how the solve ended (a `Status`)."""

    coef: Float[Array, "K M Q"]
    norms: Float[Array, " K"]
    gap: Float[Array, ""]
    steps: Int[Array, ""]
    status: Int[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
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
    """Minimise ``|y - sum_k x_k B_k|^2 / 2n + lam sum_k weights_k |B_k| + ridge |B|^2 / 2``.

    The norms are Frobenius norms, and there is no intercept. It stops when the duality gap, over
    the objective at zero, is within `tol` and the support has settled. An infinite weight forbids
    its group. `solver` is "admm", "proximal_gradient" or a `Solver`, and `penalty` replaces the
    block norm. A solve that fails gives a `ConvergenceWarning`; under `jit` or `vmap`, read
    `converged`.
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
