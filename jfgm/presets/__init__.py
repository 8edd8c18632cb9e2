"""The estimators that `jfgm.fit` runs."""

from .base import Preset
from .paper import Paper

__all__ = ["Paper", "Preset"]
