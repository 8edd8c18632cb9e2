"""Refuse work that cannot fit in memory, before any of it is allocated."""

import contextlib
import math
import os
from pathlib import Path

from jfgm.core.errors import InputError

_SETTING = "JFGM_MEMORY_GB"
# A container's limit, under control groups 2 and 1.
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Where the system does not say, as on Windows.
_ASSUMED = 16e9


def memory_limit() -> float:
    """The bytes that one step may use: JFGM_MEMORY_GB, or what the machine or container has."""
    if text := os.environ.get(_SETTING):
        with contextlib.suppress(ValueError):
            if 0 < float(text) < math.inf:
                return float(text) * 1e9
        raise InputError(f"{_SETTING} must be a positive number of gigabytes, not {text!r}.")
    limits: list[float] = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in _LIMIT_FILES:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(file).read_text()))
    return min(limits, default=_ASSUMED)


def require_memory(needed: float, what: str, advice: str, budget: float | None = None) -> None:
    """Raise unless `needed` bytes fit. `what` opens the message; `advice` says what to change."""
    word, limit = ("budget", budget) if budget else ("limit", memory_limit())
    if needed > limit:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.3g} GB of memory, and the {word} is "
            f"{limit / 1e9:,.3g} GB. {advice} {_SETTING} sets the {word}."
        )
