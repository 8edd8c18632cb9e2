"""Project curves on a basis, or smooth them with one."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfgm.core.arrays import is_traced
from jfgm.core.errors import InputError
from jfgm.projection.bases import Basis, continuous_factor, orthonormal_functions
from jfgm.projection.fpca import FPCA, principal_rotations
from jfgm.projection.quadrature import inner_products, quadrature_weights, unit_grid
from jfgm.projection.scores import Scores


def project(
    curves: Any, projection: Basis | FPCA, *, grid: Any = None, center: bool | None = None
) -> Scores:
    """Turn curves into scores: their L2 inner products with orthonormal functions.

    For subject i, node j and function phi_m, with quadrature weights w that sum to 1::

        a_ijm = sum over t of w_t X_ij(t) phi_m(t)

    Works under ``jit``, ``vmap`` and ``grad``, in the curves and in a basis's parameters.

    Args:
        curves: A complete (n, p, T) array, or an object that carries one with its grid, such as
            ``Curves`` or a simulation.
        projection: ``Fourier``, ``BSpline``, ``Wavelet``, ``FPCA``, or your own basis: a (T, M)
            array, or a callable (such as an Equinox module) from the T times, mapped onto 1/T..1,
            to that array. Every basis is orthonormalised, in column order.
        grid: The T time points, in any unit. By default the curves' own, or else evenly spaced.
        center: Whether to subtract the mean across subjects. By default FPCA-gX and pooled scores
            are centred, and FPCA-gY and fixed-basis scores are not, as in the paper's experiments.
            Principal components always come from centred curves.

    Returns:
        `Scores`: `values` (n, p, M), the `basis` (1 or p, T, M), and the share of each node's
        variance that each function has `explained` (p, M).

    Raises:
        InputError: For a non-finite value or linearly dependent functions. Values cannot be checked
            under a JAX transformation, where the scores are NaN instead.

    Example:
        >>> import jfgm
        >>> from jfgm.projection import FPCA, Fourier
        >>> curves = jfgm.simulate("A", 0, n=80, p=4, time_points=30).curves
        >>> scores = jfgm.project(curves, Fourier(3))
        >>> scores.values.shape, scores.basis.shape
        ((80, 4, 3), (1, 30, 3))
        >>> jfgm.project(curves, FPCA(3)).basis.shape  # a basis for each node
        (4, 30, 3)
    """
    if center is None:
        center = isinstance(projection, FPCA) and projection.kind != "gy"
    values, grid, times = prepare(curves, grid, drop_mean=center)
    scores = _project(values, check_projection(projection), grid, times, bool(center))
    check_independent(scores.basis)
    return scores


def smooth(curves: Any, basis: Basis, *, grid: Any = None) -> Float[Array, "n p T"]:
    """Replace each curve by its least-squares fit in a fixed basis.

    Args:
        curves: A complete (n, p, T) array, or an object that carries one with its grid.
        basis: Any basis that `project` takes, but not ``FPCA``.
        grid: The T time points, in any unit. By default the curves' own, or else evenly spaced.

    Returns:
        (n, p, T), the fitted curves on the same grid.
    """
    if isinstance(basis, FPCA):
        raise InputError("Smoothing needs a fixed basis, such as BSpline(10), not FPCA.")
    scores = project(curves, basis, grid=grid)
    return jnp.matmul(scores.values, scores.basis[0].T, precision="highest")


def prepare(curves: Any, grid: Any, *, drop_mean: bool = False) -> tuple[Array, Array, Array]:
    """The checked values, their grid, and that grid mapped onto 1/T..1.

    ``drop_mean`` says that the caller has no use for the mean across subjects.
    """
    if hasattr(curves, "grid"):
        grid = curves.grid if grid is None else grid
        curves = curves.curves if hasattr(curves, "curves") else curves.values
    if np.ma.is_masked(curves):
        curves = curves.astype(float).filled(np.nan)
    try:
        values = curves if isinstance(curves, jax.Array) else np.asarray(curves)
    except ValueError as error:
        raise InputError(f"The curves do not form an (n, p, T) array: {error}") from error
    floating = jnp.issubdtype(values.dtype, jnp.floating)
    if values.ndim != 3 or 0 in values.shape or not (floating or values.dtype.kind in "biu"):
        raise InputError(
            "The curves must be a real array of shape (subjects, nodes, time points), "
            f"not {values.dtype} of shape {values.shape}."
        )
    narrow = floating and values.dtype.itemsize <= 4
    dtype = np.dtype(np.float32) if narrow else jnp.result_type(float)
    if not is_traced(values):
        usable = np.abs(np.asarray(values, np.float64)) < np.sqrt(jnp.finfo(dtype).max) / 1e3
        if not usable.all():
            subject, node, point = np.argwhere(~usable)[0]
            raise InputError(
                f"The value at subject {subject}, node {node}, time point {point} (from 0) is "
                f"missing, or too large to square in {dtype}. Rescale the curves, or fill missing "
                "values with jfgm.projection.completion.complete."
            )
    if drop_mean and isinstance(values, np.ndarray):
        # Before the cast, since float32 would lose the variation under a large offset.
        values = values.astype(np.float64) - values[:1]
    times = unit_grid(grid, values.shape[2])
    grid = times if grid is None else grid
    return jnp.asarray(values, dtype), jnp.asarray(grid, dtype), jnp.asarray(times, dtype)


def check_independent(result: Array) -> None:
    """Raise for the NaN by which `orthonormalize` marks a degenerate basis."""
    if not is_traced(result) and not np.isfinite(result).all():
        raise InputError(
            "The basis functions are not finite, or are linearly dependent on this grid. "
            "Use fewer functions."
        )


def check_projection(projection: Any) -> Any:
    basis = projection.smoother if isinstance(projection, FPCA) else projection
    usable = isinstance(basis, jax.Array | np.ndarray) or (
        callable(basis) and not isinstance(basis, type)
    )
    if not usable and not (basis is None and isinstance(projection, FPCA)):
        raise InputError(
            f"{basis!r} is no basis. Give one such as Fourier(5) or BSpline(5), a (T, M) array, "
            "or a callable that returns one."
        )
    return projection


@eqx.filter_jit
def _project(
    curves: Float[Array, "n p T"],
    projection: Basis | FPCA,
    grid: Float[Array, " T"],
    times: Float[Array, " T"],
    center: bool,
) -> Scores:
    weights = quadrature_weights(times)
    # Taking out one subject first leaves a node without variation exactly zero.
    shifted = curves - curves[:1]
    centred = shifted - shifted.mean(axis=0, keepdims=True)
    variance = jnp.matmul(jnp.mean(centred**2, axis=0), weights, precision="highest")

    span = projection.smoother if isinstance(projection, FPCA) else projection
    functions = None if span is None else orthonormal_functions(span, times, weights)
    duals = functions
    continuous = isinstance(projection, FPCA) and projection.continuous
    if continuous and span is not None and functions is not None:
        factor = continuous_factor(span, functions, times, weights)
        duals = jnp.matmul(functions, factor, precision="highest")
        functions = jax.scipy.linalg.solve_triangular(factor, functions.T, lower=True).T

    def coordinates_of(values: Array) -> Array:
        if duals is None:
            return values * jnp.sqrt(weights)[None, None, :]
        return inner_products(values, duals, weights)

    deviations = coordinates_of(centred)
    coordinates = deviations if center else coordinates_of(curves)

    def explained(scores: Array) -> Array:
        return jnp.mean(scores**2, axis=0) / jnp.where(variance > 0, variance, 1)[:, None]

    if not isinstance(projection, FPCA):
        assert functions is not None
        return Scores(coordinates, functions[None], grid, weights, explained(deviations))

    projection.check_room(deviations.shape[2])
    rotations = principal_rotations(deviations, projection.size, pooled=projection.kind == "pooled")

    def rotate(values: Array) -> Array:
        return jnp.matmul(values.swapaxes(0, 1), rotations, precision="highest").swapaxes(0, 1)

    def components(spanning: Array | None) -> Array:
        if spanning is None:
            return rotations / jnp.sqrt(weights)[None, :, None]
        return jnp.einsum("ts,psm->ptm", spanning, rotations, precision="highest")

    per_target = projection.kind == "gy"
    return Scores(
        values=rotate(coordinates),
        basis=components(functions),
        grid=grid,
        weights=weights,
        explained=explained(rotate(deviations)),
        coordinates=coordinates if per_target else None,
        rotations=rotations if per_target else None,
        duals=components(duals) if continuous else None,
    )
