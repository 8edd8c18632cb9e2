"""Checks of the default on simulations: nuisance, false alarms, units and limits."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

import jfgm
from experiments import conditions as real
from experiments.default_cases import (
    Case,
    Random,
    Recordings,
    accuracy,
    nilearn_graph,
    run_index,
    seed_of,
)
from jfgm import metrics
from jfgm.simulation import Population
from jfgm.simulation.population import fourier

_BASIS = fourier(np.arange(1, 101) / 100, 15)


def on_draws(label: str, runs: int, draw: Callable[[int], real.Draw], peer: bool = False) -> Case:
    def measure(random: Random) -> dict[str, Any]:
        curves, truth, known = draw(seed_of(random))
        scores = accuracy(jfgm.fit(curves, **known).adjacency, truth)
        if peer:
            scores |= accuracy(nilearn_graph(curves, **known).adjacency, truth, "nilearn ")
        return scores

    return label, runs, measure


def conditions(_: Recordings, *, peer: bool = True) -> Iterator[Case]:
    """Simulated: a random graph of 40 nodes, and 100 samples. Both methods get what is "known"."""
    for name, meaning in real.CONDITIONS.items():
        yield on_draws(f"{name}: {meaning}", 20, partial(real.draw, name), peer)


def pairs(_: Recordings) -> Iterator[Case]:
    """Two conditions at once."""
    names = [name for name in real.CONDITIONS if name not in ("clean", "noise_many")]
    for pair in map("+".join, itertools.combinations(names, 2)):
        # Regressing the mean out already adds a global signal, and takes the reference's place.
        if pair not in ("global+global_regressed", "average_reference+global_regressed"):
            yield on_draws(pair, 2, partial(real.draw, pair))


def families(_: Recordings) -> Iterator[Case]:
    """Other graphs and spectra, coupling in one band, and hidden signals under wider blocks."""
    for family, name in itertools.product(list(real.FAMILIES)[1:], real.CONDITIONS):
        runs = 1 if name == "noise_many" else 4
        yield on_draws(f"{family}: {name}", runs, partial(real.draw, name, family=family))
    for low, high, lag in ((30, 45, 0), (8, 12, 0), (8, 12, 1.5), (0, 45, 0)):
        label = f"1/f, coupled at {low} to {high} Hz" + ", lagged" * bool(lag)
        yield on_draws(label, 5, partial(real.band_coupling, low=low, high=high, lag=lag))

    def with_hidden(model: str, p: int, seed: int) -> real.Draw:
        sim, random = jfgm.simulate(model, seed, p=p), np.random.default_rng(seed)
        common = random.normal(size=(100, 1, 15)) @ _BASIS.T / np.sqrt(15)
        curves = (
            np.asarray(sim.curves) + np.std(sim.curves) * random.uniform(0.5, 1.5, (p, 1)) * common
        )
        return real.Draw(curves, np.asarray(sim.adjacency), {})

    for model, p in (("A", 150), ("lagged", 50)):
        yield on_draws(f"{model}, p = {p}, global signal", 5, partial(with_hidden, model, p))


def few(_: Recordings) -> Iterator[Case]:
    """200 unrelated nodes. The runs take each n in turn; "trials" has four a subject."""

    def case(law: str, low: int, high: int) -> Case:
        def measure(random: Random) -> dict[str, Any]:
            n = low + run_index(random) % (high - low + 1)
            curves, _, known = real.unrelated(random, n, 200, law)
            edges = jfgm.fit(curves, **known).n_edges
            return {"empty graph": edges == 0, "edges": edges}

        return f"{law}, n = {low} to {high}", 20, measure

    for law in ("Gaussian", "t, 3 degrees of freedom", "Cauchy", "trials"):
        yield from (case(law, *sizes) for sizes in ((5, 6), (7, 10), (11, 30)))


def null(data: Recordings) -> Iterator[Case]:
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

    yield case("Gaussian", 25, lambda r: _curves(r, r.normal(size=(100, 50, 15))))
    yield case("t, 3 degrees of freedom", 25, lambda r: _curves(r, r.standard_t(3, (100, 50, 15))))
    yield case("Cauchy", 25, lambda r: _curves(r, r.standard_cauchy((100, 50, 15))))
    yield case("log-normal amplitude a curve", 25, lambda r: scaled(r, (100, 50, 1)))
    yield case("log-normal amplitude a subject", 25, lambda r: scaled(r, (100, 1, 1)))
    yield case("20 nodes absent from the same 30 subjects", 20, absent)
    if (recordings := data.peking) is not None:
        nodes = recordings.values.swapaxes(0, 1)
        label = "ADHD-200, subjects shuffled at each node"
        yield case(label, 10, lambda r: np.stack([r.permutation(node) for node in nodes], axis=1))


def units(data: Recordings) -> Iterator[Case]:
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
        yield case(model, 5, lambda r, model=model: _draw(r, model))  # type: ignore[misc]
    if (recordings := data.peking) is not None:
        yield case("ADHD-200", 1, lambda _: recordings)


def limits(data: Recordings) -> Iterator[Case]:
    """Chains that break an assumption of the default; p = 50, n = 100."""

    def case(label: str, population: Population, observe: Callable[..., np.ndarray]) -> Case:
        def measure(random: Random) -> dict[str, Any]:
            sim = jfgm.simulate(population, seed_of(random))
            graph = jfgm.fit(observe(random, np.asarray(sim.curves)))
            return {"FDP": 1 - metrics.precision(graph, sim), "recall": metrics.recall(graph, sim)}

        return label, 10, measure

    def noisy(random: Random, curves: np.ndarray) -> np.ndarray:
        return curves + random.normal(0, 10, curves.shape)

    def common(random: Random, curves: np.ndarray) -> np.ndarray:
        hidden = random.normal(size=(100, 1, 15)) @ _BASIS.T
        return curves + random.uniform(0, 2, (100, 50, 1)) * hidden

    def smooth(random: Random, curves: np.ndarray) -> np.ndarray:
        return curves + random.normal(size=(100, 50, 15)) @ _BASIS.T

    yield case("none broken", _chain(), lambda _, curves: curves)
    yield case("one link in five is lagged", _chain(lagged=range(2, 49, 5)), lambda _, x: x)
    yield case("white noise as strong as the signal in each score", _chain(), noisy)
    yield case("noise as strong as the signal, and as smooth", _chain(), smooth)
    yield case("a hidden curve whose loadings differ between subjects", _chain(), common)


def _tails(pvalues: Any) -> dict[str, float]:
    upper = pvalues[np.triu_indices(len(pvalues), 1)]
    return {f"p-values under {level}": np.mean(upper <= level) for level in (0.05, 0.001)}


def _curves(random: Random, scores: np.ndarray) -> np.ndarray:
    return scores @ _BASIS.T + random.normal(0, 0.5, (*scores.shape[:2], len(_BASIS)))


def _draw(random: Random, model: str) -> Any:
    return jfgm.simulate(model, seed_of(random)).curves


def _chain(*, lagged: range = range(0)) -> Population:
    """Fifty nodes in a row with partial correlation -0.4; a link is named by its first node."""
    turn = linalg.block_diag(0, *[[[0, 1], [-1, 0]]] * 7)
    precision = np.eye(750).reshape(50, 15, 50, 15)
    for node in range(49):
        link = 0.4 * (turn if node in lagged else np.eye(15))
        precision[node, :, node + 1], precision[node + 1, :, node] = link, link.T
    return Population.from_precision(precision)
