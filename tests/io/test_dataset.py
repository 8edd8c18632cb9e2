"""Covariates, clusters, the tested variable and confounds line up with the samples read."""

from argparse import ArgumentParser

import numpy as np
import pandas as pd
import pytest

from jfgm import DataWarning, InputError
from jfgm.cli import inputs
from jfgm.io import read_dataset

pytestmark = pytest.mark.filterwarnings("ignore::jfgm.DataWarning")
NUMBER = np.arange(24)
MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]


@pytest.fixture
def people(study):
    columns = {"Age": 20.5 + NUMBER, "Sex": ["f", "m"] * 12, "Site": NUMBER % 3, "Kin": NUMBER // 2}
    return pd.DataFrame({"SUB_ID": study.ids} | columns)[::-1].astype(object)


def test_the_command_line(study, people, tmp_path):
    parser = ArgumentParser()
    inputs.add_input_arguments(parser)
    inputs.add_nuisance_arguments(parser)
    inputs.add_variable_argument(parser)
    people.to_csv(tmp_path / "people.csv", index=False)
    words = "--where Age>22 --covariate sex --factor Site --cluster Kin --with Age --participants"
    args = parser.parse_args([str(study.write(tmp_path)), *words.split(), f"{tmp_path}/people.csv"])
    args.by = "Sex==m"
    found = inputs.load_inputs(args)
    assert found.curves.subjects == tuple(found.covariates.index) == study.ids[2:]
    assert found.curves.clusters == tuple(map(str, NUMBER[2:] // 2))
    assert (found.variable.name, found.variable.tolist()) == ("Age", list(20.5 + NUMBER[2:]))
    assert found.covariates.Site.tolist() == list(map(str, NUMBER[2:] % 3))
    assert list(found.covariates.dtypes) == ["category"] * 2
    men, women = found.groups()
    assert set(men.covariates.Sex) == {"m"}
    np.testing.assert_array_equal(women.curves.values, study.values[2::2])


@pytest.mark.parametrize(("column", "mark"), [("Age", "N/A"), ("Age", -999.0), ("Sex", "")])
def test_a_missing_value_is_an_error_with_a_way_out(column, mark, study, people):
    people.loc[3, column] = mark
    options = {"participants": people, "covariate": column}
    with pytest.raises(InputError, match=f"missing for 1 .*50004.*--where '{column}!=n/a'"):
        read_dataset(study.long(), **options)
    assert len(read_dataset(study.long(), where=f"{column}!=n/a", **options).covariates) == 23


def test_doubtful_columns(study, people):
    with pytest.warns(DataWarning, match="--factor Site"):
        read_dataset(study.long(), participants=people, covariate="Site")
    with pytest.raises(InputError, match="is f for every subject"):
        read_dataset(study.long(), participants=people, covariate="Sex", where="Sex==f")
    with pytest.raises(InputError, match="--participants"):
        read_dataset(study.long(), covariate="Age")
    people.loc[3, "Age"] = "pending"
    with pytest.raises(InputError, match="'pending' is not a number"):
        read_dataset(study.long(), participants=people, covariate="Age")


def test_a_long_table_describes_its_own_samples(study):
    frame = study.long()
    number = frame.subject.astype(int) - 50001
    frame = frame.assign(subject=number // 2, session=np.where(number % 2, "b", "a"), age=number)
    found = read_dataset(frame.sample(frac=1), covariate="age", associate_with="session")
    assert found.covariates.age.tolist() == list(NUMBER)
    assert found.variable.tolist() == ["a", "b"] * 12


def runs(study, folder):
    """Two runs a subject, and fMRIPrep's confounds, whose values number the scan."""
    derived = [f"{name}_derivative1" for name in MOTION] + ["framewise_displacement"]
    for i, frame in enumerate(study.frames()):
        stem = folder / f"sub-{i // 2:02}_task-rest_run-{i % 2 + 1}"
        frame.to_csv(f"{stem}_timeseries.tsv", sep="\t", index=False)
        cosines = [f"cosine0{k}" for k in range(1 + i % 2)]
        columns = ["global_signal", "csf", "white_matter", *MOTION, *derived, *cosines]
        table = pd.DataFrame({name: i + np.arange(16) / 100 for name in columns})
        table.loc[0, derived] = np.nan
        table.to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")
    return folder


@pytest.mark.parametrize("stream", [False, True])
def test_fmriprep_confounds(stream, study, tmp_path):
    folder = runs(study, tmp_path)
    found = read_dataset(folder, confounds=f"{folder}/*confounds*", stream=stream)
    assert np.shape(found.confounds) == (24, 16, 14)
    assert [own[0, 0] for own in found.confounds] == list(NUMBER)
    assert found.confounds[5][0, 6] == found.confounds[5][1, 6] == 5.01
    chosen = ["global_signal", "cosine*"]
    found = read_dataset(folder, match="*run-2_time*", confounds=folder, confound_column=chosen)
    assert [own[0].tolist() for own in found.confounds] == [[i] * 3 for i in NUMBER[1::2]]


def test_confounds_that_do_not_fit(study, tmp_path):
    folder = runs(study, tmp_path)
    file = folder / "sub-03_task-rest_run-2_desc-confounds_timeseries.tsv"
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-2]))
    with pytest.raises(InputError, match=r"sub-03.*has 14 rows, but .* has 16"):
        read_dataset(folder, confounds=folder)
    file.unlink()
    with pytest.raises(InputError, match=r"no table for .*sub-03_task-rest_run-2"):
        read_dataset(folder, confounds=folder)


def test_plain_confounds_follow_cropped_scans(study, tmp_path):
    frames = study.frames()
    frames[3] = frames[3][:12]
    study.write(tmp_path / "series", "s{}_bold.csv", frames)
    for i, frame in enumerate(frames):
        np.savetxt(tmp_path / f"rp_{study.ids[i]}.txt", frame.to_numpy()[:, :3] + 1)
    found = read_dataset(tmp_path / "series", confounds=f"{tmp_path}/rp_*", lengths="crop")
    np.testing.assert_allclose(found.confounds, study.values[:, :3, :12].swapaxes(1, 2) + 1)


def test_a_participant_table_with_one_row_a_run(study, tmp_path):
    people = pd.DataFrame({"id": NUMBER // 2, "run": NUMBER % 2 + 1, "dose": NUMBER / 2})
    found = read_dataset(runs(study, tmp_path), participants=people[::-1], associate_with="dose")
    assert found.variable.tolist() == list(NUMBER / 2)
    assert len(set(found.curves.clusters)) == 12
