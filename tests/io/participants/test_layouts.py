"""The keys in a file's path."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm import DataWarning, InputError
from jfgm.io import read_dataset

TASKS = ("motor", "rest")


def write(folder, form, study):
    keys = itertools.product(range(1, 5), TASKS, range(1, 4))
    for (subject, task, run), frame in zip(keys, study.frames(), strict=True):
        path = folder / form.format(s=subject, t=task, r=run)
        path.parent.mkdir(parents=True, exist_ok=True)
        frame.to_csv(path, index=False)
    return folder


def assert_read(data, study):
    np.testing.assert_array_equal(np.asarray(data.curves), study.values)
    assert [own[-1] for own in data.curves.clusters] == list(np.repeat(list("1234"), 6))
    assert data.variable.tolist() == list(np.repeat(TASKS * 4, 3))


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    ("form", "layout"),
    [
        ("p{s}/{t}_s{r}.txt", "p{subject}/{task}_s{run}.txt"),
        ("p{s}/{t}/data_2018-0{s}-1{r}.csv", "{subject}/{task}/*.csv"),
        ("d/S{s}/x/S{s}-{t}{r}.csv", "d/S{id}/**/S{id}-{task}?.csv"),
        ("subject={s}/task={t}/{r}.csv", None),
        ("study_sub-{s}_task-{t}_run-{r}.csv", None),
        ("sub-{s}/task-{t}/run-{r}/data.csv", None),
    ],
)
@pytest.mark.filterwarnings("ignore:Each recording is a sample")
def test_rest_against_task_needs_no_table(form, layout, stream, study, tmp_path):
    write(tmp_path, form, study)
    assert_read(read_dataset(tmp_path, layout=layout, associate_with="task", stream=stream), study)
    rest, motor = jfgm.io.read_groups(tmp_path, layout=layout, by="task==rest")
    assert rest.clusters == motor.clusters
    np.testing.assert_array_equal(
        jfgm.read(tmp_path, layout=layout, where="task!=motor").values, rest.values
    )


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("subject{s}/{t}/data_2018-0{s}-{t}{r}.csv", {}),
        ("p{s}/{t}{r}.csv", {"duplicates": "separate"}),
        ("{s}ann/{s}-2018-{t}-{r}.csv", {}),
    ],
)
def test_a_folder_a_person_is_led_to_its_layout(form, options, study, tmp_path, quiet):
    notes = quiet.read(write(tmp_path, form, study), **options).notes
    layout = re.search(r"one person's, give --layout '(.*?)'", " ".join(notes))[1]
    clusters = jfgm.read(tmp_path, layout=layout).clusters
    assert np.unique(clusters, return_inverse=True)[1].tolist() == list(np.arange(24) // 6)


def test_folders_of_sites_get_no_warning(study, tmp_path):
    for i, frame in enumerate(study.frames()):
        (tmp_path / f"site{i // 6}").mkdir(exist_ok=True)
        frame.to_csv(tmp_path / f"site{i // 6}/{study.ids[i]}.csv", index=False)
    study.assert_same(jfgm.read(tmp_path))
    data = read_dataset(tmp_path, layout="site{site}/{subject}.csv", factor="site")
    assert data.curves.clusters is None and data.covariates["site"].nunique() == 4


def test_a_layout_meets_a_participant_table(study, tmp_path):
    write(tmp_path, "p{s}/{t}{r}.csv", study)
    (tmp_path / "p4/rest1.csv").write_bytes(b"\0\1\2" * 99)
    (tmp_path / "notes.csv").write_text("a,b\n1,2\n")
    people = pd.DataFrame({"id": [1, 2, 3, 4], "age": [30, 40, 50, 60]})
    options = {"participants": people, "layout": "p{subject}/{task}?.csv", "covariate": "age"}
    with pytest.warns(DataWarning, match=r"do not fit --layout.*notes\.csv"):
        data = read_dataset(tmp_path, where=["age<60", "task==rest"], **options)
    assert data.covariates["age"].tolist() == [30] * 3 + [40] * 3 + [50] * 3
    with pytest.raises(InputError, match=r"no column 'tusk'.*themselves give task"):
        read_dataset(tmp_path, where=["age<60", "tusk==rest"], **options)


def test_versions_of_one_scan_are_no_further_samples(study, tmp_path):
    with pytest.raises(InputError, match="--match"):
        jfgm.read(write(tmp_path, "sub-{s}_run-{r}_desc-{t}_timeseries.csv", study))


@pytest.mark.parametrize("layout", ["*.csv", "{}.csv", "{subject.csv"])
def test_a_layout_needs_keys(layout, study, tmp_path):
    with pytest.raises(InputError, match="keys in braces"):
        jfgm.read(study.write(tmp_path), layout=layout)
