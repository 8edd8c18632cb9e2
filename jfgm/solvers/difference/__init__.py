"""The difference of two groups' precision matrices, estimated directly (FuDGE)."""

# Stored pickles name `DifferencePath` here.
from jfgm.solvers.difference.path import DifferencePath, difference_path

__all__ = ["DifferencePath", "difference_path"]
