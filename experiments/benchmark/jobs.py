"""What the benchmark's processes do. Each job imports what it needs, since imports are timed too.

python -m experiments.benchmark.jobs FOLDER_WITH_JFGM JOB JSON_ARGUMENTS
"""

import json
import math
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmark.case import GAP, Case

Numbers = dict[str, Any]

REPEATS = 3
# Past this, timing noise is small beside the run, and one repeat is enough.
LONG_SECONDS = 3
CHECKED_NODES = 25
#: The paper's grid without its zero, and the sparse end of it, as shares of lambda_max.
GRIDS = {"whole": np.linspace(1, 0, 100)[:-1], "sparse": np.linspace(1, 0.3, 30)}


def machine(side: int = 2048) -> Numbers:
    """The hardware, and its operations a second in a large float32 matrix product."""
    import jax

    from jfgm.study.runner import hardware

    matrix = jax.device_put(np.random.default_rng(0).normal(size=(side, side)).astype("f"))
    seconds = _timed(
        lambda: jax.numpy.matmul(matrix, matrix, precision="highest").block_until_ready()
    )[1]
    return {"hardware": hardware(), "jax": jax.__version__, "rate": 2 * side**3 / seconds}


def make_paths(folder: str, recipes: list[Numbers]) -> Numbers:
    """Save a `Case` for each recipe, with lambdas as shares of one lambda_max or of each node's."""
    import jfgm
    from jfgm.projection import FPCA, BSpline

    for number, recipe in enumerate(recipes):
        gy = FPCA(5, kind="gy", smoother=BSpline(10))
        scores = jfgm.project(_curves(recipe), gy if recipe.get("gy") else FPCA(5, continuous=True))
        top = np.asarray(jfgm.lambda_max(scores))
        tops = top if recipe.get("own_grids") else np.full_like(top, top.max())
        lambdas = (GRIDS[recipe.get("grid", "whole")][:, None] * tops).astype("f")
        case = Case(np.asarray(scores), lambdas)
        if scores.rotations is not None:
            case = Case(np.asarray(scores.coordinates), lambdas, np.asarray(scores.rotations))
        case.save(Path(folder, f"{number}.npz"))
    return {}


def make_curves(folder: str, recipe: Numbers) -> Numbers:
    """Save curves, and a variable of two groups: the diagnosis, where there is one."""
    import pandas as pd

    curves = _curves(recipe)
    values = np.asarray(curves.values if "adhd" in recipe else curves)
    variable = np.arange(len(values)) % 2 == 0
    if "adhd" in recipe:
        table = pd.read_csv(Path(recipe["adhd"], "Peking_phenotypic.csv"), index_col=0)
        variable = table.loc[[int(subject) for subject in curves.subjects], "DX"].to_numpy() != 0
    np.savez(Path(folder, "curves.npz"), values=values, variable=variable)
    return {}


def make_cohort(folder: str, subjects: int, nodes: int, points: int) -> Numbers:
    """One (time points, nodes) file a subject: a chain of nodes, each autoregressive in time."""
    from scipy.signal import lfilter

    for subject in range(subjects):
        scan = np.random.default_rng(subject).standard_normal((points, nodes), "f")
        scan = lfilter([1], [1, -0.4], lfilter([1], [1, -0.6], scan, axis=0), axis=1)
        np.save(Path(folder, f"sub-{subject:04}.npy"), np.ascontiguousarray(scan, "f"))
    return {}


def first_path(file: str) -> Numbers:
    """The caller times the whole process."""
    import jfgm

    case = Case.load(file)
    path = jfgm.neighborhood_path(_scores(case), case.lambdas, GAP)
    return {"converged": bool(np.all(np.asarray(path.status) == 0))}


def paths(files: list[str], extra: str) -> Numbers:
    """Time cases of one shape. `extra` is "", "scv", "jit", or "check" for float64 gaps too."""
    import jax

    import jfgm
    from jfgm.presets import Paper

    traced = jax.jit(partial(jfgm.neighborhood_path, tol=GAP))

    def measure(case: Case) -> Numbers:
        scores = _scores(case)
        path, seconds, first = _timed(
            lambda: jax.block_until_ready(jfgm.neighborhood_path(scores, case.lambdas, GAP))
        )
        result = {
            "seconds": seconds,
            "first": first,
            "iterations": int(np.asarray(path.steps).max(axis=1).sum()),
            "gap": float(np.asarray(path.gap).max()),
            "unconverged": int(np.count_nonzero(np.asarray(path.status))),
        }
        if extra in ("jit", "check"):
            result["flops"], path = _product_flops(path, case.scores.shape, scores.shape[2]), None
            _, result["jit_seconds"], result["jit_first"] = _timed(
                lambda: jax.block_until_ready(traced(scores, case.lambdas))
            )
        if extra == "scv":
            result["scv"] = _timed(lambda: jax.block_until_ready(Paper().select(scores, path)))[1]
        return result

    cases = [Case.load(file) for file in files]
    results, gigabytes = [measure(case) for case in cases], _peak_gigabytes()
    for case, result in zip(cases, results, strict=True) if extra == "check" else ():
        path = jfgm.neighborhood_path(_scores(case), case.lambdas, GAP, keep_coef=True)
        coef, nodes = np.asarray(path.coef), case.scores.shape[1]
        for node in np.random.default_rng(0).permutation(nodes)[:CHECKED_NODES]:
            gap = case.largest_gap(node, np.delete(coef[:, node], node, 1))
            result["gap"] = max(result["gap"], gap)
    return {"cases": results, "gigabytes": gigabytes}


def replicates(files: list[str]) -> Numbers:
    """Cases of one shape: in plain calls one after another, and under `vmap`."""
    import jax

    import jfgm

    cases, solve = [Case.load(file) for file in files], partial(jfgm.neighborhood_path, tol=GAP)
    stacked = np.stack([c.scores for c in cases]), np.stack([c.lambdas for c in cases])
    batched = jax.jit(jax.vmap(solve))
    plain = _timed(lambda: [jax.block_until_ready(solve(c.scores, c.lambdas)) for c in cases])
    path, seconds, _ = _timed(lambda: jax.block_until_ready(batched(*stacked)))
    return {"plain": plain[1], "vmap": seconds, "unconverged": int(np.count_nonzero(path.status))}


def projection(recipe: Numbers) -> Numbers:
    import jax

    import jfgm
    from jfgm.projection import FPCA

    curves = _curves(recipe)
    return {"seconds": _timed(lambda: jax.block_until_ready(jfgm.project(curves, FPCA(5))))[1]}


def fit(file: str, method: str) -> Numbers:
    """A preset's fit, "associate" or "nilearn": the first call, imports and all, and later."""
    with np.load(file) as arrays:
        values, variable = arrays["values"], arrays["variable"]

    def call() -> Any:
        if method == "nilearn":
            return _nilearn_graph([[scan.T for scan in values]])
        import jfgm

        if method == "associate":
            return jfgm.associate(values, variable)
        return jfgm.fit(values, preset=method)

    _, seconds, first = _timed(call)
    return {"seconds": seconds, "first": first, "gigabytes": _peak_gigabytes()}


def cohort(folder: str, method: str) -> Numbers:
    """A graph from a folder of files. The caller times the whole process."""
    files = sorted(Path(folder).glob("*.npy"))
    if method.startswith("nilearn"):
        import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1 if method.endswith("one thread") else None):
            adjacency = _nilearn_graph([np.load(file)] for file in files)
    else:
        import jfgm
        from jfgm.io import Cohort

        adjacency = np.asarray(jfgm.fit(Cohort(files)).adjacency)
    edges, true = int(np.triu(adjacency, 1).sum()), int(np.diagonal(adjacency, 1).sum())
    return {"gigabytes": _peak_gigabytes(), "true": true, "false": edges - true}


def _nilearn_graph(batches: Any) -> np.ndarray:
    """Each subject's partial correlations, then t-tests of their Fisher z at a 5% FDR."""
    from nilearn.connectome import ConnectivityMeasure
    from scipy import stats

    count, total, squares = 0, np.zeros(1), np.zeros(1)
    for scans in batches:
        matrices = ConnectivityMeasure(kind="partial correlation").fit_transform(scans)
        pairs = np.triu_indices(matrices.shape[1], 1)
        z = np.arctanh(matrices[:, pairs[0], pairs[1]].astype(float))
        count, total, squares = count + len(z), total + z.sum(0), squares + (z**2).sum(0)
    t = total / np.sqrt((count * squares - total**2) / (count - 1))
    adjacency = np.zeros(matrices.shape[1:], bool)
    adjacency[pairs] = stats.false_discovery_control(2 * stats.t.sf(abs(t), count - 1)) <= 0.05
    return adjacency


def _curves(recipe: Numbers) -> Any:
    import jfgm

    if "adhd" not in recipe:
        return jfgm.simulate(recipe["model"], recipe.get("seed", 0), **recipe["sizes"]).curves
    folder = Path(recipe["adhd"])
    table = folder / "Peking_phenotypic.csv"
    return jfgm.read(folder / "Peking", participants=table, where=["QC_Rest_1==1"])


def _scores(case: Case) -> Any:
    if case.rotations is None:
        return case.scores
    from jfgm.projection import Scores

    unused: Any = np.zeros((), "f")  # a path reads neither the basis nor its grid
    arrays: Any = (case.scores, case.rotations)
    return Scores(np.einsum("nps,psm->npm", *arrays), unused, unused, unused, unused, *arrays)


def _timed(function: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the least seconds of a later call, and the seconds of the first."""
    seconds: list[float] = []
    while len(seconds) <= REPEATS and min(seconds[1:], default=0) < LONG_SECONDS:
        result = None  # so that two results are never alive together
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return result, min(seconds[1:]), seconds[0]


def _product_flops(path: Any, shape: tuple[int, ...], responses: int) -> float:
    """A lower estimate of the operations in products with the whole design, of this `shape`.

    An iteration takes two products, and so does a check. A solution small enough for a working
    set is not counted.
    """
    from jfgm.solvers import ADMM
    from jfgm.solvers.execution.plan import narrowing_pays, working_sets_for

    steps, (subjects, nodes, width) = np.asarray(path.steps), shape
    sets = working_sets_for(nodes, width / responses, len(steps))
    large = np.count_nonzero(np.asarray(path.norms), axis=2) > max(sets, default=-1)
    products = 2 * (1 + 1 / ADMM.check_every) * steps[large].sum()
    columns = responses if narrowing_pays(subjects, nodes * responses, 4) else width
    return 2.0 * min(subjects, nodes * width) * nodes * columns * responses * products


def _peak_gigabytes() -> float:
    """This process's peak resident memory; NaN on Windows without psutil."""
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        status = Path("/proc/self/status").read_text()
        return 1024e-9 * float(status.partition("VmHWM:")[2].split()[0])
    try:
        if sys.platform == "win32":
            import psutil

            return psutil.Process().memory_info().peak_wset / 1e9
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    except ImportError:
        return math.nan


if __name__ == "__main__":
    code, job, arguments = sys.argv[1:]
    sys.path.insert(0, code)
    print(json.dumps(globals()[job](*json.loads(arguments))))
