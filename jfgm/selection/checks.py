"""Checks on settings that several selection methods share."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError


def checked_scores(scores: Any) -> Float[np.ndarray, "n p M"]:
    values = np.asarray(scores, dtype=np.float64)
    if values.ndim != 3 or min(values.shape[:2]) < 2 or values.shape[2] < 1:
        raise InputError(
            "scores must have shape (subjects, nodes, components), with at least two subjects "
            f"and two nodes, not {values.shape}."
        )
    if not np.isfinite(values).all():
        raise InputError("scores must be finite.")
    return values
