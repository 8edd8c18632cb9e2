"""Control of the false discovery rate."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jfgm.core.errors import InputError


def benjamini_hochberg(pvalues: ArrayLike) -> Float[np.ndarray, " tests"]:
    """Adjusted p-values: the least false discovery rate at which each test is a discovery."""
    # SciPy has this, but importing scipy.stats would add a second to every command.
    values = np.asarray(pvalues, dtype=float)
    if values.ndim != 1 or not ((values >= 0) & (values <= 1)).all():
        raise InputError("pvalues must be a list of numbers between 0 and 1.")
    falling, adjusted = np.argsort(values)[::-1], np.empty_like(values)
    ranks = np.arange(len(values), 0, -1)
    adjusted[falling] = np.minimum.accumulate(values[falling] * len(values) / ranks)
    return adjusted
