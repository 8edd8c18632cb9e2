"""Matplotlib plots. Each draws on the axes ``ax``, or on a new figure, and returns the axes."""

from jfgm.plotting.graphs import connectome, matrix, network
from jfgm.plotting.kernel import kernel
from jfgm.plotting.lines import basis, convergence, path, roc, selection

__all__ = [
    "basis",
    "connectome",
    "convergence",
    "kernel",
    "matrix",
    "network",
    "path",
    "roc",
    "selection",
]
