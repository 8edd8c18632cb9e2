"""Functional principal components."""

from typing import Literal

import equinox as eqx
import jax
from jaxtyping import Array, Float

from jfgm.core import pca
from jfgm.core.checks import check_choice, check_count
from jfgm.core.errors import InputError
from jfgm.projection.bases import Basis, BSpline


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
        check_choice("The kind of FPCA", self.kind, ("gx", "gy", "pooled"))
        if self.continuous and not callable(self.smoother):
            raise InputError("continuous=True needs a callable smoother, such as BSpline(5).")

    def check_room(self, width: int) -> None:
        """Check that the curves have as many components as are asked for.

        Args:
            width: Their degrees of freedom: the size of the smoother, or else of the grid.

        Raises:
            InputError: If `size` is larger.
        """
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
    return jax.vmap(lambda sample: pca.from_samples(sample, size).directions)(samples)
