"""The design of a study as people write it: tables with ids, blocks, codes and allowed pairs."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.groups.variable import share_left
from jfgm.io.participants.user_tables import in_sample_order

SAMPLES, NODES, POINTS = 60, 8, 80
IDS = [f"sub-{i + 1}" for i in range(SAMPLES)]
ROWS = np.arange(SAMPLES)
AFTER = ROWS % 2 == 1
TRUE_CHANGE = 0.4 / np.sqrt(1 + 0.4**2)


def draw(seed=0, changed=AFTER):
    values = np.random.default_rng(seed).normal(size=(SAMPLES, NODES, POINTS))
    values[changed, 5] += 0.4 * values[changed, 0]
    values[changed, 6] += 0.4 * values[changed, 2]
    return values


def associate(*arguments, **options):
    return jfgm.associate(*arguments, permutations=199, **options)


def found_pairs(found):
    return np.argwhere(np.triu(found.different)).tolist()


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(1)
    columns = {"ill": random.random(SAMPLES) < 0.5, "site": random.choice(list("abc"), SAMPLES)}
    return pd.DataFrame(columns | {"family": (ROWS // 2).astype(str)}, index=IDS)


@pytest.fixture(scope="module")
def curves(table):
    sites = np.random.default_rng(2).normal(size=(3, NODES, POINTS))
    values = draw(changed=table["ill"].to_numpy()) + sites[pd.factorize(table["site"])[0]]
    return jfgm.Curves(values, subjects=IDS)


@pytest.fixture(scope="module")
def found(curves, table):
    return associate(curves, table["ill"], table[["site"]], table["family"])


def test_associate_matches_the_variable_covariates_and_clusters_by_id(curves, table, found):
    other = table.sort_index()
    again = associate(curves, other["ill"], other[["site"]], other["family"])
    assert found_pairs(again) == [[0, 5], [2, 6]] and again.clusters == tuple(table["family"])
    np.testing.assert_array_equal(again.pvalues, found.pvalues)


def test_fit_matches_by_id_in_a_larger_table(curves, table):
    part, own, other = curves.take(np.s_[:50]), table[:50], table.sort_index()
    graph = jfgm.fit(part, covariates=other[["site"]], clusters=other["family"])
    by_position = jfgm.fit(part, covariates=list(own["site"]), clusters=list(own["family"]))
    np.testing.assert_array_equal(graph.pvalues, by_position.pvalues)


def test_a_cohort_and_two_groups_are_matched_by_id(curves, table, found, tmp_path):
    for name, scan in zip(IDS, curves.values, strict=True):
        np.save(tmp_path / f"{name}.npy", scan.T)
    other = table.sample(frac=1, random_state=0)
    again = associate(jfgm.io.Cohort(tmp_path), other["ill"], other[["site"]], other["family"])
    np.testing.assert_allclose(again.difference, found.difference, atol=1e-3)

    ill = table["ill"].to_numpy()
    groups, sites = (curves.take(ill), curves.take(~ill)), other[["site"]]
    stacked = list(table["site"][ill]) + list(table["site"][~ill])
    by_position, *by_id = (
        jfgm.compare(*groups, covariates=each, permutations=199).pvalues
        for each in (stacked, sites, (sites, sites))
    )
    np.testing.assert_array_equal(by_id, [by_position] * 2)


@pytest.mark.parametrize(
    ("index", "subjects", "expected"),
    [
        (pd.Index([9, 7, 8], name="id"), ["sub-007", "sub-008", "sub-009"], [1, 2, 0]),
        (pd.Index(["07", "7", "8"]), ["7", "8", "07"], [1, 2, 0]),
        (pd.Index([2, 0, 1]), ["1", "2", "0"], [0, 1, 2]),  # row numbers left by a shuffle
        (pd.Index([2, 0, 1], name="id"), ["0", "1", "2"], [0, 1, 2]),  # curves without ids
        (pd.Index(list("xyz")), list("abc"), [0, 1, 2]),
        (pd.Index(["a", "b", "typo"]), list("abc"), [0, 1, 2]),
    ],
)
def test_which_index_holds_ids(index, subjects, expected):
    assert in_sample_order(pd.Series(range(3), index), "x", subjects).tolist() == expected


def test_a_row_for_each_cluster_goes_to_all_its_samples():
    ages = pd.Series([30, 40], ["b", "a"])
    assert in_sample_order(ages, "x", ["a/1", "a/2", "b/1"], list("aab")).tolist() == [40, 40, 30]


def test_an_id_without_a_row_is_named(curves, table):
    with pytest.raises(jfgm.InputError, match=r"the variable .* no single row for sub-7"):
        associate(curves, table["ill"].drop("sub-7"))


def test_the_subject_as_a_covariate_gives_the_paired_answer():
    subjects = (ROWS // 2).astype(str)
    paired = associate(draw(), AFTER, clusters=subjects)
    for clusters in (None, subjects):
        found = associate(draw(), AFTER, {"subject": subjects}, clusters)
        np.testing.assert_array_equal(found.effect_intervals, paired.effect_intervals)
        assert found.info["covariates"] == ["subject"] and found.clusters == paired.clusters


@pytest.mark.parametrize("size", [4, 6, 10])
def test_blocks_do_not_shrink_an_effect(size):
    blocks, means = (ROWS // size).astype(str), draw(9)[ROWS // size]
    found = (associate(draw(seed) + means, AFTER, blocks) for seed in range(4))
    effects = [each.difference[[0, 2], [5, 6]] for each in found]
    assert np.mean(effects) == pytest.approx(TRUE_CHANGE, rel=0.1)


def test_pairs_confine_the_effect_to_that_within_them():
    of_block = np.repeat(np.linspace(-1, 1, SAMPLES // 2), 2)
    dose = 3 * of_block + np.random.default_rng(0).normal(size=SAMPLES)
    values = np.random.default_rng(1).normal(size=(SAMPLES, NODES, POINTS))
    values[:, 5] += 0.5 * of_block[:, None] * values[:, 0]
    blocks = (ROWS // 2).astype(str)
    assert associate(values, dose).different[0, 5]
    assert associate(values, dose, blocks).pvalues[0, 5] > 0.05


def test_too_few_pairs_as_a_covariate_are_sent_to_clusters():
    with pytest.raises(jfgm.InputError, match="belongs in clusters"):
        associate(draw()[:16], AFTER[:16], (ROWS[:16] // 2).astype(str))


@pytest.mark.parametrize("size", [2, 4, 10, SAMPLES])
def test_the_share_left_of_an_effect_has_its_closed_form(size):
    regressors = Nuisance.of(SAMPLES, 1, (ROWS // size).astype(str)).regressors
    design = np.column_stack([regressors, AFTER])
    weights = (np.eye(SAMPLES) - design @ np.linalg.pinv(design)) ** 2
    mixed = weights @ AFTER / weights.sum(axis=1)
    share = share_left(regressors, 1.0 * AFTER[:, None])
    assert share == pytest.approx(np.linalg.lstsq(design, mixed)[0][-1], abs=1e-6)
    assert share == pytest.approx((size - 2) / (size - 1), abs=0.04)


def test_numbers_that_look_like_codes_are_warned_of():
    sites = pd.DataFrame({"site": ROWS % 5 + 1})
    with pytest.warns(jfgm.DataWarning, match="site counts as a quantity"):
        found = associate(draw(), AFTER, sites)
    with pytest.warns(jfgm.DataWarning, match="site counts as a quantity"):
        graph = jfgm.fit(draw(), covariates=sites)
    assert found.info["warnings"] == graph.info["warnings"] != []
    assert not associate(draw(), AFTER, sites.astype(str)).info["warnings"]


def test_a_code_for_a_missing_number_is_warned_of():
    ages = pd.Series(np.where(ROWS < 12, -9999, 20 + ROWS / 2), name="age")
    for design in ((ages,), (AFTER, ages)):
        with pytest.warns(jfgm.DataWarning, match="age holds -9999 for 12 samples"):
            associate(draw(), *design)


def test_only_allowed_pairs_are_tested():
    allowed = np.zeros((NODES, NODES), bool)
    allowed[[0, 1, 3], [5, 2, 4]] = True
    allowed |= allowed.T
    everything, found = associate(draw(), AFTER), associate(draw(), AFTER, allowed=allowed)
    assert found_pairs(everything) == [[0, 5], [2, 6]] and found_pairs(found) == [[0, 5]]
    assert (found.pvalues[~allowed] == 1).all() and not found.weights[~allowed].any()
    assert found.qvalues[0, 5] == pytest.approx(3 * found.pvalues[0, 5])
    np.testing.assert_allclose(found.difference[allowed], everything.difference[allowed])
    assert (found.node_qvalues < 0.05).nonzero()[0].tolist() == [0, 5]

    allowed[0, 5] = allowed[5, 0] = False
    assert associate(draw(), AFTER, allowed=allowed).graph_pvalue > 0.05
    both = jfgm.compare(draw()[AFTER], draw()[~AFTER], allowed=allowed, permutations=199)
    assert not both.different.any() and not both.first.adjacency[~allowed].any()
    with pytest.raises(jfgm.InputError, match="None of the allowed pairs"):
        associate(draw(), AFTER, allowed=np.eye(NODES))


def test_a_saved_association_opens_whole(found, tmp_path):
    def assert_same(opened, original):
        for field in dataclasses.fields(original):
            mine, theirs = getattr(opened, field.name), getattr(original, field.name)
            assert type(mine) is type(theirs), field.name
            if dataclasses.is_dataclass(theirs):
                assert_same(mine, theirs)
            else:
                np.testing.assert_equal(mine, theirs, field.name)
        pd.testing.assert_frame_equal(opened.to_pandas(), original.to_pandas())

    hidden = jfgm.presets.Default(hidden=1)
    with_networks = associate(draw(), 1.0 * ROWS, networks=[*"aabbbcc", None], preset=hidden)
    for original in (found, found.total, with_networks):
        original.save(tmp_path / "found.npz")
        assert_same(jfgm.load_association(tmp_path / "found.npz"), original)


@pytest.mark.slow
def test_group_by_time_is_the_difference_of_differences():
    """Pair (2, 6) has both main effects. Only the treated gain pair (0, 5) at the second visit."""
    person, values = ROWS // 2, draw(changed=ROWS < 0)
    group = pd.Series(np.where(person % 2, "treated", "control"), name="group")
    both = (group == "treated").to_numpy() & AFTER
    values[both, 5] += 0.4 * values[both, 0]
    values[:, 6] += (0.2 * AFTER + 0.2 * (person % 2))[:, None] * values[:, 2]
    visit = pd.Series(1 + AFTER, name="visit")
    found = associate(values, group, clusters=person, interaction=visit)
    assert found.terms == ("(group: treated - control) x (visit: 2 - 1)",)
    assert found.levels == ("control & 1", "control & 2", "treated & 1", "treated & 2")
    for each in (found, found.total):
        assert found_pairs(each) == [[0, 5]]
        assert each.difference[0, 5] == pytest.approx(TRUE_CHANGE, abs=0.12)
    mains = np.c_[AFTER, person % 2]
    by_hand = associate(values, both, mains, person)
    np.testing.assert_allclose(found.difference, by_hand.difference, atol=0.02)
    as_covariate = associate(values, group, person.astype(str), interaction=visit)
    assert found_pairs(as_covariate) == [[0, 5]]


@pytest.mark.slow
def test_an_interaction_with_a_number_is_a_difference_of_slopes():
    site, age = np.array([*"abc"])[ROWS % 3], np.linspace(20, 60, SAMPLES)
    values = draw(changed=ROWS < 0)
    values[:, 5] += (0.015 * (age - 40) * np.where(site == "c", -1, 1))[:, None] * values[:, 0]
    found = associate(values, site, interaction=age)
    assert found_pairs(found) == [[0, 5]]
    np.testing.assert_allclose(found.total.effects[:, 0, 5], [0, -0.03], atol=0.008)
    with pytest.raises(jfgm.InputError, match=r"at most one for .*True & a"):
        associate(values, site != "a", interaction=site)


def test_what_is_no_whole_association_is_refused(found, tmp_path):
    jfgm.Graph(np.zeros((2, 2))).save(tmp_path / "graph.npz")
    with pytest.raises(jfgm.InputError, match="not an association"):
        jfgm.load_association(tmp_path / "graph.npz")
    found.save(tmp_path / "found.npz")
    entries = dict(np.load(tmp_path / "found.npz"))
    del entries["strengths"]
    np.savez(tmp_path / "part.npz", **entries)
    with pytest.raises(jfgm.InputError, match="no entry 'strengths'"):
        jfgm.load_association(tmp_path / "part.npz")
