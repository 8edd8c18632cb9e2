"""Numbers that stand for a missing value, such as 9999."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

_USUAL = [sign * (10**digits - 1) for digits in range(2, 10) for sign in (1, -1)]
# Any other value is suspect if it occurs this often, and lies this many ranges beyond the rest.
_LEAST_REPEATS, _FAR = 3, 3
# As in 97, 98 and 99, for a refusal, "don't know" and no answer.
_MOST_CODES = 3


def missing_codes(values: Float[np.ndarray, "n p T"]) -> list[float]:
    """The values that lie far from the rest of a node's, and repeat exactly or are usual codes."""
    found: set[float] = set()
    for sign, extreme in ((1, np.fmax), (-1, np.fmin)):
        ends = extreme.reduce(values, axis=(0, 2))
        at_end, repeats = values == ends[None, :, None], np.ones(len(ends), np.int32)
        if np.count_nonzero(at_end) > np.count_nonzero(~np.isnan(ends)):  # else none is met twice
            repeats = np.sum(at_end, axis=(0, 2), dtype=np.int32)
        for node in np.flatnonzero((repeats >= _LEAST_REPEATS) | np.isin(ends, _USUAL)):
            own = sign * values[:, node]
            levels, counts = np.unique(own[~np.isnan(own)], return_counts=True)
            found.update(sign * float(level) + 0.0 for level in _far_above(levels, counts, sign))
    return sorted(found)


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
