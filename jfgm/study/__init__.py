"""Simulation studies: settings x replicates x methods, stored as they finish, and their tables."""

from jfgm.study.methods import ROC_METHODS, roc_method, summarize
from jfgm.study.runner import run
from jfgm.study.settings import Experiment, Method, Setting
from jfgm.study.store import results
from jfgm.study.tables import auc_table, summary
from jfgm.study.writing import write_table

__all__ = [
    "ROC_METHODS",
    "Experiment",
    "Method",
    "Setting",
    "auc_table",
    "results",
    "roc_method",
    "run",
    "summarize",
    "summary",
    "write_table",
]
