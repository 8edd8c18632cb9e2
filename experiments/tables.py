"""The first release's home of these names, which are now in `jfgm.study`."""

from jfgm.study import write_table
from jfgm.study.tables import PUBLISHED

__all__ = ["PUBLISHED", "write_table"]
