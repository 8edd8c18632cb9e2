import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jfgm
from experiments.conditions import draw
from jfgm.inference import Choices, pair_tests
from jfgm.projection import FPCA, BSpline
from jfgm.selection import selective_cv
from jfgm.solvers.design import Design, orthogonalize_rows
from jfgm.solvers.execution import plan
from tests.fit_on_devices import fit


@pytest.fixture(scope="module")
def on_one_device():
    return fit(None)


def run_together(folder, *argument_lists):
    files = [folder / f"{number}.npz" for number in range(len(argument_lists))]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.fit_on_devices", file, *map(str, arguments)],
            cwd=Path(__file__).parents[1],
            env={name: value for name, value in os.environ.items() if "proxy" not in name.lower()},
        )
        for file, arguments in zip(files, argument_lists, strict=True)
    ]
    try:
        assert [process.wait(timeout=600) for process in processes] == [0] * len(processes)
    finally:
        for process in processes:
            process.kill()
    return [dict(np.load(file)) for file in files]


def assert_same_graph(found, expected):
    assert 0 < expected["adjacency"].sum() < 7 * 6
    np.testing.assert_array_equal(found["adjacency"], expected["adjacency"])
    np.testing.assert_allclose(found["weights"], expected["weights"], atol=1e-3)
    for name in ("default", "cohort"):
        np.testing.assert_allclose(found[name], expected["default"], atol=5e-3)


@pytest.mark.slow
def test_four_devices_give_the_same_graph(on_one_device, tmp_path):
    (found,) = run_together(tmp_path, [4])
    assert found["devices"] == 4
    assert_same_graph(found, on_one_device)


@pytest.mark.slow
def test_two_processes_give_the_same_graph(on_one_device, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for found in run_together(tmp_path, [1, port, 0], [1, port, 1]):
        assert (found["processes"], found["devices"]) == (2, 2)
        assert len(found["scans"]) == 30
        assert_same_graph(found, on_one_device)


@pytest.mark.parametrize(
    ("projection", "options"),
    [
        (FPCA(5, continuous=True), {}),
        (FPCA(5), {"schedule": "scan"}),
        (FPCA(3, kind="gy", smoother=BSpline(6)), {"schedule": "scan"}),
        (FPCA(4, kind="pooled"), {"blocks": "diagonal", "solver": "proximal_gradient"}),
    ],
    ids=["vmap", "scan", "gy", "diagonal"],
)
def test_lowers_for_accelerators(projection, options, monkeypatch):
    monkeypatch.setattr(plan, "on_cpu", lambda devices: False)

    def estimate(curves, shares):
        scores = jfgm.project(curves, projection)
        lambdas = shares[:, None] * jfgm.lambda_max(scores)[None]
        path = jfgm.neighborhood_path(scores, lambdas, **options)
        return path.gap, selective_cv(scores, path).neighbors

    shapes = [jax.ShapeDtypeStruct(shape, "float32") for shape in ((20, 9, 16), (5,))]
    assert_lowers(estimate, *shapes)


@pytest.mark.slow
@pytest.mark.parametrize("blocks", ["diagonal", "phase", "full"])
def test_the_default_lowers_for_accelerators(blocks):
    curves = np.float32(draw("global", 0, n=60, p=10, points=40).curves)
    choices = pair_tests(curves, Choices(blocks=blocks)).choices
    assert_lowers(lambda x: pair_tests(x, choices).z, curves)


def assert_lowers(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["tpu", "cuda"])(*arguments).mlir_module()
    code = re.sub(r"^#loc.*$", "", text, flags=re.MULTILINE)
    products = re.findall(r"stablehlo\.(?:dot_general|dot|convolution) .*", code)
    assert len(products) > 10
    assert [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line] == []
    assert not re.search(r"[x<]f64>", code)
    assert not re.search(r"callback|stablehlo\.(send|recv|infeed|outfeed)", code)


@pytest.mark.parametrize("subjects", [5, 200])
def test_the_solver_takes_svds_of_square_matrices_only(subjects):
    """For any other shape, CUDA's batched SVD allocates the whole of the larger factor."""
    design = Design(jax.ShapeDtypeStruct((3, 9, subjects), "float32"), diagonal=True)
    text = str(jax.make_jaxpr(orthogonalize_rows)(design))
    side = min(subjects, 9)
    shapes = re.findall(r"(f32\[[\d,]+\])", re.search(r"[^\n]*= svd\[", text)[0])
    assert shapes[1:] == [f"f32[3,{side},{side}]"] * 2
    assert "full_matrices=True" in text  # so those are the shapes of the matrix itself


def test_float32_stays_float32_when_x64_is_on(x64):
    def estimate(curves, lambdas):
        scores = jfgm.project(curves, FPCA(5))
        path = jfgm.neighborhood_path(scores, lambdas)
        return path.norms, path.gap, jfgm.lambda_max(scores), selective_cv(scores, path).criterion

    shapes = [jax.ShapeDtypeStruct(shape, "float32") for shape in ((20, 200, 16), (5,))]
    assert [result.dtype for result in jax.eval_shape(estimate, *shapes)] == ["float32"] * 4
