"""The cosine transform along time.

Cosines put slow waves first, and are close to the principal components of any stationary series.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from jfgm.inference.stage import stage


@stage
def to_cosines(values: Float[Array, "... T"]) -> Float[Array, "... T"]:
    """The orthonormal cosine transform along time.

    Makhoul's (1980) way by a real Fourier transform, several times as fast as JAX's own `dct`.
    """
    length = values.shape[-1]
    folded = jnp.concatenate([values[..., ::2], values[..., 1::2][..., ::-1]], axis=-1)
    waves = _row_major(jnp.fft.rfft(_row_major(folded)))
    waves *= _turns(values.shape).astype(waves.dtype)
    return jnp.concatenate([waves.real, -waves.imag[..., (length - 1) // 2 : 0 : -1]], axis=-1)


@stage
def from_cosines(coordinates: Float[Array, "... T"]) -> Float[Array, "... T"]:
    """`to_cosines` backwards. Its `linear_transpose` would take a complex transform."""
    *batch, length = coordinates.shape
    half, edges = length // 2, [(0, 0)] * len(batch)
    # XLA would fuse the caller's arithmetic into the reorderings below, which makes it several
    # times as slow. The first and the last barrier keep the two apart.
    coordinates = _row_major(coordinates)
    mirrored = jnp.pad(coordinates[..., length - half :][..., ::-1], [*edges, (1, 0)])
    waves = jax.lax.complex(coordinates[..., : half + 1], -mirrored)
    waves *= (1 / _turns(coordinates.shape)).astype(waves.dtype)
    folded = _row_major(jnp.fft.irfft(_row_major(waves), length))
    even, odd = folded[..., : length - half], folded[..., ::-1][..., : length - half]
    return _row_major(jnp.stack([even, odd], axis=-1).reshape(*batch, -1)[..., :length])


@stage
def as_curves(coordinates: Float[Array, "b p T"], gains: Array) -> Float[Array, "b p T"]:
    """The curves after each cosine has been multiplied by its gain."""
    return from_cosines(coordinates * gains[None, None])


def _turns(shape: tuple[int, ...]) -> Complex[np.ndarray, "... half"]:
    """The factors that take the Fourier coefficients of a folded curve to pairs of cosines."""
    order = np.arange(shape[-1] // 2 + 1).reshape((1,) * (len(shape) - 1) + (-1,))
    return np.exp(-0.5j * np.pi * order / shape[-1]) * np.sqrt((2 - (order == 0)) / shape[-1])


def _row_major(values: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
    """XLA's FFT on the CPU crashes on the column-major layout that a nearby LAPACK call spreads.

    A flat array has one layout only, and the barrier keeps the compiler from skipping it.
    """
    return jax.lax.optimization_barrier(values.ravel()).reshape(values.shape)
