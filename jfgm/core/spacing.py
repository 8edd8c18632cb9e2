"""A few of many, without chance."""

import numpy as np


def evenly(items: np.ndarray, most: float) -> np.ndarray:
    """At most this many of the items, evenly spread from the first to the last."""
    return items[np.linspace(0, len(items) - 1, min(len(items), round(most))).astype(int)]
