import warnings

import numpy as np
import pytest

import jfgm
from jfgm import Curves
from jfgm.projection.completion import complete


def waves(times, count=4):
    return np.cos(np.pi * times[..., None] * np.arange(1, count + 1))


def sample(random, times, n=60, p=5, noise=0.2):
    """Curves of four components about a large mean curve, their scores, and that mean."""
    scores = random.normal(size=(n, p, 4))
    times = np.broadcast_to(times, (n, p, times.shape[-1]))
    mean = 5 * np.sin(5 * times)
    signal = np.einsum("npk,nptk->npt", scores, waves(times))
    return mean + signal + noise * random.normal(size=times.shape), mean


def best_scores(times, residuals, noise=0.2):
    """The closed form: one curve's expected scores under the true model."""
    seen = ~np.isnan(residuals)
    design = waves(times[seen])
    return np.linalg.solve(design.T @ design + noise**2 * np.eye(4), design.T @ residuals[seen])


def with_gaps(values, share, random):
    return np.where(random.random(values.shape) < share, np.nan, values)


def rms(values):
    return np.sqrt(np.mean(values**2))


def fit(*args, **options):
    with warnings.catch_warnings(action="ignore", category=jfgm.DataWarning):
        return jfgm.fit(*args, **options)


def test_complete_data_is_untouched():
    curves = Curves(np.arange(24.0).reshape(2, 3, 4))
    assert complete(curves) is curves


@pytest.mark.parametrize("length", [30, 300])
def test_gaps_approach_the_true_conditional_expectation(length):
    random, times = np.random.default_rng(0), np.linspace(0, 1, length)
    values, mean = sample(random, times, n=200, p=4)
    values = with_gaps(values, 0.3 if length == 30 else 0.1, random)
    filled, gaps = complete(Curves(values, times)).values, np.isnan(values)
    best = (
        mean
        + np.apply_along_axis(lambda r: best_scores(times, r), 2, values - mean) @ waves(times).T
    )
    assert (filled[~gaps] == values[~gaps]).all()
    lines = np.apply_along_axis(lambda v: np.interp(times, times[v == v], v[v == v]), 2, values)
    assert rms((filled - best)[gaps]) < min(0.12, 0.8 * rms((lines - best)[gaps]))


def test_scattered_points_approach_the_true_conditional_expectation():
    random = np.random.default_rng(0)
    times = np.sort(random.random((100, 5, 12)), axis=2)
    values, mean = sample(random, times, n=100)
    done = complete(Curves(values, times))
    pairs = zip(times.reshape(-1, 12), (values - mean).reshape(-1, 12), strict=True)
    best = np.array([best_scores(*pair) for pair in pairs]) @ waves(done.grid).T
    assert rms(done.values.reshape(500, -1) - 5 * np.sin(5 * done.grid[None]) - best) < 0.07
    centred = (done.values - done.values.mean(axis=0)).reshape(500, -1)
    assert np.linalg.matrix_rank(centred, tol=1e-6) == 4


@pytest.mark.parametrize("own_times", [False, True])
def test_units_offsets_and_order_change_nothing(own_times):
    random = np.random.default_rng(1)
    times = np.sort(random.random((20, 4, 12) if own_times else 12))
    values = with_gaps(sample(random, times, n=20, p=4)[0], 0.2, random)
    values[:3, 1] = values[2:6, 2] = np.nan
    expected = complete(Curves(values, times)).values
    scale, offset = np.array([[1e-6], [1e6], [-3], [1]]), np.array([[0], [0], [5], [1e6]])
    shuffle = np.ix_(random.permutation(20), [2, 0, 3, 1])
    times = 1000 * (times[shuffle] if own_times else times) + 7
    moved = complete(Curves((values * scale[None] + offset[None])[shuffle], times)).values
    back = np.empty_like(moved)
    back[shuffle] = moved
    np.testing.assert_allclose((back - offset[None]) / scale[None], expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_any_pattern_of_gaps_gives_finite_curves_of_sane_size(seed):
    random = np.random.default_rng(seed)
    n, p, length = random.integers([2, 2, 2], [12, 5, 45])
    times = np.sort(random.random((n, p, length) if seed % 2 else length))
    values = sample(random, times, n, p, noise=random.choice([0, 1]))[0]
    values = with_gaps(values, random.choice([0.05, 0.5, 0.9]), random)
    values[random.random((n, p)) < 0.2] = np.nan
    values[:, :, random.integers(length)] = np.nan
    values[:, 1] = [np.nan, values[:1, 1], values[:, 0], values[:, 1]][seed // 2 % 4]
    values[0, 0, 0] = 1
    done = complete(Curves(values, times))
    assert done.grid.ndim == 1
    assert np.abs(done.values).max() <= 10 * np.nanmax(np.abs(values))
    assert not done.values[:, np.isnan(values).all(axis=(0, 2))].any()


def test_nodes_missing_in_the_same_subjects_get_no_false_edges():
    """The leaves of a star are missing together; their mean curves would join them."""

    def leaves_given_hub(values):
        precision = np.linalg.inv(np.cov(values[:, :3].swapaxes(0, 1).reshape(3, -1)))
        return -precision[1, 2] / np.sqrt(precision[1, 1] * precision[2, 2])

    false = 0
    for seed in range(3):
        random = np.random.default_rng(seed)
        scores = random.normal(size=(100, 12, 8))
        scores[:, 1:6] += scores[:, :1]
        values = scores @ waves(np.linspace(0, 1, 20), 8).T + 0.1 * random.normal(
            size=(100, 12, 20)
        )
        values[:50, 1:] = np.nan
        averaged = np.where(np.isnan(values), np.nanmean(values, axis=0)[None], values)
        assert abs(leaves_given_hub(complete(Curves(values)).values)) < 0.12
        assert leaves_given_hub(averaged) > 0.25
        adjacency = fit(values).adjacency
        false += adjacency[1:, 1:].sum() // 2
        assert adjacency[0, 1:6].all()
    assert false <= 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_model_a_keeps_its_accuracy(seed):
    random = np.random.default_rng(seed)
    whole, fine = (jfgm.simulate("A", seed, time_points=points) for points in (100, 1000))
    picked = np.sort(random.random(fine.curves.shape).argsort(axis=2)[:, :, :50])
    own = np.take_along_axis(np.asarray(fine.curves), picked, axis=2)
    least = jfgm.metrics.f1(fit(whole.curves), whole) - 0.05
    assert jfgm.metrics.f1(fit(with_gaps(whole.curves, 0.2, random)), whole) >= least
    assert jfgm.metrics.f1(fit(own, grid=fine.grid[picked]), fine) >= least
