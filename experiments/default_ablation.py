"""What each stage and hand-set constant of the default is worth: take it out, or move it."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache
from typing import Any
from unittest import mock

import numpy as np

import jfgm
from experiments import conditions
from experiments.default_cases import Case, Recordings
from experiments.default_real import netsim_scores
from jfgm import metrics
from jfgm.inference.cleaning import clean
from jfgm.inference.neighborhoods import Neighbors
from jfgm.inference.significance import weaker_of
from jfgm.presets import Default

# For each stage: the data on which it should matter, its setting, and what to replace.
Variant = tuple[str, dict[str, Any], dict[str, Any]]
_RUNS = 3


def _lasso_neighbors(covariance: Any, rows: Any, cost: Any, most: int) -> Neighbors:
    """The lasso's support at the penalty that just admits a significant neighbour."""
    values, vectors = np.linalg.eigh(np.asarray(covariance[0]))
    scores = np.sqrt(len(values) * np.maximum(values, 0))[:, None] * vectors.T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jfgm.ConvergenceWarning)
        path = jfgm.neighborhood_path(scores[:, :, None], np.sqrt(cost / rows), tol=1e-3)
    norms: Any = np.asarray(path.norms[0])
    order: Any = np.argsort(-norms, axis=1)[:, :most].astype(np.int32)
    present: Any = np.take_along_axis(norms, order, axis=1) > 0
    return Neighbors(order, present)


def _no_moderation(effects: Any, freedom: Any) -> Any:
    return np.maximum(effects, 1), np.full((len(effects), 1), freedom)


def _independent(effects: Any, freedom: Any) -> Any:
    return np.ones_like(effects), np.full((len(effects), 1), 1e4)


STAGES: dict[str, Variant] = {
    "levelling of amplitudes": (
        "gains",
        {},
        {"preparation.clean": lambda s, level, rounds: clean(s, level=False, rounds=rounds)},
    ),
    "leaving out baselines": ("offsets", {"baseline": True}, {}),
    "principal components": ("D", {}, {"components._MOST_REDUNDANCY": np.inf}),
    "cosines": ("band", {}, {"components._MOST_REDUNDANCY": -np.inf}),
    "more than 32 components": ("band", {"max_components": 32}, {}),
    "linear dependence": ("average_reference", {"reference": False}, {}),
    "noise subtraction": ("noise_many", {"noise": False}, {}),
    "noise told by fading correlations": ("autoregressive", {}, {"noise._EXPLAINED": np.inf}),
    "hidden signals": ("three_hidden", {"hidden": 0}, {}),
    "layers": ("band", {"blocks": "scalar"}, {}),
    "phase": ("lagged band", {"blocks": "diagonal"}, {}),
    "full blocks": ("lagged", {"blocks": "diagonal"}, {}),
    "forward selection (lasso in its place)": (
        "D",
        {},
        {"hidden.forward_selection": _lasso_neighbors},
    ),
    "forward selection (lasso), hidden signals": (
        "three_hidden",
        {},
        {"hidden.forward_selection": _lasso_neighbors},
    ),
    "errors from the clusters": ("trials", {}, {"significance.moderated": _independent}),
    "moderation of those errors": ("trials", {}, {"significance.moderated": _no_moderation}),
    "the weaker of two tests": (
        "clean",
        {},
        {"layered.weaker_of": lambda one, _: weaker_of(one, one)},
    ),
    "further turns for hidden signals": (
        "three_hidden, n = 2,000",
        {},
        {"hidden_count._MOST_TURNS": 0},
    ),
    "holding all nodes fixed": ("half of all pairs", {}, {"coupling._ROWS_A_NODE": np.inf}),
    "hidden signals in each layer": (
        "global, low band",
        {},
        {"layer_signals._ROWS_A_NODE": np.inf},
    ),
    "hub prior": ("C", {"hub_prior": False}, {}),
    "variation as evidence": ("NetSim 13", {}, {"significance._MOST_VARYING": -50.0}),
}

# Each constant, the data that it governs, and a lower and a higher value.
CONSTANTS: dict[str, tuple[str, Any, Any]] = {
    "cleaning._ROUNDS": ("gains", 1, 5),
    "cleaning._SETTLED": ("gains", 0.0, 0.25),
    "cleaning._BEYOND_CHANCE": ("gains", 1.0, 3.0),
    "cleaning._LEAST_POWER": ("gains", 1e-3, 0.1),
    "components._BASELINE_RATIO": ("offsets", 5, 80),
    "components._MOST_REDUNDANCY": ("D", 0.05, 0.45),
    "dependence._REFERENCED": ("average_reference", 0.03, 0.3),
    "noise._ABOVE": ("noise", 1.1, 1.5),
    "noise._FLAT": ("noise", 0.02, 0.15),
    "noise._NEGLIGIBLE": ("spikes", 0.02, 0.15),
    "noise._EXPLAINED": ("autoregressive", 0.5, 0.85),
    "hidden.EDGE_COST": ("three_hidden", 6, 14),
    "hidden_count._LOADING_COST": ("three_hidden", 2, 6),
    "hidden_count._MOST_LEVERAGE": ("three_hidden", 0.5, 0.9),
    "hidden_count._WIDE": ("C, p = 100", 0.0, 0.8),
    "neighborhoods.CHANCE": ("noise", 0.003, 0.3),
    "structure.WIDER_MARGIN": ("lagged", 1.0, 1.5),
    "structure._PAIRS_A_NODE": ("band", 1, 8),
    "ranking._PRIOR_ODDS": ("C", 0.015, 0.15),
    "ranking._PRIOR_SHAPE": ("C", 0.5, 4.5),
}


def _draw(name: str, seed: int) -> conditions.Draw:
    if name in ("C", "C, p = 100", "D", "lagged"):
        sim = jfgm.simulate(name.split(",")[0], seed, p=100 if "100" in name else 50)
        return conditions.Draw(np.asarray(sim.curves), np.asarray(sim.adjacency), {})
    if name == "global, low band":
        found, common = conditions.band_coupling(seed, 0, 45), conditions.band_coupling(0, 0, 0)
        return found._replace(curves=found.curves + common.curves[:, :1])
    if name.endswith("band"):
        return conditions.band_coupling(seed, 30, 45, lag=1.5 * name.startswith("lagged"))
    if name == "three_hidden, n = 2,000":
        return conditions.draw("three_hidden", seed, n=2000, p=30)
    if name == "half of all pairs":
        return conditions.dense_graph(seed)
    if name == "autoregressive":
        return conditions.draw("clean", seed, n=400, family="tree with hubs, autoregressive")
    return conditions.draw(name, seed)


def _scorer(data: Recordings) -> Callable[[Variant], tuple[str, Any]]:
    def score(variant: Variant) -> tuple[str, Any]:
        name, settings, patches = variant

        def fit(curves: Any, **known: Any) -> jfgm.Graph:
            return jfgm.fit(curves, preset=Default(**settings), **known)

        with ExitStack() as stack:
            for target, value in patches.items():
                stack.enter_context(mock.patch(f"jfgm.inference.{target}", value))
            if name.startswith("NetSim"):
                assert data.netsim is not None
                with np.load(data.netsim / "sim13.npz") as stored:
                    return "AUC", netsim_scores(stored, {"": fit})[" AUC"]
            draws = [_draw(name, 1000 + run) for run in range(2 if "many" in name else _RUNS)]
            graphs = [(fit(curves, **known), truth) for curves, truth, known in draws]
        if name.split(",")[0] == "C":
            return "AUC", np.mean([metrics.ranking_auc(graph, truth) for graph, truth in graphs])
        return "F1", np.mean([metrics.f1(graph, truth) for graph, truth in graphs])

    return score


def ablation(data: Recordings) -> Iterator[Case]:
    """The default with and without each stage, on three draws of data for which it is meant."""
    score = _scorer(data)
    for stage, variant in STAGES.items():
        if data.netsim is not None or not variant[0].startswith("NetSim"):
            (measure, whole), (_, without) = _whole(score, variant[0]), _quietly(score, variant)
            row = {"with": whole, "without": without}
            yield f"{stage}: {measure} on {variant[0]}", 1, lambda _, row=row: row  # type: ignore[misc]


def constants(data: Recordings) -> Iterator[Case]:
    """Each hand-set constant of jfgm.inference at a lower and a higher value, on three draws."""
    score = _scorer(data)
    for target, (name, *values) in CONSTANTS.items():
        measure, whole = _whole(score, name)
        low, high = (_quietly(score, (name, {}, {target: value}))[1] for value in values)
        row = {"lower": low, "as set": whole, "higher": high}
        label = f"{target} at {values[0]:g} and {values[1]:g}: {measure} on {name}"
        yield label, 1, lambda _, row=row: row  # type: ignore[misc]


def _quietly(score: Callable[[Variant], Any], variant: Variant) -> tuple[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jfgm.DataWarning)
        return score(variant)


@cache
def _whole(score: Callable[[Variant], Any], name: str) -> tuple[str, float]:
    return _quietly(score, (name, {}, {}))
