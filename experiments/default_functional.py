"""Checks of the default on links that change over time, on filters, and of its check of fit."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import jfgm
from experiments import conditions, filtered, locked
from experiments.default_cases import Case, Random, Recordings, accuracy, seed_of
from experiments.default_checks import on_draws
from jfgm.presets import Default

# A graph with more false edges than this must not go without a warning.
_BAD_FDP = 0.3


def locked_links(data: Recordings, *, peer: bool = True) -> Iterator[Case]:
    """Simulated links that depend on time; p = 20, n = 100. Real sources are Peking series."""
    for source, name in product(locked.SOURCES, locked.LINKS):
        yield on_draws(f"{name}, {source}", 10, partial(locked.draw, name, source=source), peer)
    variants: dict[str, dict[str, Any]] = {
        f"{source}, {label}": {"source": source, option: True}
        for label, option in (("global signal", "shared"), ("cycles", "cycles"))
        for source in locked.SOURCES
    }
    if data.peking is not None:
        variants["real sources"] = {"source": data.peking.values}
    for (label, options), name in product(variants.items(), locked.LINKS):
        yield on_draws(f"{name}, {label}", 5, partial(locked.draw, name, **options), peer)
    for name in ("constant+flip+delay", "constant+constant+constant+constant+flip"):
        yield on_draws(f"{name}, rough", 10, partial(locked.draw, name), peer)


def filters(_: Recordings, *, peer: bool = True) -> Iterator[Case]:
    """Simulated noise and filters on a random graph; p = 40, and 200 time points."""
    for n, name in product((100, 300), filtered.RECORDINGS):
        yield on_draws(f"{name}, n = {n}", 10, partial(filtered.draw, name, n=n), peer)


def check_of_fit(_: Recordings) -> Iterator[Case]:
    """Shares of simulated runs: with a warning of misfit, with an FDP over 0.3, and with that FDP
    but no such warning."""

    def case(label: str, draws: Sequence[Callable[..., Any]], **settings: Any) -> Case:
        def measure(random: Random) -> dict[str, Any]:
            curves, truth, known = draws[int(random.integers(len(draws)))](seed_of(random))
            graph = jfgm.fit(curves, preset=Default(**settings), **known)
            warns = bool(graph.info["departures"])
            bad = accuracy(graph.adjacency, truth)["FDP"] > _BAD_FDP
            return {"warns": warns, "bad": bad, "bad in silence": bad and not warns}

        return label, 30, measure

    def models(seed: int) -> conditions.Draw:
        sim = jfgm.simulate("ABCD"[seed % 4], seed)
        return conditions.Draw(np.asarray(sim.curves), np.asarray(sim.adjacency), {})

    def reversed_link(seed: int) -> conditions.Draw:
        found = locked.draw("constant", seed)
        found.curves[:, 19] += 0.5 * found.curves[:, 0, ::-1]
        return found

    def of_locked(*names: str) -> list[Any]:
        return [partial(locked.draw, x, source=y) for x, y in product(names, locked.SOURCES)]

    varying = of_locked("onset", "burst", "flip", "ramp", "own_windows")
    noisy = [partial(filtered.draw, name) for name in list(filtered.RECORDINGS)[:5]]
    clean = [partial(conditions.draw, "clean", family=each) for each in conditions.FAMILIES]
    yield case("clean: three families, and constant links", clean + of_locked("constant"))
    yield case("clean: Models A to D", [models])
    yield case("all 14 conditions", [partial(conditions.draw, x) for x in conditions.CONDITIONS])
    yield case("links that change over time", varying)
    yield case("noise and filters", noisy)
    yield case("one link reversed in time, which no coupling has", [reversed_link])
    yield case("links that change, blocks='diagonal'", varying, blocks="diagonal")
    yield case(
        "links that change, blocks='scalar', noise=False", varying, blocks="scalar", noise=False
    )
    yield case("noise and filters, noise=False", noisy, noise=False)


def profiles(data: Recordings) -> Iterator[Case]:
    """Simulated chains: the share of windows whose 95% interval holds the true partial correlation,
    and the shares of constant and of varying edges that are said to vary, at the 5% level."""

    def over_time(source: Any, n: int, random: Random) -> dict[str, Any]:
        curves, truth = locked.planted_profiles(seed_of(random), source, n)
        times = np.linspace(0, 1, truth.shape[1])
        found = jfgm.profiles(curves, jfgm.fit(curves), grid=times)
        links = found.pairs[:, 1] == found.pairs[:, 0] + 1
        first = found.pairs[links, 0]
        true = np.stack([np.interp(found.grid, times, truth[link]) for link in first])
        return _scores(found.intervals[links], true, found.pvalues[links], first % 4 == 0)

    def over_frequency(lag: float, random: Random) -> dict[str, Any]:
        curves = conditions.band_coupling(seed_of(random), 0, 62.5, lag, p=10).curves
        curves = np.concatenate(
            [curves, conditions.band_coupling(random, 0, 125, lag, p=10).curves], 1
        )
        found = jfgm.profiles(curves, jfgm.fit(curves), over="frequency", grid=np.arange(500) / 250)
        links = (found.pairs[:, 1] == found.pairs[:, 0] + 1) & (found.pairs[:, 0] != 9)
        constant = found.pairs[links, 0] > 9
        true = 0.45 * (constant[:, None] | (found.grid < 62.5)[None])
        return _scores(found.intervals[links], true, found.pvalues[links], constant)

    sources: dict[str, Any] = {name: name for name in locked.SOURCES}
    sources |= {} if data.peking is None else {"Peking": data.peking.values}
    for (name, source), n in product(sources.items(), (100, 25)):
        yield f"over time, {name} sources, n = {n}", 30, partial(over_time, source, n)
    yield "over frequency", 20, partial(over_frequency, 0)
    yield "over frequency, lagged", 20, partial(over_frequency, 1.5)


def _scores(intervals: Any, truth: Any, pvalues: Any, constant: Any) -> dict[str, Any]:
    def said_to_vary(some: np.ndarray) -> float:
        return float(np.mean(pvalues[some] <= 0.05)) if some.any() else np.nan

    return {
        "coverage": np.mean((intervals[..., 0] <= truth) & (truth <= intervals[..., 1])),
        "constant, said to vary": said_to_vary(constant),
        "varying, said to vary": said_to_vary(~constant),
    }
