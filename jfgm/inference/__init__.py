"""From curves to tests: the default estimator as a function of arrays, and its parts to swap."""

from jfgm.inference import released
from jfgm.inference.couplings.base import Coupling
from jfgm.inference.functions import pair_tests, remove_nuisance
from jfgm.inference.pipeline import PairTests
from jfgm.inference.regression.forward import ForwardSelection
from jfgm.inference.regression.lasso import GroupLassoSelection
from jfgm.inference.regression.selectors import SelectionProblem, Selector
from jfgm.inference.rules import Rules
from jfgm.inference.structure import Choices

__all__ = [
    "Choices",
    "Coupling",
    "ForwardSelection",
    "GroupLassoSelection",
    "PairTests",
    "Rules",
    "SelectionProblem",
    "Selector",
    "pair_tests",
    "remove_nuisance",
]

released.open_old_paths()
