"""Let one batch work in the memory that the batch before has freed.

glibc gives a thread's heap back to the system as soon as it is empty. Each of XLA's calls then
waits for fresh pages, which makes a pass over a large cohort up to a third slower.
"""

import ctypes
import math
import os
import platform
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from jfgm.core.machine.devices import on_cpu
from jfgm.core.machine.process import ProcessWide

# The parameters of mallopt(3).
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3
_HEAP_BYTES, _USUAL_PAD = 2**26, 2**17
# Smaller data gain too little for a change to the whole process.
_LEAST_NUMBERS = 2**26


def reusing_pages(shape: Sequence[int]) -> AbstractContextManager:
    """Keep freed memory during the work on data of this shape, unless the user has tuned malloc."""
    if math.prod(shape) < _LEAST_NUMBERS or not on_cpu() or platform.libc_ver()[0] != "glibc":
        return nullcontext()
    tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    return nullcontext() if tuned else _KEPT_HEAPS


@contextmanager
def _keeping_heaps() -> Iterator[None]:
    libc = ctypes.CDLL(None)
    # Any setting stops glibc from raising these two by itself, so they go to where it would stop.
    libc.mallopt(_MMAP_THRESHOLD, _HEAP_BYTES // 2)
    libc.mallopt(_TRIM_THRESHOLD, _HEAP_BYTES)
    libc.mallopt(_TOP_PAD, _HEAP_BYTES)
    try:
        yield
    finally:
        libc.mallopt(_TOP_PAD, _USUAL_PAD)
        libc.malloc_trim(ctypes.c_size_t(0))


_KEPT_HEAPS = ProcessWide(_keeping_heaps)
