"""The default estimator: no tuning, no dependence on units, and a p-value for every pair."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.checks import check_choice, check_count
from jfgm.core.discoveries import adjusted
from jfgm.core.errors import InputError
from jfgm.core.machine.allocator import reusing_pages
from jfgm.core.machine.cores import cores_for_xla
from jfgm.core.machine.devices import Devices
from jfgm.core.pairs import edges_at, heaviest_pairs
from jfgm.graph import Graph
from jfgm.inference.couplings.base import Coupling
from jfgm.inference.data.nuisance import LEAST_SUBJECTS, Nuisance, stretches_of
from jfgm.inference.edges.ranking import edge_weights
from jfgm.inference.pipeline import Analysis, Selection, Source, select
from jfgm.inference.regression.selectors import Selector
from jfgm.inference.rules import RULES, Rules
from jfgm.inference.structure import Choices
from jfgm.presets import findings
from jfgm.presets.base import Progress, Ticker, settings_of

DEFAULT_FDR = 0.05
# About this many passes over the batches make a fit.
_PASSES = 19


@dataclasses.dataclass(frozen=True, kw_only=True)
class Default:
    """Remove the nuisance, choose each node's neighbours, and test each pair given them.

    A setting left at None is chosen from the data, and recorded in `graph.info["choices"]`.

    Attributes:
        blocks: How a neighbour's scores enter a regression: through one number ("scalar"), one
            number for each frequency band ("diagonal"), a gain and a delay for each band
            ("phase"), a smooth function of time ("time"), a matrix ("full"), all of these
            ("mixed"), or the operators of a `jfgm.inference.Coupling`.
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
        noise: Whether measurement noise is subtracted: white noise that the spectrum shows, and
            each node's own noise of any spectrum, as far as the graph shows it.
        baseline: Whether each curve's own mean level counts as part of it.
        hub_prior: Whether weak evidence weighs more at a node that has other edges. It changes
            `graph.weights`, and no p-value.
        devices: Share the subjects between these devices.
        neighbors: How the nodes that a test holds fixed are selected: one at a time ("forward"), by
            the paper's group lasso ("lasso"), or by a `jfgm.inference.Selector`.
        rules: The statistical thresholds, to move in a study of the method.

    Example:
        >>> import jfgm
        >>> curves = jfgm.simulate("A", 0, n=60, p=5, time_points=30).curves
        >>> preset = jfgm.presets.Default(blocks="diagonal", neighbors="lasso")
        >>> jfgm.fit(curves, preset=preset).info["choices"]["blocks"]
        'diagonal'
    """

    blocks: str | Coupling | None = None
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
    neighbors: str | Selector = "forward"
    rules: Rules = RULES

    def __post_init__(self) -> None:
        for name in ("ranks", "hub_prior"):
            check_choice(name, getattr(self, name), (True, False, None))
        for name in ("subsamples", "seed"):
            check_count(name, getattr(self, name), 0)
        self.choices()  # which checks the rest

    def choices(self) -> Choices:
        """The settings as `jfgm.inference.pair_tests` takes them.

        Returns:
            Choices in which whatever is None here is still to be made.
        """
        names = (field.name for field in dataclasses.fields(Choices))
        fixed: Any = {name: getattr(self, name) for name in names if hasattr(self, name)}
        return Choices(**fixed | {"ranks": bool(self.ranks)})

    def estimate(
        self,
        curves: Any,
        *,
        rule: str | None = None,
        fdr: float | None = None,
        density: float | None = None,
        progress: Progress | None = None,
        nuisance: Nuisance | None = None,
        allowed: Bool[np.ndarray, "p p"] | None = None,
        min_correlation: float | None = None,
    ) -> Graph:
        """Estimate the graph. `jfgm.fit` is the usual way, and calls this.

        Args:
            curves: Complete `Curves`, or a `jfgm.io.Cohort`.
            rule: Must be None: it belongs to the paper preset.
            fdr: As in `jfgm.fit`.
            density: As in `jfgm.fit`.
            progress: As in `jfgm.fit`.
            nuisance: The covariates, confounds and clusters, as `jfgm.fit` has checked them.
            allowed: As in `jfgm.fit`, but a boolean array.
            min_correlation: As in `jfgm.fit`.

        Returns:
            The graph, with its warnings recorded but not yet issued.
        """
        if rule is not None:
            raise InputError(
                "rule belongs to the paper preset. The default tests each pair once, given both "
                "neighbourhoods, so it has no two answers to combine."
            )
        samples, nodes, points = curves.shape
        if nuisance is None:
            stretches = stretches_of(curves, curves.clusters, self.rules)
            nuisance = Nuisance.of(samples, points, clusters=curves.clusters, stretches=stretches)
        ticker = Ticker(progress, _PASSES * (1 + self.subsamples))
        kept: dict[str, Any] = {"fdr": fdr, "density": density, "allowed": allowed}

        def analyse(curves: Any, nuisance: Nuisance, asked: Choices) -> Analysis:
            found = select_with(self, curves, nuisance, asked, ticker, announce=ticker.start)
            return found.test(min_correlation or 0.0)

        with cores_for_xla(nodes), reusing_pages(curves.shape):
            found = analyse(curves, nuisance, self.choices())
            graph = graph_of(self, found, curves, min_correlation=min_correlation, **kept)
            if self.subsamples:
                fixed = dataclasses.replace(self.choices(), hidden=found.tests.choices.hidden)
                halves = (
                    analyse(curves.take(rows), nuisance.take(rows), fixed)
                    for rows in self._halves(nuisance)
                )
                graph.info["stability"] = np.mean([_edges(self, h, **kept)[0] for h in halves], 0)
        ticker.finish()
        return graph

    def _halves(self, nuisance: Nuisance) -> list[np.ndarray]:
        count = nuisance.clusters.max() + 1
        if count < 2 * LEAST_SUBJECTS:
            raise InputError(f"Subsampling needs at least {2 * LEAST_SUBJECTS} subjects.")
        random = np.random.default_rng(self.seed)
        chosen = (random.permutation(count)[: count // 2] for _ in range(self.subsamples))
        return [np.flatnonzero(np.isin(nuisance.clusters, each)) for each in chosen]


def select_with(
    preset: Default, curves: Any, nuisance: Nuisance, asked: Choices, ticker: Ticker, **options: Any
) -> Selection:
    """Choose and fit what is not `asked`, on complete curves or a cohort."""
    values = getattr(curves, "values", curves)
    source = Source(
        values, nuisance, preset.projection, curves.grid, preset.devices, ticker.advance
    )
    with cores_for_xla(curves.shape[1]), reusing_pages(curves.shape):
        return select(source, asked, **options)


def graph_of(
    preset: Default,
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
    adjacency, weights, pvalues, qvalues = _edges(preset, found, fdr, density, allowed)
    by_size = density is not None or bool(min_correlation)
    calibration = findings.calibration(found)
    notes = findings.warnings(found.selection, curves.names)
    departures = findings.check_of_fit(found.selection, curves.names)
    notes += departures.values()
    notes += [] if by_size else findings.sparsity_notes(found.selection, calibration, adjacency)
    if density is not None and adjacency.sum() // 2 < edges_at(density, len(adjacency)):
        notes.append(
            f"density {density:g} asks for {edges_at(density, len(adjacency))} edges, but only "
            f"{adjacency.sum() // 2} allowed pairs have nodes that vary."
        )
    level = {"fdr": fdr or DEFAULT_FDR} if density is None else {"density": density}
    none = np.zeros((0, len(adjacency)))
    info = {
        "settings": settings_of(preset),
        "choices": findings.choices(found.selection, curves.names) | level,
        "basis": findings.basis(found.selection),
        "selection": _selection_curve(qvalues, adjacency, fdr, density),
        # The regressions are solved in closed form.
        "convergence": {"gap": none, "steps": none.astype(int), "converged": none > 0, "tol": 0},
        "calibration": calibration,
        "warnings": notes,
        "departures": list(departures),
        "own_noise_shares": findings.own_noise_shares(found.selection),
        "qvalues": qvalues,
        "partial_correlations": np.asarray(tests.correlations, float),
        "intervals": np.asarray(tests.intervals, float),
        "signed": np.asarray(tests.signed),
        "neighborhoods": np.asarray(tests.neighborhoods),
    }
    return Graph(adjacency, weights, pvalues, curves.names, info)


def _edges(
    preset: Default, found: Analysis, fdr: float | None, density: float | None, allowed: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The adjacency, weights, p-values and q-values."""
    tests, live = found.tests, np.array(found.selection.scores.structure.sources) >= 0
    testable = np.outer(live, live) & ~np.eye(len(live), dtype=bool)
    testable &= True if allowed is None else allowed
    pvalues = np.where(testable, np.exp(np.asarray(tests.log_pvalues, float)), 1)
    if (broken := testable & np.isnan(pvalues + tests.evidence + tests.z)).any():
        raise InputError(
            f"The tests of {broken.sum() // 2} pairs broke down, since their nodes are too nearly "
            "dependent. Leave such nodes out, or try Default(noise=False, hidden=0)."
        )
    qvalues = adjusted(pvalues, np.triu(testable))
    qvalues = np.minimum(qvalues, qvalues.T)
    adjacency = testable & (qvalues <= (fdr or DEFAULT_FDR))
    evidence, hub_prior = np.asarray(tests.evidence, float), bool(preset.hub_prior)
    weights = edge_weights(evidence, adjacency, testable, preset.rules, hub_prior=hub_prior)
    if density is not None:
        adjacency = heaviest_pairs(density, testable, weights)
    return adjacency, weights, pvalues, qvalues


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
