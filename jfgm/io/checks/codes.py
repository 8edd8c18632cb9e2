"""Numbers that stand for a missing value, such as 9999."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Bool, Float

_USUAL = [sign * (10**digits - 1) for digits in range(2, 10) for sign in (1, -1)]
# Any other value is suspect if it occurs this often, and lies this many ranges beyond the rest.
_LEAST_REPEATS, _FAR = 3, 3
# As in 97, 98 and 99, for a refusal, "don't know" and no answer.
_MOST_CODES = 3


def missing_codes(
    values: Float[np.ndarray, "n p T"], ranges: Sequence[Float[np.ndarray, "n p"]] | None = None
) -> list[float]:
    """The values that lie far from the rest of a node's, and repeat exactly or are usual codes.

    `ranges` are the `curve_ranges`, where those are at hand.
    """
    found: set[float] = set()
    for sign, of_curves in zip((-1, 1), ranges or curve_ranges(values), strict=True):
        ends = sign * np.fmax.reduce(sign * of_curves, axis=0)
        repeats = _count_repeats(values, of_curves == ends[None], ends)
        for node in np.flatnonzero((repeats >= _LEAST_REPEATS) | np.isin(ends, _USUAL)):
            own = sign * values[:, node]
            levels, counts = np.unique(own[~np.isnan(own)], return_counts=True)
            found.update(sign * float(level) + 0.0 for level in _far_above(levels, counts, sign))
    return sorted(found)


def curve_ranges(values: Float[np.ndarray, "... T"]) -> list[Float[np.ndarray, "..."]]:
    """Each curve's least and greatest value; NaN if it has none."""
    return [extreme.reduce(values, axis=-1) for extreme in (np.fmin, np.fmax)]


def _count_repeats(
    values: Float[np.ndarray, "n p T"],
    holds: Bool[np.ndarray, "n p"],
    ends: Float[np.ndarray, " p"],
) -> Float[np.ndarray, " p"]:
    """How often each node meets its end, which only the curves that `holds` marks do."""
    rows, nodes = np.nonzero(holds)
    every = len(values) == 1 and holds.all()  # then they need no copy
    met = (values[0] if every else values[rows, nodes]) == ends[nodes, None]
    once = np.count_nonzero(met) == len(nodes)  # as nearly always, and far quicker to count
    return np.bincount(nodes, None if once else met.sum(axis=1), len(ends))


def _far_above(levels: np.ndarray, counts: np.ndarray, sign: int) -> Iterator[float]:
    for codes in range(1, min(_MOST_CODES + 1, len(levels))):
        top, rest = levels[-codes:], levels[:-codes]
        # One reading of 99 may well be true.
        usual = sign * top[-1] in _USUAL and (sign * top[-1] != 99 or counts[-1] > 1)
        repeated = counts[-1] >= _LEAST_REPEATS and len(rest) > 2
        if (usual and rest[-1] < top[-1] / 2 < 0.55 * top[0]) or (
            repeated and top[0] - rest[-1] > _FAR * np.ptp(rest)
        ):
            yield from top
            return
