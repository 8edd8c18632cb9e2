"""The data of a group study's results: all that the plots and the outputs know of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.graph_data import GraphData


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonData:
    """Two groups' graphs on a common basis, and a test of each pair's difference.

    An edge of one graph alone may just have missed the threshold in the other: only `different`
    is evidence of a difference.

    Attributes:
        first: The graph of the first group.
        second: The graph of the second group.
        different: The pairs whose dependence differs significantly.
        difference: The partial correlation in the first group, less that in the second.
        pvalues: Each pair's permutation p-value, before multiplicity control.
        info: The settings, choices and warnings, and the adjusted p-values (`qvalues`).
    """

    first: GraphData
    second: GraphData
    different: Bool[np.ndarray, "p p"]
    difference: Float[np.ndarray, "p p"]
    pvalues: Float[np.ndarray, "p p"]
    info: dict[str, Any]

    @property
    def names(self) -> tuple[str, ...]:
        """One name a node."""
        return self.first.names

    @property
    def shared(self) -> Bool[np.ndarray, "p p"]:
        """The edges of both graphs."""
        return self.first.adjacency & self.second.adjacency

    @property
    def only_first(self) -> Bool[np.ndarray, "p p"]:
        """The edges of the first graph alone."""
        return self.first.adjacency & ~self.second.adjacency

    @property
    def only_second(self) -> Bool[np.ndarray, "p p"]:
        """The edges of the second graph alone."""
        return self.second.adjacency & ~self.first.adjacency
