"""The two estimators that the paper compares neighbourhood selection with."""

from jfgm.baselines.estimators import fglasso, pskl, pskl_scores
from jfgm.baselines.precision_path import PrecisionPath

__all__ = ["PrecisionPath", "fglasso", "pskl", "pskl_scores"]
