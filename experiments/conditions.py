"""Simulated curves of a known graph, under the kinds of nuisance that recordings have."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

Random = np.random.Generator

CONDITIONS = {
    "clean": "nothing added",
    "global": "one unobserved curve in every node, as a global fMRI signal",
    "three_hidden": "three unobserved curves with loadings of both signs",
    "average_reference": "the mean over nodes subtracted, as in EEG",
    "global_regressed": "a global signal, then the mean over nodes regressed out",
    "spikes": "rare large artefacts in all nodes at once, as from head motion",
    "jitter": "an evoked response whose latency varies between subjects",
    "offsets": "large baselines that differ between subjects and nodes",
    "gains": "a gain of its own for every subject and node",
    "noise": "white noise with four times the signal's variance",
    "noise_many": "the same noise, and 1,000 subjects",
    "site": "four sites with their own mean curves; known",
    "age": "mean curves that change with age; known",
    "trials": "ten trials from each of ten people; known",
}


class Draw(NamedTuple):
    """The curves, the true graph, and what a user would know and pass to `fit`."""

    curves: Float[np.ndarray, "n p T"]
    truth: Bool[np.ndarray, "p p"]
    known: dict[str, Any]


def random_graph(p: int, random: Random) -> Bool[np.ndarray, "p p"]:
    """Three neighbours a node on average."""
    return np.triu(random.random((p, p)) < 3 / (p - 1), 1)


def hub_tree(p: int, random: Random) -> Bool[np.ndarray, "p p"]:
    """Each new node joins an earlier one, in proportion to that one's degree."""
    edges, ends = np.zeros((p, p), bool), [0]
    for node in range(1, p):
        edges[other := int(random.choice(ends)), node] = True
        ends += [other, node]
    return edges


def lattice(p: int, random: Random) -> Bool[np.ndarray, "p p"]:
    """A grid five nodes wide, as of electrodes."""
    return np.eye(p, k=5, dtype=bool) | (np.eye(p, k=1, dtype=bool) & (np.arange(p) % 5 > 0)[None])


def blurred(white: np.ndarray) -> np.ndarray:
    return gaussian_filter1d(white, 3, axis=-1, mode="wrap")


def autoregressive(white: np.ndarray) -> np.ndarray:
    return lfilter([1], [1, -0.8], white, axis=-1)


def pink_with_rhythm(white: np.ndarray) -> np.ndarray:
    """Power in proportion to 1 / f, and a peak like the alpha rhythm's."""
    cycles = np.fft.rfftfreq(white.shape[-1])
    power = 1 / np.maximum(cycles, cycles[1]) + 40 * np.exp(-(((cycles - 0.1) / 0.02) ** 2))
    return np.fft.irfft(np.fft.rfft(white) * np.sqrt(power), white.shape[-1])


#: A graph, a spectrum, and the signs that edges may have.
FAMILIES: dict[str, tuple[Callable[..., np.ndarray], Callable[..., np.ndarray], list[int]]] = {
    "random graph, smooth": (random_graph, blurred, [-1, 1]),
    "tree with hubs, autoregressive": (hub_tree, autoregressive, [-1, 1]),
    "positive lattice, 1/f and a rhythm": (lattice, pink_with_rhythm, [1]),
}


def draw(
    conditions: str,
    seed: Any,
    n: int = 100,
    p: int = 40,
    points: int = 100,
    family: str = "random graph, smooth",
) -> Draw:
    """`conditions` is a name from `CONDITIONS`, or several joined by "+"."""
    names = set(conditions.split("+"))
    if unknown := names - set(CONDITIONS):
        raise KeyError(unknown.pop())
    random, (graph, spectrum, signs) = np.random.default_rng(seed), FAMILIES[family]

    def smooth(*shape: int) -> np.ndarray:
        z = spectrum(random.standard_normal((*shape, points)))
        return z / z.std()

    def loadings() -> np.ndarray:
        return random.uniform(0.5, 1.5, (p, 1))

    root, truth = random_root(p, random, graph, signs)
    n = 1000 if "noise_many" in names else n
    x, covariates, known = root @ smooth(n, p), [], {}
    if names & {"global", "global_regressed"}:
        x += loadings() * smooth(n, 1)
    if "three_hidden" in names:
        x += 0.6 * random.standard_normal((p, 3)) @ smooth(n, 3)
    if "spikes" in names:
        hit = random.random((n, 1, points)) < 0.02
        x += 8 * hit * random.standard_normal(hit.shape) * loadings()
    if "jitter" in names:
        delay = np.arange(points) - points / 2 - 6 * random.standard_normal((n, 1, 1))
        x += 4 * random.standard_normal((p, 1)) * np.exp(-((delay / 8) ** 2))
    if "site" in names:
        site = random.integers(4, size=n)
        x += 0.8 * smooth(4, p)[site]
        covariates.append(np.eye(4)[site, 1:])
    if "age" in names:
        covariates.append(age := random.standard_normal((n, 1)))
        x += 0.8 * age[:, :, None] * smooth(p)
    if "trials" in names:
        known["clusters"] = person = np.arange(n) // 10
        x += (root @ smooth(person[-1] + 1, p))[person]
    x += (2 if names & {"noise", "noise_many"} else 0.3) * random.standard_normal(x.shape)
    # An amplifier's gain comes before any reference is subtracted.
    if "gains" in names:
        x *= np.exp(0.7 * random.standard_normal((n, p, 1)))
    mean = x.mean(axis=1, keepdims=True)
    if "global_regressed" in names:
        x -= (x * mean).sum(2, keepdims=True) / (mean**2).sum(2, keepdims=True) * mean
    elif "average_reference" in names:
        x -= mean
    if "offsets" in names:
        x += 100 * random.uniform(0.5, 1.5, (n, 1, 1)) * loadings()
        x += 10 * random.standard_normal((n, p, 1))
    if covariates:
        known["covariates"] = np.column_stack(covariates)
    return Draw(x, truth, known)


def random_root(
    p: int, random: Random, graph: Callable[..., np.ndarray] = random_graph, signs: Any = (-1, 1)
) -> tuple[Float[np.ndarray, "p p"], Bool[np.ndarray, "p p"]]:
    """A root of the nodes' correlations, and the graph."""
    edges = graph(p, random)
    weights = edges * random.uniform(0.25, 0.4, (p, p)) * random.choice(signs, (p, p))
    return _correlation_root(weights), edges | edges.T


def _correlation_root(weights: Float[np.ndarray, "p p"]) -> Float[np.ndarray, "p p"]:
    precision = np.eye(len(weights)) - weights - weights.T
    precision += np.eye(len(weights)) * max(0, 0.25 - np.linalg.eigvalsh(precision)[0])
    covariance = np.linalg.inv(precision)
    scale = np.sqrt(np.diag(covariance))
    return np.linalg.cholesky(covariance / np.outer(scale, scale))


def band_coupling(
    seed: Any, low: float, high: float, lag: float = 0, n: int = 100, p: int = 20
) -> Draw:
    """Two seconds of 1/f noise at 250 Hz, in which a chain acts between `low` and `high` Hz only.

    Each link turns the phase by `lag` radians.
    """
    random, hertz = np.random.default_rng(seed), np.fft.rfftfreq(500, 1 / 250)
    links = 0.45 * np.exp(1j * lag) * np.eye(p, k=1)
    root = np.linalg.cholesky(np.linalg.inv(np.eye(p) - links - links.conj().T))
    waves = random.normal(size=(n, p, len(hertz), 2)) @ np.array([1, 1j])
    band = (hertz >= low) & (hertz <= high)
    waves[..., band] = root @ waves[..., band]
    curves = np.fft.irfft(waves / np.sqrt(np.maximum(hertz, 1)), 500)
    return Draw(curves, (links + links.T) != 0, {})


def dense_graph(seed: Any, n: int = 200, p: int = 120, points: int = 100) -> Draw:
    """White curves, with a weak edge of either sign at half of all pairs."""
    random = np.random.default_rng(seed)
    links = np.triu(random.choice([-1, 0, 0, 1], (p, p)), 1)
    links += links.T
    precision = np.eye(p) + 0.95 * links / np.abs(np.linalg.eigvalsh(links)).max()
    root = np.linalg.cholesky(np.linalg.inv(precision))
    return Draw(root @ random.normal(size=(n, p, points)), links != 0, {})


def unrelated(random: Random, n: int, p: int, law: str) -> Draw:
    """Five cosines a node, whose scores follow `law`. "trials" has four from each of n people."""
    shape, known = (n, p, 5), {}
    if law == "Cauchy":
        scores = random.standard_cauchy(shape)
    elif law == "t, 3 degrees of freedom":
        scores = random.standard_t(3, shape)
    else:
        scores = random.normal(size=shape)
    if law == "trials":
        scores = scores.repeat(4, axis=0) + random.normal(size=(4 * n, p, 5))
        known["clusters"] = np.arange(4 * n) // 4
    waves = np.cos(np.pi * np.outer(range(5), np.arange(50) + 0.5) / 50)
    curves = scores / np.sqrt(np.arange(1, 6)) @ waves + 0.1 * random.normal(
        size=(len(scores), p, 50)
    )
    return Draw(curves, np.zeros((p, p), bool), known)
