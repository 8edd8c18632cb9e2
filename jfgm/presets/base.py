"""What `fit` asks of a preset."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from jfgm.curves import Curves
from jfgm.graph import Graph

Progress = Callable[[str, float], None]


@runtime_checkable
class Preset(Protocol):
    """A frozen value that turns complete curves into a graph."""

    def estimate(
        self,
        curves: Curves,
        *,
        rule: str | None,
        fdr: float | None,
        density: float | None,
        progress: Progress | None,
    ) -> Graph:
        """Estimate the graph of curves that share a grid and miss nothing.

        `fit` issues the texts in the graph's `info["warnings"]`, and warns if any entry of
        `info["convergence"]["converged"]` is false.
        """
        ...
