"""Time jfgm on a case, in a fresh process so that compile time and memory are its own."""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jfgm
from experiments.benchmark.case import GAP, Case
from jfgm.presets import Paper
from jfgm.projection import Scores
from jfgm.solvers import ADMM
from jfgm.solvers.plan import WORKING_SETS

REPEATS = 3
# Past this, timing noise is small beside the run, and one repeat is enough.
LONG_SECONDS = 5


def timed(function: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the least seconds of a compiled call, and what the first call took beyond."""
    seconds: list[float] = []
    while len(seconds) <= REPEATS and min(seconds[1:], default=0) < LONG_SECONDS:
        result = None  # so that two results are never alive together
        start = time.perf_counter()
        result = jax.block_until_ready(function())
        seconds.append(time.perf_counter() - start)
    return result, min(seconds[1:]), seconds[0] - min(seconds[1:])


def product_rate(side: int = 2048) -> float:
    """Operations a second in a large float32 matrix product."""
    matrix = jnp.asarray(np.random.default_rng(0).normal(size=(side, side)), jnp.float32)
    return 2 * side**3 / timed(lambda: jnp.matmul(matrix, matrix, precision="highest"))[1]


def measure(case: Case, *, scv: bool, check: bool) -> dict[str, Any]:
    scores = _as_scores(case)
    path, seconds, compiling = timed(lambda: jfgm.neighborhood_path(scores, case.lambdas, GAP))
    steps, (n, p, width) = np.asarray(path.steps), scores.shape
    result = {
        "seconds": seconds,
        "compile": compiling,
        "iterations": int(steps.max(axis=1).sum()),
        "flops": _product_flops(path, min(n, p * width), width, screened=case.rotations is None),
        "gap": float(np.max(path.gap)),
    }
    if scv:
        result["scv"] = timed(lambda: Paper().select(scores, path))[1]
    result["gigabytes"] = _peak_bytes() / 1e9
    if check:
        coef = np.asarray(jfgm.neighborhood_path(scores, case.lambdas, GAP, keep_coef=True).coef)
        result["gap"] = max(case.largest_gap(j, np.delete(coef[:, j], j, 1)) for j in range(p))
    return result


def _product_flops(path: Any, rows: int, width: int, *, screened: bool) -> float:
    """A lower estimate of the operations in products with the whole design.

    An iteration takes two products, and so does a check. A solution small enough for a working
    set is counted as the one product that verifies it.
    """
    steps, (length, nodes, _) = np.asarray(path.steps), path.norms.shape
    sets = [size for size, groups, least in WORKING_SETS if nodes >= groups and length >= least]
    small = np.count_nonzero(np.asarray(path.norms), axis=2) <= max(sets, default=-1)
    products = np.where(small & screened, steps > 0, 2 * steps * (1 + 1 / ADMM.check_every))
    return 2.0 * rows * nodes * width**2 * products.sum()


def _peak_bytes() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would count the peak of the parent process too.
    status = Path("/proc/self/status").read_text()
    return 1024 * float(status.partition("VmHWM:")[2].split()[0])


def _as_scores(case: Case) -> Any:
    if case.rotations is None:
        return case.scores
    coordinates, rotations = jnp.asarray(case.scores), jnp.asarray(case.rotations)
    values = jnp.einsum("nps,psm->npm", coordinates, rotations, precision="highest")
    unused = jnp.zeros(())  # a path reads neither the basis nor its grid
    return Scores(values, unused, unused, unused, unused, coordinates, rotations)


if __name__ == "__main__":
    file, *flags = sys.argv[1:]
    print(json.dumps(measure(Case.load(file), scv="scv" in flags, check="check" in flags)))
