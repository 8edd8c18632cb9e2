"""Each sample's confounds as an orthonormal basis in cosines, in the band of the series.

Pipelines filter the series, and write the confounds as they were. Regressing those out would put
back the frequencies that the filter took. So where that happens, the filter is estimated, as the
gain h in ``X_ijm = h_m sum_q c_ijq C_iqm + rest``, and the confounds pass through it too.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jfgm.inference.algebra import TINY
from jfgm.inference.data.batches import Batches
from jfgm.inference.rules import Rules
from jfgm.inference.stage import stage

# Each round fits the confounds' coefficients given the gains, and then the gains given those.
_ROUNDS = 2


def confound_bases(confounds: Sequence[Float[np.ndarray, "_ T"]]) -> Float[np.ndarray, "n k T"]:
    """Orthonormal rows that span a constant and each sample's confounds, and zeros as filler.

    A confound's own level is arbitrary, so its effect on a curve's level cannot be told apart.
    """
    from scipy import fft

    series = np.zeros((len(confounds), 1 + max(map(len, confounds)), confounds[0].shape[1]))
    series[:, -1] = 1
    for place, own in zip(series, confounds, strict=True):
        own = own - own[:, :1]
        own = own - own.mean(axis=1, keepdims=True)
        place[: len(own)] = own / np.maximum(np.abs(own).max(axis=1, keepdims=True), 1e-300)
    return _orthonormal(fft.dct(series, norm="ortho"))


def filtered(bases: list[Any], gains: Sequence[float] | None) -> list[Any]:
    """Each batch's bases after a filter with these gains, if there is one."""
    if gains is None:
        return bases
    return [_orthonormal(each * np.array(gains)[None, None]).astype(each.dtype) for each in bases]


def choose_filter(curves: Batches, bases: list[Any], rules: Rules) -> tuple[float, ...] | None:
    """The gain of each cosine; None if the confounds as they are add variance to none.

    It is zero where they add any, since the series hold only the filter's transients there.
    Confounds that predict nothing show no filter and bias no edge, so they get None too.
    """
    before, after = curves.sum(_fit_sums, by=[bases]).astype(float)[:2]
    if not (after > rules.added_variance * before + TINY * before.max())[1:].any():
        return None
    gains = 1.0 * (after <= before)
    gains[0] = 1  # the constant stays among the confounds
    for done in range(_ROUNDS):
        products, squares = curves.sum(_fit_sums, by=[filtered(bases, gains.tolist())])[2:]
        least = (rules.least_confounding * squares.sum() * before.sum()) ** 0.5
        if not done and products.sum() < least:
            return None
        gains[1:] *= np.clip(products / (squares + TINY**2), 0.1, 10)[1:]
        gains[1:] /= gains[1:].max()
    return tuple(gains.tolist())


@stage
def _fit_sums(curves: Float[Array, "b p T"], bases: Float[Array, "b k T"]) -> Float[Array, "4 T"]:
    """Each cosine's squares before and after the fit, and its regression on what others predict."""
    waves = curves.at[:, :, 0].set(0)
    waves *= (jnp.sum(waves**2, axis=2, keepdims=True) + TINY**2) ** -0.5
    fitted, leverages = waves @ bases.mT @ bases, jnp.sum(bases**2, axis=1, keepdims=True)
    by_others = (fitted - leverages * waves) / jnp.maximum(1 - leverages, 0.1)
    parts = waves**2, (waves - fitted) ** 2, waves * by_others, by_others**2
    return jnp.stack([part.sum(axis=(0, 1)) for part in parts])


def _orthonormal(series: Float[np.ndarray, "n k T"]) -> Float[np.ndarray, "n k T"]:
    _, sizes, rows = np.linalg.svd(series, full_matrices=False)
    return rows * (sizes > 1e-5 * sizes[:, :1])[:, :, None]
