"""Functional principal components, with a derivative that survives ties and low rank."""

from functools import partial
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jfgm.core.checks import check_count
from jfgm.core.errors import InputError
from jfgm.projection.bases import Basis, BSpline

_product = partial(jnp.matmul, precision="highest")


class FPCA(eqx.Module):
    """A basis of ``size`` principal components, estimated from the curves.

    Attributes:
        size: The number of components kept (the paper's M).
        kind: ``"gx"`` projects each node on its own components. ``"gy"`` projects all nodes on
            the components of the node being regressed. ``"pooled"`` projects all nodes on the
            components of their summed covariance (the PSKL basis).
        smoother: The basis in which each curve is first fitted by least squares, or None to
            work on the raw grid. It must have at least ``size`` functions.
        continuous: Measure the fitted curves by their integral over all of [0, 1], as the authors'
            scripts do, instead of by the quadrature on the grid. The smoother must be callable.
    """

    size: int = eqx.field(static=True)
    kind: Literal["gx", "gy", "pooled"] = eqx.field(static=True, default="gx", kw_only=True)
    smoother: Basis | None = eqx.field(default=BSpline(5), kw_only=True)
    continuous: bool = eqx.field(static=True, default=False, kw_only=True)

    def __check_init__(self) -> None:
        check_count("The number of principal components", self.size)
        if self.kind not in ("gx", "gy", "pooled"):
            raise InputError(f"The kind of FPCA must be 'gx', 'gy' or 'pooled', not {self.kind!r}.")
        if self.continuous and not callable(self.smoother):
            raise InputError("continuous=True needs a callable smoother, such as BSpline(5).")

    def check_room(self, width: int) -> None:
        """Raise unless curves with ``width`` degrees of freedom have this many components."""
        if self.size > width:
            raise InputError(
                f"FPCA cannot keep {self.size} components of curves with {width} degrees of "
                "freedom. Keep fewer, or give enough time points and a larger smoother, such as "
                f"FPCA({self.size}, smoother=BSpline({self.size}))."
            )


def principal_rotations(
    centred: Float[Array, "n p S"], size: int, *, pooled: bool
) -> Float[Array, "#p S M"]:
    """The leading eigenvectors of each node's covariance, or of the nodes' summed covariance."""
    width = centred.shape[2]
    samples = centred.reshape(1, -1, width) if pooled else centred.swapaxes(0, 1)
    # Rows of zeros change no covariance, and let the thin SVD return `size` directions.
    samples = jnp.pad(samples, ((0, 0), (0, max(0, size - samples.shape[1])), (0, 0)))
    return jax.vmap(lambda sample: _leading_directions(sample, size))(samples)


def _decompose(sample: Float[Array, "n S"]) -> tuple[Float[Array, " r"], Float[Array, "S r"]]:
    """Singular values and right vectors, each vector's largest entry made positive."""
    _, spreads, rows = jnp.linalg.svd(sample, full_matrices=False)
    largest = jnp.take_along_axis(rows, jnp.abs(rows).argmax(axis=1, keepdims=True), axis=1)
    return spreads, (rows * jnp.sign(largest)).T


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _leading_directions(sample: Float[Array, "n S"], size: int) -> Float[Array, "S M"]:
    return _decompose(sample)[1][:, :size]


@_leading_directions.defjvp
def _leading_directions_jvp(
    size: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    """First-order perturbation of the kept eigenvectors alone.

    Gaps between two discarded eigenvalues never enter. Directions tied with a kept one have no
    derivative; they are held still, which is exact for a loss that ignores rotations among
    kept directions.
    """
    (sample,), (change,) = primals, tangents
    spreads, directions = _decompose(sample)
    scale = jnp.where(spreads[0] > 0, spreads[0], 1)
    sample, change, spreads = sample / scale, change / scale, spreads / scale
    kept = directions[:, :size]

    def inverse_gaps(others: Array) -> Array:
        difference = spreads[None, :size] - others[:, None]
        apart = jnp.abs(difference) > 32 * jnp.finfo(sample.dtype).eps
        gaps = difference * (spreads[None, :size] + others[:, None])
        return jnp.where(apart, 1 / jnp.where(apart, gaps, 1), 0)

    pushed = _product(change.T, _product(sample, kept)) + _product(sample.T, _product(change, kept))
    within = _product(directions.T, pushed)
    tangent = _product(directions, inverse_gaps(spreads) * within)
    if directions.shape[1] < directions.shape[0]:  # the null space that the thin SVD leaves out
        outside = pushed - _product(directions, within)
        tangent += outside * inverse_gaps(jnp.zeros(1, sample.dtype))
    return kept, tangent
