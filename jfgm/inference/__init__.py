"""From curves to tests: nuisance, hidden signals, and the tests of edges and of groups."""

from jfgm.inference.choices import Choices
from jfgm.inference.pipeline import PairTests, pair_tests, remove_nuisance

__all__ = ["Choices", "PairTests", "pair_tests", "remove_nuisance"]
