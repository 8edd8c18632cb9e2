"""The methods of the paper's simulation study, each a function from a simulation to numbers."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jfgm import metrics
from jfgm.baselines import PrecisionPath, fglasso, pskl, pskl_scores
from jfgm.baselines.early_stop import STEP_SIZE
from jfgm.core.errors import InputError
from jfgm.presets.paper import Paper
from jfgm.projection import Fourier, Scores, project
from jfgm.projection.projecting import check_projection
from jfgm.simulation import Simulation
from jfgm.solvers.path import Rule, lambda_max, neighborhood_path
from jfgm.study.description import paper_fpca
from jfgm.study.settings import Method

RULES: tuple[Rule, ...] = ("and", "or")
#: Named, so that the stored results outlive a change of the default.
SOLVER = "admm"
#: Where a stored ROC curve is sampled: densely near zero, where it bends.
FALSE_POSITIVE_RATES = np.linspace(0, 1, 25) ** 2.5


def roc_method(
    name: str,
    projection: Any,
    *,
    thresholds: Sequence[float] | None = None,
    points: int = 100,
    tol: float = 1e-4,
    version: int = 1,
    **options: Any,
) -> Method:
    """Neighbourhood selection on a projection's scores, with an ROC curve for AND and one for OR.

    The lambdas are the paper's: one linear grid, from the largest `lambda_max` to 0.

    Args:
        name: The heading of its columns, and the folder of its results.
        projection: Anything that `jfgm.project` takes. Results are stored under its settings, or
            for a basis of your own under its values, so a changed basis is computed afresh.
        thresholds: The values of t_epsilon, each with its own curves. By default only 0.
        points: The length of the grid.
        tol: As in `jfgm.neighborhood_path`.
        version: As in `Method`.
        **options: ``center`` goes to `jfgm.project`, and the others, such as ``blocks``,
            ``penalty`` or ``solver``, to `jfgm.neighborhood_path`.

    Returns:
        A `Method` for an `Experiment`, whose results `auc_table` lays out.
    """
    if not isinstance(name, str):
        raise InputError('roc_method takes a name first, as in roc_method("wavelet", Wavelet(8))')
    options |= {"projection": check_projection(projection), "points": points, "tol": tol}
    if thresholds is not None:
        options["thresholds"] = tuple(map(float, thresholds))
    return Method(name, neighborhood_roc, options, version)


def neighborhood_roc(
    simulation: Simulation,
    *,
    projection: Any,
    points: int,
    tol: float,
    thresholds: Sequence[float] = (0.0,),
    center: bool | None = None,
    solver: Any = SOLVER,
    **options: Any,
) -> dict[str, Any]:
    """One path, read under both rules and every threshold."""
    scores = project(simulation, projection, center=center)
    shaping = {key: options[key] for key in ("blocks", "penalty", "weights") if key in options}
    lambdas = common_grid(scores, points, **shaping)
    path = jax.device_get(neighborhood_path(scores, lambdas, tol=tol, solver=solver, **options))
    curves = [
        {"rule": rule, "t_epsilon": threshold}
        | summarize(path.adjacency(rule, threshold), simulation.adjacency)
        for rule in RULES
        for threshold in thresholds
    ]
    return {"curves": curves}


def cross_validated(simulation: Simulation, *, components: int, points: int, tol: float) -> dict:
    """Precision and recall of the graph that selective cross-validation picks."""
    scores = project(simulation, paper_fpca(components))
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
    scores = project(simulation, paper_fpca(components))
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
    gammas = common_grid(project(simulation, paper_fpca(components)), points)
    scores = pskl_scores(simulation.curves, components)
    stop = _all_found(simulation)
    curves = {
        alpha: _baseline_curve(pskl(scores, gammas, alpha=alpha, tol=tol, stop=stop), simulation)
        for alpha in np.linspace(0, 1, alphas).round(6).tolist()
    }
    best = max(curves, key=lambda alpha: curves[alpha]["auc"])
    return {"curves": [curves[best]], "alpha": best}


def common_grid(scores: Scores, points: int, **options: Any) -> np.ndarray:
    """Linear from the largest lambda_max towards zero, which stands for the complete graph."""
    return np.linspace(float(np.max(np.asarray(lambda_max(scores, **options)))), 0, points)[:-1]


def summarize(graphs: Any, truth: np.ndarray, *, rule: str = "") -> dict[str, Any]:
    """Reduce a path's ROC curve to what a study stores.

    Args:
        graphs: (L, p, p), sparsest first.
        truth: (p, p), the true graph.
        rule: Names the curve's column, if a method returns several. Unnamed ones are numbered.

    Returns:
        A dict of `auc`, `tpr` in thousandths at 25 fixed false positive rates, and any `rule`. A
        method returns a list of these as ``{"curves": [...]}``.
    """
    curve = metrics.roc(graphs, truth)
    if curve.fpr.ndim != 1:
        raise InputError("summarize takes one path of graphs, (L, p, p)")
    sampled = np.interp(FALSE_POSITIVE_RATES, np.maximum.accumulate(curve.fpr), curve.tpr)
    area = np.trapezoid(curve.tpr, curve.fpr)
    stored = {"auc": round(float(area), 6), "tpr": np.rint(1000 * sampled).astype(int).tolist()}
    return stored | {"rule": rule} if rule else stored


def _baseline_curve(path: PrecisionPath, simulation: Simulation) -> dict[str, Any]:
    graphs = path.adjacency()
    # An iteration that breaks down at once returns the empty graph. At the end of a path the
    # scripts count any graph with a recall of at most 0.005 as complete.
    informative = np.flatnonzero(metrics.recall(graphs, simulation.adjacency) > 0.005)
    return summarize(graphs[: informative.max(initial=0) + 1], simulation.adjacency)


def _all_found(simulation: Simulation) -> Callable[[np.ndarray], bool]:
    """From there on, the ROC curve runs along its top edge."""
    return lambda graph: bool(graph[simulation.adjacency].all())


_COMMON = {"components": 5, "points": 100, "tol": 1e-4}
FPCA_GX = roc_method("fpca_gx", paper_fpca(5), thresholds=[0], version=2)
FPCA_GY = roc_method("fpca_gy", paper_fpca(5, "gy"), version=2)
FPCA_PSKL = roc_method("fpca_pskl", Fourier(5))
FGLASSO = Method("fglasso", fglasso_roc, _COMMON | {"early_stop": True})
FGLASSO_CONVERGED = Method("fglasso_converged", fglasso_roc, _COMMON | {"early_stop": False})
PSKL = Method("pskl", pskl_roc, _COMMON | {"alphas": 11})
SCV = Method("scv", cross_validated, _COMMON, version=2)
#: The columns of the paper's AUC table, for any model. The last three are its slow baselines.
ROC_METHODS = [FPCA_GX, FPCA_GY, FPCA_PSKL, FGLASSO, FGLASSO_CONVERGED, PSKL]
LABELS = {
    "fpca_gy": "FPCA-gY",
    "fpca_gx": "FPCA-gX",
    "fpca_pskl": "FPCA-PSKL",
    "fglasso": "FGLasso",
    "fglasso_converged": "FGLasso, converged",
    "pskl": "PSKL",
}
