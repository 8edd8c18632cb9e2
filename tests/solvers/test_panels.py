"""The rows of zeros that round up large products on a processor with AVX-512."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from jfgm.core.machine import cores
from jfgm.solvers.design import Design
from jfgm.solvers.execution import plan
from tests.reference import correlated_scores

SCORES = correlated_scores(0, 56, 100, 7).astype(np.float32)


@pytest.mark.parametrize(
    ("rows", "spare"), [(40, 0), (56, 8), (64, 0), (72, 0), (96, 0), (104, 24), (240, 16)]
)
def test_only_a_nearly_full_panel_is_filled(rows, spare):
    assert plan.rows_to_fill_panel(rows) == spare


@pytest.mark.parametrize(
    ("extensions", "expected"),
    [
        ({"baseline": ["X86_V2"], "found": ["X86_V3"], "not found": ["X86_V4"]}, False),
        ({"baseline": ["X86_V2"], "found": ["X86_V3", "X86_V4"]}, True),
        ({"baseline": ["SSE"], "found": ["AVX2", "AVX512F"]}, True),
        ({"baseline": ["NEON", "ASIMD"]}, False),
    ],
)
def test_avx512_is_recognised_by_its_old_and_new_names(monkeypatch, extensions, expected):
    monkeypatch.setattr(np, "show_config", lambda mode: {"SIMD Extensions": extensions})
    assert cores.has_avx512.__wrapped__() is expected


def test_a_solver_can_batch_and_differentiate_a_product_with_spare_rows():
    random = np.random.default_rng(0)
    columns, coef = random.normal(size=(2, 3, 5)), random.normal(size=(4, 2, 2, 3))
    design = Design(jnp.asarray(columns), spare_rows=3)
    fitted, pull_back = jax.vjp(jax.vmap(design.apply), jnp.asarray(coef))
    np.testing.assert_allclose(fitted, np.einsum("jqmk,mkr->jqr", coef, columns), atol=1e-5)
    pulled = np.einsum("jqr,mkr->jqmk", fitted, columns)
    np.testing.assert_allclose(pull_back(fitted)[0], pulled, atol=1e-4)


@pytest.mark.slow
def test_spare_rows_change_neither_a_batch_of_paths_nor_its_gradient(monkeypatch, optimised):
    lambdas = np.outer([0.8, 0.5, 0.3], jfgm.lambda_max(SCORES))
    batch = np.stack([SCORES, SCORES[::-1]])

    def solve(avx512):
        def loss(scores):
            path = jfgm.neighborhood_path(scores, lambdas, 1e-6)
            return jnp.sum(path.norms**2), path

        monkeypatch.setattr(plan, "has_avx512", lambda: avx512)
        program = jax.jit(jax.vmap(jax.grad(loss, has_aux=True))).lower(batch)
        padded_product = f"-> tensor<{plan.CPU_LANES // 2}x7x{plan.PANEL}xf32>"
        assert (padded_product in program.as_text()) == avx512
        return program.compile()(batch)

    (gradient, path), (expected_gradient, expected) = solve(True), solve(False)
    assert path.converged.all()
    assert path.norms[:, -1].any(axis=-1).all()
    np.testing.assert_allclose(path.norms, expected.norms, atol=1e-3)
    assert np.linalg.norm(gradient - expected_gradient) < 1e-2 * np.linalg.norm(expected_gradient)
