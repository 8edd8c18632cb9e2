"""The default estimator: no tuning, no dependence on units, and a p-value for every pair."""

import dataclasses
from functools import partial
from typing import Any, get_args

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.checks import check_choice, check_count
from jfgm.core.devices import Devices
from jfgm.core.discoveries import adjusted
from jfgm.core.errors import InputError
from jfgm.core.pairs import edges_at, heaviest_pairs
from jfgm.graph import Graph
from jfgm.inference.choices import Choices, Chooser, Coupling
from jfgm.inference.known import LEAST_SUBJECTS, Known
from jfgm.inference.pipeline import Analysis, PairTests, analyze
from jfgm.inference.ranking import edge_weights
from jfgm.presets import findings
from jfgm.presets.base import Progress, Ticker, settings_of

DEFAULT_FDR = 0.05
# About this many passes over the batches make a fit.
_PASSES = 19
_SWITCHES = ("ranks", "reference", "noise", "baseline")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Default:
    """Remove the nuisance, choose each node's neighbours, and test each pair given them.

    A setting left at None is chosen from the data, and recorded in `graph.info["choices"]`.

    Attributes:
        blocks: How a neighbour's scores enter a regression: through one number ("scalar"), one
            number for each band of components ("diagonal"), a gain and a delay for each band of
            frequencies ("phase"), or a matrix ("full").
        components: The number of components (M); those of most variance are kept.
        max_components: The most components that the data may ask for.
        ranks: Whether scores are replaced by the normal scores of their ranks. Off unless True,
            since ranks bend the linear relations by which nuisance is removed.
        subsamples: If not zero, repeat the selection on this many random halves of the subjects,
            and put the share that selects each pair in `graph.info["stability"]`.
        seed: Fixes the random halves. Nothing else is random.
        projection: Anything that `jfgm.project` takes, in place of the basis chosen from the data.
        hidden: The number of hidden signals to remove; 0 for none.
        reference: False ignores linear dependence between the nodes. True takes them to have an
            average reference.
        noise: Whether white measurement noise is subtracted.
        baseline: Whether each curve's own mean level counts as part of it.
        hub_prior: Whether weak evidence weighs more at a node that has other edges. It changes
            `graph.weights`, and no p-value.
        devices: Share the subjects between these devices.
    """

    blocks: Coupling | None = None
    components: int | None = None
    max_components: int | None = None
    ranks: bool | None = None
    subsamples: int = 0
    seed: int = 0
    projection: Any = None
    hidden: int | None = None
    reference: bool | None = None
    noise: bool | None = None
    baseline: bool | None = None
    hub_prior: bool = True
    devices: Devices | None = None

    def __post_init__(self) -> None:
        check_choice("blocks", self.blocks, (*get_args(Coupling), None))
        for name in (*_SWITCHES, "hub_prior"):
            check_choice(name, getattr(self, name), (True, False, None))
        for name in ("subsamples", "seed"):
            check_count(name, getattr(self, name), 0)
        for name, least in (("components", 1), ("max_components", 1), ("hidden", 0)):
            if (value := getattr(self, name)) is not None:
                check_count(name, 0 if value is False else value, least)

    def choices(self) -> Choices:
        """The settings as `jfgm.inference.pair_tests` takes them."""
        names = ("blocks", "components", "max_components", "hidden", *_SWITCHES)
        fixed: dict[str, Any] = {name: getattr(self, name) for name in names}
        fixed["ranks"] = bool(self.ranks)
        return Choices(**fixed)

    def analyze(
        self, curves: Any, known: Known, choices: Choices, ticker: Ticker, **options: Any
    ) -> Analysis:
        """All stages on complete curves or a cohort, with some `choices` made."""
        options |= {"projection": self.projection, "grid": curves.grid, "devices": self.devices}
        values = getattr(curves, "values", curves)
        return analyze(values, known, Chooser(choices), tick=ticker.advance, **options)

    def estimate(
        self,
        curves: Any,
        *,
        rule: str | None = None,
        fdr: float | None = None,
        density: float | None = None,
        progress: Progress | None = None,
        known: Known | None = None,
        allowed: Bool[np.ndarray, "p p"] | None = None,
        min_correlation: float | None = None,
    ) -> Graph:
        """Estimate the graph of complete curves or a cohort. `jfgm.fit` is the usual way."""
        if rule is not None:
            raise InputError(
                "rule belongs to the paper preset. The default tests each pair once, given both "
                "neighbourhoods, so it has no two answers to combine."
            )
        known = known or Known.of(curves.shape[0], curves.shape[2], clusters=curves.clusters)
        ticker = Ticker(progress, _PASSES * (1 + self.subsamples))
        selection: dict[str, Any] = {"fdr": fdr, "density": density, "allowed": allowed}
        run = partial(
            self.analyze, ticker=ticker, min_correlation=min_correlation or 0.0, stage=ticker.start
        )
        found = run(curves, known, self.choices())
        graph = self.graph(found, curves, min_correlation=min_correlation, **selection)
        if self.subsamples:
            fixed = dataclasses.replace(self.choices(), hidden=found.tests.choices.hidden)
            halves = (
                run(curves.take(rows), known.take(rows), fixed) for rows in self._halves(known)
            )
            graphs = [self._select(half.tests, **selection)[0] for half in halves]
            graph.info["stability"] = np.mean(graphs, axis=0)
        ticker.finish()
        return graph

    def graph(
        self,
        found: Analysis,
        curves: Any,
        *,
        fdr: float | None,
        density: float | None,
        allowed: Bool[np.ndarray, "p p"] | None = None,
        min_correlation: float | None = None,
    ) -> Graph:
        """Keep edges by `fdr` or `density`, and record what the analysis found."""
        tests = found.tests
        adjacency, weights, pvalues, qvalues = self._select(tests, fdr, density, allowed)
        by_size = density is not None or bool(min_correlation)
        calibration = findings.calibration(tests)
        notes = findings.warnings(found, curves.names, None if by_size else calibration)
        notes += [] if by_size else findings.density_notes(adjacency)
        if density is not None and adjacency.sum() // 2 < edges_at(density, len(adjacency)):
            notes.append(
                f"density {density:g} asks for {edges_at(density, len(adjacency))} edges, but only "
                f"{adjacency.sum() // 2} allowed pairs have nodes that vary."
            )
        level = {"fdr": fdr or DEFAULT_FDR} if density is None else {"density": density}
        none = np.zeros((0, len(adjacency)))
        info = {
            "settings": settings_of(self),
            "choices": findings.choices(found, curves.names) | level,
            "basis": findings.basis(found, curves.grid),
            "selection": _selection_curve(qvalues, adjacency, fdr, density),
            # The regressions are solved in closed form.
            "convergence": {
                "gap": none,
                "steps": none.astype(int),
                "converged": none > 0,
                "tol": 0,
            },
            "calibration": calibration,
            "warnings": notes,
            "qvalues": qvalues,
            "partial_correlations": np.asarray(tests.correlations, float),
            "intervals": np.asarray(tests.intervals, float),
            "signed": np.asarray(tests.signed),
            "neighborhoods": np.asarray(tests.neighborhoods),
        }
        return Graph(adjacency, weights, pvalues, curves.names, info)

    def _select(
        self, tests: PairTests, fdr: float | None, density: float | None, allowed: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The adjacency, weights, p-values and q-values."""
        live = np.array(tests.choices.sources) >= 0
        testable = np.outer(live, live) & ~np.eye(len(live), dtype=bool)
        testable &= True if allowed is None else allowed
        pvalues = np.where(testable, np.exp(np.asarray(tests.log_pvalues, float)), 1)
        if (broken := testable & np.isnan(pvalues + tests.evidence + tests.z)).any():
            raise InputError(
                f"The tests of {broken.sum() // 2} pairs broke down, since their nodes "
                "are too nearly dependent. Leave such nodes out, or try "
                "Default(noise=False, hidden=0)."
            )
        qvalues = adjusted(pvalues, np.triu(testable))
        qvalues = np.minimum(qvalues, qvalues.T)
        adjacency = testable & (qvalues <= (fdr or DEFAULT_FDR))
        evidence = np.asarray(tests.evidence, float)
        weights = edge_weights(evidence, adjacency, testable, hub_prior=bool(self.hub_prior))
        if density is not None:
            adjacency = heaviest_pairs(density, testable, weights)
        return adjacency, weights, pvalues, qvalues

    def _halves(self, known: Known) -> list[np.ndarray]:
        count = known.clusters.max() + 1
        if count < 2 * LEAST_SUBJECTS:
            raise InputError(f"Subsampling needs at least {2 * LEAST_SUBJECTS} subjects.")
        random = np.random.default_rng(self.seed)
        chosen = (random.permutation(count)[: count // 2] for _ in range(self.subsamples))
        return [np.flatnonzero(np.isin(known.clusters, each)) for each in chosen]


def _selection_curve(
    qvalues: Float[np.ndarray, "p p"],
    selected: Bool[np.ndarray, "p p"],
    fdr: float | None,
    density: float | None,
) -> dict[str, Any]:
    """The number of edges at each false discovery rate, and the rate of the graph that was kept."""
    chosen = (fdr or DEFAULT_FDR) if density is None else float(qvalues[selected].max(initial=0))
    rates = np.union1d(np.linspace(0, 0.25, 51), [chosen])
    ordered = np.sort(qvalues[np.triu_indices(len(qvalues), 1)])
    return {
        "x": rates,
        "y": np.searchsorted(ordered, rates, side="right"),
        "xlabel": "false discovery rate",
        "ylabel": "edges",
        "chosen": chosen,
    }
