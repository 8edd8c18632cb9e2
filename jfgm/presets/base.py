"""What `fit` asks of a preset."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, Protocol, runtime_checkable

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


def settings_of(preset: Any) -> dict[str, Any]:
    """A preset's fields as a graph's record holds them."""
    values = {field.name: getattr(preset, field.name) for field in fields(preset)}
    del values["devices"]
    text = None if preset.projection is None else " ".join(repr(preset.projection).split())
    return values | {"projection": text}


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
