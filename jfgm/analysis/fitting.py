"""The one-call pipeline: curves in, graph out."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import scipy
from jaxtyping import Bool
from numpy.typing import ArrayLike

from jfgm import __version__
from jfgm.analysis.design import table_notes
from jfgm.core.checks import RULES as JOINING_RULES
from jfgm.core.checks import (
    check_choice,
    check_density,
    check_min_correlation,
    is_number,
    sample_labels,
)
from jfgm.core.errors import ConvergenceWarning, InputError, warn, warning_record
from jfgm.curves import Curves
from jfgm.graph import Graph
from jfgm.inference.data.nuisance import LEAST_SUBJECTS, Nuisance, stretches_of
from jfgm.inference.pipeline import without_nuisance
from jfgm.inference.rules import RULES, Rules
from jfgm.io import Cohort, as_curves
from jfgm.io.participants.user_tables import in_sample_order
from jfgm.io.whole import WholeScans
from jfgm.presets.base import Preset, Progress
from jfgm.presets.default import Default
from jfgm.presets.paper import Paper
from jfgm.projection.completion import complete

_PRESETS: dict[str, type] = {"default": Default, "paper": Paper}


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
    covariates: Any = None,
    confounds: Any = None,
    clusters: Any = None,
    allowed: ArrayLike | None = None,
    min_correlation: float | None = None,
) -> Graph:
    """Estimate the conditional-independence graph of multivariate curves.

    Args:
        curves: An array (subjects, nodes, time points) with NaN where a value is missing,
            or any other form that `jfgm.io.as_curves` takes, such as a list of scans of unequal
            length. A `jfgm.io.Cohort` is read in batches.
        grid: The observation times, if `curves` does not carry them.
        names: One name a node.
        preset: "default", "paper" (the published method), or a value from `jfgm.presets`.
        rule: For the paper's method, whether an edge needs both its nodes ("and") or one ("or").
        fdr: The false discovery rate to aim at; 0.05 unless `density` is given. The paper's
            method has no test, and so takes none.
        density: Keep this share of all pairs instead, the heaviest first.
        progress: Called with the name of a stage and the share of the work that is done.
        covariates: What may shift the mean curves, such as age and site: an (n, k) array or a
            DataFrame. Text and categorical columns are factors. If its index holds the samples'
            ids, the rows are matched by id, as are those of `clusters`.
        confounds: Series to regress out of each sample, such as head motion: an (n, k, T) array,
            or a list of T x k tables.
        clusters: (n,) labels. Samples with one label (trials, runs, twins) are not independent.
            Trial, run and session keys in the input set them by themselves.
        allowed: (p, p), True for the pairs that may be edges.
        min_correlation: Test whether each partial correlation exceeds this size, and not zero.

    Returns:
        The graph. Its `info` records the settings, every choice made and every warning.

    Example:
        >>> import jfgm
        >>> simulation = jfgm.simulate("D", 0, n=100, p=5, time_points=30)
        >>> graph = jfgm.fit(simulation.curves)
        >>> graph.adjacency.shape
        (5, 5)
    """
    estimator = _resolve(preset)
    check_selection(rule=rule, fdr=fdr, density=density)
    fdr, density = (None if value is None else float(value) for value in (fdr, density))
    if min_correlation is not None:
        check_min_correlation(min_correlation)
    least = None if min_correlation is None else float(min_correlation)
    data, nuisance = open_curves(
        curves,
        grid=grid,
        names=names,
        covariates=covariates,
        confounds=confounds,
        clusters=clusters,
        in_batches=isinstance(estimator, Default),
        rules=estimator.rules if isinstance(estimator, Default) else RULES,
    )
    settings: dict[str, Any] = {"rule": rule, "fdr": fdr, "density": density}
    extras: dict[str, Any] = {
        "allowed": allowed_pairs(allowed, data.names),
        "min_correlation": least,
    }
    extras = {name: value for name, value in extras.items() if value is not None}
    taken = inspect.signature(estimator.estimate).parameters
    if refused := [name for name in extras if name not in taken]:
        raise InputError(f"The preset {type(estimator).__name__} takes no {refused[0]}.")
    if "nuisance" in taken:
        extras["nuisance"] = nuisance
    elif covariates is not None or confounds is not None:
        data = replace(data, values=without_nuisance(data.values, nuisance))
    graph = estimator.estimate(data, progress=progress, **settings, **extras)
    settings |= {
        "preset": type(estimator).__name__.lower(),
        "min_correlation": least,
        "covariates": nuisance.names,
        "confounds": max(map(len, nuisance.confounds or ()), default=0),
        "allowed_pairs": int(extras["allowed"].sum()) // 2 if "allowed" in extras else None,
    }
    notes = [*table_notes(covariates), *graph.info.get("warnings", ())]
    return finish(replace(graph, info=graph.info | {"warnings": notes}), data, settings)


def open_curves(
    curves: Any,
    *,
    grid: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    covariates: Any = None,
    confounds: Any = None,
    clusters: Any = None,
    in_batches: bool = True,
    rules: Rules = RULES,
) -> tuple[Any, Nuisance]:
    """`open_samples`, and their nuisance."""
    data, labels = open_samples(curves, grid, names, clusters, in_batches=in_batches)
    covariates = in_sample_order(covariates, "covariates", data.subjects, labels)
    known = covariates, confounds, labels, stretches_of(data, labels, rules)
    return data, Nuisance.of(data.shape[0], data.shape[2], *known)


def open_samples(
    curves: Any, grid: Any, names: Any, clusters: Any, *, in_batches: bool = True
) -> tuple[Any, tuple[str, ...] | None]:
    """Checked and complete `Curves`, or scans that are read one at a time; and their clusters."""
    if isinstance(curves, Cohort) and in_batches and grid is None:
        cohort = gathering(curves if names is None else curves.renamed(names))
        check_size(cohort, "The input")
        if clusters is None:
            return cohort, cohort.clusters
        clusters = in_sample_order(clusters, "clusters", cohort.subjects)
        return cohort, sample_labels(clusters, len(cohort))
    data = as_curves(curves, grid=grid, names=names, clusters=clusters)
    check_size(data, "The input")
    return WholeScans(data) if data.lengths and in_batches else complete(data), data.clusters


def gathering(cohort: Cohort) -> Cohort:
    """A cohort that warns once all its scans are read. One of several processes reads only some."""
    return cohort._gathering() if jax.process_count() == 1 else cohort


def allowed_pairs(allowed: Any, names: Sequence[str]) -> Bool[np.ndarray, "p p"] | None:
    """The argument `allowed` as a checked mask."""
    if allowed is None:
        return None
    if hasattr(allowed, "columns") and set(map(str, allowed.columns)) == set(names):
        allowed = allowed.rename(index=str, columns=str).reindex(index=names, columns=names)
    mask = np.asarray(allowed)
    if mask.shape != (len(names),) * 2 or not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"allowed must be a ({len(names)}, {len(names)}) matrix of True and False, one row and "
            f"column a node, not {mask.dtype} of shape {mask.shape}."
        )
    mask = mask.astype(bool) & ~np.eye(len(names), dtype=bool)
    if (mask != mask.T).any():
        first, second = (names[node] for node in np.argwhere(mask & ~mask.T)[0])
        raise InputError(
            f"allowed must be symmetric, but allows {first} with {second} and not the reverse."
        )
    return mask


def check_selection(*, rule: str | None, fdr: float | None, density: float | None) -> None:
    """Refuse settings that do not name one way to select edges."""
    if rule is not None:
        check_choice("rule", rule, JOINING_RULES)
    if fdr is not None and density is not None:
        raise InputError("Give fdr or density, not both: each decides the number of edges.")
    if fdr is not None and not (is_number(fdr) and 0 < fdr < 1):
        raise InputError(f"fdr must be a number between 0 and 1, such as 0.05, not {fdr!r}.")
    if density is not None:
        check_density(density)


def check_size(data: Curves | Cohort, what: str) -> None:
    """Refuse curves with too few subjects or nodes for a graph."""
    subjects, nodes, _ = data.shape
    layout = f"{what} was read as (subjects, nodes, time points) = {data.shape}."
    if subjects < LEAST_SUBJECTS:
        raise InputError(f"A graph needs at least {LEAST_SUBJECTS} subjects. {layout}")
    if nodes < 2:
        raise InputError(f"A graph needs at least 2 nodes. {layout}")


def finish(graph: Graph, data: Curves, settings: dict[str, Any]) -> Graph:
    """Issue the estimate's warnings, and record them with what repeats the run."""
    notes = _issue_warnings(graph.info)
    lengths = graph.info.get("choices", {}).get("scan_lengths", data.shape)
    libraries = {each.__name__: each.__version__ for each in (jax, np, scipy)}
    added = {
        **warning_record([*data.notes, *notes]),
        "data": data_sizes(data) | {"time_points": lengths[-1]},
        "settings": settings | graph.info.get("settings", {}),
        "versions": {"jfgm": __version__, **libraries},
    }
    return replace(graph, info=graph.info | added)


def data_sizes(data: Any) -> dict[str, int]:
    """Where subjects gave several samples, the number of both."""
    sizes = dict(zip(("subjects", "nodes", "time_points"), data.shape, strict=True))
    if data.clusters is not None:
        sizes |= {"subjects": len(set(data.clusters)), "samples": data.shape[0]}
    return sizes


def _issue_warnings(info: dict[str, Any]) -> list[str]:
    """Warn of what an estimate recorded and of any unsolved regression; return the texts."""
    recorded, unsolved = info.get("warnings", ()), _convergence_notes(info.get("convergence"))
    for note in recorded:
        warn(note)
    for note in unsolved:
        warn(note, ConvergenceWarning)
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
