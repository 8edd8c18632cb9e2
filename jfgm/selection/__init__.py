"""Ways to choose one graph from a path."""

from jfgm.core.discoveries import benjamini_hochberg
from jfgm.selection.density import select_density
from jfgm.selection.information import Ebic, ebic
from jfgm.selection.scv import Selection, selective_cv
from jfgm.selection.subsampling import Stability, stars

__all__ = [
    "Ebic",
    "Selection",
    "Stability",
    "benjamini_hochberg",
    "ebic",
    "select_density",
    "selective_cv",
    "stars",
]
