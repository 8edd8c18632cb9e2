"""From a folder that MNE-BIDS wrote to a report, and to a comparison of two kinds of event."""

import subprocess
import sys
import warnings

import mne
import numpy as np
import pandas as pd
import pytest

import jfgm
from jfgm.cli import main

NAMES = ["Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "O1", "O2"]
RATE = 100


def write_study(root, form, people=6):
    """F3 drives C3 throughout, and P3 drives O1 in the second after a target."""
    mne_bids = pytest.importorskip("mne_bids")
    for person in range(people):
        random = np.random.default_rng(person)
        values, onsets = random.normal(size=(12, 62 * RATE)), 1 + 1.5 * np.arange(40)
        kinds = random.permutation(["target", "standard"] * 20)
        values[4] += 0.5 * values[2]
        for start in (RATE * onsets[kinds == "target"]).astype(int):
            values[9, start : start + RATE] += 0.6 * values[7, start : start + RATE]
        info = mne.create_info([*NAMES, "ECG"], RATE, ["eeg"] * 11 + ["ecg"])
        info["bads"], info["line_freq"] = ["Fp1", *["Cz"] * (person == 0)], 50
        raw = mne.io.RawArray(1e-5 * values, info, verbose="error")
        raw.set_annotations(mne.Annotations(onsets, 0, kinds))
        path = mne_bids.BIDSPath(f"{person:02}", task="oddball", datatype="eeg", root=root)
        with warnings.catch_warnings(action="ignore"):
            mne_bids.write_raw_bids(raw, path, format=form, allow_preload=True, verbose="error")
    return str(root)


@pytest.mark.slow
@pytest.mark.parametrize(("form", "people"), [("EDF", 6), ("BrainVision", 1)])
def test_a_report_with_a_scalp_and_a_comparison_of_events(form, people, tmp_path):
    reading = [
        write_study(tmp_path / "bids", form, people),
        "--events",
        "*",
        "--span",
        "-0.2",
        "0.8",
    ]
    assert main(["fit", *reading, "--out", str(tmp_path / "fit")]) == 0
    graph = jfgm.load_graph(tmp_path / "fit/graph.npz")
    assert set(graph.names) == set(NAMES[1:]) - ({"Cz"} if people == 1 else set())
    edges = pd.read_csv(tmp_path / "fit/edges.csv")
    assert set(edges["source"][:2] + edges["target"][:2]) == {"F3C3", "P3O1"}
    assert graph.info["origin"]["places"]["scalp"]
    assert "Scalp" in (tmp_path / "fit/report.html").read_text("utf-8")

    assert main(["compare", *reading, "--by", "event==target", "--out", str(tmp_path / "two")]) == 0
    first = pd.read_csv(tmp_path / "two/pairs.csv").iloc[0]
    assert (first["source"], first["target"], first["different"]) == ("P3", "O1", True)


def test_ctrl_c_during_a_progress_bar_leaks_no_semaphore():
    code = (
        "import multiprocessing, os, signal, sys; from jfgm.cli import console\n"
        "multiprocessing.set_start_method('spawn'); sys.stderr.isatty = lambda: True\n"
        "signal.signal(signal.SIGINT, signal.SIG_DFL)\n"
        "with console.progress_bar(): console.say('a line'); os.kill(os.getpid(), signal.SIGINT)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "Fitting" in done.stderr and "semaphore" not in done.stderr
