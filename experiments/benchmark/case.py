"""A benchmark problem, and the check of a solution. NumPy only, so that every solver shares it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

GAP = 1e-4


class Case(NamedTuple):
    """Scores (n, p, S), lambdas (L, p), and for gY each node's rotation (p, S, M)."""

    scores: np.ndarray
    lambdas: np.ndarray
    rotations: np.ndarray | None = None

    def save(self, file: Path) -> None:
        np.savez(file, **{name: a for name, a in self._asdict().items() if a is not None})

    @classmethod
    def load(cls, file: str | Path) -> "Case":
        with np.load(file) as arrays:
            return cls(**arrays)

    def regression(self, node: int) -> tuple[np.ndarray, np.ndarray]:
        """The node's predictors (n, p - 1, M) and response (n, M), in float64."""
        scores = self.scores.astype(float)
        scores = scores if self.rotations is None else scores @ self.rotations[node]
        return np.delete(scores, node, axis=1), scores[:, node].copy()

    def largest_gap(self, node: int, coef: np.ndarray) -> float:
        """The largest relative duality gap of a path of coefficients (L, p - 1, M, M)."""
        (x, y), lambdas = self.regression(node), self.lambdas[:, node].astype(float)
        n, groups, _ = x.shape
        flat, coef = x.reshape(n, -1), coef.astype(float)
        residual = y - flat @ coef.reshape(len(coef), -1, y.shape[1])
        pulls = np.linalg.norm((flat.T @ residual).reshape(len(coef), groups, -1), axis=2) / n
        dual_point = residual * (lambdas / np.maximum(pulls.max(axis=1), lambdas))[:, None, None]
        penalty = lambdas * np.linalg.norm(coef, axis=(2, 3)).sum(axis=1)
        primal = np.sum(residual**2, axis=(1, 2)) + 2 * n * penalty
        dual = np.sum(y**2) - np.sum((y - dual_point) ** 2, axis=(1, 2))
        return float(np.max(primal - dual) / np.sum(y**2))
