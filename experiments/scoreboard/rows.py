"""What the scoreboard measures. A row is the first few runs of a case of one of the full tables.

To add rows, add a `_rows(...)` to `ROWS`, and store them with ``--only NAME --update``.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jfgm
from experiments import (
    cohort_checks,
    default_checks,
    default_functional,
    default_real,
    groups_checks,
    groups_data,
    incomplete,
    window_checks,
)
from experiments.conditions import CONDITIONS
from experiments.default_cases import Case, Random, Recordings, accuracy, read_adhd, repeat, seed_of
from experiments.filtered import RECORDINGS
from experiments.locked import LINKS
from experiments.scoreboard.figures import HIGHER, LOWER, NEAR_ONE, Goal
from jfgm import metrics
from jfgm.study import methods, runner

#: From the folder of data, or None, to the cases of a table.
Table = Callable[[Any], Iterable[Case]]


class Row(NamedTuple):
    """The case of `table` whose label is `label`, or begins with it and a colon."""

    table: Table
    label: str
    runs: int
    goals: Mapping[str, Goal]
    #: A folder within the data.
    needs: str | None = None

    def can_run(self, data: Path | None) -> bool:
        return self.needs is None or (data is not None and (data / self.needs).is_dir())

    def measure(self, data: Path | None) -> dict[str, float]:
        # Reading the recordings warns of the subjects that are left out.
        with warnings.catch_warnings(action="ignore", category=jfgm.DataWarning):
            for case in self.table(data):
                if f"{case[0]}:".startswith(f"{self.label}:"):
                    found = repeat(case, self.runs, quiet=True)
                    return {name: float(found[name].mean(skipna=False)) for name in self.goals}
        raise LookupError(f"the table has no case {self.label!r}")


def _rows(
    name: str,
    table: Table,
    runs: int,
    goals: Mapping[str, Goal],
    *labels: str,
    needs: str | None = None,
) -> dict[str, Row]:
    return {f"{name}/{label}": Row(table, label, runs, goals, needs) for label in labels}


def _simulated(check: Callable[..., Iterable[Case]], **options: Any) -> Table:
    return lambda _: check(Recordings(), **options)


def _on_peking(check: Callable[[Recordings], Iterable[Case]]) -> Table:
    return lambda data: check(_peking(data))


def _of_groups(check: Callable[[groups_data.Recordings], Iterable[Case]]) -> Table:
    return lambda data: check(_sites(data))


def _networks(folder: str) -> Table:
    return lambda data: default_real.networks(data / folder, {"default": jfgm.fit})


@cache
def _peking(data: Path) -> Recordings:
    return Recordings(read_adhd(data / "adhd200"))


_sites = cache(groups_data.Recordings)


def _models(**options: Any) -> Table:
    """`fit` with these options on the built-in models, at p = 50."""

    def measure(model: str, random: Random) -> dict[str, float]:
        simulation = jfgm.simulate(model, seed_of(random))
        return _scores(jfgm.fit(simulation.curves, **options), simulation.adjacency)

    return lambda _: ((model, 20, partial(measure, model)) for model in jfgm.simulation.MODELS)


def _paths(_: Any) -> Iterator[Case]:
    """The area under the ROC curve of the paper's path."""

    def measure(random: Random) -> dict[str, float]:
        record = runner.measure(methods.FPCA_GX, jfgm.simulate("D", seed_of(random)))
        return {f"AUC, {curve['rule']}": curve["auc"] for curve in record["result"]["curves"]}

    yield "FPCA-gX on D", 20, measure


def _incomplete(label: str, runs: int) -> dict[str, Row]:
    def measure(random: Random) -> dict[str, float]:
        seed = seed_of(random)
        curves = next(each for name, each in incomplete.versions(seed) if name == label)
        return _scores(jfgm.fit(curves), jfgm.simulate("A", seed).adjacency)

    return _rows("incomplete", lambda _: [(label, runs, measure)], runs, RANKED, label)


def _whole_sample(data: Recordings) -> Iterator[Case]:
    yield "all subjects", 1, lambda _: {"edges": jfgm.fit(data.peking).n_edges}


def _scores(graph: jfgm.Graph, truth: Any) -> dict[str, float]:
    return accuracy(graph.adjacency, truth) | {"AUC": float(metrics.ranking_auc(graph, truth))}


GRAPH = {"F1": HIGHER, "FDP": LOWER}
RANKED = GRAPH | {"AUC": HIGHER}
NETWORK = {f"default {name}": HIGHER for name in ("F1", "AUC", "moral F1", "moral AUC")}
HALVES = {f"{name}, top {share}%": HIGHER for name in ("shared", "held-out R2") for share in (2, 6)}
FUDGE = {"AUC, listed": HIGHER, "AUC, real": HIGHER}
# Counts, and shares of a few runs, move in steps above 0.02: these tolerances allow a step or two.
EMPTY = {"empty graph": HIGHER.within(0.2), "edges": LOWER.within(0.5)}
TAILS = {"p-values under 0.05": LOWER, "p-values under 0.001": LOWER.within(0.002)}
ALARMS = dict.fromkeys(("a pair", "a node", "the graph"), LOWER.within(0.1)) | TAILS
ALARMS |= {f"{name}, total": LOWER.within(0.1) for name in ("a pair", "a node", "the graph")}
POWER = {"power": HIGHER.within(0.1), "FDP": LOWER.within(0.1), "AUC": HIGHER}
EFFECTS = POWER | {"estimate / truth": NEAR_ONE.within(0.05), "coverage": HIGHER.within(0.1)}
PROFILES = {"coverage": HIGHER, "constant, said to vary": LOWER.within(0.15)}
NETWORKS = {"networks, either": HIGHER.within(0.34)}
COHORT = {"total, pairs": HIGHER.within(100), "total, graph": LOWER}
PLANTED = {"found": HIGHER.within(1), "others": LOWER.within(2), "AUC": HIGHER}

_TREE, _LATTICE = "tree with hubs, autoregressive", "positive lattice, 1/f and a rhythm"

# fmt: off
ROWS: dict[str, Row] = {
    **_rows("models", _models(), 3, RANKED, "A", "B", "C", "D", "lagged", "own_bases"),
    **_rows("paper", _models(preset="paper", rule="or"), 1, GRAPH, "A", "D"),
    **_rows("paper", _paths, 2, {"AUC, and": HIGHER, "AUC, or": HIGHER}, "FPCA-gX on D"),
    **_rows("conditions", _simulated(default_checks.conditions, peer=False), 3, GRAPH, *CONDITIONS),
    **_rows("pairs", _simulated(default_checks.pairs), 2, GRAPH,
            "global+noise", "three_hidden+gains", "three_hidden+trials", "average_reference+site",
            "global_regressed+spikes", "spikes+noise", "jitter+offsets", "gains+age"),
    **_rows("families", _simulated(default_checks.families), 3, GRAPH,
            *(f"{_TREE}: {name}" for name in ("clean", "three_hidden", "spikes", "noise")),
            *(f"{_LATTICE}: {name}" for name in ("clean", "average_reference", "noise")),
            "1/f, coupled at 30 to 45 Hz", "1/f, coupled at 8 to 12 Hz, lagged",
            "lagged, p = 50, global signal"),
    **_rows("limits", _simulated(default_checks.limits), 3, {"FDP": LOWER, "recall": HIGHER},
            "none broken", "one link in five is lagged",
            "white noise as strong as the signal in each score",
            "noise as strong as the signal, and as smooth",
            "a hidden curve whose loadings differ between subjects"),
    **_rows("locked", _simulated(default_functional.locked_links, peer=False), 2, GRAPH,
            *(f"{name}, rough" for name in LINKS), "onset, smooth", "burst, smooth",
            "memory, smooth", "onset, rough, global signal", "flip, rough, cycles",
            "constant+flip+delay, rough"),
    **_rows("filters", _simulated(default_functional.filters, peer=False), 2, GRAPH,
            *(f"{name}, n = 100" for name in RECORDINGS)),
    **_rows("check of fit", _simulated(default_functional.check_of_fit), 4,
            {"warns": LOWER.within(0.25)}, "clean: three families, and constant links"),
    **_rows("check of fit", _simulated(default_functional.check_of_fit), 4,
            {"warns": HIGHER.within(0.25)}, "one link reversed in time, which no coupling has",
            "links that change, blocks='diagonal'", "noise and filters, noise=False"),
    **_rows("profiles", _simulated(default_functional.profiles), 3, PROFILES,
            "over time, rough sources, n = 100", "over frequency, lagged"),
    **_rows("unrelated", _simulated(default_checks.null), 5, EMPTY | TAILS,
            "Gaussian", "Cauchy", "log-normal amplitude a curve",
            "20 nodes absent from the same 30 subjects"),
    **_rows("unrelated", _simulated(default_checks.few), 5, EMPTY,
            "t, 3 degrees of freedom, n = 5 to 6", "trials, n = 5 to 6"),
    **_rows("units", _simulated(default_checks.units), 2, {"same graph": HIGHER}, "A", "D"),
    **_incomplete("20% of points missing at random", 1),
    **_incomplete("8 random times a curve", 1),
    **_incomplete("half the nodes absent from half the subjects", 1),
    **_incomplete("the same, filled with mean curves", 2),
    **_rows("netsim", _networks("netsim"), 1, NETWORK, "sim4", "mean", needs="netsim"),
    **_rows("feedback", _networks("feedback"), 1, NETWORK, "mean", needs="feedback"),
    # More edges are more power, as long as the shuffled subjects show no more false ones.
    **_rows("peking", _on_peking(_whole_sample), 1, {"edges": HIGHER.within(50)},
            "all subjects", needs="adhd200"),
    **_rows("peking halves", _on_peking(default_real.halves), 3, HALVES,
            "default, 20 subjects each", needs="adhd200"),
    **_rows("peking shuffled", _on_peking(default_real.shuffled), 2, {"share that cross": LOWER},
            "20 subjects", "183 subjects", needs="adhd200"),
    **_rows("planted", _of_groups(groups_checks.planted), 2, PLANTED,
            "a twentieth", needs="adhd200"),
    **_rows("networks", _of_groups(cohort_checks.networks), 3, NETWORKS,
            "a shared signal, 0.1", needs="adhd200"),
    **_rows("cohort", _of_groups(cohort_checks.cohort), 1, COHORT,
            "diagnosis, jfgm", needs="abide_cohort"),
    **_rows("fudge", _of_groups(groups_checks.fudge), 2, FUDGE,
            "model 1, p = 30", "model 2, p = 30", "model 3, p = 30", "model 1, p = 90",
            needs="fudge"),
    **_rows("group null", _of_groups(groups_checks.null), 10, ALARMS,
            "Peking, 74 + 109*", "chain, 15 + 150, heavy tails, other means and units",
            "chain, 10 + 30 subjects with 4 trials each",
            "chain that changes with age; age plus noise, given age", needs="adhd200"),
    **_rows("group power", _of_groups(groups_checks.power), 5, EFFECTS,
            "removed, 80 + 80, 5 components", "falling with a number, 5 components",
            "up by 0.15 within 80 subjects who differ, paired"),
    **_rows("group power", _of_groups(groups_checks.power), 5, POWER,
            "reversed in 4 of 40 components"),
    **_rows("windows", window_checks.windows, 5, {"FDP": LOWER, "recall": HIGHER},
            "memory none, overlap 75%", "memory slow and fast, overlap 50%"),
    **_rows("prediction", _of_groups(groups_checks.prediction), 1, {"Part": HIGHER, "Age": HIGHER},
            "EdgeStrengths(whiten=False)", "EdgeStrengths(whiten=True)",
            "EdgeStrengths(kind='tangent')", needs="adhd200"),
}
# fmt: on
