"""Compare the graphs of two groups of subjects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from jfgm.analysis.association import Association, Study, find_association
from jfgm.analysis.design import Design
from jfgm.analysis.fitting import allowed_pairs, check_selection, finish
from jfgm.analysis.group_settings import FIT_PASSES, TEST_PASSES, Settings
from jfgm.analysis.networks import Networks
from jfgm.analysis.two_groups import TwoGroups
from jfgm.core.errors import warn
from jfgm.core.group_data import ComparisonData
from jfgm.graph import Graph, Reported
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.pipeline import Analysis, Selection
from jfgm.output.export import comparison_columns, to_frame
from jfgm.output.group_tables import network_columns
from jfgm.presets.base import Progress, Ticker
from jfgm.presets.default import Default, graph_of, select_with

if TYPE_CHECKING:
    import pandas

__all__ = ["Comparison", "compare"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ComparisonData, Reported):
    """What `compare` returns: two graphs on one basis, and a test of each pair's difference.

    An edge of one graph alone may just have missed the threshold in the other: only `different`
    is evidence of a difference.

    Attributes:
        first: The graph of the first group.
        second: The graph of the second group.
        different: The pairs whose dependence differs significantly.
        difference: The partial correlation in the first group, less that in the second.
        pvalues: Each pair's p-value, before multiplicity control.
        info: The settings, choices and warnings, and the adjusted p-values (`qvalues`).
        association: The whole analysis, with intervals, the subjects' strengths, and the tests of
            each node and of the graph. Its differences in plain correlations are also `total`.
    """

    first: Graph
    second: Graph
    association: Association | None = None

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for each pair that is an edge in either group or differs between them.

        Returns:
            The pairs' nodes, their edges in each group, and their direct and total differences.
            ``association.to_pandas()`` has all pairs.
        """
        return to_frame(comparison_columns(self))

    def networks_to_pandas(self) -> "pandas.DataFrame":
        """One row for each pair of networks, as `Association.networks_to_pandas` gives it.

        Returns:
            The networks, and their direct and total differences with the tests.
        """
        return to_frame(network_columns(self.association))

    def __repr__(self) -> str:
        parts = ("shared", "only_first", "only_second", "different")
        counts = ", ".join(f"{getattr(self, part).sum() // 2} {part}" for part in parts)
        total = f", {self.total.different.sum() // 2} different in total" if self.total else ""
        return f"Comparison({len(self.names)} nodes, {counts.replace('_', ' ')}{total})"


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
    covariates: Any = None,
    confounds: Any = None,
    clusters: Any = None,
    allowed: ArrayLike | None = None,
    networks: Any = None,
) -> Comparison:
    """Estimate the graphs of two groups, and test each pair for a difference as `associate` does.

    Each group is centred and scaled apart, so mean curves and units make no difference.

    Args:
        first: One group's curves, in any form that `fit` takes.
        second: The other's, with the same nodes and time points.
        grid: The observation times, if the curves do not carry them.
        names: One name a node.
        preset: A `jfgm.presets.Default` that fixes choices such as the block structure.
        fdr: The false discovery rate among the differences, 0.05 unless given; also among each
            graph's edges, unless `density` is given.
        density: The share of all pairs to keep in each graph.
        permutations: How many random patterns of signs give the null laws of the sums of squares.
        seed: Fixes those patterns.
        progress: Called with the name of a stage and the share of the work that is done.
        covariates: As in `fit`: a pair with one for each group, or one for the first group's
            samples and then the second's.
        confounds: Likewise.
        clusters: Likewise. A label in both groups is one subject, which makes the design paired.
        allowed: (p, p), True for the pairs that may be edges, and that are tested.
        networks: As in `associate`: one label a node, or an atlas.

    Returns:
        The two graphs, and the tests of their differences.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> patients, controls = np.random.RandomState(0).normal(size=(2, 30, 4, 40))
        >>> patients[:, 1] += 0.5 * patients[:, 0]
        >>> bool(jfgm.compare(patients, controls).different[0, 1])
        True
    """
    settings = Settings.checked(preset, fdr, permutations, seed)
    check_selection(rule=None, fdr=None, density=density)
    density = None if density is None else float(density)
    two = TwoGroups.of(first, second, grid=grid, names=names)
    data, labels = two.together(), two.clusters(clusters)
    given = two.stacked(covariates, "covariates"), two.stacked(confounds, "confounds")
    design = Design.of(two.variable(), data, *given, labels, settings.preset.rules)
    nuisance, mask = design.nuisance, allowed_pairs(allowed, data.names)
    ticker = Ticker(progress, 2 * FIT_PASSES + TEST_PASSES)
    study = Study(data, design, two.inputs, mask, Networks.of(networks, data.names))
    found, pooled = find_association(study, settings, ticker)

    ticker.start("Estimating the two graphs")
    record, graphs = settings.record() | {"density": density}, []
    for group, rows in zip(two.groups, two.rows, strict=True):
        own = _on_the_same_basis(settings.preset, group, nuisance.take(rows), pooled, ticker)
        graph = graph_of(
            settings.preset, own, group, fdr=settings.fdr, density=density, allowed=mask
        )
        graph.info["settings"] = record
        graphs.append(finish(graph, group, record))
    notes = [note for graph in graphs for note in graph.info["warnings"]] + found.info["warnings"]
    for note in [] if design.clusters else two.pairing_notes():
        warn(note)
        notes.append(note)
    info = {
        "settings": record,
        "choices": found.info["choices"],
        "qvalues": found.qvalues,
        "warnings": list(dict.fromkeys(notes)),
        "warning_cases": {
            text: cases
            for record in (found.info, *(graph.info for graph in graphs))
            for text, cases in record["warning_cases"].items()
        },
        "versions": found.info["versions"],
    }
    ticker.finish()
    return Comparison(
        graphs[0], graphs[1], found.different, found.difference, found.pvalues, info, found
    )


def _on_the_same_basis(
    preset: Default, group: Any, nuisance: Nuisance, pooled: Selection, ticker: Ticker
) -> Analysis:
    """Fit one group with the pooled fit's block structure and components."""
    made = pooled.choices
    asked = replace(preset.choices(), blocks=made.blocks, baseline=made.baseline)
    return select_with(preset, group, nuisance, asked, ticker, like=pooled).test()
