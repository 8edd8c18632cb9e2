"""Where pickles of the first release look for `Path`, which lives in `jfgm.solvers.path`."""

from jfgm.solvers.path import Path

__all__ = ["Path"]
