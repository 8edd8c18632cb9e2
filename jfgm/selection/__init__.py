"""Ways to choose one graph from a path."""

from .density import select_density
from .information import Ebic, ebic
from .scv import Selection, selective_cv
from .significance import benjamini_hochberg
from .subsampling import Stability, stars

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
