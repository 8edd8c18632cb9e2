"""The memory guard, before an array is read or stacked."""

import math
from collections.abc import Sequence

from jfgm.core.machine.memory import require_memory

# Bytes of memory for one value: itself in float64, and the copies that stacking and checking make.
VALUE_COST = 40


def require_room(shape: Sequence[int], source: str) -> None:
    require_memory(
        VALUE_COST * math.prod(map(int, shape)),
        f"Reading {source}, of shape {tuple(map(int, shape))},",
        "Use fewer subjects, nodes or time points.",
    )
