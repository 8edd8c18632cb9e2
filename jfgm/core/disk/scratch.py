"""Temporary files for what memory should not hold. They have no name, so they vanish however the
process ends.

Some systems keep their temporary folder in memory (tmpfs). A file there relieves nothing, and
filling it gets the process killed without a message.
"""

import contextlib
import errno
import os
import tempfile
import weakref
from pathlib import Path

from jfgm.core.machine.memory import memory_limit

_MOUNTS = Path("/proc/self/mounts")
_IN_MEMORY = ("tmpfs", "ramfs")
# Linux keeps this on a disk where /tmp is in memory.
_ON_DISK = "/var/tmp"
# The rest is left for the work that is done on the files' contents.
_SHARE_OF_MEMORY = 0.5


class Scratch:
    """A file that grows at its end. Where there is no room, its methods raise `OSError`."""

    def __init__(self) -> None:
        self.folder, self.size = scratch_folder(), 0
        self.file = tempfile.TemporaryFile(buffering=0, dir=self.folder)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        if _is_in_memory(self.folder):
            _IN_MEMORY_FILES.add(self)

    def check_room(self, size: int) -> None:
        """Refuse `size` more bytes if they would be kept in memory, and are too many for it."""
        if self not in _IN_MEMORY_FILES:
            return
        needed, most = size + sum(each.size for each in _IN_MEMORY_FILES), memory_limit()
        if needed > _SHARE_OF_MEMORY * most:
            raise OSError(
                errno.ENOMEM,
                f"that folder is kept in memory (tmpfs), where they would take {needed / 1e9:,.3g} "
                f"GB of the {most / 1e9:,.3g} GB that there are",
            )

    def append(self, content: memoryview, alignment: int = 1) -> int:
        """Write at the next multiple of `alignment`, and return that place."""
        self.check_room(content.nbytes)
        place = self.file.seek(self.size + -self.size % alignment)
        left = content.cast("B")
        while left:
            left = left[self.file.write(left) :]
        self.size = place + content.nbytes
        return place


_IN_MEMORY_FILES: weakref.WeakSet[Scratch] = weakref.WeakSet()


def scratch_folder() -> str:
    """Python's temporary folder; but one on a disk if that is in memory and the user chose none."""
    folder = tempfile.gettempdir()
    chosen = folder != "/tmp" or any(name in os.environ for name in ("TMPDIR", "TEMP", "TMP"))
    if chosen or not _is_in_memory(folder):
        return folder
    return _ON_DISK if os.access(_ON_DISK, os.W_OK) and not _is_in_memory(_ON_DISK) else folder


def _is_in_memory(folder: str) -> bool:
    kinds = {}
    with contextlib.suppress(OSError, ValueError):
        for line in _MOUNTS.read_text(errors="replace").splitlines():
            _, place, kind, *_ = line.split()
            kinds[Path(place.replace("\\040", " "))] = kind  # a later mount hides an earlier one
    path = Path(folder).resolve()
    return next((kinds[each] for each in (path, *path.parents) if each in kinds), "") in _IN_MEMORY
