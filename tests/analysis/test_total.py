"""Total changes, the hidden signals, and the tests of networks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jfgm

SAMPLES, NODES, POINTS = 80, 24, 100
ILL = np.arange(SAMPLES) % 2 == 1
PAIRS = np.triu_indices(NODES, 1)
LABELS = np.repeat(["visual", "motor", "default"], 8)


def noise(seed, nodes=NODES):
    return np.random.default_rng(seed).normal(size=(SAMPLES, nodes, POINTS))


def associate(*arguments, **options):
    return jfgm.associate(*arguments, permutations=199, **options)


def correlations(curves):
    return np.array([np.corrcoef(own)[PAIRS] for own in curves])


@pytest.fixture(scope="module")
def relayed():
    """Node 1 feeds node 2 in everyone, and node 0 feeds node 1 in the ill."""
    curves = noise(0)
    curves[ILL, 1] += 0.6 * curves[ILL, 0]
    curves[:, 2] += curves[:, 1]
    return curves


@pytest.fixture(scope="module")
def found(relayed):
    return associate(relayed, ILL, networks=LABELS)


def test_a_relayed_change_is_total_and_not_direct(found):
    assert found.different[0, 1] and not found.different[0, 2]
    assert found.total.different[0, 1] and found.total.different[0, 2]
    assert found.total.difference[0, 2] == pytest.approx(0.6 / 2.36**0.5, abs=0.05)
    assert found.total.graph_pvalue < 0.001 and found.total.total is None
    assert found.hidden_pvalue is None


def test_total_changes_are_t_tests_of_numpys_correlations(relayed, found):
    plain = correlations(relayed)
    assert np.corrcoef(plain.ravel(), found.total.strengths.ravel())[0, 1] > 0.96
    test = stats.ttest_ind(plain[ILL], plain[~ILL])
    low, high = test.confidence_interval()
    np.testing.assert_allclose(found.total.intervals[PAIRS], np.c_[low, high], atol=0.025)
    assert (
        np.corrcoef(
            stats.norm.isf(test.pvalue / 2), stats.norm.isf(found.total.pvalues[PAIRS] / 2)
        )[0, 1]
        > 0.98
    )


def test_the_tables_show_both_kinds(found):
    pairs = found.to_pandas().set_index(["source", "target"])
    assert pairs.loc[("0", "2"), ["different", "total_different"]].tolist() == [False, True]
    assert pairs.loc[("0", "2"), "total_high"] == found.total.intervals[0, 2, 1]
    nodes = found.nodes_to_pandas().set_index("node")
    assert nodes.loc["2", "total_pvalue"] == found.total.node_pvalues[2]
    assert "total_pvalue" not in found.total.to_pandas()


def test_a_networks_effect_is_the_mean_of_its_pairs(found):
    table = found.networks_to_pandas().set_index(["source", "target"])
    assert len(table) == 6 and table["pairs"].sum() == len(PAIRS[0])
    assert table.index[0] == ("visual", "visual") and table["different"].iloc[0]
    for column, each in (("difference", found), ("total_difference", found.total)):
        mean = each.difference[:8, 8:16].mean()
        assert table.loc[("visual", "motor"), column] == pytest.approx(mean, abs=1e-6)


def test_networks_find_what_hardly_any_pair_shows():
    curves = noise(1)
    curves[ILL, :16] += 0.15 * noise(2, 1)[ILL]
    found = associate(curves, ILL, networks=LABELS)
    table = found.networks_to_pandas().set_index(["source", "target"])
    assert table.loc[("visual", "motor"), "total_different"]
    assert not table.loc[("default", "default"), ["different", "total_different"]].any()
    low, high = table.loc[("visual", "motor"), ["total_low", "total_high"]]
    assert low < 0.15**2 / (1 + 0.15**2) < high
    assert found.total.different[:16, :16].mean() < 0.05


@pytest.mark.slow
def test_changes_that_cancel_in_a_networks_mean_are_found():
    curves, signs = noise(3), np.resize([1, -1], 16)[None, :, None]
    curves[ILL, :16] += 0.19 * signs * noise(4, 1)[ILL]
    table = associate(curves, ILL, networks=LABELS).networks_to_pandas()
    row = table.set_index(["source", "target"]).loc[("visual", "motor")]
    assert row["total_different"] and row["total_low"] < 0 < row["total_high"]


@pytest.mark.slow
@pytest.mark.parametrize("change", ["none", "strength", "reach"])
def test_a_hidden_signal_that_changes_is_said_to(change):
    loadings = np.ones((SAMPLES, NODES, 1))
    if change != "none":
        loadings[ILL] += 0.2 * np.resize([1] if change == "strength" else [1, -1], (NODES, 1))
    found = associate(noise(5) + loadings * noise(6, 1), ILL)
    assert found.info["choices"]["hidden_signals"] >= 1
    assert (found.hidden_pvalue < 0.05) == (change != "none")
    if change == "strength":
        assert found.hidden_effects[0] == pytest.approx(1.44 / 2.44 - 0.5, abs=0.03)
        assert found.total.different.sum() > 400 and not found.different.any()


@pytest.mark.slow
def test_networks_go_by_name_and_beside_allowed_pairs_and_flat_nodes(relayed, found):
    names = [str(node) for node in range(NODES)]
    by_name = pd.Series(LABELS, names)[::-1]
    atlas = pd.DataFrame({"name": [f"region {name}" for name in names], "network": LABELS})
    for given in (by_name, dict(by_name), pd.Series(LABELS), atlas):
        assert jfgm.analysis.networks.Networks.of(given, names).places.tolist() == [
            *np.repeat(range(3), 8)
        ]
    curves, allowed = relayed.copy(), np.ones((NODES, NODES), bool)
    curves[:, 16:], allowed[:3, :3] = 0, False
    with pytest.warns(jfgm.DataWarning):
        fewer = associate(curves, ILL, networks=[*LABELS[:15], None, *LABELS[16:]], allowed=allowed)
    table = fewer.networks_to_pandas().set_index(["source", "target"])
    assert table["pairs"].loc["visual"].to_dict() == {"visual": 25, "motor": 56, "default": 0}
    assert (table.loc[table["pairs"] == 0, ["pvalue", "total_qvalue"]] == 1).all(axis=None)
    assert not table["total_different"].any() and not fewer.total.different.any()


@pytest.mark.parametrize(
    ("networks", "message"),
    [
        (LABELS[:5], "each of the 24 nodes"),
        ([None] * NODES, "no label"),
        ({"0": "a"}, "no entry for the nodes 1, 2"),
    ],
)
def test_bad_networks(relayed, networks, message):
    with pytest.raises(jfgm.InputError, match=message):
        associate(relayed, ILL, networks=networks)


@pytest.mark.slow
def test_compare_gives_the_same_total_changes(relayed, found):
    both = jfgm.compare(relayed[ILL], relayed[~ILL], networks=LABELS, permutations=199)
    np.testing.assert_allclose(both.total.difference, found.total.difference, atol=0.01)
    assert both.to_pandas()["total_different"].iloc[0]
    assert both.networks_to_pandas()["total_different"].iloc[0]
    with pytest.raises(jfgm.InputError, match="No networks"):
        associate(relayed, ILL).networks_to_pandas()
