"""What each stage and threshold of the default is worth: take it out, or move it."""

import warnings
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import jfgm
from experiments import conditions, filtered, locked
from experiments.default_cases import Case, Recordings
from experiments.default_real import netsim_scores
from jfgm import metrics
from jfgm.inference import Rules
from jfgm.presets import Default

_RUNS = 3


def _ruled(**rules: Any) -> Default:
    return Default(rules=Rules(**rules))


#: For each stage: the data on which it should matter, and the default without it.
STAGES: dict[str, tuple[str, Default]] = {
    "levelling of amplitudes": ("gains", _ruled(levelling_rounds=0)),
    "leaving out baselines": ("offsets", Default(baseline=True)),
    "principal components": ("D", _ruled(most_redundancy=np.inf)),
    "cosines": ("band", _ruled(most_redundancy=-np.inf)),
    "more than 32 components": ("band", Default(max_components=32)),
    "linear dependence": ("average_reference", Default(reference=False)),
    "noise subtraction": ("noise_many", Default(noise=False)),
    "noise told by fading correlations": ("autoregressive", _ruled(least_fading=np.inf)),
    "each node's own noise": ("noise+band", _ruled(noise_steps=0)),
    "bands for the nodes' own filters": ("spectra", _ruled(harmless_leak=np.inf)),
    "windows of time": ("flip", Default(blocks="diagonal")),
    "links of several kinds": ("constant+flip+delay", Default(blocks="time")),
    "hidden signals": ("three_hidden", Default(hidden=0)),
    "frequency bands": ("band", Default(blocks="scalar")),
    "delays": ("lagged band", Default(blocks="diagonal")),
    "full blocks": ("landmark", Default(blocks="diagonal")),
    "forward selection (lasso in its place)": ("D", Default(neighbors="lasso")),
    "forward selection (lasso), hidden signals": ("three_hidden", Default(neighbors="lasso")),
    "forward selection (lasso), bands": ("band", Default(neighbors="lasso")),
    "forward selection (lasso), operators": ("lagged", Default(neighbors="lasso")),
    "errors from the clusters": ("trials", _ruled(errors="independent")),
    "moderation of those errors": ("trials", _ruled(errors="own")),
    "the weaker of two tests": ("clean", _ruled(both_regressions=False)),
    "further iterations for hidden signals": ("three_hidden, n = 2,000", _ruled(most_iterations=0)),
    "holding all nodes fixed": ("half of all pairs", _ruled(dense_rows_a_node=np.inf)),
    "hidden signals in each band": ("global, low band", _ruled(band_rows_a_node=np.inf)),
    "hub prior": ("C", Default(hub_prior=False)),
    "variation as evidence": ("NetSim 13", _ruled(most_varying=-50.0)),
}

#: Some of the `Rules`: the data that each governs, and a lower and a higher value.
THRESHOLDS: dict[str, tuple[str, Any, Any]] = {
    "levelling_rounds": ("gains", 1, 5),
    "settled_gains": ("gains", 0.0, 0.25),
    "beyond_chance": ("gains", 1.0, 3.0),
    "least_power": ("gains", 1e-3, 0.1),
    "baseline_ratio": ("offsets", 5, 80),
    "most_redundancy": ("D", 0.05, 0.45),
    "referenced_share": ("average_reference", 0.03, 0.3),
    "above_floor": ("noise", 1.1, 1.5),
    "flat_floor": ("noise", 0.02, 0.15),
    "negligible_correlation": ("spikes", 0.02, 0.15),
    "noise_spread": ("noise+band", 0.15, 0.6),
    "largest_leak": ("noise+band", 0.08, 0.3),
    "time_margin": ("burst", 1.0, 1.15),
    "edge_cost": ("three_hidden", 6, 14),
    "loading_cost": ("three_hidden", 2, 6),
    "most_leverage": ("three_hidden", 0.5, 0.9),
    "wide_signal": ("C, p = 100", 0.0, 0.8),
    "false_neighbor_chance": ("noise", 0.003, 0.3),
    "wider_margin": ("lagged", 1.0, 1.5),
    "pairs_a_node": ("band", 1, 8),
    "prior_odds": ("C", 0.015, 0.15),
    "prior_shape": ("C", 0.5, 4.5),
}


def _draw(name: str, seed: int) -> conditions.Draw:
    if name in ("C", "C, p = 100", "D", "lagged"):
        sim = jfgm.simulate(name.split(",")[0], seed, p=100 if "100" in name else 50)
        return conditions.Draw(np.asarray(sim.curves), np.asarray(sim.adjacency), {})
    if name in filtered.RECORDINGS:
        return filtered.draw(name, seed)
    if name.split("+")[0] in locked.LINKS:
        return locked.draw(name, seed)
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


def _measure_on(name: str) -> str:
    return "AUC" if name.split(",")[0] == "C" or name.startswith("NetSim") else "F1"


@cache
def _score(name: str, preset: Default, netsim: Path | None = None) -> float:
    fit = partial(jfgm.fit, preset=preset)
    with warnings.catch_warnings(action="ignore", category=jfgm.DataWarning):
        if name.startswith("NetSim"):
            assert netsim is not None
            with np.load(netsim / "sim13.npz") as stored:
                return netsim_scores(stored, {"": fit})[" AUC"]
        draws = [_draw(name, 1000 + run) for run in range(2 if "many" in name else _RUNS)]
        measure = metrics.ranking_auc if _measure_on(name) == "AUC" else metrics.f1
        return sum(float(measure(fit(x, **known), truth)) for x, truth, known in draws) / len(draws)


def _compared(name: str, presets: dict[str, Default], netsim: Path | None, _: Any) -> dict:
    return {column: _score(name, preset, netsim) for column, preset in presets.items()}


def ablation(data: Recordings) -> Iterator[Case]:
    """The default with and without each stage, on three draws of data for which it is meant."""
    for stage, (name, without) in STAGES.items():
        if data.netsim is not None or not name.startswith("NetSim"):
            presets = {"with": Default(), "without": without}
            label = f"{stage}: {_measure_on(name)} on {name}"
            yield label, 1, partial(_compared, name, presets, data.netsim)


def constants(data: Recordings) -> Iterator[Case]:
    """Some of the default's Rules at a lower and a higher value, on three draws."""
    for rule, (name, *values) in THRESHOLDS.items():
        lower, higher = (_ruled(**{rule: value}) for value in values)
        presets = {"lower": lower, "as set": Default(), "higher": higher}
        label = f"{rule} at {values[0]:g} and {values[1]:g}: {_measure_on(name)} on {name}"
        yield label, 1, partial(_compared, name, presets, None)
