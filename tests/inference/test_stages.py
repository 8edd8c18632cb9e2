"""Each stage against a closed form, SciPy or plain least squares."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import fft, stats

from jfgm import InputError
from jfgm.inference import ForwardSelection, SelectionProblem, remove_nuisance
from jfgm.inference.couplings.partition import _merges
from jfgm.inference.data.batches import Batches, Batching
from jfgm.inference.data.cosines import from_cosines, to_cosines
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.edges import tails
from jfgm.inference.edges.block_tests import block_tests
from jfgm.inference.edges.ranking import edge_weights
from jfgm.inference.edges.variation import (
    Residuals,
    Tiles,
    correlation_variation,
    sample_correlations,
)
from jfgm.inference.factors.counting import choose_rank
from jfgm.inference.factors.hidden import fit_hidden
from jfgm.inference.regression.least_squares import implied_precision, partial_correlations, regress
from jfgm.inference.regression.selectors import Neighbors, find_neighbors
from jfgm.inference.rules import RULES
from jfgm.inference.spectra.bands import analytic

NODES = 16
CHAIN = np.abs(np.subtract.outer(range(NODES), range(NODES))) == 1
PRECISION = np.eye(NODES) - 0.4 * CHAIN
COVARIANCE = np.linalg.inv(PRECISION).astype(np.float32)[None]
ROWS, COST = np.float32([1e4]), np.asarray(12, np.float32)


@pytest.mark.parametrize("length", [1, 2, 21, 600])
def test_the_cosine_transform_is_scipys(length):
    values = np.random.default_rng(0).normal(size=(2, 3, length)).astype(np.float32)
    np.testing.assert_allclose(to_cosines(values), fft.dct(values, norm="ortho"), atol=1e-4)
    np.testing.assert_allclose(from_cosines(to_cosines(values)), values, atol=1e-4)


@pytest.mark.parametrize("taken", [3, 20, 36])
@pytest.mark.parametrize("some", [2, 6])
def test_a_tile_weighs_its_own_components_only(taken, some):
    random = np.random.default_rng(0)
    scores, maps = np.float32(random.normal(size=(3, 6, 40))), random.normal(size=(1, some, 6))
    places, weights = np.append(39 - random.permutation(taken), -1), random.random(taken + 1)
    weights[-1] = 0  # the filler, whose place is that of the last component
    tiles = Tiles(places[None], np.float32(weights[None]), np.zeros(1, int))
    left = maps @ scores[:, :, places]
    expected = np.einsum("bit,bjt,t->bij", left, left, weights)
    found = jax.jit(sample_correlations)(scores, tiles, np.float32(maps))
    np.testing.assert_allclose(found[0], expected, rtol=1e-4, atol=1e-3)


def test_tiles_add_up_by_band_and_filler_adds_nothing():
    random = np.random.default_rng(0)
    scores, maps = (np.float32(random.normal(size=size)) for size in ((3, 4, 5), (2, 4, 4)))
    places = np.array([[0, 1], [2, -1], [3, 4], [-1, -1]])
    tiles = Tiles(places, np.float32(places >= 0), np.array([0, 0, 1, 0]))
    left = maps[0][None] @ scores[:, :, :3], maps[1][None] @ scores[:, :, 3:]
    found = jax.jit(sample_correlations)(scores, tiles, maps)
    np.testing.assert_allclose(found, [each @ each.mT for each in left], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("unit", [1, 1j])
def test_bins_merge_in_wards_order(unit):
    random = np.random.default_rng(0)
    real, other = random.normal(size=(2, 12, 5))
    sums, sizes = real + unit * other, random.uniform(1, 4, 12)

    def explained(labels):
        runs = (labels == each for each in set(labels))
        return sum(np.sum(abs(sums[run].sum(axis=0)) ** 2) / sizes[run].sum() for run in runs)

    labels = np.arange(12)
    for found in _merges(sums, sizes, 0, RULES):
        np.testing.assert_array_equal(found, labels)
        merged = [labels - (labels > at) for at in range(labels[-1])]
        labels = max(merged, key=explained, default=None)
    assert labels is None


@pytest.mark.parametrize(("nodes", "length"), [(1, 20), (90, 20), (1700, 401)])
def test_the_analytic_scores_turn_a_cosine_into_a_sine(nodes, length):
    phases = np.pi * 7 * (np.arange(length) + 0.5) / length
    scores = to_cosines(np.tile(np.float32(np.cos(phases)), (1, nodes, 1)))
    turned = from_cosines(analytic(scores).imag * 2**0.5)
    np.testing.assert_allclose(turned[0, 0], np.sin(phases), atol=1e-5)


def test_selection_and_regression_recover_a_precision():
    neighbors = find_neighbors(ForwardSelection(), SelectionProblem(COVARIANCE, ROWS, COST, 8))
    np.testing.assert_array_equal(neighbors.mask(), CHAIN)
    precision = np.asarray(regress(COVARIANCE, None, neighbors, RULES).precision)
    np.testing.assert_allclose(precision[0], PRECISION, atol=1e-4)
    correlations = partial_correlations(COVARIANCE, precision)[0]
    np.testing.assert_allclose(np.triu(correlations, 1), np.triu(0.4 * CHAIN), atol=1e-4)


@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["plain", "jit"])
def test_the_implied_precision_is_that_of_least_squares(transform):
    random = np.random.default_rng(0)
    rows = random.normal(size=(60, NODES)) + random.normal(size=(60, 1))
    others = random.permuted(Neighbors.everyone(NODES).nodes, axis=1)[:, :8]
    neighbors = Neighbors(others, np.arange(8)[None] < np.arange(NODES)[:, None] % 7)
    precision = transform(lambda covariance: implied_precision(covariance, None, neighbors, RULES))
    expected = np.eye(NODES)
    for node, own in enumerate(neighbors.mask()):
        expected[node, own] = -np.linalg.lstsq(rows[:, own], rows[:, node])[0]
    expected /= np.mean((expected @ rows.T) ** 2, axis=1, keepdims=True)
    found = precision(np.float32(rows.T @ rows / 60)[None])
    assert found.dtype == np.float32
    np.testing.assert_allclose(found[0], expected, atol=1e-4)


@pytest.mark.parametrize("rank", [0, 1, 2])
def test_hidden_signals_are_counted_and_removed(rank):
    loadings = np.random.default_rng(rank).choice([-1, 1], (NODES, rank)).astype(np.float32)
    mixed, none = COVARIANCE + (loadings @ loadings.T)[None], np.zeros((NODES, 0), np.float32)
    fits = [
        fit_hidden(mixed, None, none, each, ROWS, COST, 8, 55, ForwardSelection(), RULES)
        for each in range(3)
    ]
    assert choose_rank(fits.__getitem__, NODES, 2, ForwardSelection(), RULES) == rank
    cleaned = fits[rank].hidden.removed_from(mixed) if rank else mixed
    np.testing.assert_allclose(
        np.linalg.inv(cleaned[0]), PRECISION, atol=0.06 if rank > 1 else 1e-3
    )


# The cluster of 45 lies across three batches.
@pytest.mark.parametrize("sizes", [[3, 45, 20, 2], [1] * 70, [1] * 68 + [2]])
def test_the_variation_between_clusters_is_the_sandwich_formula(sizes):
    random = np.random.default_rng(0)
    scores = random.normal(size=(70, 3, 8)).astype(np.float32)
    clusters = random.permutation(np.repeat(range(len(sizes)), sizes))
    products = scores @ scores.mT / 8
    mean, own = products.mean(axis=0), np.einsum("njj->nj", products)
    influence = products - mean[None] * (own[:, :, None] + own[:, None]) / 2
    sums = np.array([influence[clusters == each].sum(axis=0) for each in range(len(sizes))])
    plan = Batching.of(clusters, 1, 1)
    tiles = Tiles(np.arange(8)[None], np.full((1, 8), 1 / 8, np.float32), np.zeros(1, int))
    residuals = Residuals(np.eye(3, dtype=np.float32)[None], mean[None])
    found = correlation_variation(Batches(plan, plan.split(scores)), clusters, tiles, residuals)
    expected = np.sum(sums**2, axis=0)[np.triu_indices(3, 1)] / 70**2
    np.testing.assert_allclose(found[0, 0], expected, rtol=1e-4)


@pytest.mark.parametrize("freedom", [4, 12, 300])
def test_tails_are_close_to_scipys_and_never_much_smaller(freedom):
    levels = np.array([0.3, 1e-2, 1e-4, 1e-7])
    t = tails.normal_from_t(stats.t.isf(levels, freedom), np.float64(freedom))
    assert (stats.norm.sf(t) > 0.85 * levels).all()
    np.testing.assert_allclose(t, stats.norm.isf(levels), rtol=0.05)
    z = tails.normal_from_chi_square(stats.chi2.isf(levels, freedom), np.float64(freedom))
    np.testing.assert_allclose(stats.norm.sf(z), levels, rtol=0.03)


@pytest.mark.parametrize(("rows", "width"), [(40, 15), (12, 2)])
def test_wilks_pvalues_are_uniform_under_its_exact_law(rows, width):
    shapes = (rows - width - np.arange(width)) / 2
    logs = np.log(np.random.default_rng(0).beta(shapes, width / 2, (40000, width))).sum(axis=1)
    ones = np.ones(len(logs))
    tests = block_tests(logs, rows * ones, ones, width, np.float64(0))
    for level in (0.05, 0.002):
        assert np.mean(np.exp(tests.log_pvalues) < level) == pytest.approx(level, rel=0.3)


def test_covariates_are_removed_by_least_squares():
    random = np.random.default_rng(0)
    curves = 1e4 + random.normal(size=(30, 3, 20))
    table = pd.DataFrame({"age": random.normal(size=30), "site": list("abc") * 10})
    design = np.column_stack([table["age"], pd.get_dummies(table["site"])]).astype(float)
    flat = curves.reshape(30, -1)
    expected = flat - design @ np.linalg.lstsq(design, flat)[0]
    for covariates in (table, design, table.to_numpy(), table.to_numpy().tolist()):
        found = remove_nuisance(curves, covariates=covariates)
        np.testing.assert_allclose(found.reshape(30, -1), expected, atol=1e-4)


def test_confounds_are_removed_in_either_form():
    random = np.random.default_rng(0)
    motion = random.normal(size=(30, 2, 20))
    motion -= motion.mean(axis=2, keepdims=True)
    curves = random.normal(size=(30, 3, 20)) + random.normal(size=(30, 3, 2)) @ motion
    tables = [pd.DataFrame(np.vstack([each + 5, 2 * each[:1], np.ones(20)]).T) for each in motion]
    found = remove_nuisance(curves, confounds=motion)
    np.testing.assert_allclose(found @ motion.mT, 0, atol=1e-3)
    np.testing.assert_allclose(remove_nuisance(curves, confounds=tables), found, atol=1e-4)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"covariates": np.ones(9)}, "each of the 10 samples"),
        ({"covariates": {"age": [1.0] * 9 + [np.nan]}}, "'age' has no value.*positions 9"),
        ({"covariates": pd.DataFrame({"sex": ["f"] * 9 + [None]})}, "'sex' has no value"),
        ({"covariates": "Age"}, "table or an array"),
        ({"covariates": list("abcdefghij")}, "belongs in clusters"),
        ({"clusters": [0, 1]}, "each of the 10 samples"),
        ({"confounds": np.ones((9, 2, 20))}, "each of the 10 samples"),
        ({"confounds": np.full((10, 2, 20), np.nan)}, "sample 0 .* finite"),
        ({"confounds": np.ones((10, 2, 19))}, "19 time points"),
        ({"confounds": np.ones((10, 19, 20))}, "too many"),
    ],
)
def test_bad_nuisance_is_named(known, message):
    curves = np.random.default_rng(0).normal(size=(10, 3, 20))
    with pytest.raises(InputError, match=message):
        Nuisance.of(10, 20, **known) if "clusters" in known else remove_nuisance(curves, **known)


def test_the_hub_prior_favours_weak_evidence_at_a_hub():
    evidence, testable = np.zeros((12, 12)), ~np.eye(12, dtype=bool)
    evidence[0, 1:6] = evidence[1:6, 0] = 30
    evidence[0, 6] = evidence[6, 0] = evidence[7, 8] = evidence[8, 7] = 4
    with_prior, without = (
        edge_weights(evidence, evidence > 10, testable, RULES, hub_prior=each)
        for each in (True, False)
    )
    assert with_prior[0, 6] > with_prior[7, 8]
    assert without[0, 6] == without[7, 8]
