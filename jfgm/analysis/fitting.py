"""The one-call pipeline: curves in, graph out."""

import numbers
import warnings
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jfgm import __version__
from jfgm.core.errors import ConvergenceWarning, DataWarning, InputError
from jfgm.curves import Curves
from jfgm.graph import Graph
from jfgm.io import as_curves
from jfgm.presets.base import Preset, Progress
from jfgm.presets.default import Default
from jfgm.presets.paper import Paper
from jfgm.projection.completion import complete

_PRESETS: dict[str, type] = {"default": Default, "paper": Paper}
# Five folds, or a test with a neighbour held fixed, need this many.
LEAST_SUBJECTS = 5


def fit(
    curves: Any,
    *,
    grid: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    preset: str | Preset | None = None,
    rule: str | None = None,
    fdr: float | None = None,
    density: float | None = None,
    progress: Progress | None = None,
) -> Graph:
    """Estimate the conditional-independence graph of multivariate curves.

    Args:
        curves: An array (subjects, nodes, time points) with NaN where a value is missing,
            or any other form that `jfgm.io.as_curves` takes.
        grid: The observation times, if `curves` does not carry them.
        names: One name a node.
        preset: "default", "paper" (the published method), or a value from `jfgm.presets`.
        rule: For the paper's method, whether an edge needs both its nodes ("and") or one ("or").
        fdr: The false discovery rate to aim at; 0.05 unless `density` is given. The paper's
            method has no test, and so takes none.
        density: Keep this share of all pairs instead, the heaviest first.
        progress: Called with the name of a stage and the share of the work that is done.

    Returns:
        The graph. Its `info` records the settings, every choice made and every warning.
    """
    estimator = _resolve(preset)
    check_selection(rule=rule, fdr=fdr, density=density)
    fdr, density = (None if value is None else float(value) for value in (fdr, density))
    data = as_curves(curves, grid=grid, names=names)
    check_size(data, "The input")
    data = complete(data)
    graph = estimator.estimate(data, rule=rule, fdr=fdr, density=density, progress=progress)
    settings = {"preset": type(estimator).__name__.lower()}
    return finish(graph, data, settings | {"rule": rule, "fdr": fdr, "density": density})


def check_selection(*, rule: str | None, fdr: float | None, density: float | None) -> None:
    """Refuse settings that do not name one way to select edges."""
    if rule not in (None, "and", "or"):
        raise InputError(f"rule must be 'and' or 'or', not {rule!r}.")
    if fdr is not None and density is not None:
        raise InputError("Give fdr or density, not both: each decides the number of edges.")
    if fdr is not None and not (_is_number(fdr) and 0 < fdr < 1):
        raise InputError(f"fdr must be a number between 0 and 1, such as 0.05, not {fdr!r}.")
    if density is not None and not (_is_number(density) and 0 < density <= 1):
        raise InputError(
            f"density must be a share of all pairs in (0, 1], such as 0.02, not {density!r}."
        )


def check_size(data: Curves, what: str) -> None:
    """Refuse curves with too few subjects or nodes for a graph."""
    subjects, nodes, _ = data.shape
    layout = f"{what} was read as (subjects, nodes, time points) = {data.shape}."
    if subjects < LEAST_SUBJECTS:
        raise InputError(f"A graph needs at least {LEAST_SUBJECTS} subjects. {layout}")
    if nodes < 2:
        raise InputError(f"A graph needs at least 2 nodes. {layout}")


def finish(graph: Graph, data: Curves, settings: dict[str, Any]) -> Graph:
    """Issue the estimate's warnings, and record them with what repeats the run."""
    notes = issue_warnings(graph.info, stacklevel=4)
    libraries = {name: metadata.version(name) for name in ("jax", "numpy", "scipy")}
    added = {
        "warnings": list(dict.fromkeys([*data.notes, *notes])),
        "data": dict(zip(("subjects", "nodes", "time_points"), data.shape, strict=True)),
        "settings": settings | graph.info.get("settings", {}),
        "versions": {"jfgm": __version__, **libraries},
    }
    return replace(graph, info=graph.info | added)


def issue_warnings(info: dict[str, Any], *, stacklevel: int) -> list[str]:
    """Warn of what an estimate recorded and of any unsolved regression; return the texts."""
    recorded, unsolved = info.get("warnings", ()), _convergence_notes(info.get("convergence"))
    for note in recorded:
        warnings.warn(note, DataWarning, stacklevel=stacklevel)
    for note in unsolved:
        warnings.warn(note, ConvergenceWarning, stacklevel=stacklevel)
    return [*recorded, *unsolved]


def _resolve(preset: str | Preset | None) -> Preset:
    if preset is None:
        return _PRESETS["default"]()
    if isinstance(preset, str) and preset in _PRESETS:
        return _PRESETS[preset]()
    if isinstance(preset, Preset) and not isinstance(preset, type):
        return preset
    raise InputError(
        "preset must be 'default', 'paper' or a value such as jfgm.presets.Paper(), "
        f"not {preset!r}."
    )


def _is_number(value: Any) -> bool:
    if hasattr(value, "dtype") and np.ndim(value) == 0:
        value = value.item()
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _convergence_notes(convergence: dict[str, Any] | None) -> list[str]:
    if convergence is None:
        return []
    failed = ~np.asarray(convergence["converged"], dtype=bool)
    if not failed.any():
        return []
    return [
        f"{failed.sum()} of {failed.size} regressions did not converge: the largest duality gap "
        f"is {np.max(np.asarray(convergence['gap'])[failed]):.1e}, against a tolerance of "
        f"{convergence['tol']:.1e}. Edges of the affected nodes may be wrong."
    ]
