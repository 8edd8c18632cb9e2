"""Control of the false discovery rate."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike


def benjamini_hochberg(pvalues: ArrayLike) -> Float[np.ndarray, " tests"]:
    """Adjusted p-values: the least false discovery rate at which each test is a discovery."""
    from scipy.stats import false_discovery_control  # slow to import

    return np.atleast_1d(false_discovery_control(np.asarray(pvalues, dtype=float)))
