"""FGLasso and PSKL, which penalise the joint likelihood instead of regressing node by node."""

from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jfgm.baselines.precision_path import (
    PrecisionPath,
    Stop,
    collect,
    diagonal_blocks,
    solve_to_gap,
    stop_early,
    warn_if_unsolved,
)
from jfgm.core import pca
from jfgm.core.arrays import centred_on_host, check_limits
from jfgm.core.errors import InputError


def fglasso(
    scores: Any,
    gammas: ArrayLike,
    *,
    tol: float = 1e-4,
    max_steps: int = 2000,
    early_stop: bool = False,
    stop: Stop | None = None,
    keep_precision: bool = False,
) -> PrecisionPath:
    """The functional graphical lasso of Qiao, Guo and James.

    With S the covariance of the scores, with divisor n - 1, it minimises over precisions P::

        tr(S P) - log det(P) + gamma * sum_{j != k} |P_jk|

    in the Frobenius norm of each (M, M) block. The solver runs in JAX under a loop on the host, so
    this function cannot be traced. A solve that misses `tol` gives a `ConvergenceWarning`.

    Args:
        scores: (n, p, M), as an array or from `jfgm.project`.
        gammas: One positive penalty, or a decreasing sequence of them.
        tol: The bound on the duality gap divided by pM.
        max_steps: The most iterations at one penalty.
        early_stop: Run the iteration behind the published tables instead: steps of 0.01 from the
            identity, until the objective changes by less than 0.1% or the determinant turns
            negative or overflows float64. It stops far from the optimum, without a warning, and
            depends on the scores' units.
        stop: Called with each (p, p) graph in turn; the path ends once it returns true.
        keep_precision: Whether to return the precision matrices.

    Returns:
        A `PrecisionPath`: `norms` (L, p, p); `gammas`, `gap`, `steps` and `converged`, each (L,);
        and with `keep_precision`, `precision` (L, p, M, p, M). Its ``adjacency()`` gives the
        graphs.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> scores = np.random.RandomState(0).normal(size=(80, 4, 2))
        >>> scores[:, 1] += scores[:, 0]
        >>> path = jfgm.fglasso(scores, [3.0, 0.6])
        >>> [np.argwhere(np.triu(graph)).tolist() for graph in path.adjacency()]
        [[], [[0, 1]]]
    """
    values, gammas = centred_on_host(scores), _checked(gammas, tol, max_steps)
    n, p, components = values.shape
    flat = values.transpose(0, 2, 1).reshape(n, -1)
    covariance = (flat.T @ flat / (n - 1)).reshape(1, components, p, components, p)
    if early_stop:
        estimates = stop_early(covariance, gammas, max_steps=max_steps)
        return collect(estimates, gammas, stop=stop, keep_precision=keep_precision)
    spectra = np.linalg.eigvalsh(diagonal_blocks(covariance)[:, 0])
    _refuse(spectra[:, 0] <= 1e-10 * spectra[:, -1], "linearly dependent")
    estimates = solve_to_gap(covariance, gammas, alpha=0.0, tol=tol, max_steps=max_steps)
    path = collect(estimates, gammas, stop=stop, keep_precision=keep_precision)
    warn_if_unsolved(path, "FGLasso")
    return path


def pskl(
    scores: Any,
    gammas: ArrayLike,
    *,
    alpha: float = 0.5,
    tol: float = 1e-4,
    max_steps: int = 2000,
    stop: Stop | None = None,
    keep_precision: bool = False,
) -> PrecisionPath:
    """The partially separable estimator of Zapata, Oh and Petersen.

    With S_m the (p, p) correlation matrix of component m, times (n - 1) / n, it minimises::

        sum_m [tr(S_m P_m) - log det(P_m)]
            + gamma * sum_{j != k} [alpha * sum_m |P_mjk| + (1 - alpha) * sqrt(sum_m P_mjk^2)]

    It cannot be traced. A solve that misses `tol` gives a `ConvergenceWarning`.

    Args:
        scores: (n, p, M), on one basis for all nodes, such as that of `pskl_scores`.
        gammas: One positive penalty, or a decreasing sequence of them.
        alpha: From 0, where all components share their edges, to 1, where each has its own lasso.
        tol: The bound on the duality gap divided by pM.
        max_steps: The most iterations at one penalty.
        stop: Called with each (p, p) graph in turn; the path ends once it returns true.
        keep_precision: Whether to return the precision matrices.

    Returns:
        A `PrecisionPath`, as from `fglasso`. Its `precision` is that of the standardised scores,
        with P_m at ``[l, :, m, :, m]``.

    Example:
        >>> import jfgm
        >>> sim = jfgm.simulate("A", 0, n=80, p=4, time_points=30)
        >>> scores = jfgm.baselines.pskl_scores(sim.curves, components=3)
        >>> jfgm.pskl(scores, [0.5, 0.1]).adjacency().shape
        (2, 4, 4)
    """
    values, gammas = centred_on_host(scores), _checked(gammas, tol, max_steps)
    if not 0 <= alpha <= 1:
        raise InputError(f"alpha must lie in [0, 1], not {alpha!r}")
    spread = values.std(axis=0, ddof=1)
    _refuse((spread <= 1e-10 * spread.max(axis=1, keepdims=True)).any(axis=1), "constant")
    layers = (values / spread).transpose(2, 0, 1)
    covariance = (layers.mT @ layers / len(values))[:, None, :, None, :]
    estimates = solve_to_gap(covariance, gammas, alpha=float(alpha), tol=tol, max_steps=max_steps)
    path = collect(estimates, gammas, stop=stop, keep_precision=keep_precision)
    warn_if_unsolved(path, "PSKL")
    return path


def pskl_scores(curves: Any, components: int = 5) -> Float[np.ndarray, "n p M"]:
    """Scores on the leading eigenvectors of the nodes' summed covariance, without smoothing.

    Args:
        curves: A complete (n, p, T) array. It is centred, and its grid is taken as even.
        components: The most to keep. As in the R package ``fgm``, if fewer than these reach 99% of
            the variance, only as many as reach 95% are kept.

    Returns:
        (n, p, M), in float64, with M at most `components`.
    """
    values = centred_on_host(curves, "curves", "T")
    if not 1 <= components <= values.shape[2]:
        raise InputError(f"components must lie in [1, {values.shape[2]}], not {components!r}")
    flat = values.reshape(-1, values.shape[2])
    variances, vectors = pca.from_covariance(flat.T @ flat)
    explained = np.cumsum(variances)
    if np.searchsorted(explained, 0.99 * explained[-1]) + 1 < components:
        components = int(np.searchsorted(explained, 0.95 * explained[-1])) + 1
    return values @ np.asarray(vectors[:, :components])


def _checked(gammas: ArrayLike, tol: float, max_steps: int) -> np.ndarray:
    grid = np.atleast_1d(np.asarray(gammas, dtype=float))
    if grid.ndim != 1 or not grid.size or not (np.isfinite(grid) & (grid > 0)).all():
        raise InputError("gammas must be one or more positive, finite numbers")
    if (np.diff(grid) > 0).any():
        raise InputError("gammas must decrease, since each solution starts from the one before")
    check_limits(tol, max_steps)
    return grid


def _refuse(flawed: np.ndarray, flaw: str) -> None:
    if flawed.any():
        raise InputError(
            f"nodes {np.flatnonzero(flawed).tolist()} have {flaw} scores, so the likelihood has "
            "no maximum; leave them out, or keep fewer components"
        )
