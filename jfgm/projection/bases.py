"""Fixed bases. A basis is a callable from times in (0, 1] to a (T, M) array, or that array."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jfgm.core.checks import check_count
from jfgm.core.errors import InputError
from jfgm.projection.quadrature import orthonormalize

Basis = Callable[[Float[Array, " T"]], Float[Array, "T M"]] | Float[ArrayLike, "T M"]

_MIDPOINTS = 4096


class Fourier(eqx.Module):
    """The basis 1, sqrt(2) sin(2 pi t), sqrt(2) cos(2 pi t), sqrt(2) sin(4 pi t), ...

    Attributes:
        size: The number of functions, M. An odd one ends on a whole pair of sine and cosine.
    """

    size: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        check_count("The size of a Fourier basis", self.size)

    def __call__(self, times: Float[Array, " T"]) -> Float[Array, "T M"]:
        """Evaluate the waves.

        Args:
            times: (T,), in (0, 1].

        Returns:
            (T, M), a column a function. They are orthonormal on the grid 1/T, ..., 1, but for the
            frequency T/2.
        """
        index = np.arange(self.size)
        frequency = (index + 1) // 2
        # The sine of frequency T/2 vanishes on an even grid, so its cosine stands in.
        sine = (index % 2 == 1) & (2 * frequency != times.shape[0])
        angles = 2 * math.pi * times[:, None] * frequency[None, :].astype(times.dtype)
        waves = math.sqrt(2) * jnp.where(sine[None, :], jnp.sin(angles), jnp.cos(angles))
        return waves.at[:, 0].set(1)


class BSpline(eqx.Module):
    """B-splines with evenly spaced knots on [0, 1].

    Attributes:
        size: The number of functions, M.
        degree: Their polynomial degree, cubic by default. It is lowered to ``size - 1`` if it is
            larger.
    """

    size: int = eqx.field(static=True)
    degree: int = eqx.field(static=True, default=3, kw_only=True)

    def __check_init__(self) -> None:
        check_count("The size of a B-spline basis", self.size)
        check_count("The degree of a B-spline basis", self.degree, least=0)

    def __call__(self, times: Float[Array, " T"]) -> Float[Array, "T M"]:
        """Evaluate the splines.

        Args:
            times: (T,), in (0, 1].

        Returns:
            (T, M), a column a spline. Each row sums to 1; `jfgm.project` orthonormalises them.
        """
        degree = min(self.degree, self.size - 1)
        spans = self.size - degree
        knots = np.pad(np.linspace(0, 1, spans + 1), degree, mode="edge").astype(times.dtype)
        span = degree + jnp.clip(jnp.floor(times * spans), 0, spans - 1).astype(int)
        splines = (span[:, None] == np.arange(len(knots) - 1)[None, :]).astype(times.dtype)
        for order in range(1, degree + 1):  # the Cox-de Boor recursion
            widths = knots[order:] - knots[:-order]
            rise = (times[:, None] - knots[None, :-order]) / np.where(widths > 0, widths, 1)[None]
            splines = (rise * splines)[:, :-1] + ((1 - rise) * splines)[:, 1:]
        return splines


class Wavelet(eqx.Module):
    """The constant and the first periodic Daubechies wavelets on [0, 1], from coarse to fine.

    Attributes:
        size: The number of functions, M. A power of two ends on a whole level, and so treats all
            times alike.
        moments: The number of vanishing moments, at most 20: 1 gives Haar's wavelets, 4 gives db4.
    """

    size: int = eqx.field(static=True)
    moments: int = eqx.field(static=True, default=4, kw_only=True)

    def __check_init__(self) -> None:
        check_count("The size of a wavelet basis", self.size)
        check_count("The number of vanishing moments", self.moments)
        if self.moments > 20:
            raise InputError(f"Wavelets have at most 20 vanishing moments, not {self.moments}.")

    def __call__(self, times: Float[Array, " T"]) -> Float[Array, "T M"]:
        """Evaluate the wavelets, from a table on a fine dyadic grid.

        Args:
            times: (T,), in (0, 1].

        Returns:
            (T, M), a column a function. They are orthonormal on [0, 1].
        """
        table = _wavelet_table(self.size, self.moments).astype(times.dtype)
        # Cells are closed on the right, as the grid 1/T..1 is; the margin absorbs rounding.
        cells = jnp.floor(times * len(table) - 0.01).astype(int)
        return jnp.asarray(table)[jnp.clip(cells, 0, len(table) - 1)]


def _daubechies_filter(moments: int) -> Float[np.ndarray, " taps"]:
    """The minimum-phase factor of Daubechies' polynomial."""
    polynomial = [math.comb(moments - 1 + k, k) for k in reversed(range(moments))]
    centres = 1 - 2 * np.roots(polynomial).astype(complex)
    roots = centres + np.sqrt(centres**2 - 1)
    roots = np.where(np.abs(roots) < 1, roots, 1 / roots)
    taps = np.poly(np.concatenate([-np.ones(moments), roots])).real
    return math.sqrt(2) * taps / taps.sum()


def _wavelet_table(size: int, moments: int) -> Float[np.ndarray, "cells M"]:
    """The functions on a fine dyadic grid: the inverse transforms of unit vectors."""
    low = _daubechies_filter(moments)
    high = low[::-1] * (-1.0) ** np.arange(len(low))
    cells = max(4096, 16 * 2 ** math.ceil(math.log2(size)))
    table = np.eye(1, size)
    while (length := len(table)) < cells:
        details = np.eye(length, size, k=length)
        finer = np.zeros((2 * length, size))
        for tap in range(len(low)):
            rows = (2 * np.arange(length) + tap + 1 - moments) % (2 * length)
            finer[rows] += low[tap] * table + high[tap] * details
        table = finer
    return math.sqrt(cells) * table


def orthonormal_functions(
    basis: Basis, times: Float[Array, " T"], weights: Float[Array, " T"]
) -> Float[Array, "T M"]:
    """Evaluate any basis on the grid and orthonormalise it."""
    try:
        functions = jnp.asarray(basis(times) if callable(basis) else basis)
    except jax.errors.TracerArrayConversionError as error:
        raise InputError(
            "A callable basis is traced, so it must use jax.numpy, not NumPy or SciPy. "
            "Otherwise evaluate it yourself and pass the (T, M) array."
        ) from error
    points = times.shape[0]
    if functions.ndim != 2 or functions.shape[0] != points or jnp.iscomplexobj(functions):
        raise InputError(
            f"A basis must give a real array of shape ({points}, M), one row a time point; "
            f"this one gave {functions.dtype} of shape {functions.shape}."
        )
    if not 1 <= functions.shape[1] <= points:
        raise InputError(
            f"The basis has {functions.shape[1]} functions, but curves of {points} time points "
            f"allow between 1 and {points}."
        )
    return orthonormalize(functions.astype(times.dtype), weights)


def continuous_factor(
    basis: Basis,
    functions: Float[Array, "T M"],
    times: Float[Array, " T"],
    weights: Float[Array, " T"],
) -> Float[Array, "M M"]:
    """The Cholesky factor of the Gram matrix, over all of [0, 1], of `orthonormal_functions`."""
    assert callable(basis)
    midpoints = (jnp.arange(_MIDPOINTS, dtype=times.dtype) + 0.5) / _MIDPOINTS
    on_grid, finely = (jnp.asarray(basis(at), times.dtype).T for at in (times, midpoints))
    mixing = jnp.matmul(on_grid, weights[:, None] * functions, precision="highest")
    finely = jnp.linalg.solve(mixing, finely)
    return jnp.linalg.cholesky(jnp.matmul(finely, finely.T, precision="highest") / _MIDPOINTS)
