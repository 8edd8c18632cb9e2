import pickle

import numpy as np
import pytest

from jfgm import Curves, InputError
from jfgm.core.machine.memory import memory_limit
from jfgm.curves import on_common_grid

VALUES = np.arange(24.0).reshape(2, 3, 4)


def test_defaults_and_take():
    curves = Curves(VALUES, subjects=["a", "b"])
    assert curves.grid.tolist() == [0.25, 0.5, 0.75, 1]
    assert curves.names == ("0", "1", "2")
    assert repr(curves) == "Curves(2 subjects, 3 nodes, 4 time points)"
    taken = pickle.loads(pickle.dumps(curves.take([False, True])))
    assert taken.subjects == ("b",)
    assert (np.asarray(taken) == VALUES[1:]).all()


def test_curves_are_read_only_and_leave_the_array_writable():
    with pytest.raises(ValueError, match="read-only"):
        Curves(VALUES).values[0] = 0
    assert VALUES.flags.writeable


def test_grids_of_their_own_are_sorted_with_their_values():
    curves = Curves(VALUES, [[3, 2, 1, 0], [0, 1, 2, 4]])
    assert curves.values[0, 0].tolist() == [3, 2, 1, 0]
    assert curves.grid[:, 0].tolist() == [[0, 1, 2, 3], [0, 1, 2, 4]]
    merged = on_common_grid(curves)
    assert merged.grid.tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_array_equal(merged.values[1, 0], [12, 13, 14, np.nan, 15])
    assert Curves(VALUES, [[3, 2, 1, 0], [0, 1, 2, 3]]).grid.shape == (4,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": [1, 2, 3]}, r"need \(4,\)"),
        ({"grid": [1, 2, 2, 3]}, "strictly increasing"),
        ({"grid": [[1, 2, 2, 3], [1, 2, 3, 4]]}, "time 2 twice"),
        ({"grid": [[1, 2, np.nan, 3], [1, 2, 3, 4]]}, "lacks a finite time"),
        ({"names": "abc"}, "must be a list"),
        ({"names": ["a", "b", "a"]}, "occur twice: a"),
    ],
)
def test_bad_grids_and_names(options, message):
    with pytest.raises(InputError, match=message):
        Curves(VALUES, **options)


@pytest.mark.parametrize("text", ["lots", "0", "nan"])
def test_a_bad_memory_limit_is_named(text, monkeypatch):
    monkeypatch.setenv("JFGM_MEMORY_GB", text)
    with pytest.raises(InputError, match="JFGM_MEMORY_GB must be"):
        memory_limit()
