"""Edge stability under subsampling, and the penalty that StARS selects by it."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jfgm.core.arrays import centred_on_host
from jfgm.core.checks import check_count
from jfgm.core.errors import ConvergenceWarning, InputError, warn
from jfgm.projection.scores import Scores
from jfgm.solvers.path import Rule, neighborhood_path


class Stability(NamedTuple):
    """How often subsamples select each edge along a path, and the graph that StARS picks.

    Attributes:
        frequency: (L, p, p), the share of subsamples that select each pair.
        instability: (L,), the chance that two subsamples disagree on a pair, averaged over pairs.
        chosen: The position of the selected penalty.
        adjacency: (p, p), the graph of all subjects at that penalty.
    """

    frequency: Float[np.ndarray, "L p p"]
    instability: Float[np.ndarray, " L"]
    chosen: int
    adjacency: Bool[np.ndarray, "p p"]


def stars(
    scores: Scores | ArrayLike,
    lambdas: ArrayLike,
    *,
    limit: float = 0.05,
    subsamples: int = 20,
    size: int | None = None,
    rule: Rule = "and",
    seed: int = 0,
    **path_options: Any,
) -> Stability:
    """The stability approach to regularisation selection (Liu, Roeder and Wasserman, 2010).

    With f_jk the share of subsamples that select a pair, the instability at a penalty is::

        mean over pairs of 2 f_jk (1 - f_jk)

    StARS selects the smallest penalty down to which it has stayed within `limit`. A choice at an
    end of `lambdas` gives a `DataWarning`. It runs on the host, and cannot be traced.

    Args:
        scores: (n, p, M), from `jfgm.project` or as an array.
        lambdas: Decreasing penalties, (L,) or (L, p).
        limit: The most instability to accept (beta), between 0 and 0.5.
        subsamples: How many subsamples to draw, each without replacement.
        size: The subjects in each; by default the lesser of 10 sqrt(n) and 0.8 n.
        rule: "and" or "or", to combine each pair's two regressions.
        seed: Fixes the subsamples.
        **path_options: Passed to `jfgm.neighborhood_path`.

    Returns:
        A `Stability`: the edges' `frequency` (L, p, p), the `instability` (L,), the position
        `chosen`, and the `adjacency` (p, p) of all subjects there.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> scores = np.random.RandomState(0).normal(size=(80, 4, 2))
        >>> scores[:, 1] += scores[:, 0]
        >>> found = jfgm.selection.stars(scores, [3.0, 0.6, 0.2])
        >>> found.chosen, np.argwhere(np.triu(found.adjacency)).tolist()
        (1, [[0, 1]])
    """
    subjects, nodes, _ = centred_on_host(scores).shape
    size = int(min(10 * np.sqrt(subjects), 0.8 * subjects)) if size is None else size
    for name, value, least in (("subsamples", subsamples, 2), ("size", size, 2), ("seed", seed, 0)):
        check_count(name, value, least)
    if size >= subjects:
        raise InputError(f"size must be less than the {subjects} subjects, not {size}.")
    if not 0 < limit < 0.5:
        raise InputError(f"limit must lie between 0 and 0.5, not {limit!r}.")
    if path_options.get("stop_density") is not None:
        raise InputError("stars needs every subsample at every penalty; it takes no stop_density.")
    lambdas = np.asarray(lambdas)
    if lambdas.ndim == 0 or (np.diff(lambdas, axis=0) > 0).any():
        raise InputError("lambdas must be a decreasing sequence of penalties.")

    unsolved = []

    def graphs(rows: np.ndarray, penalties: np.ndarray) -> Bool[np.ndarray, "L p p"]:
        path = neighborhood_path(_take(scores, rows), penalties, **path_options)
        unsolved.append(np.sum(~np.asarray(path.converged)))
        return np.asarray(path.adjacency(rule))

    random = np.random.default_rng(seed)
    frequency = np.zeros((len(lambdas), nodes, nodes))
    for _ in range(subsamples):
        frequency += graphs(random.permutation(subjects)[:size], lambdas)
    frequency /= subsamples
    instability = np.sum(2 * frequency * (1 - frequency), axis=(1, 2)) / (nodes * (nodes - 1))
    # Dense graphs are stable again, so what counts is the worst instability met so far.
    stable = int(np.sum(np.maximum.accumulate(instability) <= limit))
    chosen = max(stable - 1, 0)
    dense = frequency.sum(axis=(1, 2)) > nodes * (nodes - 1) / 2
    advice = None
    if stable == 0:
        advice = "even the first is too unstable. Add larger penalties."
    elif stable == len(lambdas) and dense[0]:
        chosen, advice = 0, "even the first joins most pairs. Add larger penalties."
    elif stable == len(lambdas) and dense[-1]:
        advice = "they leap from sparse graphs to dense ones. Add penalties between them."
    elif stable == len(lambdas):
        advice = "even the last is stable. Add smaller penalties."
    if advice:
        warn(f"StARS chose an end of lambdas, since {advice}")
    adjacency = graphs(np.arange(subjects), lambdas[: chosen + 1])[-1]
    if sum(unsolved):
        note = f"{sum(unsolved)} regressions did not converge, so the frequencies may be wrong."
        warn(note, ConvergenceWarning)
    return Stability(frequency, instability, chosen, adjacency)


def _take(scores: Scores | ArrayLike, rows: np.ndarray) -> Any:
    if not isinstance(scores, Scores):
        return np.asarray(scores)[rows]
    coordinates = None if scores.coordinates is None else scores.coordinates[rows]
    return dataclasses.replace(scores, values=scores.values[rows], coordinates=coordinates)
