import numpy as np
import pytest

import jfgm
from jfgm.selection import select_density
from jfgm.solvers.path import Path


@pytest.fixture
def path():
    norms = np.zeros((3, 4, 4))
    norms[:, 0, 1], norms[:, 1, 0], norms[:, 2, 3] = 0.5, 0.4, 0.9
    norms[1:, 1, 2], norms[1:, 2, 1] = 0.1, 0.2
    norms[2:, 0, 3], norms[2:, 3, 0] = 0.3, 0.3
    return Path(np.ones((3, 4)), norms, *np.zeros((3, 3, 4)))


def edges(selection):
    return np.argwhere(np.triu(selection.adjacency)).tolist()


def test_goes_down_the_path_only_as_far_as_needed(path):
    assert edges(select_density(path, 1 / 6)) == [[0, 1]]
    assert edges(select_density(path, 1 / 6, rule="or")) == [[2, 3]]
    assert edges(select_density(path, 2 / 6)) == [[0, 1], [1, 2]]
    assert edges(select_density(path, 2 / 6, start=2)) == [[0, 1], [0, 3]]


def test_a_path_that_ends_too_soon_needs_a_tie_break(path):
    with pytest.raises(jfgm.InputError, match="asks for 4 edges, but the path ends at 3"):
        select_density(path, 4 / 6)
    filled = select_density(path, 4 / 6, tie_break=np.add.outer(range(4), range(4)))
    assert edges(filled) == [[0, 1], [0, 3], [1, 2], [2, 3]]
