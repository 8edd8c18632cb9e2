"""Windows of one simulated recording. The table's docstring is its caption."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import signal

import jfgm
from experiments.default_cases import Case, seed_of
from experiments.groups_data import Random
from jfgm.core.group_data import by_kind
from jfgm.output.summary import change_counts

MEMORIES = ("none", "slow", "slow and fast", "a rhythm")


def recording(
    random: Random, memory: str, points: int, nodes: int, window: int
) -> tuple[np.ndarray, np.ndarray]:
    """A stationary series (points, nodes), and its graph: a chain with a few further links."""
    truth = np.eye(nodes, k=1, dtype=bool)
    ends = random.permutation(nodes)[: 2 * (nodes // 8)].reshape(2, -1)
    truth[*ends] = True
    truth |= truth.T
    root = np.linalg.cholesky(np.linalg.inv(np.eye(nodes) - 0.28 * truth))
    # The slow parts take two windows to fade by a factor of e.
    fading, warm = np.exp(-0.5 / window), 20 * window
    pole = fading * np.exp(2j * np.pi * 7.3 / window * (memory == "a rhythm"))
    fast, source = random.normal(size=(2, warm + points, nodes))
    slow = signal.lfilter([1], [1, -pole], source, axis=0).real
    shares = {"none": (1, 0), "slow": (0, 1)}.get(memory, (1, 1))
    return (shares[0] * fast + shares[1] * slow / slow.std())[warm:] @ root.T, truth


def random_stretches(random: Random, count: int) -> np.ndarray:
    """Two to six stretches that alternate between two levels, each with a quarter or more."""
    while True:
        cuts = random.choice(count, random.integers(1, 6), replace=False)
        levels = (np.arange(count)[:, None] >= cuts[None]).sum(axis=1) % 2
        if 0.25 <= levels.mean() <= 0.75:
            return levels


ORDERS = {
    "shuffled": lambda random, count: random.permutation(count) < count // 2,
    "alternating": lambda random, count: np.arange(count) % 2,
}


def windows(data: Any = None) -> Iterator[Case]:
    """One stationary recording at 30 nodes is cut into 120 windows of 64 points. Its memory is
    none, or fades by a factor of e in two windows: as a slow drift, as that with white noise of the
    same power, or as a rhythm with such noise. The table gives `fit`'s false discovery proportion
    and recall, and the share of runs in which `associate` reports a pair, a node or the graph at
    0.05. Its two levels are random stretches, unless the row says that they are shuffled or
    alternating windows. Rows marked * take the windows as independent."""

    def measure(random: Random, memory: str, overlap: float, kind: str) -> dict[str, Any]:
        series, truth = recording(random, memory, round(64 * (1 + 119 * (1 - overlap))), 30, 64)
        curves = jfgm.read(series, window=64, overlap=overlap, axes="time,node")
        curves = replace(curves, onsets=None) if kind == "*" else curves
        edges = jfgm.fit(curves).adjacency
        levels = ORDERS.get(kind.strip(", "), random_stretches)(random, 120)
        found = jfgm.associate(curves, levels, permutations=199, seed=seed_of(random))
        alarms = {
            f"{name}, {what}": count > 0
            for name, each in by_kind(found).items()
            for what, count in (change_counts(each) | {"graph": each.graph_pvalue <= 0.05}).items()
        }
        false = np.sum(edges & ~truth) / max(edges.sum(), 1)
        return {"FDP": false, "recall": edges[truth].mean(), **alarms}

    cases = [(memory, overlap, "") for memory in MEMORIES for overlap in (0, 0.5, 0.75)]
    for kind in (", shuffled", ", alternating", "*"):
        cases += [("none", 0.75, kind), ("slow and fast", 0, kind)]
    for memory, overlap, kind in cases:
        run = partial(measure, memory=memory, overlap=overlap, kind=kind)
        yield f"memory {memory}, overlap {overlap:.0%}{kind}", 20 if kind == "*" else 100, run


CHECKS = {"windows": windows}
