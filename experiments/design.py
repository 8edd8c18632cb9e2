"""The first release's home of these names, which are now in `jfgm.study`."""

from jfgm.study.settings import Cell, Experiment, Method, Setting

__all__ = ["Cell", "Experiment", "Method", "Setting"]
