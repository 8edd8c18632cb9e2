"""The result of a projection."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float


class Scores(eqx.Module):
    """Each curve's coefficients in an orthonormal basis (the paper's ``a_ijm``).

    Attributes:
        values: (n, p, M), the scores. ``np.asarray(scores)`` gives them too.
        basis: (1 or p, T, M), the functions on the grid; the first axis has length 1 if the nodes
            share them. They are orthonormal under ``weights``.
        grid: (T,), the time points, in the data's own unit.
        weights: (T,), the quadrature weights, which sum to 1.
        explained: (p, M), the share of each node's variance across subjects that each function
            holds.
        coordinates: FPCA-gY only: (n, p, S), every curve in the smoother's S functions.
        rotations: FPCA-gY only: (p, S, M). Node ``j`` regresses ``values[:, j]`` on
            ``coordinates @ rotations[j]``.
        duals: Continuous FPCA only, whose basis is orthonormal on [0, 1] and not under ``weights``:
            the functions whose weighted sums with a curve give its scores.
    """

    values: Float[Array, "n p M"]
    basis: Float[Array, "#p T M"]
    grid: Float[Array, " T"]
    weights: Float[Array, " T"]
    explained: Float[Array, "p M"]
    coordinates: Float[Array, "n p S"] | None = None
    rotations: Float[Array, "p S M"] | None = None
    duals: Float[Array, "#p T M"] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """(n, p, M), the shape of `values`."""
        return self.values.shape

    @property
    def dtype(self) -> np.dtype:
        """The dtype of `values`."""
        return self.values.dtype

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)


def scoring_functions(scores: Scores) -> Float[Array, "#p T M"]:
    """The functions whose sums with a curve, under the quadrature weights, are its scores."""
    return scores.basis if scores.duals is None else scores.duals
