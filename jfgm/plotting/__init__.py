"""Matplotlib plots. Each draws on the axes ``ax``, or on a new figure, and returns the axes."""

from jfgm.plotting.evidence import calibration, intervals, profile, strengths
from jfgm.plotting.graphs import connectome, network
from jfgm.plotting.heatmap import matrix
from jfgm.plotting.kernel import kernel
from jfgm.plotting.lines import basis, convergence, path, roc, selection

__all__ = [
    "basis",
    "calibration",
    "connectome",
    "convergence",
    "intervals",
    "kernel",
    "matrix",
    "network",
    "path",
    "profile",
    "roc",
    "selection",
    "strengths",
]
