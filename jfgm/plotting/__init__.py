"""Matplotlib plots. Each draws on the axes ``ax``, or on a new figure, and returns the axes."""

from .graphs import connectome, matrix, network
from .kernel import kernel
from .lines import basis, convergence, path, roc, selection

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
