import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import jfgm
from tests.scan_files import saved

SAMPLES, NODES, POINTS = 120, 16, 30
PAIRS = np.triu_indices(NODES, 1)
ROWS = np.arange(SAMPLES)
HALF = ROWS >= SAMPLES // 2
AGE = np.random.default_rng(0).uniform(20, 60, SAMPLES)


def draw(seed, link=0.3, size=5, band=np.s_[:]):
    """A chain of partial correlation 0.3, in which each sample has its own `link` from 6 to 7."""
    chains = np.tile(0.3 * np.eye(NODES, k=1), (SAMPLES, size, 1, 1))
    chains[:, band, 6, 7] = np.reshape(link, (-1, 1))
    roots = np.linalg.cholesky(np.linalg.inv(np.eye(NODES) - chains - chains.mT))
    random = np.random.default_rng(seed)
    scores = (roots @ random.normal(size=(SAMPLES, size, NODES, 1)))[..., 0]
    waves = np.cos(np.pi * np.outer(np.arange(size), np.arange(POINTS) + 0.5) / POINTS)
    noise = 0.02 * random.normal(size=(SAMPLES, NODES, POINTS))
    return scores.mT @ (waves / np.sqrt(1 + np.arange(size))[:, None]) + noise


def associate(*arguments, **options):
    return jfgm.associate(*arguments, permutations=199, **options)


def found_pairs(found):
    return np.argwhere(np.triu(found.different)).tolist()


@pytest.fixture(scope="module")
def aging():
    return draw(1, 0.02 * (AGE - 40))


@pytest.fixture(scope="module")
def with_age(aging):
    return associate(aging, pd.Series(AGE, name="Age"))


def test_a_slope_is_found_in_the_variables_own_unit(with_age):
    assert found_pairs(with_age) == [[6, 7]]
    assert with_age.terms == ("Age",)
    low, high = with_age.intervals[6, 7]
    assert 0.01 < low < with_age.difference[6, 7] < high < 0.04
    assert with_age.signed[6, 7]
    assert with_age.graph_pvalue < 0.01
    assert set(np.argsort(with_age.node_pvalues)[:2]) == {6, 7}
    assert with_age.weights.max() == with_age.weights[7, 6]


def test_the_tables_and_the_subjects_values_agree(with_age):
    pairs, strengths = with_age.to_pandas(), with_age.strengths_to_pandas()
    assert len(pairs) == strengths.shape[1] == len(PAIRS[0])
    assert pairs.loc[0, ["source", "target", "different"]].tolist() == ["6", "7", True]
    assert set(with_age.nodes_to_pandas()["node"][:2]) == {"6", "7"}
    np.testing.assert_array_equal(strengths["6 -- 7"], with_age.values("7", 6))
    assert np.polyfit(AGE, with_age.values(6, 7), 1)[0] == pytest.approx(
        with_age.difference[6, 7], rel=0.1
    )
    assert with_age.values(2, 3).mean() == pytest.approx(0.3, abs=0.1)
    with pytest.raises(jfgm.InputError, match="no node"):
        with_age.values("6", "seven")


def test_a_variable_that_matters_only_through_a_given_covariate_is_not_reported(aging):
    proxy = AGE + 6 * np.random.default_rng(2).normal(size=SAMPLES)
    assert found_pairs(associate(aging, proxy)) == [[6, 7]]
    adjusted = associate(aging, proxy, covariates=pd.DataFrame({"Age": AGE}))
    assert not adjusted.different.any()
    assert adjusted.info["covariates"] == ["Age"]
    assert np.corrcoef(AGE, adjusted.values(6, 7))[0, 1] > 0.35
    assert abs(np.corrcoef(AGE, adjusted.values(6, 7, adjusted=True))[0, 1]) < 0.2


def test_mean_curves_and_units_that_go_with_the_variable_are_no_change():
    curves = draw(3)
    curves[HALF, 4] *= 3
    curves[HALF, 9] /= 2
    curves[HALF, :8] += 5 * np.sin(np.arange(POINTS) / 5)
    found = associate(curves, HALF)
    assert not found.different.any()
    assert found.graph_pvalue > 0.05
    assert np.abs(found.difference[[3, 4, 8, 9], [4, 5, 9, 10]]).max() < 0.2


@pytest.mark.slow
def test_the_tests_of_three_levels_do_not_depend_on_the_reference():
    site = np.array(["a", "b", "c"])[ROWS % 3]
    curves = draw(4, np.where(site == "b", -0.3, 0.3))
    found = associate(curves, site)
    assert found_pairs(found) == [[6, 7]]
    assert found.terms == ("variable: b - a", "variable: c - a")
    np.testing.assert_allclose(found.effects[:, 6, 7], [-0.6, 0], atol=0.2)
    assert found.difference[6, 7] == found.effects[0, 6, 7]
    other = associate(curves, pd.Categorical(site, ["c", "b", "a"]))
    assert other.levels == ("c", "b", "a")
    np.testing.assert_allclose(other.pvalues, found.pvalues, atol=0.01)


@pytest.mark.slow
def test_a_paired_design_finds_what_the_unpaired_test_misses():
    person = ROWS % (SAMPLES // 2)
    own = np.random.default_rng(5).uniform(-0.55, 0.4, SAMPLES)[person]
    curves = draw(5, own + 0.2 * HALF, size=POINTS)
    assert associate(curves, HALF, clusters=person).different[6, 7]
    assert not associate(curves, HALF).different.any()


@pytest.mark.slow
def test_a_change_in_one_narrow_band_is_found():
    found = associate(draw(6, np.where(HALF, -0.3, 0.3), POINTS, np.s_[:4]), HALF)
    assert found_pairs(found) == [[6, 7]]


def test_a_cohort_gives_what_its_curves_give(aging, with_age, tmp_path):
    saved(tmp_path, aging)
    found = associate(jfgm.io.Cohort(tmp_path), AGE)
    np.testing.assert_allclose(found.strengths, with_age.strengths, atol=0.02)
    assert found_pairs(found) == [[6, 7]]


@pytest.mark.slow
def test_scans_of_unequal_length_give_one_row_each(tmp_path):
    curves = np.concatenate([draw(seed, 0.3 - 0.3 * HALF, POINTS) for seed in (7, 8)], axis=2)
    for row, scan in enumerate(curves):
        np.save(tmp_path / f"sub-{row:03}.npy", scan.T[: POINTS * (1 + row % 2)])
    cohort = jfgm.io.Cohort(tmp_path)
    with pytest.warns(jfgm.DataWarning, match="used whole"):
        found = associate(cohort, HALF)
    assert found_pairs(found) == [[6, 7]]
    assert found.strengths[1::2].std() < 0.85 * found.strengths[::2].std()
    both = jfgm.compare(cohort.take(HALF), cohort.take(~HALF), permutations=199)
    np.testing.assert_allclose(both.difference, found.difference, atol=0.01)


@pytest.mark.slow
def test_flat_copied_and_absent_nodes_are_left_untested(aging):
    curves = aging.copy()
    curves[:, 0], curves[:, 15], curves[AGE > 40, 12] = np.nan, -2 * curves[:, 14], np.nan
    with pytest.warns(jfgm.DataWarning) as seen:
        found = associate(curves, AGE > 40)
    assert any("lack were not tested: 0, 12" in str(warning.message) for warning in seen)
    assert (found.pvalues[[0, 12, 15]] == 1).all()
    assert not found.weights[[0, 12, 15]].any()
    assert found.different[6, 7]
    assert np.corrcoef(AGE, found.values(6, 7))[0, 1] > 0.35


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        (AGE[:5], {}, "one value for each of the 120"),
        (np.where(ROWS == 3, np.nan, AGE), {}, "no value for 1 samples"),
        (np.ones(SAMPLES), {}, "for every sample"),
        (AGE.astype(str), {}, "pass them as numbers"),
        (HALF, {"covariates": 2.0 * HALF}, "covariates determine"),
        (HALF, {"clusters": ROWS // 30}, "only between clusters"),
        (ROWS < 4, {"clusters": ROWS // 4}, "only one for True"),
        (HALF, {"preset": "paper"}, "Default"),
        (HALF, {"fdr": 0.001}, "at least 999"),
    ],
)
def test_bad_input(aging, variable, options, message):
    with pytest.raises(jfgm.InputError, match=message):
        associate(aging, variable, **options)


def test_the_transformer_treats_each_subject_alone(aging, with_age):
    fitted = pickle.loads(pickle.dumps(jfgm.EdgeStrengths().fit(aging)))
    strengths = fitted.transform(aging)
    assert np.corrcoef(strengths.ravel(), with_age.strengths.ravel())[0, 1] > 0.97
    np.testing.assert_allclose(fitted.transform(aging[5:6]), strengths[5:6], atol=1e-4)
    shuffled = jfgm.Curves(aging[:, ::-1], names=range(NODES)[::-1])
    table = fitted.set_output(transform="pandas").transform(shuffled)
    np.testing.assert_allclose(table["6 -- 7"], strengths[:, (PAIRS[0] == 6).argmax()], atol=1e-4)
    with pytest.raises(jfgm.InputError, match="time points"):
        fitted.transform(aging[:, :, :20])


def test_whitened_strengths_have_uncorrelated_errors():
    curves, distant = draw(3), np.flatnonzero((PAIRS[0] > 0) & (PAIRS[1] - PAIRS[0] > 3))[:-1]

    def between_neighbors(whiten):
        """Pairs (j, k) and (j, k + 1), whose errors the link from k to k + 1 ties together."""
        features = jfgm.EdgeStrengths(whiten=whiten).fit_transform(curves)
        kept = distant[PAIRS[0][distant] == PAIRS[0][distant + 1]]
        return np.corrcoef(features.T)[kept, kept + 1].mean()

    assert between_neighbors(False) == pytest.approx(-0.3, abs=0.06)
    assert between_neighbors(True) == pytest.approx(0, abs=0.06)


@pytest.mark.slow
def test_strengths_predict_in_a_pipeline():
    curves = draw(9, np.where(HALF, -0.3, 0.3), POINTS)
    model = make_pipeline(jfgm.EdgeStrengths(), LogisticRegression())
    assert cross_val_score(model, curves, HALF, cv=2).mean() > 0.85


@pytest.mark.slow
def test_an_edge_of_one_group_is_not_removed_as_a_hidden_signal():
    curves, fed = np.array(jfgm.simulate("A", 0, n=160, p=16).curves), np.arange(160) % 2 == 1
    curves[fed, 9] += 0.6 * curves[fed, 0]
    found = associate(curves, fed)
    assert found.different[0, 9]
    assert found.difference[0, 9] == pytest.approx(0.5, abs=0.15)
