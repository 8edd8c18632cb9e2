"""The first release's home of these names, which are now in `jfgm.study`."""

from jfgm.study import results, run
from jfgm.study.runner import hardware

__all__ = ["hardware", "results", "run"]
