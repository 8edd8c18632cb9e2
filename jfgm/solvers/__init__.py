"""The group lasso, its solvers, and the classes to subclass for your own."""

from jfgm.solvers.admm import ADMM, PaperADMM
from jfgm.solvers.base import Solver
from jfgm.solvers.lasso import Solution, group_lasso
from jfgm.solvers.penalty import GroupNorm, Penalty
from jfgm.solvers.problem import Problem
from jfgm.solvers.proximal_gradient import ProximalGradient
from jfgm.solvers.record import Status

__all__ = [
    "ADMM",
    "GroupNorm",
    "PaperADMM",
    "Penalty",
    "Problem",
    "ProximalGradient",
    "Solution",
    "Solver",
    "Status",
    "group_lasso",
]
