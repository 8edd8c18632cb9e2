"""The first release's home of these names, which are now in `jfgm.study`."""

from jfgm.study.methods import ROC_METHODS, RULES, summarize

__all__ = ["ROC_METHODS", "RULES", "summarize"]
