import inspect
from argparse import ArgumentParser
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm import DataWarning, InputError
from jfgm.cli import inputs
from jfgm.io import read_groups
from jfgm.io.options import CHOICES, Options


@pytest.fixture
def table(study):
    number = np.arange(24)
    sites = np.where(number < 10, "Zürich", "New York")
    columns = {"ScanDir ID": study.ids, "DX": number % 3, "Full IQ": 90.5 + number, "Site": sites}
    return pd.DataFrame(columns)[::-1].astype(object)


def saved(table, folder, **options):
    table.to_csv(folder / "people.csv", index=False, **options)
    return folder / "people.csv"


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("DX==0", range(0, 24, 3)),
        ("dx = 1.0", range(1, 24, 3)),
        (["DX!=0", "Full IQ<96"], [1, 2, 4, 5]),
        ('"Full IQ" >= 111.5', range(21, 24)),
        ("`Full IQ`<=91.5", [0, 1]),
        ("Site==zürich", range(10)),
        ("Site != 'New York'", range(10)),
    ],
)
@pytest.mark.parametrize(
    "options", [{"quoting": 1}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}]
)
def test_conditions(where, rows, options, study, table, tmp_path):
    path = saved(table.infer_objects(), tmp_path, **options)
    curves = jfgm.read(study.write(tmp_path), participants=path, where=where)
    assert (curves.values == study.values[list(rows)]).all()


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("Pitt_00{}_rois_aal.1D", "{}"),
        ("{}.csv", "00{}"),
        ("{}.csv", "{}.0"),
        ("sub-{}_task-rest_timeseries.tsv", "sub-{}"),
        ("sub-{}_task-rest_timeseries.tsv", "{}"),
        ("rest_1_ROISignals_S{}.txt", "{}"),
        ("rest_1_S{}.txt", "S{}"),
        ("{}/func/series.csv", "{}"),
    ],
)
def test_ids_are_found_in_file_names(name, form, study, table, tmp_path):
    table["ScanDir ID"] = table["ScanDir ID"].map(form.format)
    curves = jfgm.read(study.write(tmp_path, name), participants=table, where="DX==2")
    assert (curves.values == study.values[2::3]).all()


def test_a_number_that_every_file_has_is_no_id(study, tmp_path):
    for i, frame in enumerate(study.frames()[:4]):
        frame.to_csv(tmp_path / f"subject_{i + 2}_rest_1.csv", index=False)
    with pytest.warns(DataWarning) as caught:
        curves = jfgm.read(tmp_path, participants=pd.DataFrame({"id": [1, 2, 3, 4]}))
    assert curves.subjects == ("2", "3", "4")
    strangers, absent = (str(warning.message) for warning in caught)
    assert strangers.endswith("subject_5_rest_1.")
    assert absent.endswith("without data: 1.")


@pytest.mark.parametrize("mark", ["N/A", "-999", "-999.0", "-9999", "", "n/a"])
def test_a_missing_value_meets_no_condition(mark, study, table, tmp_path):
    table.loc[1, "DX"] = mark
    with pytest.warns(DataWarning, match="no DX: 50002"):
        patients, controls = read_groups(
            study.long(), participants=saved(table, tmp_path), by="DX!=0"
        )
    assert (controls.values == study.values[::3]).all()
    assert (patients.values == study.values[[i for i in range(2, 24) if i % 3]]).all()


def test_text_in_a_column_of_numbers_is_not_unequal_to_zero(study, table, tmp_path, quiet):
    table.loc[1, "DX"] = "pending"
    options = {"participants": saved(table, tmp_path)}
    with pytest.raises(InputError, match=r"line 24, column DX: 'pending'.*--missing"):
        jfgm.read(study.long(), where="DX!=0", **options)
    assert quiet.read(study.long(), where="DX!=0", missing="pending", **options).shape[0] == 15
    assert jfgm.read(study.long(), where=["DX!=pending", "DX!=0"], **options).shape[0] == 15


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("DX", "Cannot read the condition"),
        ("DX==", "Cannot read the condition"),
        ("DX==1 and Site==x", "once for each condition"),
        ("Diagnosis==1", "no column 'Diagnosis'.*ScanDir ID, DX, Full IQ"),
        ("Site!=Zurich", "The column holds New York, Zürich"),
        ("Site>A", "only numbers"),
        ("DX==7", "No subject"),
        ("DX==int('1')", "no row has DX equal to"),
    ],
)
def test_bad_conditions(where, message, study, table):
    with pytest.raises(InputError, match=message):
        jfgm.read(study.long(), participants=table, where=where)


def test_bad_tables(study, table):
    twice = pd.concat([table, table[:1].assign(DX=5)])
    with pytest.raises(InputError, match="rows 1 and 25: ScanDir ID 50024 occurs twice"):
        jfgm.read(study.long(), participants=twice)
    renamed = table.rename(columns={"ScanDir ID": "code"}).iloc[:, [2, 0, 1]]
    with pytest.raises(InputError, match="--id-column"):
        jfgm.read(study.long(), participants=renamed)
    study.assert_same(jfgm.read(study.long(), participants=renamed, id_column="code"))
    with pytest.raises(InputError, match="no two groups"):
        read_groups(study.long(), participants=table, by="DX<5")


def test_an_array_is_matched_by_position(study, table):
    with pytest.warns(DataWarning, match="in order"):
        curves = jfgm.read(study.values, participants=table[::-1], where="DX==1")
    assert curves.subjects == study.ids[1::3]
    assert (curves.values == study.values[1::3]).all()
    with pytest.raises(InputError, match=r"each of the 24.*it has 23"):
        jfgm.read(study.values, participants=table[1:])


def test_the_command_line_has_every_option(study, table, tmp_path):
    parser = ArgumentParser()
    inputs.add_input_arguments(parser)
    actions = {action.dest: action for action in parser._actions}
    assert {field.name for field in fields(Options)} < set(actions)
    assert all(actions[name].choices == CHOICES[name] for name in CHOICES if name != "header")
    study.write(tmp_path, header=False)
    words = [str(tmp_path), "--participants", str(saved(table, tmp_path)), "--where", "DX<2"]
    args = parser.parse_args([*words, "--no-header"])
    assert inputs.input_settings(args) == {
        "participants": words[2],
        "where": ["DX<2"],
        "header": False,
    }
    assert inputs.load_inputs(args).curves.shape == (16, 4, 16)
    args.by = "DX==1"
    assert inputs.load_inputs(args).groups()[0].curves.subjects == study.ids[1::3]


def test_help_names_every_option():
    for name in (field.name for field in fields(Options)):
        assert f"\n    {name}: " in inspect.getdoc(jfgm.read)
        for other in (read_groups, jfgm.io.read_dataset, jfgm.io.Cohort):
            own, _, options = inspect.getdoc(other).partition("**options:")
            assert name in options or f"\n    {name}: " in own
