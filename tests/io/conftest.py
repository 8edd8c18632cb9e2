"""One small data set, and ways to write and compare it."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import jfgm


class Study:
    """A chain of four nodes in 24 subjects."""

    names = ("2001", "2002", "2101", "2102")
    ids = tuple(f"{50001 + i}" for i in range(24))

    def __init__(self):
        random = np.random.default_rng(0)
        scores = random.normal(size=(24, 4, 6))
        for node in range(1, 4):
            scores[:, node] += 0.9 * scores[:, node - 1]
        waves = np.cos(np.pi * np.arange(1, 7)[:, None] * np.linspace(0, 1, 16)[None])
        self.values = (scores @ waves + 0.1 * random.normal(size=(24, 4, 16))).round(4)
        self.values.flags.writeable = False

    def frames(self, names=names):
        return [pd.DataFrame(block.T, columns=list(names), copy=True) for block in self.values]

    def long(self, names=names):
        index = pd.MultiIndex.from_product(
            [self.ids, names, 2.0 * np.arange(16)], names=["subject", "node", "time"]
        )
        return pd.DataFrame({"value": self.values.ravel()}, index).reset_index()

    def write(self, folder, name="{}.csv", frames=None, **options):
        """One file a subject, written by pandas."""
        for subject, frame in zip(self.ids, frames or self.frames(), strict=True):
            path = folder / name.format(subject, subject)
            path.parent.mkdir(parents=True, exist_ok=True)
            frame.to_csv(path, **{"index": False} | options)
        return folder

    def assert_same(self, curves, names=names):
        """The clean array exactly, on an even grid, with its columns under the right names."""
        order = range(4) if names is None else [curves.names.index(name) for name in names]
        assert curves.shape == self.values.shape
        np.testing.assert_array_equal(curves.values[:, order], self.values)
        np.testing.assert_allclose(np.diff(curves.grid), np.diff(curves.grid)[0], rtol=1e-6)


@pytest.fixture(scope="session")
def study():
    return Study()


@pytest.fixture(scope="session")
def quiet():
    """`read` and `fit` without warnings; the tests look at the notes instead."""

    def silenced(function):
        def call(*args, **options):
            with warnings.catch_warnings(action="ignore", category=jfgm.DataWarning):
                return getattr(jfgm, function)(*args, **options)

        return call

    return SimpleNamespace(read=silenced("read"), fit=silenced("fit"))


@pytest.fixture(scope="session")
def same_graph(study, quiet):
    """Check that data give the graph of the clean array: the chain."""
    expected = jfgm.fit(study.values)
    assert expected.adjacency[[0, 1, 2], [1, 2, 3]].all()
    assert expected.n_edges == 3

    def check(data, names=Study.names):
        graph = quiet.fit(data)
        order = list(range(4)) if names is None else [graph.names.index(name) for name in names]
        pairs = np.ix_(order, order)
        np.testing.assert_array_equal(graph.adjacency[pairs], expected.adjacency)
        np.testing.assert_allclose(graph.weights[pairs], expected.weights, rtol=1e-3)

    return check
