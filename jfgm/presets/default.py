"""The default estimator: no tuning, no dependence on units, and a p-value for every pair."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, get_args

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.checks import check_count
from jfgm.core.errors import InputError
from jfgm.curves import Curves
from jfgm.graph import Graph
from jfgm.inference.candidates import screen
from jfgm.inference.components import standardise
from jfgm.inference.ranking import edge_weights, pair_matrix
from jfgm.inference.regression import Blocks, Design, forward_selection
from jfgm.inference.representation import Representation, represent
from jfgm.inference.significance import benjamini_hochberg, pair_tests
from jfgm.presets.base import Progress

DEFAULT_FDR = 0.05


@dataclass(frozen=True, kw_only=True)
class Default:
    """Select neighbourhoods on a group-lasso path, then test each pair given its neighbours.

    A setting left at None is chosen from the data, and recorded in `graph.info["choices"]`.

    Attributes:
        blocks: How a neighbour's scores enter a regression: through one number ("scalar"), one
            number a component ("diagonal"), or a matrix ("full"), which can express a lag.
        components: The number of components (M).
        max_components: The most components that the data may ask for.
        ranks: Whether scores are replaced by the normal scores of their ranks.
        subsamples: If not zero, repeat the selection on this many random halves of the subjects,
            and put the share that selects each pair in `graph.info["stability"]`.
        seed: Fixes the random halves. Nothing else is random.
    """

    blocks: Blocks | None = None
    components: int | None = None
    max_components: int = 32
    ranks: bool | None = None
    subsamples: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.blocks not in (None, *get_args(Blocks)):
            raise InputError(f"blocks must be one of {get_args(Blocks)}, not {self.blocks!r}.")
        if self.ranks not in (None, True, False):
            raise InputError(f"ranks must be True, False or None, not {self.ranks!r}.")
        for name, least in {
            "components": 1,
            "max_components": 1,
            "subsamples": 0,
            "seed": 0,
        }.items():
            value = getattr(self, name)
            if (name, value) != ("components", None):
                check_count(name, value, least)

    def estimate(
        self,
        curves: Curves,
        *,
        rule: str | None = None,
        fdr: float | None = None,
        density: float | None = None,
        progress: Progress | None = None,
    ) -> Graph:
        """Estimate the graph of complete curves. `jfgm.fit` is the usual way to call this."""
        if rule is not None:
            raise InputError(
                "rule belongs to the paper preset. The default tests each pair once, given both "
                "neighbourhoods, so it has no two answers to combine."
            )
        report = progress or (lambda stage, fraction: None)
        share = 1 / (1 + self.subsamples / 2)
        report("Choosing the basis", 0.0)
        chosen = choose_representation(self, [curves])
        report("Selecting and testing edges", 0.4 * share)
        graph = select_graph(chosen, curves.names, fdr=fdr, density=density)
        graph.info["settings"] = asdict(self)
        if self.subsamples:
            counts = np.zeros(graph.adjacency.shape)
            for done, half in enumerate(self._halves(chosen.design)):
                report("Subsampling", share + (1 - share) * done / self.subsamples)
                again = select_graph(chosen._replace(design=half), None, fdr=fdr, density=density)
                counts += again.adjacency
                unsolved = ~again.info["convergence"]["converged"]
                if unsolved.any():
                    note = f"{unsolved.sum()} regressions of subsample {done} did not converge."
                    graph.info["warnings"].append(note)
            graph.info["stability"] = counts / self.subsamples
        report("Done", 1.0)
        return graph

    def _halves(self, design: Design) -> Iterator[Design]:
        size, least = design.subjects // 2, 2 * design.width + 3
        if size < least:
            raise InputError(f"Subsampling needs at least {2 * least} subjects for these scores.")
        random = np.random.default_rng(self.seed)
        for _ in range(self.subsamples):
            rows = random.permutation(design.subjects)[:size]
            yield Design(standardise(design.scores[rows], ranks=False), design.blocks)


def choose_representation(preset: Default, groups: list[Curves]) -> Representation:
    """The scores and block structure of groups that share their nodes and grid."""
    return represent(
        [group.values for group in groups],
        groups[0].grid,
        blocks=preset.blocks,
        components=preset.components,
        max_components=preset.max_components,
        ranks=preset.ranks,
    )


def select_graph(
    chosen: Representation,
    names: tuple[str, ...] | None,
    *,
    fdr: float | None,
    density: float | None,
) -> Graph:
    """Select the neighbourhoods, test every pair, and keep edges by `fdr` or `density`."""
    design, nodes = chosen.design, chosen.design.nodes
    candidates, convergence = screen(design)
    neighbors = forward_selection(design, np.arange(nodes), candidates=candidates)
    tests = pair_tests(design, neighbors, chosen.explained)
    live = design.scores.any(axis=(0, 2))
    testable = np.outer(live, live)[np.triu_indices(nodes, 1)]
    pvalues = np.where(testable, np.exp(tests.log_pvalues), 1)
    qvalues = benjamini_hochberg(pvalues)
    selected = qvalues <= (fdr or DEFAULT_FDR)
    weights = edge_weights(tests.evidence, selected, nodes) * testable
    sizes = np.array([len(each) for each in neighbors])
    notes = []
    if density is not None:
        wanted = round(density * len(weights))
        selected = np.zeros(len(weights), bool)
        selected[np.argsort(-weights, kind="stable")[: min(wanted, testable.sum())]] = True
        if selected.sum() < wanted:
            notes.append(
                f"density {density:g} asks for {wanted} edges, but the nodes that vary between "
                f"subjects make only {selected.sum()} pairs."
            )
    crowded = (sizes == design.most_neighbors) & (sizes < live.sum() - 1)
    if crowded.mean() > 0.25:
        notes.append(
            f"{crowded.sum()} of {nodes} nodes reached the limit of {design.most_neighbors} "
            f"neighbours for {design.subjects} subjects and {design.blocks} blocks. Some edges may "
            "be indirect, and their p-values too small."
        )
    choices = {
        **chosen.info["choices"],
        "neighbor_cost": design.cost,
        "mean_neighbors": float(sizes.mean()),
        **({"fdr": fdr or DEFAULT_FDR} if density is None else {"density": density}),
    }
    info: dict[str, Any] = {
        "choices": choices,
        "basis": chosen.info["basis"],
        "selection": _selection_curve(qvalues, selected, fdr, density),
        "convergence": convergence,
        "warnings": notes,
        "qvalues": pair_matrix(qvalues, nodes, 1),
        "partial_correlations": pair_matrix(tests.correlations * testable, nodes),
        "neighborhoods": np.array([np.isin(np.arange(nodes), each) for each in neighbors]),
    }
    matrices = pair_matrix(selected, nodes), pair_matrix(weights, nodes)
    return Graph(*matrices, pair_matrix(pvalues, nodes, 1), names, info)


def _selection_curve(
    qvalues: Float[np.ndarray, " pairs"],
    selected: Bool[np.ndarray, " pairs"],
    fdr: float | None,
    density: float | None,
) -> dict[str, Any]:
    """The number of edges at each false discovery rate, and the rate of the graph that was kept."""
    chosen = (fdr or DEFAULT_FDR) if density is None else float(qvalues[selected].max(initial=0))
    rates = np.union1d(np.linspace(0, 0.25, 51), [chosen])
    return {
        "x": rates,
        "y": np.searchsorted(np.sort(qvalues), rates, side="right"),
        "xlabel": "false discovery rate",
        "ylabel": "edges",
        "chosen": chosen,
    }
