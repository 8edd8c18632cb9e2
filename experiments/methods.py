"""The methods of the paper's simulation study, each a function from a simulation to numbers."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import jax
import numpy as np

import jfgm
from jfgm import metrics
from jfgm.baselines import PrecisionPath, fglasso, pskl, pskl_scores
from jfgm.baselines.early_stop import STEP_SIZE
from jfgm.presets.paper import Paper
from jfgm.projection import FPCA, BSpline, Fourier, Scores
from jfgm.simulation import Simulation
from jfgm.solvers.path import Rule

BasisName = Literal["gx", "gy", "fourier"]
RULES: tuple[Rule, ...] = ("and", "or")
#: Named, so that the stored results outlive a change of the default.
SOLVER = "admm"
#: Where a stored ROC curve is sampled: densely near zero, where it bends.
FALSE_POSITIVE_RATES = np.linspace(0, 1, 25) ** 2.5


def neighborhood_roc(
    simulation: Simulation,
    *,
    basis: BasisName,
    components: int,
    points: int,
    tol: float,
    thresholds: Sequence[float] = (0.0,),
) -> dict[str, Any]:
    """One path, read under both rules and every threshold."""
    scores = scores_of(simulation, basis, components)
    lambdas = common_grid(scores, points)
    path = jax.device_get(jfgm.neighborhood_path(scores, lambdas, tol=tol, solver=SOLVER))
    curves = [
        {"rule": rule, "t_epsilon": threshold}
        | summarize(path.adjacency(rule, threshold), simulation.adjacency)
        for rule in RULES
        for threshold in thresholds
    ]
    return {"curves": curves}


def cross_validated(simulation: Simulation, *, components: int, points: int, tol: float) -> dict:
    """Precision and recall of the graph that selective cross-validation picks."""
    scores = scores_of(simulation, "gx", components)
    preset = Paper(lambdas=points, tol=tol, solver=SOLVER)
    selection = jax.device_get(preset.select(scores, preset.path(scores)))
    return {
        f"{rule}_{metric.__name__}": metric(selection.adjacency(rule), simulation.adjacency).round(
            6
        )
        for rule in RULES
        for metric in (metrics.precision, metrics.recall)
    }


def fglasso_roc(
    simulation: Simulation, *, components: int, points: int, tol: float, early_stop: bool
) -> dict[str, Any]:
    scores = scores_of(simulation, "gx", components)
    # The published iteration can break down at a smaller penalty, and its curve turn back, unless
    # its steps are too short to leave the definite matrices.
    flat = np.asarray(scores, dtype=float).reshape(scores.shape[0], -1)
    stable = np.linalg.norm(flat, 2) ** 2 / (len(flat) - 1) < 2 / np.sqrt(STEP_SIZE)
    stop = _all_found(simulation) if stable or not early_stop else None
    path = fglasso(scores, common_grid(scores, points), tol=tol, early_stop=early_stop, stop=stop)
    return {"curves": [_baseline_curve(path, simulation)], "unsettled": (~path.converged).sum()}


def pskl_roc(
    simulation: Simulation, *, components: int, points: int, tol: float, alphas: int
) -> dict[str, Any]:
    """The best curve over a grid of alphas, chosen with the true graph as in the paper."""
    gammas = common_grid(scores_of(simulation, "gx", components), points)
    scores = pskl_scores(simulation.curves, components)
    stop = _all_found(simulation)
    curves = {
        alpha: _baseline_curve(pskl(scores, gammas, alpha=alpha, tol=tol, stop=stop), simulation)
        for alpha in np.linspace(0, 1, alphas).round(6).tolist()
    }
    best = max(curves, key=lambda alpha: curves[alpha]["auc"])
    return {"curves": [curves[best]], "alpha": best}


def scores_of(data: Any, basis: BasisName, components: int) -> Scores:
    """Scores in the Fourier basis, or by FPCA ("gx", "gy") after as many B-splines."""
    if basis == "fourier":
        return jfgm.project(data, Fourier(components))
    fpca = FPCA(components, kind=basis, smoother=BSpline(components), continuous=True)
    return jfgm.project(data, fpca)


def common_grid(scores: Scores, points: int) -> np.ndarray:
    """Linear from the largest lambda_max towards zero, which stands for the complete graph."""
    return np.linspace(float(np.max(np.asarray(jfgm.lambda_max(scores)))), 0, points)[:-1]


def summarize(graphs: Any, truth: np.ndarray) -> dict[str, Any]:
    """The area under a path's ROC curve, and the curve in thousandths."""
    curve = metrics.roc(graphs, truth)
    sampled = np.interp(FALSE_POSITIVE_RATES, np.maximum.accumulate(curve.fpr), curve.tpr)
    area = np.trapezoid(curve.tpr, curve.fpr)
    return {"auc": round(float(area), 6), "tpr": np.rint(1000 * sampled).astype(int).tolist()}


def _baseline_curve(path: PrecisionPath, simulation: Simulation) -> dict[str, Any]:
    graphs = path.adjacency()
    # An iteration that breaks down at once returns the empty graph. At the end of a path the
    # scripts count any graph with a recall of at most 0.005 as complete.
    informative = np.flatnonzero(metrics.recall(graphs, simulation.adjacency) > 0.005)
    return summarize(graphs[: informative.max(initial=0) + 1], simulation.adjacency)


def _all_found(simulation: Simulation) -> Callable[[np.ndarray], bool]:
    """From there on, the ROC curve runs along its top edge."""
    return lambda graph: bool(graph[simulation.adjacency].all())
