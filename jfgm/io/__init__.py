"""Files and in-memory objects to `Curves`."""

from jfgm.io.files import read, read_groups
from jfgm.io.objects import as_curves

__all__ = ["as_curves", "read", "read_groups"]
