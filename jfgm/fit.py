"""The one-call pipeline: curves in, graph out."""

import numbers
import warnings
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import __version__
from .curves import Curves
from .errors import ConvergenceWarning, DataWarning, InputError
from .graph import Graph
from .io import as_curves
from .presets.base import Preset, Progress
from .presets.paper import Paper
from .projection.completion import complete

_PRESETS: dict[str, type] = {"default": Paper, "paper": Paper}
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
        rule: Whether an edge needs the support of both its nodes ("and") or of either ("or").
        fdr: The false discovery rate to aim at; 0.05 unless `density` is given. The paper's
            method has no test, and so takes none.
        density: Keep this share of all pairs instead, the heaviest first.
        progress: Called with the name of a stage and the share of the work that is done.

    Returns:
        The graph. Its `info` records the settings, every choice made and every warning.
    """
    estimator = _resolve(preset)
    check_selection(rule=rule, fdr=fdr, density=density)
    if fdr is not None and isinstance(estimator, Paper):
        raise InputError(
            "The paper preset has no p-values, so it cannot take fdr. "
            "Use the default preset, or give density."
        )
    fdr, density = (None if value is None else float(value) for value in (fdr, density))
    data = prepare(curves, grid=grid, names=names)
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


def prepare(curves: Any, *, grid: ArrayLike | None, names: Sequence[str] | None) -> Curves:
    """Checked curves on a common grid, with nothing missing."""
    data = as_curves(curves, grid=grid, names=names)
    subjects, nodes, _ = shape = data.values.shape
    layout = f"The curves were read as (subjects, nodes, time points) = {shape}."
    if subjects < LEAST_SUBJECTS:
        raise InputError(f"A graph needs at least {LEAST_SUBJECTS} subjects. {layout}")
    if nodes < 2:
        raise InputError(f"A graph needs at least 2 nodes. {layout}")
    return complete(data)


def finish(graph: Graph, data: Curves, settings: dict[str, Any]) -> Graph:
    """Issue the estimate's warnings, and record them with what repeats the run."""
    info = dict(graph.info)
    raised = [(note, DataWarning) for note in info.get("warnings", ())]
    raised += [(note, ConvergenceWarning) for note in _convergence_notes(info.get("convergence"))]
    for note, category in raised:
        warnings.warn(note, category, stacklevel=3)
    info["warnings"] = list(dict.fromkeys([*data.notes, *(note for note, _ in raised)]))
    info["data"] = dict(zip(("subjects", "nodes", "time_points"), data.values.shape, strict=True))
    info["settings"] = settings | info.get("settings", {})
    libraries = {name: metadata.version(name) for name in ("jax", "numpy", "scipy")}
    info["versions"] = {"jfgm": __version__, **libraries}
    return Graph(graph.adjacency, graph.weights, graph.pvalues, graph.names, info)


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
