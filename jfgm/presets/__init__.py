"""The estimators that `jfgm.fit` runs."""

from .base import Preset
from .default import Default
from .paper import Paper

__all__ = ["Default", "Paper", "Preset"]
