"""The gaps of one scan, filled under a covariance over time that was learnt beforehand."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jfgm.inference.algebra import TINY
from jfgm.inference.data.cosines import to_cosines

# Gaps are filled in pieces of at most this many points, which keeps the cost linear in the length.
_PIECE = 256


class TimeCovariance(NamedTuple):
    """What all nodes' residual curves have in common over time.

    Attributes:
        spectrum: Their variance in each cosine, which gives a stationary covariance.
        noise: The variance that is smoothed away, where the curves had times of their own.
        matrix: Their covariance itself, where they have one length and are short enough.
    """

    spectrum: Float[np.ndarray, " T"]
    noise: float = 0.0
    matrix: Float[np.ndarray, "T T"] | None = None

    @classmethod
    def of(
        cls, residuals: Float[np.ndarray, "n p T"], noise: float, *, stationary: bool
    ) -> "TimeCovariance":
        rows = residuals.reshape(-1, length := residuals.shape[2])
        found = cls(np.mean(np.asarray(to_cosines(rows), float) ** 2, axis=0), float(noise))
        if stationary or length > _PIECE:
            return found
        # Few curves leave the matrix unsure, unless they have been smoothed under one already.
        unsure = 0 if noise else length / (length + len(rows))
        own = rows.T @ rows / len(rows)
        return found._replace(matrix=(1 - unsure) * own + unsure * found._stationary(length))

    def filled(self, curves: Float[np.ndarray, "k T"]) -> Float[np.ndarray, "k T"]:
        """Their expectation as Gaussian curves of mean zero, given the points that exist."""
        if not (missing := np.isnan(curves)).any() and not self.noise:
            return curves
        from jfgm.projection.completion.gaps import Gaps

        curves, count = (
            np.nan_to_num(curves),
            -(-curves.shape[1] // min(_PIECE, len(self.spectrum))),
        )
        for times in np.array_split(np.arange(curves.shape[1]), count):
            covariance = self._stationary(len(times)) if self.matrix is None else self.matrix
            ridge = self.noise + 1e-4 * self.spectrum.mean() + TINY
            precision, piece = (
                np.linalg.inv(covariance + ridge * np.eye(len(times))),
                curves[:, times],
            )
            Gaps(missing[:, times], precision).fill(piece, np.zeros_like(piece))
            curves[:, times] = piece - self.noise * piece @ precision
        return curves

    def _stationary(self, points: int) -> Float[np.ndarray, "points points"]:
        lags, size = np.arange(points), len(self.spectrum)
        by_lag = np.cos(np.pi * np.outer(lags, np.arange(size)) / size) @ self.spectrum / size
        return by_lag[np.abs(lags[:, None] - lags[None])]
