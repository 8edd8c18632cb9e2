"""What the numbers themselves show of an array's axes."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

Order = tuple[str, ...]

# An axis this short shows nothing of its smoothness, and is seldom time.
SHORT = 5
CLEAR = 0.25


class Signs:
    """Measures on a sample of a 3-D array, given as matrices that may differ in shape."""

    def __init__(self, matrices: Sequence[Any] | np.ndarray) -> None:
        self.matrices = matrices
        self.shape = (len(matrices), *np.min([np.shape(own) for own in matrices], axis=0).tolist())
        self._roughness: dict[int, float] = {}

    def roughness(self, axis: int) -> float:
        """How much neighbours along an axis differ: 1 if no more alike than any two, 0 if smooth.

        Some neighbouring regions are alike, but along time nearly all neighbours are; so the
        measure is the upper decile over positions. It is 0.1 to 0.8 for fMRI's time axis.
        """
        if axis not in self._roughness:
            sizes = [2000 if own == axis else 32 for own in range(3)]
            lines = np.moveaxis(self._sample(sizes, whole=axis), axis, -1)
            lines = _standardised(lines.reshape(-1, lines.shape[-1]))
            steps = np.diff(lines, axis=1) ** 2 / 2
            counts = np.count_nonzero(~np.isnan(steps), axis=0)
            profile = np.nansum(steps, axis=0)[counts > 0] / counts[counts > 0]
            known = self.shape[axis] >= SHORT and profile.size
            self._roughness[axis] = float(np.quantile(profile, 0.9)) if known else 1.0
        return self._roughness[axis]

    def pattern(self, axis: int, over: int) -> float:
        """How well the correlations along `axis` agree between two halves of the axis `over`.

        Nodes keep their correlations from one half of the subjects to the other; subjects have
        none to keep. NaN where either axis is too short to tell.
        """
        if self.shape[axis] < 4 or self.shape[over] < 4:
            return np.nan
        time = 3 - axis - over
        cube = self._sample([128 if own == time else 40 for own in range(3)])
        cube = np.nan_to_num(_standardised(cube.transpose(over, axis, time)))
        pairs, halves = np.triu_indices(cube.shape[1], 1), []
        for half in np.array_split(cube, 2):
            rows = (half - half.mean(axis=0)).swapaxes(0, 1).reshape(cube.shape[1], -1)
            rows = np.nan_to_num(_standardised(rows))
            halves.append((rows @ rows.T)[pairs])
        first, second = _standardised(np.array(halves))
        return float(first @ second / (len(first) - 1))

    def swap(self, order: Order) -> float:
        """How much more the subjects of this order look like nodes than its nodes do."""
        subject, node = order.index("subject"), order.index("node")
        return float(np.nan_to_num(self.pattern(subject, node) - self.pattern(node, subject)))

    def cost(self, order: Order) -> float:
        """How unlikely an order is; a difference of `CLEAR` decides between two."""
        n, p, length = (self.shape[order.index(axis)] for axis in ("subject", "node", "time"))
        rough = min(self.roughness(order.index("time")), 1.0)
        lengths = (length < SHORT) + 0.15 * (length < max(n, p)) + 0.3 * (n < min(p, SHORT))
        return 2 * rough + lengths + 0.03 * (n < p) + 0.3 * self.swap(order)

    def holds_connectivity(self) -> bool:
        """Whether the array is a stack of square matrices, symmetric or with one diagonal value."""
        for one, other in itertools.combinations(range(3), 2):
            if not self.shape[one] == self.shape[other] >= 3:
                continue
            cube = np.moveaxis(self._sample([32, 32, 32]), (one, other), (1, 2))
            upper, lower = (own[:, *np.triu_indices(cube.shape[1], 1)] for own in (cube, cube.mT))
            diagonal = np.diagonal(cube, axis1=1, axis2=2)
            seen = np.unique(upper[np.isfinite(upper)])
            if len(seen) > 2 and (
                np.allclose(upper, lower, 0, 1e-4 * np.median(abs(seen - np.median(seen))), True)
                or (len(np.unique(diagonal)) == 1 and diagonal.size >= 12)
            ):
                return True
        return False

    def _sample(self, sizes: Sequence[int], whole: int | None = None) -> np.ndarray:
        """Positions spread over each axis, but neighbouring ones along `whole`."""
        first, rows, columns = (
            np.arange(min(size, most))
            if axis == whole
            else np.linspace(0, size - 1, min(size, most)).round().astype(int)
            for axis, (size, most) in enumerate(zip(self.shape, sizes, strict=True))
        )
        cube = np.array([self.matrices[i][rows[:, None], columns] for i in first], dtype=float)
        return np.where(np.isfinite(cube), cube, np.nan)


def _standardised(lines: np.ndarray) -> np.ndarray:
    """Each line along the last axis with mean 0 and variance 1; NaN if it is constant."""
    count = np.count_nonzero(~np.isnan(lines), axis=-1, keepdims=True)
    with np.errstate(all="ignore"):
        centred = lines - np.nansum(lines, axis=-1, keepdims=True) / count
        scaled = centred / np.sqrt(np.nansum(centred**2, axis=-1, keepdims=True) / (count - 1))
    return np.where(np.isfinite(scaled), scaled, np.nan)
