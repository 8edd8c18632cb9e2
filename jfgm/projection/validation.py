"""The choice of M and the smoother's size by cross-validation over time (section 2.5)."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jfgm.core.checks import check_count
from jfgm.core.errors import InputError
from jfgm.projection.bases import Basis, BSpline, orthonormal_functions
from jfgm.projection.fpca import FPCA, principal_rotations
from jfgm.projection.projecting import check_independent, check_projection, prepare
from jfgm.projection.quadrature import quadrature_weights

_product = partial(jnp.matmul, precision="highest")


class SizeChoice(eqx.Module):
    """The result of `choose_size`.

    Attributes:
        candidates: The projections that were compared.
        errors: (candidates, p), each one's held-out mean squared error at each node.
    """

    candidates: tuple[Basis | FPCA, ...]
    errors: Float[Array, "candidates p"]

    @property
    def best(self) -> Basis | FPCA:
        """The first candidate with the least error over all nodes."""
        return self.candidates[int(np.asarray(self.errors).mean(axis=1).argmin())]


def choose_size(
    curves: Any,
    candidates: Iterable[Basis | FPCA] | None = None,
    *,
    grid: Any = None,
    folds: int = 5,
    interleaved: bool = False,
) -> SizeChoice:
    """Compare projections by how well they predict the curves at held-out times.

    The mean curve of each node is removed. Then, for each fold, every curve is fitted by least
    squares on the other time points, from which FPCA also estimates its components.

    Args:
        curves: As for `project`.
        candidates: The projections to compare. By default ``FPCA(M, smoother=BSpline(L))`` for
            all M <= L, with L from 4 to 10 as far as the time points allow.
        grid: As for `project`.
        folds: The number of folds.
        interleaved: Hold out every ``folds``-th point, not whole stretches as the paper does.
            Stretches reward extrapolation and so favour small bases.

    Returns:
        A `SizeChoice`: the `candidates`, their `errors` (candidates, p), and the `best` of them,
        which `project` takes.

    Example:
        >>> import jfgm
        >>> from jfgm.projection import Fourier, choose_size
        >>> sim = jfgm.simulate("lagged", 0, n=40, p=3, time_points=30, frequencies=2)
        >>> choose_size(sim, [Fourier(3), Fourier(5), Fourier(11)], interleaved=True).best.size
        5
    """
    values, _, times = prepare(curves, grid, drop_mean=True)
    subjects, _, points = values.shape
    check_count("The number of folds", folds, least=2)
    if folds > points:
        raise InputError(f"{points} time points cannot be split into {folds} folds.")
    if subjects < 2:
        raise InputError("Choosing a size needs at least two subjects.")
    index = np.arange(points)
    fold = index % folds if interleaved else index * folds // points
    held_out = jnp.asarray(fold[None, :] == np.arange(folds)[:, None])
    if candidates is None:
        largest = min(10, points - int(np.bincount(fold).max()))
        candidates = (
            FPCA(size, smoother=BSpline(splines))
            for splines in range(min(4, largest), largest + 1)
            for size in range(1, splines + 1)
        )
    candidates = tuple(map(check_projection, candidates))
    if not candidates:
        raise InputError("There are no candidates to choose from.")
    errors = jnp.stack([_errors(values, times, held_out, each) for each in candidates])
    check_independent(errors)
    return SizeChoice(candidates, errors)


def _errors(curves: Array, times: Array, held_out: Array, candidate: Basis | FPCA) -> Array:
    span = candidate.smoother if isinstance(candidate, FPCA) else candidate
    if span is None:
        raise InputError(
            "FPCA without a smoother has no values at held-out times, so it cannot be "
            "cross-validated. Give it a smoother."
        )
    functions = _evaluate(span, times)
    if not isinstance(candidate, FPCA):
        return _held_out_errors(curves, times, held_out, functions, None, None)
    candidate.check_room(functions.shape[1])
    # The size is traced, so candidates that share a smoother share one compilation.
    size = jnp.asarray(candidate.size)
    return _held_out_errors(curves, times, held_out, functions, candidate.kind, size)


@eqx.filter_jit
def _evaluate(basis: Basis, times: Float[Array, " T"]) -> Float[Array, "T S"]:
    return orthonormal_functions(basis, times, quadrature_weights(times))


@eqx.filter_jit
def _held_out_errors(
    curves: Float[Array, "n p T"],
    times: Float[Array, " T"],
    held_out: Bool[Array, "folds T"],
    functions: Float[Array, "T S"],
    kind: str | None,
    size: Int[Array, ""] | None,
) -> Float[Array, " p"]:
    subjects, nodes, points = curves.shape
    weights = quadrature_weights(times)
    centred = curves - curves.mean(axis=0, keepdims=True)
    if kind == "gy":
        # Every target's basis is tried on all curves; this factor has their second moments.
        everyone = jnp.linalg.qr(centred.reshape(-1, points), mode="r") / nodes**0.5

    def fold_errors(held: Bool[Array, " T"]) -> Float[Array, " p"]:
        root = jnp.where(held, 0, jnp.sqrt(weights))

        def coefficients(values: Array, basis: Array) -> Array:
            return _product(values, root[:, None] * jnp.linalg.pinv(root[:, None] * basis).T)

        def node_error(node: tuple[Array, Array]) -> Array:
            values, basis = node
            values = everyone if kind == "gy" else values
            residuals = values - _product(coefficients(values, basis), basis.T)
            return jnp.sum(jnp.where(held, weights, 0) * jnp.sum(residuals**2, axis=0))

        bases = functions[None]
        if size is not None:
            width = functions.shape[1]
            smoothed = coefficients(centred, functions)
            rotations = principal_rotations(smoothed, width, pooled=kind == "pooled")
            bases = _product(bases, rotations * (jnp.arange(width) < size)[None, None, :])
        bases = jnp.broadcast_to(bases, (nodes, *functions.shape))
        return jax.lax.map(node_error, (centred.swapaxes(0, 1), bases))

    return jax.lax.map(fold_errors, held_out).sum(axis=0) / subjects
