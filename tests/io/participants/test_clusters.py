"""Trials, runs and sessions of one subject form a cluster, whatever form they come in."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm import Curves, DataWarning, InputError
from jfgm.io import as_curves
from jfgm.projection.completion import complete

PERSON = np.arange(24) // 4


def long_table(study, folder):
    frame = study.long()
    number = frame.subject.astype(int) - 50001
    return frame.assign(subject=number // 4, session=number % 4), {}


def files(pattern, **options):
    def write(study, folder):
        for i, frame in enumerate(study.frames()):
            frame.to_csv(folder / pattern.format(i // 4, i % 4), index=False)
        return folder, options

    return write


def repeated_ids(study, folder):
    np.savez(folder / "a.npz", curves=study.values, subjects=PERSON)
    return folder, {}


def epochs(values, **more):
    import mne

    return mne.EpochsArray(values, mne.create_info(4, 100, "eeg"), verbose="error", **more)


FORMS = {
    "long table": long_table,
    "BIDS runs": files("sub-{}_task-rest_run-{}_timeseries.tsv"),
    "BIDS sessions": files("sub-{}_ses-v{}_timeseries.tsv"),
    "separate": files("s{}_run{}.csv", duplicates="separate"),
    "trial files": files("s{}_trial{}.csv"),
    "repeated ids": repeated_ids,
    "an array a subject": lambda s, f: (list(s.values.reshape(6, 4, 4, 16)), {}),
    "epochs a subject": lambda s, f: ([epochs(v) for v in s.values.reshape(6, 4, 4, 16)], {}),
    "metadata": lambda s, f: (epochs(s.values, metadata=pd.DataFrame({"subject": PERSON})), {}),
    "curves": lambda s, f: (Curves(s.values, clusters=PERSON), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_keys_in_the_input_set_the_clusters(form, study, tmp_path, quiet):
    data, options = FORMS[form](study, tmp_path)
    curves = quiet.read(data, **options)
    np.testing.assert_array_equal(curves.values, study.values)
    np.testing.assert_array_equal(np.unique(curves.clusters, return_inverse=True)[1], PERSON)


def test_one_subjects_trials_and_separate_subjects_have_no_clusters(study):
    assert jfgm.read(epochs(study.values)).clusters is None
    assert jfgm.read(study.long()).clusters is None


def test_ids_that_repeat_without_clusters_are_warned_of(study):
    curves = Curves(study.values, subjects=[f"s{i // 4}_run{i % 4}" for i in range(24)])
    with pytest.warns(
        DataWarning, match=r"Ids repeat.*clusters=.*24 samples, such as s0_run0, s0_run1"
    ):
        as_curves(curves)
    assert as_curves(curves, clusters=PERSON).clusters[4] == "1"


def test_clusters_are_kept(study):
    values = study.values.copy()
    values[0, 0, 3] = np.nan
    curves = Curves(values, clusters=PERSON)
    assert curves.take([0, 23]).clusters == ("0", "5")
    assert complete(curves).clusters == replace(curves, names=list("abcd")).clusters
    assert repr(curves) == "Curves(24 samples in 6 clusters, 4 nodes, 16 time points)"
    del vars(curves)["clusters"]  # as in a pickle from before the field
    assert pickle.loads(pickle.dumps(curves)).take([0, 1]).clusters is None


@pytest.mark.parametrize("clusters", ["family", PERSON[1:], PERSON[:, None], [1] * 23 + [np.nan]])
def test_bad_clusters(clusters, study):
    with pytest.raises(InputError, match="cluster"):
        Curves(study.values, clusters=clusters)
