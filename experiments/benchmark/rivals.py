"""Time adelie or skglm on a case. Runs in their own environment, and prints JSON.

Neither stops on the duality gap. Each node gets the loosest tolerance of a ladder at which its
path meets the gap, and is charged for that run alone. One process a core shares out the nodes.
"""

import functools
import json
import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmark.case import GAP, Case

Run = Callable[[np.ndarray, np.ndarray, np.ndarray, int], Callable[[], np.ndarray]]

RUNGS = 9


def run_adelie(
    x: np.ndarray, y: np.ndarray, lambdas: np.ndarray, rung: int
) -> Callable[[], np.ndarray]:
    import adelie

    n, groups, width = x.shape
    state = adelie.grpnet(
        np.asfortranarray(x.reshape(n, -1)),
        adelie.glm.multigaussian(y),
        groups=np.arange(groups) * width,
        penalty=np.ones(groups),
        lmda_path=lambdas / y.shape[1],
        tol=10.0 ** -(7 + rung),
        max_iters=10**7,
        intercept=False,
        early_exit=False,
        progress_bar=False,
    )
    return state.betas.toarray


def run_skglm(
    x: np.ndarray, y: np.ndarray, lambdas: np.ndarray, rung: int
) -> Callable[[], np.ndarray]:
    """skglm has no groups of several responses, so they are stacked in a sparse design."""
    from scipy import sparse
    from skglm.datafits import QuadraticGroup
    from skglm.penalties import WeightedGroupL2
    from skglm.solvers import GroupBCD
    from skglm.utils.data import grp_converter

    (n, groups, width), responses = x.shape, y.shape[1]
    design = sparse.kron(x.reshape(n, -1), sparse.identity(responses), format="csc")
    members, starts = grp_converter(width * responses, design.shape[1])
    path = [np.zeros(design.shape[1])]
    for lam in lambdas / responses:
        solver = GroupBCD(tol=lam * 10.0 ** -(2 + rung / 2), max_epochs=1000)
        terms = (
            QuadraticGroup(starts, members),
            WeightedGroupL2(lam, np.ones(groups), starts, members),
        )
        path.append(solver.solve(design, y.ravel(), *terms, path[-1].copy(), design @ path[-1])[0])
    return lambda: np.array(path[1:])


SOLVERS: dict[str, Run] = {"adelie": run_adelie, "skglm": run_skglm}


def time_node(run: Run, case: Case, node: int, rung: int) -> tuple[int, float, float]:
    """The loosest rung that meets the gap, searched from `rung`, with its seconds and its gap."""
    x, y = case.regression(node)

    @functools.cache
    def attempt(rung: int) -> tuple[float, float]:
        start = time.perf_counter()
        coefficients = run(x, y, case.lambdas[:, node].astype(float), rung)
        seconds = time.perf_counter() - start
        coef = coefficients().reshape(len(case.lambdas), *x.shape[1:], y.shape[1])
        return seconds, case.largest_gap(node, coef)

    while attempt(rung)[1] > GAP and rung < RUNGS - 1:
        rung += 1
    while rung > 0 and attempt(rung - 1)[1] <= GAP:
        rung -= 1
    return rung, *attempt(rung)


def time_share(solver: str, file: str, nodes: np.ndarray, allowance: float) -> list[tuple]:
    """Time nodes in turn until the allowance of seconds is used."""
    case, rung, timings = Case.load(file), 3, []
    deadline = time.perf_counter() + allowance
    for node in nodes:
        rung, seconds, gap = time_node(SOLVERS[solver], case, node, rung)
        timings.append((seconds, gap))
        if time.perf_counter() > deadline:
            break
    return timings


def warm_up(solver: str, file: str, allowed: set[int] | None) -> None:
    """Load the solver and let Numba compile, on two lambdas."""
    warnings.simplefilter("ignore")  # loose rungs warn; the gap check decides
    case = Case.load(file)
    SOLVERS[solver](*case.regression(0), case.lambdas[:2, 0].astype(float), 0)
    if allowed:
        os.sched_setaffinity(0, allowed)  # importing adelie pins the process to one core


def measure(solver: str, files: list[str], allowance: float) -> list[dict[str, Any]]:
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    cores = len(allowed) if allowed else os.cpu_count() or 1
    warm_up(solver, files[0], allowed)
    start = time.process_time()  # on one thread, so the time from Python's start until now
    # Forked processes inherit what is loaded; where there is no fork, each loads it again.
    forks = "fork" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("fork" if forks else "spawn")
    results = []
    with context.Pool(cores, warm_up, (solver, files[0], allowed)) as pool:
        for file in files:
            nodes = np.random.default_rng(0).permutation(Case.load(file).scores.shape[1])
            shares = np.array_split(nodes, cores)
            timed = pool.starmap(time_share, [(solver, file, share, allowance) for share in shares])
            seconds, gaps = np.concatenate([share for share in timed if share]).T
            total = seconds.mean() * len(nodes) / len(shares)
            counts = {"nodes": len(seconds), "cores": cores, "start": start}
            results.append({"seconds": total, "gap": gaps.max(), **counts})
    return results


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], sys.argv[3:], float(sys.argv[2]))))
