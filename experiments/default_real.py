"""The default on data that was not made for it, beside nilearn: simulated fMRI and Peking."""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jfgm
from experiments.default_cases import Case, Random, Recordings, accuracy, nilearn_graph, run_index
from jfgm import metrics
from jfgm.core.pairs import heaviest_pairs
from jfgm.curves import Curves
from jfgm.prediction import NeighborPredictor

Methods = dict[str, Callable[[Any], jfgm.Graph]]
METHODS: Methods = {"default": jfgm.fit, "nilearn": nilearn_graph}


def netsim(data: Recordings) -> Iterator[Case]:
    """The simulated fMRI of Smith et al. (2011). "Moral" leaves out pairs with a common child."""
    return networks(data.netsim, METHODS)


def feedback(data: Recordings) -> Iterator[Case]:
    """Simulated fMRI with cycles (Sanchez-Romero et al. 2019). "Moral" is as for NetSim."""
    return networks(data.feedback, METHODS)


def networks(folder: Path | None, methods: Methods) -> Iterator[Case]:
    """A case for each network in the folder, and one for their mean."""
    files = sorted(folder.glob("*.npz")) if folder else []

    @cache
    def scores(file: Path) -> dict[str, float]:
        with np.load(file) as stored:
            return netsim_scores(stored, methods)

    def case(label: str, some: list[Path]) -> Case:
        return label, 1, lambda _: pd.DataFrame(map(scores, some)).mean().to_dict()

    yield from (case(file.stem, [file]) for file in files)
    if files:
        yield case("mean", files)


def netsim_scores(stored: Any, methods: Methods) -> dict[str, float]:
    truth = stored["adjacency"] > 0
    scores: dict[str, Any] = {}
    counted = truth | (stored["moral"] == 0)
    pairs = np.triu(counted, 1)
    for name, method in methods.items():
        graph = method(stored["curves"])
        edges, others = (graph.weights[pairs & part] for part in (truth, ~truth))
        scores |= {
            f"{name} AUC": float(metrics.ranking_auc(graph.weights, truth)),
            f"{name} F1": accuracy(graph.adjacency, truth)["F1"],
            f"{name} moral AUC": np.mean(edges[:, None] > others[None]),
            f"{name} moral F1": accuracy(graph.adjacency & counted, truth)["F1"],
        }
    return scores


def agreement(
    curves: Curves, random: Random, size: int, method: Callable[[Any], jfgm.Graph]
) -> dict[str, float]:
    """How much the top pairs of two samples overlap, and how well each's predict the other."""
    parts = [
        curves.take(rows) for rows in random.permutation(curves.shape[0])[: 2 * size].reshape(2, -1)
    ]
    weights, scores = [method(part).weights for part in parts], {}
    for share in (0.02, 0.06):
        first, second = (heaviest_pairs(share, each >= 0, each) for each in weights)
        scores[f"shared, top {share:.0%}"] = (first & second).sum() / first.sum()
        scores[f"held-out R2, top {share:.0%}"] = NeighborPredictor(parts[0], first).explained(
            parts[1]
        )
    return scores


def halves(data: Recordings) -> Iterator[Case]:
    """Two random samples of Peking subjects, the same for every method."""
    if (curves := data.peking) is None:
        return

    def case(name: str, size: int, runs: int) -> Case:
        def measure(random: Random) -> dict[str, float]:
            shared = np.random.default_rng([size, run_index(random)])
            return agreement(curves, shared, size, METHODS[name])

        return f"{name}, {size} subjects each", runs, measure

    yield from (case(name, size, runs) for size, runs in ((20, 10), (91, 3)) for name in METHODS)


def shuffled(data: Recordings) -> Iterator[Case]:
    """Peking with the subjects shuffled for half the regions: no edge should cross the halves."""
    if (curves := data.peking) is None:
        return

    def case(size: int) -> Case:
        def measure(random: Random) -> dict[str, float]:
            values = curves.values[random.permutation(curves.shape[0])[:size]]
            moved = random.permutation(curves.shape[1]) < curves.shape[1] // 2
            values[:, moved] = np.roll(values[:, moved], 1, axis=0)
            graph = jfgm.fit(values)
            crossing = graph.adjacency[moved][:, ~moved].sum()
            return {"edges": graph.n_edges, "share that cross": crossing / max(graph.n_edges, 1)}

        return f"{size} subjects", 5, measure

    yield from map(case, (20, curves.shape[0]))
