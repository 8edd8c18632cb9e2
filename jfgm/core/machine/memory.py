"""Refuse work that cannot fit in memory, before any of it is allocated."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from jfgm.core.errors import InputError

_SETTING = "JFGM_MEMORY_GB"
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Where the system does not say, as on Windows.
_ASSUMED = 16e9


def memory_limit() -> float:
    """The bytes that one step may use: JFGM_MEMORY_GB, or the machine's or the job's memory."""
    if text := os.environ.get(_SETTING):
        with contextlib.suppress(ValueError):
            if 0 < float(text) < math.inf:
                return float(text) * 1e9
        raise InputError(f"{_SETTING} must be a positive number of gigabytes, not {text!r}.")
    return _system_limit(_OWN_GROUPS, _GROUPS)


@functools.cache  # it is asked for at every file of a cohort
def _system_limit(own_groups: Path, root: Path) -> float:
    limits: list[float] = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in _limit_files(own_groups, root):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(file.read_text()))
    return min(limits, default=_ASSUMED)


def _limit_files(own_groups: Path, root: Path) -> Iterator[Path]:
    """The limits of this process's control group and of all above it, in versions 2 and 1.

    A container's limit is at the top. Slurm sets a job's a few levels above the process's own.
    """
    groups: dict[str, str] = {}
    with contextlib.suppress(ValueError, OSError):
        for line in own_groups.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups.get(controller, "").lstrip("/"))
        yield from (root / controller / group / name for group in (own, *own.parents))


def require_memory(needed: float, what: str, advice: str, budget: float | None = None) -> None:
    """Raise unless `needed` bytes fit. `what` opens the message; `advice` says what to change."""
    word, limit = ("budget", budget) if budget else ("limit", memory_limit())
    if needed > limit:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.3g} GB of memory, and the {word} is "
            f"{limit / 1e9:,.3g} GB. {advice} {_SETTING} sets the {word}."
        )
