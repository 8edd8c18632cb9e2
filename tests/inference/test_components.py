import numpy as np
import pytest
from scipy import stats

from jfgm.inference.components import (
    level_subjects,
    looks_gaussian,
    normal_scores,
    pooled_components,
    standardise,
)
from jfgm.simulation.population import fourier


@pytest.mark.parametrize("demeaned", [False, True])
@pytest.mark.parametrize(
    ("subjects", "points", "size", "noise"),
    [(100, 100, 15, 0.5), (100, 100, 5, 0), (100, 20, 5, 0.5), (6, 200, 3, 0.5), (50, 8, 3, 0.1)],
)
def test_counts_the_components_above_the_noise(subjects, points, size, noise, demeaned):
    random, grid = np.random.default_rng(0), np.arange(points) / points
    curves = random.normal(size=(subjects, 10, size)) @ fourier(grid, size).T
    curves += random.normal(0, noise, curves.shape)
    curves -= demeaned * curves.mean(axis=2, keepdims=True)
    assert pooled_components([curves], grid, most=4).above_noise == size - demeaned


def test_white_curves_keep_everything():
    curves = np.random.default_rng(0).normal(size=(50, 10, 12))
    assert pooled_components([curves], np.arange(12), most=64).above_noise == 12


def test_normal_scores_match_scipy_with_ties():
    scores = np.random.default_rng(0).integers(0, 8, (30, 4, 2)).astype(float)
    expected = stats.norm.ppf((stats.rankdata(scores, axis=0) - 3 / 8) / (30 + 1 / 4))
    np.testing.assert_allclose(normal_scores(scores), expected, atol=1e-12)


def test_one_outlier_or_a_heavy_tail_is_not_gaussian():
    random = np.random.default_rng(0)
    scores = random.normal(size=(100, 20, 10))
    assert looks_gaussian(standardise(scores, ranks=False))
    scores[0, 0, 0] = 12
    assert not looks_gaussian(standardise(scores, ranks=False))
    assert not looks_gaussian(standardise(random.standard_t(6, scores.shape), ranks=False))


def test_levelling_removes_the_subjects_amplitudes():
    scores = np.random.default_rng(0).normal(size=(100, 20, 10))
    amplitudes = level_subjects(scores * np.geomspace(1, 15, 100)[:, None, None]).std(axis=(1, 2))
    assert amplitudes.max() / amplitudes.min() < 1.3
