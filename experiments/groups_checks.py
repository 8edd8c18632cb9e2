"""What `associate` finds where the answer is known. Each table's docstring is its caption."""

import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import stats

import jfgm
from experiments.default_cases import Case, seed_of
from experiments.groups_data import (
    CHAIN_NODES,
    CHANGED,
    Random,
    Recordings,
    chain,
    fudge_group,
    plant,
)
from jfgm.analysis.association import Study, find_association
from jfgm.analysis.design import Design
from jfgm.analysis.fitting import open_curves
from jfgm.analysis.group_settings import Settings, pooled_fit
from jfgm.analysis.two_groups import TwoGroups
from jfgm.core.group_data import by_kind
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.groups.subject_values import SubjectValues, subject_values
from jfgm.inference.groups.testing import group_tests
from jfgm.inference.groups.total import total_values
from jfgm.inference.groups.variable import Variable
from jfgm.inference.rules import RULES
from jfgm.presets.base import Ticker

FLIPS = 199
#: Mean AUC of the 30 ROC curves a setting that are stored in the repository boxinz17/FuDGE.
FUDGE_AUC = {
    (1, 30): 0.993,
    (1, 90): 0.760,
    (2, 30): 0.985,
    (2, 90): 0.990,
    (3, 30): 0.907,
    (3, 90): 0.790,
}


def planted(data: Recordings) -> Iterator[Case]:
    """A share of one region's signal is added to another, for ten pairs, in 90 of 180 Peking
    subjects. Pairs found at a false discovery rate of 0.05, and the AUC of the ranking. "t-tests"
    are plain ones on jfgm's strengths; "nilearn" are those on nilearn's partial correlations."""

    def measure(random: Random, strength: float) -> dict[str, float]:
        curves, changed = random.permutation(data.peking[0])[:180], np.arange(180) < 90
        truth = upper(plant(random, curves, changed, strength))
        found = jfgm.associate(curves, changed)
        peer = connectivity("partial correlation").fit_transform(list(curves.mT))
        results = {"": (upper(found.different), upper(found.weights))}
        for name, values in ((", t-tests", found.strengths), (", nilearn", upper(peer))):
            test = stats.ttest_ind(values[changed], values[~changed])
            results[name] = stats.false_discovery_control(test.pvalue) <= 0.05, abs(test.statistic)
        return (
            {f"found{name}": hits[truth].sum() for name, (hits, _) in results.items()}
            | {f"others{name}": results[name][0][~truth].sum() for name in ("", ", nilearn")}
            | {f"AUC{name}": _auc(results[name][1], truth) for name in ("", ", nilearn")}
        )

    yield "a tenth", 5, partial(measure, strength=0.1)
    yield "a twentieth", 15, partial(measure, strength=0.05)


def fudge(data: Recordings) -> Iterator[Case]:
    """The AUC of compare's weights on FuDGE's models, with 100 subjects a group. "listed" scores
    the pairs that FuDGE lists as different, as its own figure does; "real" scores those whose
    precision blocks differ. The two disagree in model 3."""

    def measure(random: Random, model: int, nodes: int) -> dict[str, float]:
        given = data.fudge(model, nodes)
        groups = (fudge_group(random, given[group]) for group in ("first", "second"))
        # This is `compare` without its two graphs, which take as long again.
        two = TwoGroups.of(*groups, grid=None, names=None)
        study = Study(two.together(), Design(two.variable(), Nuisance.of(200, 200)), two.inputs)
        settings = Settings.checked(None, None, FLIPS, 0)
        weights = upper(find_association(study, settings, Ticker(None, 1))[0].weights)
        real = (given["first"] != given["second"]).reshape(nodes, 5, nodes, 5).any(axis=(1, 3))
        return {
            "AUC, listed": _auc(weights, upper(given["different"]) > 0),
            "FuDGE": FUDGE_AUC[model, nodes],
            "AUC, real": _auc(weights, upper(real)),
        }

    for model, nodes in FUDGE_AUC:
        yield f"model {model}, p = {nodes}", 20, partial(measure, model=model, nodes=nodes)


def null(data: Recordings) -> Iterator[Case]:
    """The variable is shuffled or drawn at random: the share of runs that report a pair, a node or
    the graph at 0.05, and the share of pairs with small p-values; for direct changes, and then for
    total ones. In rows marked *, the subjects' values are computed once, without the variable, and
    only the tests are repeated."""

    def tests_only(curves: Callable[[], np.ndarray], draw: Any, **nuisance: Any) -> Any:
        @cache
        def once() -> tuple[list[SubjectValues], Any]:
            opened, known = open_curves(curves(), **nuisance)
            preset = jfgm.presets.Default()
            pooled = pooled_fit(preset, opened, known, preset.choices(), Ticker(None, 1))
            return [subject_values(pooled), total_values(pooled)], known

        def measure(random: Random) -> dict[str, float]:
            kinds, known = once()
            design = Design(Variable.of(draw(random), len(known.clusters)), known).linear
            flips: Any = {"flips": FLIPS, "seed": seed_of(random)}
            found = (group_tests(values, design, RULES, **flips) for values in kinds)
            return _alarms(*((x.pvalues, x.node_pvalues, x.graph_pvalue) for x in found))

        return measure

    def whole(draw: Callable[[Random], tuple]) -> Any:
        def measure(random: Random) -> dict[str, float]:
            found = jfgm.associate(*draw(random), permutations=FLIPS, seed=seed_of(random))
            kinds = by_kind(found).values()
            return _alarms(*((upper(x.pvalues), x.node_pvalues, x.graph_pvalue) for x in kinds))

        return measure

    def shuffled(first: int, second: int) -> Callable[[Random], np.ndarray]:
        return lambda random: random.permutation(first + second) < first

    def quarters() -> np.ndarray:
        return data.peking[0][:40].reshape(40, 116, 4, 58).swapaxes(1, 2).reshape(160, 116, 58)

    def by_part(random: Random) -> np.ndarray:
        return data.peking[1]["Part"].to_numpy() + random.normal(0, 0.5, 183)

    def peking() -> np.ndarray:
        return data.peking[0]

    people, small = np.arange(160) // 4, np.arange(165) < 15
    part = data.peking[1]["Part"].astype(str)
    yield "Peking, 74 + 109*", 100, tests_only(peking, shuffled(74, 109))
    yield "Peking, 15 + 150*", 100, tests_only(lambda: peking()[:165], shuffled(15, 150))
    yield "Peking, 15 + 150", 10, whole(lambda r: (r.permutation(peking())[:165], small))
    yield "ABIDE NYU, 71 + 29*", 100, tests_only(lambda: data.nyu[0], shuffled(71, 29))
    yield "ABIDE Pittsburgh, 29 + 27*", 100, tests_only(lambda: data.pitt[0], shuffled(29, 27))
    between = tests_only(quarters, lambda r: shuffled(20, 20)(r)[people], clusters=people)
    yield "Peking, 20 + 20 subjects with 4 trials each*", 100, between
    yield "Peking, Part plus noise, given Part*", 100, tests_only(peking, by_part, covariates=part)
    yield "the same, not given Part (no null)*", 10, tests_only(peking, by_part)

    def unequal(random: Random) -> tuple:
        curves = chain(random, np.full(165, 0.3)) * random.lognormal(size=(165, 1, 1))
        curves[small] = curves[small] * random.lognormal(size=(1, CHAIN_NODES, 1)) + np.arange(60)
        return curves, small

    def trials(random: Random) -> tuple:
        own = chain(random, np.full(40, 0.3))[people]
        return own + chain(random, np.full(160, 0.3)), people < 10, None, people

    def through_age(random: Random) -> tuple:
        age = random.uniform(-1, 1, 165)
        return chain(random, 0.3 * age), age + random.normal(0, 0.5, 165), age

    yield "chain, 15 + 150, heavy tails, other means and units", 50, whole(unequal)
    yield "chain, 10 + 30 subjects with 4 trials each", 50, whole(trials)
    yield "chain that changes with age; age plus noise, given age", 50, whole(through_age)


def power(data: Recordings) -> Iterator[Case]:
    """Two links of a chain of 30 nodes change from a partial correlation of 0.3: the share of them
    found at a false discovery rate of 0.05, the false discovery proportion, the AUC of the ranking,
    the mean estimate over the true change, and how often its 95% interval holds the true change."""

    def case(
        variable: np.ndarray, change: float, spread: float = 0, clusters: Any = None, **shape: Any
    ) -> Any:
        def measure(random: Random) -> dict[str, float]:
            own = random.uniform(-spread, spread, (len(variable), 2))
            own = own[np.arange(len(variable)) % (len(variable) // 2)] - spread
            curves = chain(random, 0.3 + own + change * variable[:, None], **shape)
            found = jfgm.associate(curves, variable, None, clusters, permutations=FLIPS)
            truth = np.zeros((CHAIN_NODES, CHAIN_NODES), bool)
            truth[CHANGED, CHANGED + 1] = True
            hits, count = found.different[truth].sum(), found.different.sum() // 2
            low, high = found.intervals[truth].T
            sizes = {
                "estimate / truth": found.difference[truth].mean() / change,
                "coverage": np.mean((low < change) & (change < high)),
            }
            return {
                "power": hits / 2,
                "FDP": (count - hits) / max(count, 1),
                "AUC": _auc(upper(found.weights), upper(truth)),
            } | ({} if "band" in shape else sizes)

        return measure

    halves, pairs = np.repeat([0, 1], 80), np.arange(160) % 80
    yield "removed, 80 + 80, 5 components", 20, case(halves, -0.3)
    yield "removed, 80 + 80, 40 components", 20, case(halves, -0.3, size=40)
    yield "removed, 15 + 150, 40 components", 20, case(1 * (np.arange(165) < 15), -0.3, size=40)
    yield "falling with a number, 5 components", 20, case(np.linspace(0, 1, 160), -0.6)
    yield "reversed in 4 of 40 components", 20, case(halves, -0.6, size=40, band=np.s_[:4])
    for label, clusters in (("paired", pairs), ("clusters not given", None)):
        within = case(halves, 0.15, 0.4, clusters, size=40)
        yield f"up by 0.15 within 80 subjects who differ, {label}", 20, within


def prediction(data: Recordings) -> Iterator[Case]:
    """Five-fold cross-validation of ridge regression on the 183 Peking subjects, with the features
    fitted on the training folds alone: the accuracy for Part (three levels; the commonest has the
    share in the last row) and the R² for Age."""
    from sklearn.linear_model import RidgeClassifierCV, RidgeCV
    from sklearn.metrics import r2_score
    from sklearn.model_selection import StratifiedKFold

    curves, table = data.peking
    part, age = table["Part"].to_numpy(), table["Age"].to_numpy()
    alphas = np.geomspace(1e-2, 1e4, 13)

    def measure(random: Random, transformer: Any, inputs: np.ndarray) -> dict[str, float]:
        guesses = np.zeros((2, len(age)))
        for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(age, part):
            known = transformer.fit_transform(list(inputs[train]))
            new = transformer.transform(list(inputs[test]))
            guesses[0, test] = RidgeClassifierCV(alphas).fit(known, part[train]).predict(new)
            guesses[1, test] = RidgeCV(alphas).fit(known, age[train]).predict(new)
        return {"Part": np.mean(guesses[0] == part), "Age": r2_score(age, guesses[1])}

    for whiten in (False, True):
        ours = partial(measure, transformer=jfgm.EdgeStrengths(whiten=whiten), inputs=curves.mT)
        yield f"EdgeStrengths(whiten={whiten})", 1, ours
    for own in ("tangent", "total"):
        ours = partial(measure, transformer=jfgm.EdgeStrengths(kind=own), inputs=curves.mT)
        yield f"EdgeStrengths(kind={own!r})", 1, ours
    for kind in ("tangent", "partial correlation"):
        peer = connectivity(kind, vectorize=True, discard_diagonal=True)
        yield f"nilearn, {kind}", 1, partial(measure, transformer=peer, inputs=curves.mT)
    yield "no features", 1, lambda random: {"Part": np.bincount(part).max() / len(part), "Age": 0}


def seconds(data: Recordings) -> Iterator[Case]:
    """Seconds on the 183 Peking subjects, once compiled. The variable is the diagnosis."""
    curves, table = data.peking
    calls: dict[str, Callable[[], object]] = {
        "fit": partial(jfgm.fit, curves),
        "associate": partial(jfgm.associate, curves, table["DX"] != 0),
    }
    for call in calls.values():
        call()

    def measure(random: Random, clock: Callable[[], float]) -> dict[str, float]:
        taken = {}
        for name, call in calls.items():
            start = clock()
            call()
            taken[name] = clock() - start
        return taken | {"ratio": taken["associate"] / taken["fit"]}

    yield "wall clock", 3, partial(measure, clock=time.perf_counter)
    yield "processor", 3, partial(measure, clock=time.process_time)


CHECKS = {check.__name__: check for check in (planted, fudge, null, power, prediction, seconds)}


def _alarms(*kinds: tuple[np.ndarray, np.ndarray, float]) -> dict[str, Any]:
    """From the pairs', the nodes' and the graph's p-values: the direct ones, and the total ones."""
    found: dict[str, Any] = {}
    for kind, (pairs, nodes, graph) in zip(("", ", total"), kinds, strict=True):
        own = {
            "a pair": stats.false_discovery_control(pairs).min() <= 0.05,
            "a node": stats.false_discovery_control(nodes).min() <= 0.05,
            "the graph": graph <= 0.05,
        } | {f"p-values under {level}": np.mean(pairs <= level) for level in (0.05, 0.001)}
        found |= {name + kind: value for name, value in own.items()}
    return found


def connectivity(kind: str, **options: Any) -> Any:
    from nilearn.connectome import ConnectivityMeasure

    return ConnectivityMeasure(kind=kind, **options)


def upper(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., *np.triu_indices(matrices.shape[-1], 1)]


def _auc(weights: np.ndarray, truth: np.ndarray) -> float:
    wins = stats.mannwhitneyu(weights[truth], weights[~truth], method="asymptotic").statistic
    return float(wins / truth.sum() / (~truth).sum())
