"""Compare the graphs of two groups of subjects."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jfgm.analysis.fitting import check_selection, check_size, finish, issue_warnings
from jfgm.core.checks import check_count
from jfgm.core.errors import InputError
from jfgm.core.group_data import ComparisonData
from jfgm.curves import Curves, listing
from jfgm.graph import Graph
from jfgm.inference.candidates import screen
from jfgm.inference.permutation import difference_pvalues
from jfgm.inference.ranking import pair_matrix
from jfgm.inference.regression import Design, forward_selection
from jfgm.inference.significance import benjamini_hochberg
from jfgm.io import as_curves
from jfgm.output.export import comparison_columns
from jfgm.presets.base import Progress
from jfgm.presets.default import DEFAULT_FDR, Default, choose_representation, select_graph
from jfgm.projection.completion import complete

if TYPE_CHECKING:
    import pandas

__all__ = ["Comparison", "compare"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ComparisonData):
    """What `compare` returns: two graphs, the tests of their differences, and their exports."""

    first: Graph
    second: Graph

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each pair that is an edge in either group or differs between them."""
        import pandas

        return pandas.DataFrame(comparison_columns(self))

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a report that opens in a browser without a network."""
        from jfgm.output.report import write_report

        write_report(path, self)

    def __repr__(self) -> str:
        parts = ("shared", "only_first", "only_second", "different")
        counts = ", ".join(f"{getattr(self, part).sum() // 2} {part}" for part in parts)
        return f"Comparison({len(self.names)} nodes, {counts.replace('_', ' ')})"


def compare(
    first: Any,
    second: Any,
    *,
    grid: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    preset: Default | None = None,
    fdr: float | None = None,
    density: float | None = None,
    permutations: int = 999,
    seed: int = 0,
    progress: Progress | None = None,
) -> Comparison:
    """Estimate the graphs of two independent groups, and test each pair for a difference.

    Each group is centred and scaled apart, so mean curves and units make no difference.

    Args:
        first: One group's curves, in any form that `fit` takes.
        second: The other's, with the same nodes and time points.
        grid: The observation times, if the curves do not carry them.
        names: One name a node.
        preset: A `jfgm.presets.Default` that fixes the basis size or the block structure.
        fdr: The false discovery rate among the differences, 0.05 unless given; also among each
            graph's edges, unless `density` is given.
        density: The share of all pairs to keep in each graph.
        permutations: How many times the group labels are shuffled.
        seed: Fixes the shuffles.
        progress: Called with the name of a stage and the share of the work that is done.
    """
    check_selection(rule=None, fdr=fdr, density=None)
    check_selection(rule=None, fdr=None, density=density)
    level = DEFAULT_FDR if fdr is None else float(fdr)
    density = None if density is None else float(density)
    check_count("seed", seed, 0)
    # With fewer, no p-value could be small enough for a discovery.
    check_count(f"permutations, at fdr {level:g},", permutations, int(np.ceil(1 / level)) - 1)
    preset = Default() if preset is None else preset
    if not isinstance(preset, Default) or preset.subsamples:
        raise InputError("compare takes as preset only a jfgm.presets.Default without subsamples.")
    report = progress or (lambda stage, fraction: None)
    groups = _aligned(*(as_curves(group, grid=grid, names=names) for group in (first, second)))

    report("Choosing a common basis", 0.0)
    chosen = choose_representation(preset, groups)
    pooled, size = chosen.design, groups[0].shape[0]
    settings = {"preset": "default", "fdr": level, "density": density, **asdict(preset)}
    settings |= {"permutations": int(permutations), "seed": int(seed)}
    graphs = []
    for index, (group, scores) in enumerate(
        zip(groups, np.split(pooled.scores, [size]), strict=True)
    ):
        report("Estimating the two graphs", 0.2 + 0.15 * index)
        own = chosen._replace(design=Design(scores, pooled.blocks))
        graphs.append(
            finish(select_graph(own, group.names, fdr=level, density=density), group, settings)
        )

    candidates, convergence = screen(pooled)
    pvalues = difference_pvalues(
        pooled,
        forward_selection(pooled, np.arange(pooled.nodes), candidates=candidates),
        size,
        permutations=permutations,
        seed=seed,
        progress=lambda done: report("Permuting the groups", 0.5 + done / 2),
    )
    qvalues = pair_matrix(benjamini_hochberg(pvalues), pooled.nodes, 1)
    notes = issue_warnings({"convergence": convergence}, stacklevel=3)
    info = {
        "settings": settings,
        "choices": chosen.info["choices"] | {"fdr": level},
        "qvalues": qvalues,
        "warnings": list(
            dict.fromkeys(graphs[0].info["warnings"] + graphs[1].info["warnings"] + notes)
        ),
        "versions": graphs[0].info["versions"],
    }
    report("Done", 1.0)
    difference = graphs[0].info["partial_correlations"] - graphs[1].info["partial_correlations"]
    return Comparison(
        graphs[0],
        graphs[1],
        qvalues <= level,
        difference,
        pair_matrix(pvalues, pooled.nodes, 1),
        info,
    )


def _aligned(first: Curves, second: Curves) -> list[Curves]:
    """Both groups complete, on one grid, with their nodes in the order of the first."""
    check_size(first, "The first group")
    check_size(second, "The second group")
    if set(first.names) != set(second.names):
        unmatched = sorted(set(first.names) ^ set(second.names))
        raise InputError(f"The groups must have the same nodes; only one has {listing(unmatched)}.")
    order = [second.names.index(name) for name in first.names]
    times = second.grid if second.grid.ndim == 1 else second.grid[:, order]
    second = Curves(second.values[:, order], times, first.names, second.subjects, second.notes)
    if first.grid.ndim == second.grid.ndim == 1:
        span = np.ptp(first.grid)
        if (
            first.shape[2] != second.shape[2]
            or np.abs(first.grid - second.grid).max() > 1e-6 * span
        ):
            raise InputError(
                "The groups must share their time points, but the first has "
                f"{_span(first.grid)} and the second {_span(second.grid)}."
            )
        return [complete(first), complete(second)]
    return _complete_together(first, second)


def _complete_together(first: Curves, second: Curves) -> list[Curves]:
    """Curves with times of their own get a common grid only if they are completed as one set."""
    length, size = max(first.shape[2], second.shape[2]), first.shape[0]

    def stacked(field: str) -> np.ndarray:
        parts = [np.broadcast_to(getattr(group, field), group.shape) for group in (first, second)]
        widths = [((0, 0), (0, 0), (0, length - part.shape[2])) for part in parts]
        return np.concatenate(
            [np.pad(*each, constant_values=np.nan) for each in zip(parts, widths, strict=True)]
        )

    both = complete(Curves(stacked("values"), stacked("grid"), first.names))
    return [
        Curves(values, both.grid, group.names, group.subjects, group.notes + both.notes)
        for group, values in zip((first, second), np.split(both.values, [size]), strict=True)
    ]


def _span(grid: Float[np.ndarray, " T"]) -> str:
    return f"{len(grid)} from {grid[0]:g} to {grid[-1]:g}"
