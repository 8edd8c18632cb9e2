"""The default's features together, in seeded combinations: equivalent calls must agree.

Every level of every feature occurs. Set JFGM_COMBINATIONS to a first seed to try other ones.
"""

import os
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jfgm
from experiments.conditions import draw
from jfgm.inference import Coupling, Rules, pair_tests, remove_nuisance
from jfgm.presets import Default
from tests.scan_files import saved

FIRST = int(os.environ.get("JFGM_COMBINATIONS", 0))
# A cohort of this size is one batch, and so is completed as its array is.
SAMPLES, NODES, POINTS = 32, 8, 24
BRIEF = Rules(first_rows=10**6, most_iterations=0, held_iterations=1)


class Trend(Coupling):
    def operators(self, grid):
        return [np.diag(grid)]


def per_copy(function):
    return lambda x: jax.vmap(function)(jnp.stack([x, 2 * x]))[0]


def forward_slope(function):
    return lambda x: jax.jvp(function, (x,), (direction(x),))[1]


def slope(function):
    return lambda x: jnp.vdot(jax.grad(function)(x), direction(x))


def direction(x):
    return np.random.default_rng(1).normal(size=x.shape).astype(x.dtype)


SHARED = {
    "covariates": [False, True],
    "confounds": [False, True],
    "clusters": [False, True],
    "condition": ["clean", "global", "gains", "average_reference"],
    "blocks": [None, "scalar", "diagonal", "phase", "time", "full", "mixed", Trend()],
    "noise": [None, True],
    "neighbors": ["forward", "forward", "lasso"],
    "dtype": ["float32", "float64"],
}
INPUTS = SHARED | {"missing": [None, "points", "curves"]}
# From the innermost to the outermost.
NESTS = [
    (jax.jit,),
    (per_copy,),
    (slope,),
    (forward_slope,),
    (slope, jax.jit),
    (jax.jit, slope),
    (slope, per_copy),
    (per_copy, slope),
    (per_copy, jax.jit),
    (slope, per_copy, jax.jit),
]


def combinations(features, count):
    """Each feature runs through its levels in an order of its own."""
    random = np.random.default_rng(FIRST)
    orders = {name: random.permutation(count) % len(each) for name, each in features.items()}
    cases = [
        {name: features[name][order[i]] for name, order in orders.items()} for i in range(count)
    ]
    return [pytest.param(FIRST + i, case, id=str(FIRST + i)) for i, case in enumerate(cases)]


def study(seed, case):
    """The curves, what is known of them, and the preset."""
    random = np.random.default_rng(seed)
    x = draw(case["condition"], seed, n=SAMPLES, p=NODES, points=POINTS).curves
    known = {
        "covariates": {"age": random.normal(size=SAMPLES), "site": ["a", "b"] * (SAMPLES // 2)},
        "confounds": random.normal(size=(SAMPLES, 2, POINTS)),
        "clusters": random.permutation(SAMPLES) // 2,
    }
    known = {name: value for name, value in known.items() if case[name]}
    preset = Default(
        blocks=case["blocks"], neighbors=case["neighbors"], noise=case["noise"], rules=BRIEF
    )
    return x.astype(case["dtype"]), known, preset


def statistics(graph):
    return graph.info["calibration"]["observed"]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "case"), combinations(INPUTS, 12))
def test_every_form_of_input_gives_one_graph(seed, case, tmp_path):
    x, known, preset = study(seed, case)
    if case["missing"]:
        x[np.s_[3:9, 2, 5:8] if case["missing"] == "points" else np.s_[3:6, 2]] = np.nan
    saved(tmp_path, x)
    with warnings.catch_warnings(action="ignore", category=jfgm.DataWarning):
        forms = x, jfgm.Curves(x), jfgm.io.Cohort(tmp_path)
        first, *others = (jfgm.fit(form, preset=preset, **known) for form in forms)
    assert np.isfinite(first.weights).all() and first.pvalues.min() < 0.5
    for other in others:
        np.testing.assert_allclose(statistics(other), statistics(first), atol=0.01)
        np.testing.assert_allclose(other.pvalues, first.pvalues, atol=0.01)
    if case["missing"]:
        with pytest.raises(jfgm.InputError, match="fills in missing values"):
            pair_tests(x, **known)
    else:
        tests = pair_tests(x, preset.choices(), **known)
        np.testing.assert_allclose(np.exp(tests.log_pvalues), first.pvalues, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "case"),
    combinations(SHARED | {"nest": NESTS, "optimised": [False, False, True]}, len(NESTS)),
)
def test_every_transformation_gives_what_plain_calls_give(seed, case, request):
    x, known, preset = study(seed, case)
    if case["optimised"]:
        request.getfixturevalue("optimised")
    with jax.enable_x64(case["dtype"] == "float64"):
        choices = pair_tests(x, preset.choices(), **known).choices
        weights = np.random.default_rng(seed).random((NODES, NODES)).astype(x.dtype)
        removed = {name: value for name, value in known.items() if name != "clusters"}

        def loss(x):
            residuals = remove_nuisance(x, **removed)
            return jnp.vdot(pair_tests(x, choices, **known).z ** 2, weights) + residuals[0, 0, 0]

        transformed = loss
        for transform in case["nest"]:
            transformed = transform(transformed)
        found = transformed(x)
    assert found.dtype == x.dtype
    with jax.enable_x64(True):
        x, step = np.float64(x), 1e-7 * np.float64(direction(x))
        is_slope = {slope, forward_slope} & set(case["nest"])
        value = float(loss(x))
        expected = (loss(x + step) - loss(x - step)) / 2e-7 if is_slope else value
    tolerance = 1e-5 if case["dtype"] == "float64" else 5e-3
    # A slope is usually as large as the loss. Where its terms cancel, their rounding errors do not.
    assert float(found) == pytest.approx(float(expected), rel=tolerance, abs=tolerance * value / 10)
