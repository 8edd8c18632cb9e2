"""A simulated random graph, recorded and filtered as fMRI and EEG are, which changes no edge."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import signal, stats

from experiments.conditions import Draw, random_root

RECORDINGS = {
    "noise+band": "white noise of each node's own size, then a band-pass of 0.01 to 0.1 Hz",
    "global+noise+band": "the same, with a global signal",
    "coloured": "noise that is itself autoregressive",
    "spectra": "every node passes through a filter of its own",
    "response": "every node has its own haemodynamic response",
    "mean_filled": "a fifth of the curves were replaced by their node's mean curve",
}


def draw(name: str, seed: Any, n: int = 100, p: int = 40, points: int = 200) -> Draw:
    """`name` is one of `RECORDINGS`. A point is two seconds."""
    if name not in RECORDINGS:
        raise KeyError(name)
    random, steps = np.random.default_rng(seed), name.split("+")

    def series(nodes: int, memory: float = 0.6) -> np.ndarray:
        z = signal.lfilter([1], [1, -memory], random.standard_normal((n, nodes, points + 50)))
        return z[..., 50:] / z[..., 50:].std()

    def each_node(filters: Iterable[Any]) -> np.ndarray:
        y = np.stack([signal.lfilter(*own, x[:, j]) for j, own in enumerate(filters)], axis=1)
        return y / y.std((0, 2), keepdims=True)

    root, truth = random_root(p, random)
    x, seconds = root @ series(p), np.arange(0, 32, 2)
    if "response" in steps:
        shapes = random.uniform(5, 8, (p, 1))
        kernels = stats.gamma.pdf(seconds, shapes) - stats.gamma.pdf(seconds, shapes + 10) / 6
        x = each_node((kernel, [1]) for kernel in kernels)
    if "spectra" in steps:
        x = each_node(([1], [1, -memory]) for memory in random.uniform(-0.2, 0.8, p))
    if "global" in steps:
        x += random.uniform(0.5, 1.5, (p, 1)) * series(1)
    if "coloured" in steps:
        x += random.uniform(0.3, 0.9, (p, 1)) * series(p, 0.3)
    x += (random.uniform(0.4, 1.2, (p, 1)) if "noise" in steps else 0.05) * series(p, 0)
    if "band" in steps:
        x = signal.sosfiltfilt(signal.butter(4, [0.01, 0.1], "band", fs=0.5, output="sos"), x)
    if "mean_filled" in steps:
        absent = random.random((n, p, 1)) < 0.2
        x = np.where(absent, np.nanmean(np.where(absent, np.nan, x), axis=0), x)
    return Draw(x, truth, {})
