import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import jfgm
from jfgm.estimator import FunctionalGraphicalModel


@pytest.fixture(scope="module")
def truth():
    return jfgm.simulate("A", 0, n=120, p=10, time_points=40)


def test_grid_search_finds_the_true_density(truth):
    density = truth.adjacency.sum() / 90
    candidates = {"density": [0.1, density, 0.9]}
    search = GridSearchCV(FunctionalGraphicalModel(), candidates, cv=2, error_score="raise")
    search.fit(truth.curves)
    assert search.best_params_ == {"density": density}
    assert jfgm.metrics.f1(search.best_estimator_.adjacency_, truth.adjacency) > 0.9


def test_it_is_fit_and_survives_clone_pickle_and_a_pipeline(truth):
    curves, held_out = np.split(np.asarray(truth.curves), 2)
    model = FunctionalGraphicalModel(fdr=0.1, names=list("abcdefghij"))
    with pytest.raises(NotFittedError):
        model.score(held_out)
    assert clone(model).get_params() == model.get_params()
    pipeline = make_pipeline(FunctionTransformer(np.negative), clone(model)).fit(-curves)
    copy = pickle.loads(pickle.dumps(model.fit(curves)))
    expected = jfgm.fit(curves, fdr=0.1)
    np.testing.assert_array_equal(copy.pvalues_, expected.pvalues)
    np.testing.assert_array_equal(copy.adjacency_, expected.adjacency)
    assert copy.graph_.names == tuple("abcdefghij")
    assert copy.score(held_out) == pytest.approx(pipeline.score(-held_out))
    assert copy.score(held_out) == pytest.approx(copy.score([subject.T for subject in held_out]))
    with pytest.raises(jfgm.InputError, match="long table"):
        copy.score(pd.DataFrame({"subject": [1]}))


def test_what_is_known_of_the_samples_goes_to_fit_and_score(truth):
    site = np.arange(120) % 3
    shifts = np.random.default_rng(0).normal(size=(3, 10, 40))
    curves, sites = np.asarray(truth.curves) + 5 * shifts[site], site.astype(str)
    known = {"covariates": sites, "clusters": np.arange(120) // 2}
    model = FunctionalGraphicalModel(min_correlation=0.02).fit(curves, **known)
    expected = jfgm.fit(curves, min_correlation=0.02, **known)
    np.testing.assert_array_equal(model.pvalues_, expected.pvalues)
    plain = FunctionalGraphicalModel().fit(truth.curves).score(truth.curves)
    assert model.score(curves, covariates=sites) == pytest.approx(plain, abs=0.05)
    with pytest.warns(jfgm.DataWarning, match="score was given none"):
        model.score(curves)
