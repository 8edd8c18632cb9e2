"""Control of the false discovery rate."""

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jfgm.core.errors import InputError


def benjamini_hochberg(pvalues: ArrayLike) -> Float[np.ndarray, " tests"]:
    """Adjust p-values for the false discovery rate, by Benjamini and Hochberg's method.

    With the m p-values in rising order, ``q_(i) = min over j >= i of m p_(j) / j``.

    Args:
        pvalues: (m,), each between 0 and 1.

    Returns:
        (m,), in the order given: the least false discovery rate at which each test is a discovery.

    Example:
        >>> from jfgm.selection import benjamini_hochberg
        >>> benjamini_hochberg([0.01, 0.5, 0.02]).round(2).tolist()
        [0.03, 0.5, 0.03]
    """
    # SciPy has this, but importing scipy.stats would add a second to every command.
    values = np.asarray(pvalues, dtype=float)
    if values.ndim != 1 or not ((values >= 0) & (values <= 1)).all():
        raise InputError("pvalues must be a list of numbers between 0 and 1.")
    falling, qvalues = np.argsort(values)[::-1], np.empty_like(values)
    ranks = np.arange(len(values), 0, -1)
    qvalues[falling] = np.minimum.accumulate(values[falling] * len(values) / ranks)
    return qvalues


def adjusted(
    pvalues: Float[np.ndarray, "*shape"], tested: Bool[np.ndarray, "*shape"]
) -> np.ndarray:
    """The q-values among those `tested`, and one elsewhere."""
    qvalues = np.ones(pvalues.shape)
    qvalues[tested] = benjamini_hochberg(pvalues[tested])
    return qvalues


def discoveries_first(weights: np.ndarray, found: Bool[np.ndarray, "*shape"]) -> np.ndarray:
    """The weights, with those of the other tests scaled to lie below all that were `found`."""
    if not (found.any() and weights[~found].any()):
        return weights
    return weights * np.where(
        found, 1, min(1, 0.999 * weights[found].min() / weights[~found].max())
    )
