"""Make the benchmark's cases, and hand them to the processes that time them."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jfgm
from experiments.benchmark.case import Case
from jfgm.projection import FPCA

#: The paper's grid without its zero, and the sparse end of it, as shares of lambda_max.
WHOLE_PATH, SPARSE_END = np.linspace(1, 0, 100)[:-1], np.linspace(1, 0.3, 30)
_ROOT = Path(__file__).resolve().parents[2]
_GX = FPCA(5, continuous=True)


def make_case(curves: Any, shares: np.ndarray, *, own_grids: bool, projection: FPCA = _GX) -> Case:
    """Lambdas as shares of each node's own lambda_max, or of the largest."""
    scores = jfgm.project(curves, projection)
    top = np.asarray(jfgm.lambda_max(scores))
    lambdas = (shares[:, None] * (top if own_grids else np.full_like(top, top.max()))).astype("f")
    if scores.rotations is None:
        return Case(np.asarray(scores), lambdas)
    return Case(np.asarray(scores.coordinates), lambdas, np.asarray(scores.rotations))


def time_jfgm(case: Case, *flags: str) -> dict[str, Any]:
    settings = {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    return _call([sys.executable, "-m", "experiments.benchmark.ours"], [case], flags, settings)


def time_rival(
    python: Path, solver: str, cases: Sequence[Case], allowance: float
) -> list[dict[str, Any]]:
    command = [str(python), "-m", "experiments.benchmark.rivals", solver, str(allowance)]
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    return _call(command, cases, (), threads)


def _call(
    command: list[str], cases: Sequence[Case], flags: Sequence[str], settings: dict[str, str]
) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{number}.npz") for number in range(len(cases))]
        for case, file in zip(cases, files, strict=True):
            case.save(file)
        # This process has used the accelerator too, so neither may claim all its memory.
        environment = os.environ | settings | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
        output = subprocess.check_output([*command, *files, *flags], cwd=_ROOT, env=environment)
    return json.loads(output.splitlines()[-1])
