"""The published method."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jfgm.core.checks import check_count
from jfgm.core.devices import Devices
from jfgm.core.errors import ConvergenceWarning, InputError
from jfgm.curves import Curves
from jfgm.graph import Graph
from jfgm.presets.base import Progress
from jfgm.projection import FPCA, Scores, project
from jfgm.projection.bases import Basis
from jfgm.selection.density import select_density
from jfgm.selection.scv import THRESHOLDS, Selection, selective_cv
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


@dataclasses.dataclass(frozen=True, kw_only=True)
class Paper:
    """The method of Zhao, Zhai, Wang and Kolar, with the settings behind their tables.

    Attributes:
        projection: FPCA-gX on five cubic B-splines, or anything else that `jfgm.project` takes.
        lambdas: The size of each node's grid, linear from its lambda_max to zero.
        thresholds: The values of t_epsilon. By default seven up to 2, or with a density thirteen
            up to 20.
        folds: The number of contiguous folds of selective cross-validation.
        ridge: Added to the Gram matrix of its refits.
        tol: The bound on the relative duality gap.
        solver: As in `jfgm.neighborhood_path`.
        devices: Share the nodes between these devices.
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

    def path(self, scores: ScoresLike) -> Path:
        """The path on each node's own grid, short of its last value, zero."""
        shares = np.linspace(1, 0, self.lambdas)[:-1, None]
        grid = shares * lambda_max(scores)[None]
        return neighborhood_path(scores, grid, self.tol, solver=self.solver, devices=self.devices)

    def select(self, scores: ScoresLike, path: Path) -> Selection:
        """Selective cross-validation on that path and on zero, which stands for all nodes."""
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
    ) -> Graph:
        """Estimate the graph of complete curves. `jfgm.fit` is the usual way to call this."""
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
            path = self.path(scores)
        report("Cross-validating", 0.6)
        selection = jax.device_get(preset.select(scores, path))

        info = preset._describe(scores, path, selection)
        info["choices"]["rule"] = join
        # A node without variation ties at every lambda, zero included, but has no neighbours.
        live = np.asarray(scores).any(axis=(0, 2))
        adjacency = np.asarray(selection.adjacency(join)) & np.outer(live, live)
        weights = symmetrize(np.asarray(selection.norms), join)
        if density is not None:
            dense = select_density(
                path, density, rule=join, start=selection.index, tie_break=_covariances(scores)
            )
            adjacency, weights = dense.adjacency, dense.weights
            info["choices"]["density"] = density
            info["choices"]["steps_further_down"] = int(
                max(0, (dense.index - selection.index).max())
            )
            info["warnings"] += _density_notes(adjacency, weights, density)
        report("Done", 1.0)
        return Graph(adjacency, weights, None, curves.names, info)

    def _describe(self, scores: Scores, path: Path, selection: Selection) -> dict[str, Any]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        del fields["devices"]
        texts = {name: " ".join(repr(fields[name]).split()) for name in ("projection", "solver")}
        shares = np.linspace(1, 0, self.lambdas)
        best = np.asarray(selection.criterion).min(axis=1)
        unscored = np.isnan(best).any(axis=0).sum()
        shared_basis = len(scores.basis) == 1
        return {
            "settings": fields | texts | {"thresholds": np.asarray(self.thresholds).tolist()},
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
    if edges < round(density * nodes * (nodes - 1) / 2):
        notes.append(
            f"Only {edges} pairs of nodes covary, fewer than density {density:g} asks for."
        )
    return notes
