"""Files that R itself wrote, with real/write.R."""

from pathlib import Path

import numpy as np
import pytest
import rdata

import jfgm
from jfgm import DataWarning, InputError
from jfgm.io import read_dataset

FOLDER = Path(__file__).parent / "real"
NODES = ("hip", "knee", "ankle")
PEOPLE = tuple(f"boy{i}" for i in range(1, 9))
TIMES = np.linspace(0.025, 0.975, 20)
SUBJECT, NODE = np.arange(1, 9)[:, None, None], np.arange(1, 4)[:, None]
VALUES = np.sin(SUBJECT**2 + NODE**2 * SUBJECT + (2 + NODE + SUBJECT % 3) * TIMES).round(3)

# What each file labels: subjects, nodes, times.
LABELLED = {
    "fda_array.rds": "snt",
    "named_dimensions.rds": "nt",
    "frame_a_subject.rds": "sn",
    "matrix_a_subject.rds": "n",
    "ts_a_subject.rds": "nt",
    "list_a_subject.rds": "sn",
    "matrix_a_node.rds": "n",
    "nodes_beside_ids.rds": "sn",
    "matrix_columns.rds": "sn",
    "fdata.rds": "nt",
    "s4_tensor.rds": "",
    "multi_fun_data.rds": "t",
    "tibble.rds": "snt",
    "dates.rds": "sn",
    "one_row_a_subject.csv": "sn",
}


@pytest.mark.parametrize("name", LABELLED)
def test_each_object_is_read_with_its_labels_and_no_warning(name):
    curves, labelled = jfgm.read(FOLDER / name), LABELLED[name]
    order = [curves.names.index(node) for node in NODES] if "n" in labelled else slice(None)
    np.testing.assert_allclose(curves.values[:, order], VALUES)
    assert (curves.subjects == PEOPLE) == ("s" in labelled)
    assert np.allclose(curves.grid, TIMES) == ("t" in labelled)


def test_a_workspace_with_functions_and_a_model():
    with pytest.warns(DataWarning, match="Read the variable angles"):
        np.testing.assert_allclose(jfgm.read(FOLDER / "workspace.RData").values, VALUES)


def test_a_bare_array_in_the_order_of_fda_is_flagged():
    with pytest.warns(
        DataWarning, match="3 nodes and 20 time points, give --axes time,subject,node"
    ):
        jfgm.read(FOLDER / "bare_array.rds")


@pytest.mark.parametrize(("name", "scale"), [("na.rds", 1), ("integer_na.rds", 1000)])
def test_na_is_missing_and_nothing_else_warns(name, scale):
    with pytest.warns(DataWarning, match="1 values"):
        values = jfgm.read(FOLDER / name).values
    assert np.argwhere(~np.isclose(values, scale * VALUES)).tolist() == [[1, 0, 4]]
    assert np.isnan(values + 1).sum() == 1


def test_what_cannot_be_read_is_named():
    with pytest.raises(InputError, match=r"basis coefficients; save eval\.fd"):
        jfgm.read(FOLDER / "fd.rds")
    with pytest.raises(InputError, match="--variable hip,knee,ankle if each is a node's"):
        jfgm.read(FOLDER / "loose_matrices.rda")


def test_two_versions_of_one_subjects_series_are_not_two_nodes(tmp_path):
    for i, block in enumerate(VALUES):
        rdata.write_rds(tmp_path / f"s{i}.rds", {"raw": block.T + 1, "clean": block.T, "tr": 2})
    with pytest.raises(InputError, match="--variable"):
        jfgm.read(tmp_path)
    np.testing.assert_array_equal(jfgm.read(tmp_path, variable="clean").values, VALUES)


def test_a_bare_list_that_may_run_over_subjects_or_nodes_is_flagged(tmp_path):
    values = np.random.default_rng(0).normal(size=(9, 6, 40)).cumsum(axis=2)
    rdata.write_rds(tmp_path / "a.rds", list(values))
    with pytest.warns(DataWarning, match="9 subjects, 6 nodes .* --axes subject,node,time"):
        jfgm.read(tmp_path / "a.rds")


def test_a_vector_beside_the_curves_is_a_covariate():
    found = read_dataset(FOLDER / "nodes_beside_ids.rds", covariate="sex")
    assert found.covariates.sex.tolist() == ["f", "m"] * 4


@pytest.mark.parametrize(("name", "unit"), [("zoo", 1), ("zoo_dates", 86400), ("xts", 86400)])
def test_an_indexed_series_keeps_its_gaps(name, unit):
    curves = jfgm.read(FOLDER / f"{name}.rds")
    np.testing.assert_allclose(curves.values, VALUES)
    np.testing.assert_array_equal(curves.grid - curves.grid[0], unit * np.r_[0:10, 20:30])
    assert curves.names == NODES
