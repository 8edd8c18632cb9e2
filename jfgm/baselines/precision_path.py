"""Walk a grid of penalties for an estimator of the precision matrix."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jfgm.baselines.dual_ascent import SparseGroup, ascend
from jfgm.baselines.early_stop import descend
from jfgm.baselines.isolation import screen
from jfgm.core.errors import ConvergenceWarning, warn

Stop = Callable[[Bool[np.ndarray, "p p"]], bool]
HostStack = Float[np.ndarray, "layers M p M p"]


@dataclass(frozen=True, eq=False)
class PrecisionPath:
    """Estimates of the precision matrix along a grid of penalties.

    Attributes:
        gammas: (L,), the penalties that were solved; fewer than were given if `stop` ended the
            path.
        norms: (L, p, p), the norm of each pair's entries of the precision; zero on the diagonal.
        gap: (L,), the duality gap divided by the number of variables, pM; NaN under an early stop.
        steps: (L,), the iterations spent.
        converged: (L,), whether the gap met `tol`; under an early stop, whether the objective
            settled.
        precision: (L, p, M, p, M), the estimates, with `keep_precision`; otherwise None.
    """

    gammas: Float[np.ndarray, " L"]
    norms: Float[np.ndarray, "L p p"]
    gap: Float[np.ndarray, " L"]
    steps: Int[np.ndarray, " L"]
    converged: Bool[np.ndarray, " L"]
    precision: Float[np.ndarray, "L p M p M"] | None

    def adjacency(self) -> Bool[np.ndarray, "L p p"]:
        """The graph at each penalty: the pairs whose entries of the precision are not all zero.

        Returns:
            (L, p, p), boolean and symmetric, with a false diagonal.
        """
        return self.norms > 0


class Estimate(NamedTuple):
    """The precision on the nodes `core`, and the diagonal blocks of all the others."""

    core: Int[np.ndarray, " size"]
    precision: Float[np.ndarray, "layers M size M size"]
    singles: Float[np.ndarray, "p layers M M"]
    gap: float
    steps: int
    converged: bool


def solve_to_gap(
    covariance: HostStack, gammas: np.ndarray, *, alpha: float, tol: float, max_steps: int
) -> Iterator[Estimate]:
    """Dual ascent, each start extrapolated from the two solutions before it."""
    singles = np.linalg.inv(diagonal_blocks(covariance))
    unit = np.einsum("lajaj->laj", covariance).mean()
    covariance, gammas = _working(covariance / unit), gammas / unit
    order, sizes = screen(covariance, gammas, alpha)
    covariance = covariance[:, :, order][..., order]

    # This shift makes the covariance block diagonal, and is optimal from its own norm upwards.
    shift = -covariance * ~np.eye(len(order), dtype=bool)[:, None, :]
    slope = np.zeros_like(shift)
    last = float(np.sqrt((shift**2).sum(axis=(0, 1, 3)).max()))
    for gamma, size in zip(gammas.tolist(), sizes, strict=True):
        core = np.s_[:, :, :size, :, :size]
        if size == 0:
            yield Estimate(order[:0], covariance[core], singles, 0.0, 0, True)
            last = min(last, gamma)
            continue
        start, drop = shift[core], last - gamma
        penalty = SparseGroup(alpha * gamma, (1 - alpha) * gamma)
        guess, safe = start + drop * slope[core], start * min(gamma / last, 1)
        found = jax.device_get(ascend(covariance[core], guess, safe, penalty, tol, max_steps))
        slope[core] = (found.shift - start) / drop if drop > 0 else 0
        shift[core], last = found.shift, gamma
        precision = found.precision / float(unit)
        yield Estimate(order[:size], precision, singles, found.gap, found.steps, found.gap <= tol)


def stop_early(covariance: HostStack, gammas: np.ndarray, *, max_steps: int) -> Iterator[Estimate]:
    """The published iteration. Screening holds for its every iterate, not just at the optimum."""
    covariance = _working(covariance)
    order, sizes = screen(covariance, gammas, 0.0)
    blocks = diagonal_blocks(covariance)[:, 0]
    covariance = covariance[:, :, order][..., order]
    for gamma, size in zip(gammas.tolist(), np.maximum(sizes, min(25, len(order))), strict=True):
        core = covariance[:, :, :size, :, :size]
        found = jax.device_get(descend(core, blocks[order[size:]], gamma, max_steps))
        singles = np.zeros_like(blocks)
        singles[order[size:]] = found.singles
        yield Estimate(
            order[:size], found.precision, singles[:, None], np.nan, found.steps, found.settled
        )


def collect(
    estimates: Iterator[Estimate], gammas: np.ndarray, *, stop: Stop | None, keep_precision: bool
) -> PrecisionPath:
    norms, status, precisions = [], [], []
    for estimate in estimates:
        pairs = np.zeros((len(estimate.singles),) * 2)
        squares = np.square(estimate.precision, dtype=float).sum(axis=(0, 1, 3))
        pairs[np.ix_(estimate.core, estimate.core)] = np.sqrt((squares + squares.T) / 2)
        np.fill_diagonal(pairs, 0)
        norms.append(pairs)
        status.append((estimate.gap, estimate.steps, estimate.converged))
        if keep_precision:
            precisions.append(_dense(estimate))
        if stop is not None and stop(pairs > 0):
            break
    gap, steps, converged = map(np.array, zip(*status, strict=True))
    precision = np.stack(precisions) if keep_precision else None
    return PrecisionPath(gammas[: len(norms)], np.stack(norms), gap, steps, converged, precision)


def warn_if_unsolved(path: PrecisionPath, name: str) -> None:
    if not path.converged.all():
        warn(
            f"{name} missed its tolerance at {np.count_nonzero(~path.converged)} of "
            f"{len(path.gammas)} penalties (largest gap {path.gap.max():.1e}); raise max_steps, "
            "or use float64 if the penalty is very small",
            ConvergenceWarning,
        )


def diagonal_blocks(covariance: HostStack) -> Float[np.ndarray, "p layers M M"]:
    return np.einsum("lajbj->jlab", covariance)


def _working(array: np.ndarray) -> np.ndarray:
    return array.astype(jax.dtypes.canonicalize_dtype(float))


def _dense(estimate: Estimate) -> Float[np.ndarray, "p M p M"]:
    nodes, layers, components, _ = estimate.singles.shape
    blocks = np.zeros((nodes, nodes, layers, components, components))
    blocks[np.arange(nodes), np.arange(nodes)] = estimate.singles
    blocks[np.ix_(estimate.core, estimate.core)] = estimate.precision.transpose(2, 4, 0, 1, 3)
    dense = np.einsum("jklab,lm->jlakmb", blocks, np.eye(layers))
    return dense.reshape(nodes, layers * components, nodes, layers * components)
