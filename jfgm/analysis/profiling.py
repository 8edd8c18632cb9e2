"""When, and at which frequency, each edge of a graph holds."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jfgm.analysis.fitting import open_curves
from jfgm.core.checks import check_choice, check_count, node_order
from jfgm.core.discoveries import adjusted
from jfgm.core.errors import InputError, listing, warn
from jfgm.core.graph_data import GraphData, ProfileData
from jfgm.core.pairs import ranked_pairs
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.pipeline import Selection, Source, select_pooling
from jfgm.inference.profiles import edge_profiles
from jfgm.inference.rules import Rules
from jfgm.inference.structure import Choices
from jfgm.output import export

if TYPE_CHECKING:
    import pandas

AXES = ("time", "frequency")
# Steps that differ by less than this share make an even grid.
_EVEN = 0.01


class Profiles(ProfileData):
    """Each edge's partial correlation over time or frequency. `jfgm.profiles` returns one.

    Attributes:
        over: "time" or "frequency".
        names: The graph's node names.
        pairs: (E, 2), the positions of each edge's nodes, the heaviest edge first.
        grid: (m,), the centres of the windows: times, or cycles for each unit of time.
        values: (E, m), the partial correlation within each window.
        intervals: (E, m, 2), the ends of its 95% interval, window by window.
        pvalues: (E,), against a profile that is the same in all windows.
        qvalues: (E,), those adjusted over the edges by Benjamini and Hochberg's method.
        signed: (E,), False where the edge has a delay, so that its values are sizes alone.
        info: Holds "warnings".
    """

    def to_pandas(self) -> "pandas.DataFrame":
        """The profiles as a table.

        Returns:
            A DataFrame with a row for each window of each edge, and the columns source, target,
            over, at, correlation, low, high, signed, pvalue and qvalue.
        """
        return export.to_frame(export.profile_columns([self]))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table.

        Args:
            path: The file, which is replaced if it exists. It has the columns of `to_pandas`.
        """
        export.write_csv(path, export.profile_columns([self]))

    def __repr__(self) -> str:
        varying = int(np.sum(self.qvalues <= 0.05))
        return (
            f"<Profiles over {self.over}: {len(self.pairs)} edges, {len(self.grid)} windows; "
            f"{varying} vary at a false discovery rate of 0.05>"
        )


def profiles(
    curves: Any,
    graph: GraphData,
    *,
    over: str = "time",
    windows: int | None = None,
    grid: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    covariates: Any = None,
    confounds: Any = None,
    clusters: Any = None,
) -> Profiles:
    """Measure each edge's partial correlation over time or frequency, and test whether it varies.

    Over time, it is that of the nodes' values at the same moment, so a link with a long delay shows
    only over frequency. The graph's hidden signals are removed, as in the fit.

    Args:
        curves: What `jfgm.fit` was given, or other curves of the same nodes.
        graph: Its edges get profiles, given the nodes that its tests held fixed.
        over: "time" or "frequency".
        windows: Their number; by default up to 24, and fewer if the samples are few.
        grid: As in `jfgm.fit`. Frequencies are in cycles for each of its units.
        names: As in `jfgm.fit`.
        covariates: As in `jfgm.fit`.
        confounds: As in `jfgm.fit`.
        clusters: As in `jfgm.fit`.

    Returns:
        The profiles, with their intervals and tests.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> curves = np.random.default_rng(0).normal(size=(100, 3, 40))
        >>> curves[:, 1, 20:] += curves[:, 0, 20:]
        >>> found = jfgm.profiles(curves, jfgm.fit(curves), windows=2)
        >>> abs(found.values[found.row(0, 1)]).round(1).tolist()
        [0.0, 0.7]
    """
    check_choice("over", over, AXES)
    if windows is not None:
        check_count("windows", windows, 2)
    given = {"covariates": covariates, "confounds": confounds, "clusters": clusters}
    data, nuisance = open_curves(curves, grid=grid, names=names, **given)
    found = profiler(data, nuisance, graph, windows)(over)
    for note in found.info["warnings"]:
        warn(note)
    return found


def profiler(
    data: Any, nuisance: Nuisance, graph: GraphData, windows: int | None = None
) -> Callable[[str], Profiles]:
    """Gives the profiles over either axis, from one reading of complete curves or a cohort."""
    order = _node_order(data.names, graph)
    source = Source(getattr(data, "values", data), nuisance, grid=data.grid)
    found = select_pooling(source, _choices_of(graph))
    if (pooled := found.pooled) is None:
        raise InputError("Fewer than 2 distinct nodes vary, so no edge has a profile.")
    # A copy has its original's profiles, and a flat node has none.
    sources = np.array(found.scores.structure.sources)[order]
    places = np.searchsorted(found.scores.nodes, sources)
    pairs = np.array(ranked_pairs(graph.adjacency, graph.weights)).T
    if len(flat := np.unique(pairs[sources[pairs] < 0])):
        raise InputError(
            f"The graph has edges at {listing(graph.names[node] for node in flat)}, which never "
            "vary in these curves."
        )
    held, rows = np.zeros((pooled.nodes,) * 2, bool), _held(graph) & np.outer(*[sources >= 0] * 2)
    held[*places[np.argwhere(rows)].T] = True
    np.fill_diagonal(held, False)
    distinct = places[pairs[:, 0]] != places[pairs[:, 1]]
    signs = np.sign(found.scores.node_covariance.sum(axis=0)[order, sources])[pairs].prod(axis=1)
    ends, structure = tuple(places[pairs[distinct]].T), found.structure

    def of_axis(over: str) -> Profiles:
        own = edge_profiles(pooled, held, ends, over, windows, structure.selector, structure.rules)
        values, intervals, pvalues, signed = (
            np.ones((len(pairs), *part.shape[1:]), part.dtype) for part in own[1:]
        )
        for whole, part in zip((values, intervals, pvalues, signed), own[1:], strict=True):
            whole[distinct] = part
        flips, times = np.where(signed, signs, 1)[:, None], np.asarray(found.scores.grid, float)
        if over == "time":
            at = np.interp(own.places, np.arange(len(times)), times)
        else:
            at = own.places / np.diff(times).mean()
        return Profiles(
            over,
            graph.names,
            pairs,
            at,
            values * flips,
            np.sort(intervals * flips[..., None], axis=2),
            pvalues,
            adjusted(pvalues, np.ones(len(pairs), bool)),
            signed,
            {"warnings": _notes(over, found, graph)},
        )

    return of_axis


def _node_order(names: Sequence[str], graph: GraphData) -> list[int]:
    """Where each of the graph's nodes is in the curves. Without names, they are in its order."""
    if not isinstance(graph, GraphData):
        raise InputError(f"graph must be what jfgm.fit returned, not {type(graph).__name__}.")
    if len(names) != graph.n_nodes:
        raise InputError(f"The graph has {graph.n_nodes} nodes, and the curves have {len(names)}.")
    numbers = tuple(map(str, range(len(names))))
    if numbers in (tuple(names), graph.names) and set(names) != set(graph.names):
        return list(range(len(names)))
    return node_order(names, graph.names, "The curves and the graph")


def _choices_of(graph: GraphData) -> Choices:
    """What the graph's fit did before it chose a coupling, but on cosines."""
    settings, made = graph.info.get("settings", {}), graph.info.get("choices", {})
    return Choices(
        blocks="phase",
        hidden=made.get("hidden_signals"),
        baseline=made.get("baseline"),
        reference=settings.get("reference"),
        noise=settings.get("noise"),
        rules=Rules(**settings.get("rules", {})),
    )


def _held(graph: GraphData) -> np.ndarray:
    return graph.adjacency | np.asarray(graph.info.get("neighborhoods", False), bool)


def _notes(over: str, found: Selection, graph: GraphData) -> list[str]:
    nuisance, settings, steps = (
        found.scores.nuisance,
        graph.info.get("settings", {}),
        np.diff(found.scores.grid),
    )
    notes, clusters = list(nuisance.notes), graph.info.get("choices", {}).get("clusters")
    sizes = graph.info.get("data", {})
    lacking = {
        "covariates": settings.get("covariates") and not nuisance.names,
        "confounds": settings.get("confounds") and nuisance.confounds is None,
        "clusters": (clusters or np.inf) < sizes.get("samples", sizes.get("subjects", 0))
        and nuisance.clusters.max() + 1 == len(nuisance.clusters),
    }
    if names := [name for name, absent in lacking.items() if absent]:
        notes.append(
            f"The graph was fitted with {listing(names)}, and these profiles without. Pass the "
            "same ones, or the profiles will show what the fit took out."
        )
    if over == "frequency" and np.ptp(steps) > _EVEN * abs(steps.mean()):
        notes.append("The time points are unevenly spaced, so the frequencies are only nominal.")
    if over == "time" and not found.scores.windows.are_scans:
        notes.append(
            "The scans differ in length and were cut into pieces, so a time is that within a piece."
        )
    return notes
