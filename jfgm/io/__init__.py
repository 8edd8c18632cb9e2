"""Files and in-memory objects to `Curves`.

Every reader returns `Recording`s, one a sample; `subjects` says whose they are, and `assembly`
stacks them.
"""

from jfgm.io.reading import as_curves, read, read_groups

__all__ = ["as_curves", "read", "read_groups"]
