"""The estimators that `jfgm.fit` runs."""

from jfgm.presets.base import Preset
from jfgm.presets.default import Default
from jfgm.presets.paper import Paper

__all__ = ["Default", "Paper", "Preset"]
