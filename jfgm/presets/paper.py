"""The published method."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jfgm.core.checks import check_count
from jfgm.core.errors import ConvergenceWarning, InputError, listing
from jfgm.core.machine.devices import Devices
from jfgm.core.pairs import edges_at
from jfgm.curves import Curves
from jfgm.graph import Graph
from jfgm.inference.data.nuisance import stretches_of
from jfgm.presets.base import Progress, settings_of
from jfgm.projection import FPCA, Scores, project
from jfgm.projection.bases import Basis
from jfgm.selection.density import select_density
from jfgm.selection.scv import THRESHOLDS, Selection, rounding_shrinkage, selective_cv
from jfgm.solvers.base import Solver
from jfgm.solvers.path import (
    Path,
    Rule,
    ScoresLike,
    check_room,
    lambda_max,
    neighborhood_path,
    symmetrize,
)

DENSITY_THRESHOLDS = (*THRESHOLDS, 3.0, 5.0, 8.0, 10.0, 15.0, 20.0)
_PUBLISHED_PROJECTION = FPCA(5, continuous=True)
# A neighbour with a partial correlation of 0.45 explains this share of a node's variance.
_STRONG_SHARE = 0.2
# Variances this far apart come from different units, not from different nodes.
_UNLIKE_UNITS = 1000
_LEAST_A_FOLD = 4
# Up to this much, float32 chose the same neighbours as float64 on simulated baselines.
_HARMLESS_SHRINKAGE = 0.05


@dataclasses.dataclass(frozen=True, kw_only=True)
class Paper:
    """The method of Zhao, Zhai, Wang and Kolar, with the settings behind their tables.

    It projects the curves (`jfgm.project`), regresses each node on the others by the group lasso
    (`jfgm.neighborhood_path`), and picks each node's neighbours by selective cross-validation
    (`jfgm.selection.selective_cv`). It gives no p-values, and depends on the data's units.

    Attributes:
        projection: FPCA-gX on five cubic B-splines, or anything else that `jfgm.project` takes.
        lambdas: The size of each node's grid, linear from its lambda_max to zero.
        thresholds: The values of t_epsilon. By default seven up to 2, or with a density thirteen up
            to 20.
        folds: The number of contiguous folds of selective cross-validation.
        ridge: Added to the Gram matrix of its refits.
        tol: The bound on the relative duality gap.
        solver: As in `jfgm.neighborhood_path`.
        devices: Share the nodes between these devices.

    Example:
        >>> import jfgm
        >>> sim = jfgm.simulate("A", 0, n=80, p=4, time_points=30)
        >>> graph = jfgm.fit(sim.curves, preset=jfgm.presets.Paper(lambdas=20), density=0.5)
        >>> graph.n_edges, graph.pvalues
        (3, None)
    """

    projection: Basis | FPCA = _PUBLISHED_PROJECTION
    lambdas: int = 100
    thresholds: Sequence[float] | None = None
    folds: int = 5
    ridge: float = 0.1
    tol: float = 1e-4
    solver: Solver | str | None = None
    devices: Devices | None = None

    def __post_init__(self) -> None:
        check_count("The number of lambdas", self.lambdas, least=3)

    def path(
        self, scores: ScoresLike, allowed: Bool[np.ndarray, "p p"] | None = None, **options: Any
    ) -> Path:
        """Solve the path on each node's own grid, short of its last value, zero.

        Args:
            scores: (n, p, M), from `jfgm.project` or as an array.
            allowed: (p, p), true for the pairs that may be edges; by default all.
            **options: Passed to `jfgm.neighborhood_path`. The preset sets the solver, the weights,
                the tolerance and the devices.

        Returns:
            The `Path`, of length ``lambdas - 1``.
        """
        shares = np.linspace(1, 0, self.lambdas)[:-1, None]
        weights = None if allowed is None else np.where(allowed, 1, np.inf)
        grid = shares * lambda_max(scores, weights=weights)[None]
        options |= {"solver": self.solver, "weights": weights, "devices": self.devices}
        return neighborhood_path(scores, grid, self.tol, **options)

    def select(self, scores: ScoresLike, path: Path) -> Selection:
        """Run selective cross-validation on a path and on lambda = 0, which stands for all nodes.

        Args:
            scores: (n, p, M), those that the path was computed from.
            path: From the method of that name.

        Returns:
            A `jfgm.selection.Selection`, whose criterion has one more lambda than the path.
        """
        return selective_cv(
            scores,
            _with_zero(path),
            THRESHOLDS if self.thresholds is None else self.thresholds,
            folds=self.folds,
            ridge=self.ridge,
            devices=self.devices,
        )

    def estimate(
        self,
        curves: Curves,
        *,
        rule: str | None = None,
        fdr: float | None = None,
        density: float | None = None,
        progress: Progress | None = None,
        allowed: Bool[np.ndarray, "p p"] | None = None,
    ) -> Graph:
        """Estimate the graph of complete curves. `jfgm.fit` is the usual way to call this.

        Args:
            curves: On one grid, with nothing missing.
            rule: "and" (the default) or "or", to join each pair's two regressions.
            fdr: Must be None, since the method has no p-values.
            density: Keep this share of all pairs, the heaviest, going further down the path if the
                selected lambdas give too few.
            progress: Called with the name of a stage and the share of the work done.
            allowed: (p, p), true for the pairs that may be edges; by default all.

        Returns:
            A `jfgm.Graph` without p-values. A pair's weight is the smaller ("and") or larger ("or")
            of its two block norms.
        """
        if fdr is not None:
            raise InputError(
                "The paper preset has no p-values, so it cannot take fdr. "
                "Use the default preset, or give density."
            )
        report = progress or (lambda stage, fraction: None)
        join = cast(Rule, rule or "and")
        usual = THRESHOLDS if density is None else DENSITY_THRESHOLDS
        preset = (
            self if self.thresholds is not None else dataclasses.replace(self, thresholds=usual)
        )

        check_room(curves.shape[1], self.lambdas)
        report("Projecting", 0.0)
        scores = project(curves, self.projection)
        report("Solving the path", 0.1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # `fit` warns from the record
            path = self.path(
                scores, allowed, progress=lambda x: report("Solving the path", 0.1 + x / 2)
            )
        report("Cross-validating", 0.6)
        selection = jax.device_get(preset.select(scores, path))

        info = preset._describe(scores, path, selection)
        info["choices"]["rule"] = join
        # A node without variation ties at every lambda, zero included, but has no neighbours.
        live = np.asarray(scores).any(axis=(0, 2))
        possible = np.outer(live, live) & (True if allowed is None else allowed)
        adjacency = np.asarray(selection.adjacency(join)) & possible
        weights = symmetrize(np.asarray(selection.norms), join)
        if density is not None:
            dense = select_density(
                path,
                density,
                rule=join,
                start=selection.index,
                tie_break=_covariances(scores) * possible,
            )
            adjacency, weights = dense.adjacency, dense.weights
            info["choices"]["density"] = density
            info["choices"]["steps_further_down"] = int(
                max(0, (dense.index - selection.index).max())
            )
            info["warnings"] += _density_notes(adjacency, weights, density)
        else:
            info["warnings"] += _unit_notes(scores, adjacency, self.folds, curves.names)
        info["warnings"] += _rounding_notes(scores, self.folds, self.ridge)
        info["warnings"] += _sample_notes(curves, self.folds)
        report("Done", 1.0)
        return Graph(adjacency, weights, None, curves.names, info)

    def _describe(self, scores: Scores, path: Path, selection: Selection) -> dict[str, Any]:
        settings = settings_of(self) | {"solver": " ".join(repr(self.solver).split())}
        shares = np.linspace(1, 0, self.lambdas)
        best = np.asarray(selection.criterion).min(axis=1)
        unscored = np.isnan(best).any(axis=0).sum()
        shared_basis = len(scores.basis) == 1
        return {
            "settings": settings | {"thresholds": np.asarray(self.thresholds).tolist()},
            "choices": {"components": scores.shape[2]},
            "basis": {
                "grid": np.asarray(scores.grid),
                "functions": np.asarray(scores.basis)[0],
                "explained": np.asarray(scores.explained)[: None if shared_basis else 1].mean(0),
                "label": "The basis of all nodes" if shared_basis else "The first node's basis",
            },
            "selection": {
                "x": shares,
                "y": (best == np.nanmin(best, axis=0, keepdims=True)).sum(axis=1),
                "xlabel": "lambda / lambda_max",
                "ylabel": "nodes whose SCV criterion is least",
                "chosen": float(np.median(shares[selection.index])),
            },
            "convergence": {
                **{name: np.asarray(getattr(path, name)) for name in ("gap", "steps", "converged")},
                "tol": self.tol,
            },
            "lambdas": selection.lambdas,
            "thresholds": selection.thresholds,
            "warnings": [f"Some refits of {unscored} nodes were singular, and could not be chosen."]
            if unscored
            else [],
        }


@jax.jit
def _with_zero(path: Path) -> Path:
    """Zero needs no solve, since it stands for all nodes; it borrows the last norms as weights."""
    longer = jax.tree.map(lambda leaf: jnp.concatenate([leaf, leaf[-1:]]), path)
    return dataclasses.replace(longer, lambdas=longer.lambdas.at[-1].set(0))


def _covariances(scores: Scores) -> Float[np.ndarray, "p p"]:
    """The norm of each pair's cross-covariance, up to a factor."""
    values = np.asarray(scores, dtype=float)
    columns = values.reshape(len(values), -1)
    squares = [((values[:, j].T @ columns) ** 2).sum(axis=0) for j in range(values.shape[1])]
    return np.sqrt(np.reshape(squares, (-1, *values.shape[1:])).sum(axis=2))


def _density_notes(adjacency: np.ndarray, weights: np.ndarray, density: float) -> list[str]:
    nodes, edges = len(adjacency), adjacency.sum() // 2
    notes = []
    if filled := (adjacency & (weights == 0)).sum() // 2:
        notes.append(
            f"The path ends short of density {density:g}. The last {filled} edges are the pairs of "
            "largest covariance, and have weight 0."
        )
    if edges < edges_at(density, nodes):
        notes.append(
            f"Only {edges} pairs of nodes covary, fewer than density {density:g} asks for."
        )
    return notes


def _unit_notes(
    scores: Scores, adjacency: np.ndarray, folds: int, names: Sequence[str]
) -> list[str]:
    """SCV weighs a squared error, in the data's units, against a price that has none."""
    variances, size = np.asarray(scores, float).var(axis=0).sum(axis=1), scores.shape[0] / folds
    live = variances > 0
    priced_out = live & ~adjacency.any(axis=1) & (_STRONG_SHARE * size * variances < np.log(size))
    advice = "Scale each node to a variance near one, or use the default preset."
    if priced_out.any():
        return [
            "The paper's method depends on the data's units, and these nodes vary too little for "
            f"any edge to be chosen: {listing(np.array(names)[priced_out], 8)}. {advice}"
        ]
    if live.any() and variances.max() > _UNLIKE_UNITS * variances[live].min():
        return [
            "The paper's method depends on the data's units, and the nodes' variances differ "
            f"{variances.max() / variances[live].min():,.0f}-fold. {advice}"
        ]
    return []


def _rounding_notes(scores: Scores, folds: int, ridge: float) -> list[str]:
    if rounding_shrinkage(scores.values, folds, ridge) <= _HARMLESS_SHRINKAGE:
        return []
    return [
        "One component varies so much more than the others that rounding affects the "
        "cross-validation, and with it the edges. The usual cause is a large baseline. Subtract "
        "each curve's mean, or compute in float64 by setting JAX_ENABLE_X64=1."
    ]


def _sample_notes(curves: Curves, folds: int) -> list[str]:
    notes = []
    if curves.clusters is not None and len(set(curves.clusters)) < curves.shape[0]:
        notes.append(
            "The paper's method takes all samples as independent, so clusters give it false "
            "edges. Use the default preset, or one sample a cluster."
        )
    elif stretches_of(curves, None):
        notes.append(
            "The paper's method takes all samples as independent, and samples that lie close in "
            "time are not. Use the default preset, or windows that lie further apart."
        )
    if curves.shape[0] < _LEAST_A_FOLD * folds:
        notes.append(
            f"{curves.shape[0]} subjects are too few for {folds} folds of cross-validation, so "
            "many edges may be chance. The default preset's tests hold with few subjects."
        )
    return notes
