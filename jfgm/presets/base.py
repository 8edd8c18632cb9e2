"""What `fit` asks of a preset."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, Protocol, runtime_checkable

from jfgm.curves import Curves
from jfgm.graph import Graph

Progress = Callable[[str, float], None]


@runtime_checkable
class Preset(Protocol):
    """What `jfgm.fit` asks of an estimator: a frozen value that turns complete curves into a graph.

    Any object with this `estimate` method will do; it need not be a subclass.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> class Correlated:
        ...     def estimate(self, curves, *, rule, fdr, density, progress):
        ...         rows = curves.values.swapaxes(0, 1).reshape(len(curves.names), -1)
        ...         weights = np.abs(np.corrcoef(rows)) * (1 - np.eye(len(rows)))
        ...         return jfgm.Graph(weights > 0.5, weights, None, curves.names, {})
        >>> curves = np.array(jfgm.simulate("A", 0, n=40, p=4, time_points=30).curves)
        >>> curves[:, 3] += 2 * curves[:, 0]
        >>> bool(jfgm.fit(curves, preset=Correlated()).adjacency[0, 3])
        True
    """

    def estimate(
        self,
        curves: Curves,
        *,
        rule: str | None,
        fdr: float | None,
        density: float | None,
        progress: Progress | None,
    ) -> Graph:
        """Estimate the graph. `jfgm.fit` calls this, after it has read and checked the data.

        To accept `fit`'s `allowed` (as a (p, p) boolean array) or `min_correlation`, add a keyword
        of that name with a default. `fit` refuses them for a preset that has none.

        Args:
            curves: On one grid, with nothing missing.
            rule: "and" or "or", to join each pair's two regressions; None if the user gave none.
            fdr: The false discovery rate to aim at, or None.
            density: The share of all pairs to keep, or None.
            progress: To call with the name of a stage and the share of the work done, or None.

        Returns:
            The graph. `fit` issues the texts in its `info["warnings"]`, and warns if any entry of
            `info["convergence"]["converged"]` is false.
        """
        ...


def settings_of(preset: Any) -> dict[str, Any]:
    """A preset's fields as a graph's record holds them."""
    values = {field.name: getattr(preset, field.name) for field in fields(preset)}
    del values["devices"]
    text = None if preset.projection is None else " ".join(repr(preset.projection).split())
    parts = {name: part_name(values[name]) for name in ("blocks", "neighbors") if name in values}
    rules = {"rules": values["rules"].changed()} if "rules" in values else {}
    return values | parts | rules | {"projection": text}


def part_name(part: Any) -> str | None:
    """A user's coupling or selector is recorded by the name of its class."""
    return part if isinstance(part, str | None) else type(part).__name__


class Ticker:
    """Turns named stages and shares of a pass over the data into calls of a `Progress`."""

    def __init__(self, progress: Progress | None, passes: float) -> None:
        self.progress, self.passes = progress or (lambda stage, share: None), passes
        self.stage, self.done = "", 0.0

    def start(self, stage: str) -> None:
        self.stage = stage
        self.advance(0)

    def advance(self, passes: float) -> None:
        self.done += passes
        self.progress(self.stage, min(self.done / self.passes, 0.99))

    def finish(self) -> None:
        self.progress("Done", 1.0)
