"""In-memory objects to `Curves`."""

from collections.abc import Iterable
from typing import Any

from jfgm.curves import Curves, screen


def as_curves(data: Any, grid: Any = None, names: Iterable[Any] | None = None) -> Curves:
    """Convert an (n, p, T) array and check its values."""
    if isinstance(data, Curves):
        grid = data.grid if grid is None else grid
        names = data.names if names is None else names
        return screen(Curves(data.values, grid, names, data.subjects, data.notes))
    return screen(Curves(data, grid, names))
