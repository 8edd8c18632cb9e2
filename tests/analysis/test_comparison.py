import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm.core.errors import InputError
from jfgm.simulation import Population

NODES = 16
PAIRS = np.triu_indices(NODES, 1)


def draw(seed, *, without=None, link=None, n=100):
    """A chain, which may lack the link after one node."""
    link = np.eye(5) if link is None else link
    chain = 0.45 * np.eye(NODES, k=1)
    if without is not None:
        chain[without] = 0
    precision = np.eye(5 * NODES) + np.kron(chain, link) + np.kron(chain, link).T
    population = Population.from_precision(precision.reshape(NODES, 5, NODES, 5))
    return np.array(jfgm.simulate(population, seed, n=n, time_points=30).curves, dtype=float)


def compare(first, second, **options):
    return jfgm.compare(first, second, permutations=199, **options)


@pytest.fixture(scope="module")
def planted():
    return compare(draw(0), draw(1, without=6))


def test_a_planted_difference_is_found(planted):
    assert np.argwhere(np.triu(planted.different)).tolist() == [[6, 7]]
    assert planted.only_first[6, 7]
    assert not planted.only_second[6, 7]
    assert planted.shared[2, 3]
    assert planted.difference[6, 7] == pytest.approx(-0.45, abs=0.12)
    assert planted.to_pandas().loc[0, ["source", "target"]].tolist() == ["6", "7"]
    np.testing.assert_array_equal(
        *(g.info["basis"]["functions"] for g in (planted.first, planted.second))
    )


@pytest.mark.slow
def test_a_lagged_difference_is_found():
    turn = np.zeros((5, 5))
    turn[[1, 3], [2, 4]], turn[[2, 4], [1, 3]] = 1, -1
    found = compare(draw(0, link=turn, n=200), draw(1, link=turn, without=6, n=200))
    assert found.info["choices"]["blocks"] == "mixed"
    assert found.different[6, 7]
    assert found.different.sum() // 2 <= 2


def test_shuffled_labels_give_uniform_pvalues():
    curves, random = np.concatenate([draw(2), draw(3)]), np.random.default_rng(0)
    runs = [compare(*np.split(random.permutation(curves), [60]), seed=seed) for seed in range(15)]
    assert sum(run.different.any() for run in runs) <= 2
    pvalues = np.array([run.pvalues[PAIRS] for run in runs])
    assert np.mean(pvalues <= 0.05) == pytest.approx(0.05, abs=0.02)
    assert np.mean(pvalues) == pytest.approx(0.5, abs=0.03)


def test_means_units_and_node_order_of_one_group_make_no_difference(planted):
    second = draw(1, without=6) + 50 * np.sin(np.arange(30))[None, None]
    second[:, 3] *= 1e6
    names = [str(node) for node in reversed(range(NODES))]
    found = compare(draw(0), jfgm.Curves(second[:, ::-1], names=names))
    np.testing.assert_allclose(found.pvalues, planted.pvalues, atol=1e-3)


def test_groups_with_times_of_their_own_share_a_grid():
    def thinned(curves, kept, seed):
        random = np.random.default_rng(seed)
        places = np.sort(np.argsort(random.random(curves.shape), axis=2)[..., :kept], axis=2)
        return jfgm.Curves(np.take_along_axis(curves, places, axis=2), places / 30)

    found = compare(thinned(draw(0), 24, 0), thinned(draw(1, without=6), 20, 1))
    assert found.different[6, 7]


def test_a_node_that_one_group_lacks_is_not_tested():
    second = draw(1)
    second[:, 0] = np.nan
    with pytest.warns(jfgm.DataWarning):
        found = compare(draw(0), second)
    assert (found.pvalues[0] == 1).all()
    assert found.info["warnings"]


@pytest.mark.parametrize(
    ("part", "options", "message"),
    [
        (np.s_[:, :5], {}, "same nodes"),
        (np.s_[..., :20], {}, "share their time points"),
        (np.s_[:3], {}, "second group"),
        (np.s_[:], {"permutations": 10}, "at least 19"),
        (np.s_[:], {"fdr": 2}, "between 0 and 1"),
        (np.s_[:], {"preset": "paper"}, "Default"),
    ],
)
def test_bad_input(part, options, message):
    with pytest.raises(InputError, match=message):
        jfgm.compare(draw(0), draw(1)[part], **options)


def test_it_is_the_two_group_case_of_associate(planted):
    found = jfgm.associate(
        np.concatenate([draw(0), draw(1, without=6)]), np.arange(200) < 100, permutations=199
    )
    np.testing.assert_allclose(planted.difference, found.difference, atol=0.05)
    assert np.corrcoef(planted.weights[PAIRS], found.weights[PAIRS])[0, 1] > 0.95
    assert planted.weights[6, 7] == planted.weights.max()


def test_repeated_sessions_of_one_law_do_not_differ_given_their_clusters():
    def sessions(seed):
        return np.repeat(draw(seed, n=25), 4, axis=0) + 0.5 * draw(seed + 999)

    people, seeds = np.arange(200) // 4, range(3)
    given = [compare(sessions(s), sessions(s + 99), clusters=np.split(people, 2)) for s in seeds]
    assert not any(found.different.any() for found in given)
    assert given[0].association.clusters == tuple(map(str, people))
    with pytest.warns(jfgm.DataWarning, match="samples of one person without clusters"):
        assert compare(sessions(0), sessions(99)).different.any()


@pytest.mark.slow
def test_covariates_come_as_a_pair_or_stacked():
    old = np.concatenate([np.arange(100) < 90, np.arange(100) < 10])
    curves = np.where(old[:, None, None], draw(0, n=200), draw(1, n=200, without=6))
    groups, table = np.split(curves, 2), pd.DataFrame({"age": np.where(old, "old", "young")})
    assert compare(*groups).different[6, 7]
    paired, stacked = (compare(*groups, covariates=c) for c in ((table[:100], table[100:]), table))
    assert not paired.different.any()
    np.testing.assert_array_equal(paired.pvalues, stacked.pvalues)
