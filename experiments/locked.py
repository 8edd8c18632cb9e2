"""Simulated curves that are locked to an event, and whose links depend on time.

Each node is a source of its own plus an operator applied to an earlier node: the graph is a tree.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from experiments.conditions import Draw

LINKS = {
    "constant": "the same at all times",
    "onset": "only in the second half",
    "burst": "only around t = 0.4",
    "flip": "positive at first, negative at last",
    "ramp": "growing from nothing",
    "own_windows": "each link in a window of its own",
    "memory": "on the parent's running sum",
    "landmark": "from the parent's early mean to a late bump",
}
SOURCES = ("rough", "smooth")


def _series(random: np.random.Generator, source: Any, n: int, points: int) -> np.ndarray:
    """One of `SOURCES`, or pieces of (n, p, T) recordings, each from a subject drawn at random."""
    if isinstance(source, str):
        z = random.standard_normal((n, points + 60))
        z = lfilter([1], [1, -0.7], z) if source == "rough" else gaussian_filter1d(z, 4)
        return z[:, 30:-30] / z[:, 30:-30].std()
    start, node = random.integers(source.shape[2] - points), random.integers(source.shape[1])
    z = source[random.permutation(len(source))[:n], node, start : start + points]
    z = z - z.mean(axis=1, keepdims=True)
    return z / z.std()


def draw(
    name: str,
    seed: Any,
    source: Any = "rough",
    n: int = 100,
    p: int = 20,
    points: int = 100,
    *,
    shared: bool = False,
    cycles: bool = False,
) -> Draw:
    """`name` is one of `LINKS`, or several joined by "+", which the links then take in turn.

    `shared` adds a global signal. With `cycles`, half of the nodes also depend on their parent's
    parent. That closes a triangle, and needs no edge between two parents that is not there already.
    """
    random, t = np.random.default_rng(seed), np.linspace(0, 1, points)

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp(-(((t - centre) / width) ** 2))

    links: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "constant": lambda u: 0.5 * u,
        "onset": lambda u: 0.6 * (t > 0.5) * u,
        "burst": lambda u: 0.8 * bump(0.4, 0.1) * u,
        "flip": lambda u: 0.6 * np.cos(np.pi * t) * u,
        "ramp": lambda u: 0.7 * t * u,
        "own_windows": lambda u: 0.8 * bump(random.uniform(0.15, 0.85), 0.12) * u,
        "memory": lambda u: 0.4 * np.cumsum(u, 1) / np.sqrt(points) * (1 - t / 2),
        "landmark": lambda u: 0.9 * np.outer(np.average(u, 1, bump(0.25, 0.1)), bump(0.75, 0.15)),
        "delay": lambda u: 0.5 * np.roll(u, 2, axis=1),
    }
    kinds, parents = name.split("+"), np.zeros(p, int)
    x, truth = np.empty((n, p, points)), np.zeros((p, p), bool)
    x[:, 0] = _series(random, source, n, points)
    for child in range(1, p):
        parent = parents[child] = random.integers(max(0, child - 3), child)
        link, truth[parent, child] = links[kinds[child % len(kinds)]], True
        x[:, child] = _series(random, source, n, points) + link(x[:, parent])
        if cycles and parent and child % 2:
            truth[parents[parent], child] = True
            x[:, child] += random.choice([-1, 1]) * link(x[:, parents[parent]])
    x += 0.1 * random.standard_normal(x.shape)
    if shared:
        x += random.uniform(0.5, 1.5, (p, 1)) * _series(random, source, n, points)[:, None]
    return Draw(x, truth | truth.T, {})


def planted_profiles(
    seed: Any, source: Any = "rough", n: int = 100, p: int = 13, points: int = 100
) -> tuple[Float[np.ndarray, "n p T"], Float[np.ndarray, "links T"]]:
    """A chain, and each link's partial correlation at each time. Every fourth is constant."""
    random, t = np.random.default_rng(seed), np.linspace(0, 1, points)
    shapes = (
        0.3 + 0 * t,
        0.4 * (t > 0.5),
        0.45 * np.exp(-100 * (t - 0.4) ** 2),
        0.4 * np.cos(np.pi * t),
    )
    truth = np.stack([shapes[link % 4] for link in range(p - 1)])
    precisions = np.stack([np.eye(p) - np.diag(now, 1) - np.diag(now, -1) for now in truth.T])
    levels, vectors = np.linalg.eigh(precisions)
    roots = vectors * levels[:, None] ** -0.5 @ vectors.mT
    sources = np.stack([_series(random, source, n, points) for _ in range(p)], axis=1)
    if not isinstance(source, str):
        # A subject has the planted correlations only if its sources have one variance throughout.
        sources /= sources.std(axis=2, keepdims=True)
        sources /= sources.std(axis=0, keepdims=True)
    curves = np.einsum("tjk,nkt->njt", roots, sources)
    return curves + 0.05 * random.standard_normal(curves.shape), truth
