"""Checks of the default beyond accuracy: false alarms, group differences, units and real data."""

import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from tqdm import tqdm

import jfgm
from experiments import tables
from jfgm import metrics
from jfgm.core.errors import InputError
from jfgm.curves import Curves
from jfgm.simulation import Population
from jfgm.simulation.population import fourier

Random = np.random.Generator
#: A row of a table: its label, its number of runs, and a function from a generator to numbers.
Case = tuple[str, int, Callable[[Random], dict[str, Any]]]

_BASIS = fourier(np.arange(1, 101) / 100, 15)


def read_adhd(folder: Path) -> Curves:
    """The Peking subjects that passed quality control, from the folder with the phenotype table."""
    table = folder / "Peking_phenotypic.csv"
    if not table.is_file():
        raise InputError(f"{folder} must hold {table.name} and the folder Peking")
    return jfgm.read(folder / "Peking", participants=table, where=["QC_Rest_1==1"])


def null(recordings: Curves | None) -> Iterator[Case]:
    """Unrelated nodes, p = 50 and n = 100 unless stated, at a false discovery rate of 0.05."""

    def case(label: str, runs: int, draw: Callable[[Random], np.ndarray]) -> Case:
        def measure(random: Random) -> dict[str, Any]:
            graph = jfgm.fit(draw(random))
            return {"empty graph": graph.n_edges == 0, "edges": graph.n_edges} | _tails(
                graph.pvalues
            )

        return label, runs, measure

    def scaled(random: Random, shape: tuple[int, ...]) -> np.ndarray:
        return _curves(random, random.normal(size=(100, 50, 15)) * random.lognormal(size=shape))

    def absent(random: Random) -> np.ndarray:
        curves = _curves(random, random.normal(size=(100, 50, 15)))
        curves[:30, :20] = np.nan
        return curves

    yield case("Gaussian", 100, lambda r: _curves(r, r.normal(size=(100, 50, 15))))
    yield case("t, 3 degrees of freedom", 100, lambda r: _curves(r, r.standard_t(3, (100, 50, 15))))
    yield case("Cauchy", 100, lambda r: _curves(r, r.standard_cauchy((100, 50, 15))))
    yield case("log-normal amplitude a curve", 100, lambda r: scaled(r, (100, 50, 1)))
    yield case("log-normal amplitude a subject", 100, lambda r: scaled(r, (100, 1, 1)))
    yield case("Gaussian, n = 10", 100, lambda r: _curves(r, r.normal(size=(10, 50, 15))))
    yield case("20 nodes absent from the same 30 subjects", 40, absent)
    if recordings is not None:
        nodes = recordings.values.swapaxes(0, 1)
        label = "ADHD-200, subjects shuffled at each node"
        yield case(label, 40, lambda r: np.stack([r.permutation(node) for node in nodes], axis=1))


def groups(recordings: Curves | None) -> Iterator[Case]:
    """`compare` at a false discovery rate of 0.05 with 199 permutations; p = 50 in simulation."""

    def case(
        label: str, runs: int, draw: Callable[[Random], Any], cut: tuple[int, ...] = ()
    ) -> Case:
        def measure(random: Random) -> dict[str, Any]:
            found = jfgm.compare(*draw(random), permutations=199, seed=_seed(random))
            hits = sum(found.different[node, node + 1] for node in cut)
            false = found.different.sum() // 2 - hits
            return {"FDP": false / max(false + hits, 1)} | (
                {"power": hits / len(cut)} if cut else _tails(found.pvalues)
            )

        return label, runs, measure

    def shuffled(random: Random, curves: Any, size: int) -> list[np.ndarray]:
        return np.split(random.permutation(np.asarray(curves)), [size])

    def planted(random: Random, n: int) -> list[Any]:
        return [jfgm.simulate(_chain(cut=cut), _seed(random), n).curves for cut in ((), (10, 30))]

    yield case("Model A, 50 + 50, labels shuffled", 100, lambda r: shuffled(r, _draw(r, "A"), 50))
    yield case("Model A, 15 + 85, labels shuffled", 100, lambda r: shuffled(r, _draw(r, "A"), 15))
    if recordings is not None:
        yield case("ADHD-200, 74 + 109, labels shuffled", 40, lambda r: shuffled(r, recordings, 74))
    for n in (20, 50):
        label = f"chain, {n} + {n}, two links removed"
        yield case(label, 40, lambda r, n=n: planted(r, n), (10, 30))  # type: ignore[misc]


def units(recordings: Curves | None) -> Iterator[Case]:
    """Each node times 1e-6, 1 or 1e6 at random, after adding a mean curve; p = 50."""

    def case(label: str, runs: int, draw: Callable[[Random], Any]) -> Case:
        def measure(random: Random) -> dict[str, Any]:
            curves = np.asarray(draw(random))
            mean = 10 * curves.std() * random.normal(size=curves.shape[1:])
            scale = random.choice([1e-6, 1, 1e6], size=(curves.shape[1], 1))
            original, changed = jfgm.fit(curves).adjacency, (curves + mean) * scale
            exact, rounded = (
                (jfgm.fit(changed.astype(dtype)).adjacency != original).sum() // 2
                for dtype in (np.float64, np.float32)
            )
            return {
                "same graph": exact == 0,
                "same after rounding to float32": rounded == 0,
                "edges changed by rounding": rounded,
            }

        return label, runs, measure

    for model in ("A", "B", "C", "D", "lagged"):
        yield case(model, 20, lambda r, model=model: _draw(r, model))  # type: ignore[misc]
    if recordings is not None:
        yield case("ADHD-200", 3, lambda _: recordings)


def limits(recordings: Curves | None) -> Iterator[Case]:
    """Chains that break an assumption of the default; p = 50, n = 100."""

    def case(label: str, population: Population, observe: Callable[..., np.ndarray]) -> Case:
        def measure(random: Random) -> dict[str, Any]:
            sim = jfgm.simulate(population, _seed(random))
            graph = jfgm.fit(observe(random, np.asarray(sim.curves)))
            return {"FDP": 1 - metrics.precision(graph, sim), "recall": metrics.recall(graph, sim)}

        return label, 20, measure

    def noisy(random: Random, curves: np.ndarray) -> np.ndarray:
        return curves + random.normal(0, 10, curves.shape)

    def common(random: Random, curves: np.ndarray) -> np.ndarray:
        return curves + _curves(random, random.normal(size=(100, 1, 15)))

    yield case("none broken", _chain(), lambda _, curves: curves)
    yield case("one link in five is lagged", _chain(lagged=range(2, 49, 5)), lambda _, x: x)
    yield case("noise as strong as the signal in each score", _chain(), noisy)
    yield case("an unobserved curve added to every node", _chain(), common)


def halves(recordings: Curves | None) -> Iterator[Case]:
    """Random halves of the Peking subjects at 2% density: 133 edges, 54 left-right pairs."""
    assert recordings is not None

    def case(preset: str, runs: int) -> Case:
        def measure(random: Random) -> dict[str, Any]:
            parts = np.array_split(random.permutation(recordings.shape[0]), 2)
            both = [jfgm.fit(recordings.take(rows), preset=preset, density=0.02) for rows in parts]
            # The first 108 AAL regions alternate between left and right.
            homologous = [np.diagonal(graph.adjacency, 1)[:108:2].sum() for graph in both]
            shared = (both[0].adjacency & both[1].adjacency).sum() // 2
            return {"shared edges": shared, "left-right pairs, poorer half": min(homologous)}

        return preset, runs, measure

    yield case("default", 20)
    yield case("paper", 5)


CHECKS = {check.__name__: check for check in (null, groups, units, limits, halves)}


def write(name: str, out: Path, recordings: Curves | None, *, runs: int | None = None) -> None:
    """Run one check, with `runs` in place of each row's own number, and write its means."""
    rows = []
    for label, count, measure in CHECKS[name](recordings):
        seeds = [[zlib.crc32(label.encode()), run] for run in range(runs or count)]
        with warnings.catch_warnings():
            # These data are flawed on purpose.
            warnings.simplefilter("ignore", jfgm.DataWarning)
            found = pd.DataFrame(
                measure(np.random.default_rng(seed)) for seed in tqdm(seeds, label, disable=None)
            )
        row = {"data": label, "runs": len(found), **found.mean().round(4)}
        rows.append(row | (dict(found.min().add_suffix(", least")) if name == "halves" else {}))
    caption = f"{CHECKS[name].__doc__} Means over runs."
    tables.write_table(pd.DataFrame(rows), out / f"default_{name}", caption=caption)


def _tails(pvalues: Any) -> dict[str, float]:
    upper = pvalues[np.triu_indices(len(pvalues), 1)]
    return {f"p-values under {level}": np.mean(upper <= level) for level in (0.05, 0.001)}


def _curves(random: Random, scores: np.ndarray) -> np.ndarray:
    return scores @ _BASIS.T + random.normal(0, 0.5, (*scores.shape[:2], len(_BASIS)))


def _seed(random: Random) -> int:
    return int(random.integers(2**31))


def _draw(random: Random, model: str) -> Any:
    return jfgm.simulate(model, _seed(random)).curves


def _chain(*, cut: tuple[int, ...] = (), lagged: range = range(0)) -> Population:
    """Fifty nodes in a row with partial correlation -0.4; a link is named by its first node."""
    turn = linalg.block_diag(0, *[[[0, 1], [-1, 0]]] * 7)
    precision = np.eye(750).reshape(50, 15, 50, 15)
    for node in set(range(49)) - set(cut):
        link = 0.4 * (turn if node in lagged else np.eye(15))
        precision[node, :, node + 1], precision[node + 1, :, node] = link, link.T
    return Population.from_precision(precision)
