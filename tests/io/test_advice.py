"""Every error that names an option is raised here, and its advice leads to the right curves."""

import ast
import contextlib
import functools
import shlex
import sys
import tempfile
import warnings
from argparse import ArgumentParser
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.io
import xarray as xr

import jfgm
from jfgm import InputError
from jfgm.cli import inputs
from jfgm.io import Cohort, as_curves, read_dataset

X = np.random.default_rng(0).normal(size=(6, 3, 12)).cumsum(axis=2).round(4)
NODES = ["a", "b", "c"]
IDS = [f"s{i}" for i in range(6)]
CROPPED = X[:, :, :9]
GAPPY = np.where(np.arange(X.size).reshape(X.shape) == 2, np.nan, X)


def each(edit=lambda frame, i: frame, name="d/s{}.csv", values=X, **options):
    """One file a subject."""
    for i, block in enumerate(values):
        Path(name.format(i)).parent.mkdir(parents=True, exist_ok=True)
        frame = edit(pd.DataFrame(block.T, columns=NODES), i)
        frame.to_csv(name.format(i), **{"index": False} | options)


def long(names=("subject", "node", "time", "value"), levels=(IDS, NODES, range(12)), values=X):
    index = pd.MultiIndex.from_product(levels, names=names[:-1])
    return pd.DataFrame({names[-1]: values.ravel()}, index).reset_index()


def wide(**more):
    frame = long().pivot(index=["subject", "time"], columns="node", values="value")
    return frame.reset_index().assign(**more)


def csv(frame, name="d.csv", **options):
    frame.to_csv(name, **{"index": False} | options)


def rewritten(name, edit):
    Path(name).write_text(edit(Path(name).read_text()))


def people(**columns):
    each()
    csv(pd.DataFrame(columns or {"id": IDS, "age": range(6), "sex": list("fmfmfm")}), "p.csv")


def confounds(edit=lambda frame, i: frame, series=lambda frame, i: frame):
    each(series)
    each(lambda frame, i: edit(series(frame, i), i), "c/s{}_motion.csv")


def sheets(**frames):
    with pd.ExcelWriter("d.xlsx") as book:
        for name, frame in frames.items():
            frame.to_excel(book, sheet_name=name, index=False)


def two_kinds(other, **options):
    each(name="d/s{}_bold.csv", **options)
    each(other, "d/s{}_pulse.csv", **options)


def hdf5(**variables):
    with h5py.File("d.h5", "w") as file:
        file.update(variables)


def short(frame, i):
    return frame[:9] if i == 2 else frame


def dates(layout):
    return long(levels=(IDS, NODES, pd.date_range("2024-02-01", periods=12).strftime(layout)))


def with_cell(cell):
    return lambda frame, i: frame.astype(object).mask(np.isnan(GAPPY[i].T), cell)


def continuous(marker=None):
    frame = pd.DataFrame(np.concatenate(X.mT), columns=NODES)
    csv(frame.assign(**{marker: 1 * (frame.index % 12 == 0)}) if marker else frame)


def diary():
    frame = wide()
    return frame.assign(day=frame["time"] // 4, beep=frame["time"] % 4).drop(columns="time")


def matrices(values):
    return {name: values[:, j] for j, name in enumerate(NODES)}


SEVEN = np.r_[X, X[:1] + 1]
SQUARE = X[:, :, :3] + X[:, :, :3].mT
THOUSANDS = (1000 + 100 * X).round() + 900 * (np.arange(12) % 2)
BY_ROW = {"edit": lambda frame, i: frame.T, "index": True}
NAMED = "--participants p.csv"

# How to make the input; the arguments that fail; those that are added, or after ">" all that are
# then given; and the right curves. "!" marks advice that the message must spell out in full.
CASES = {
    "four axes": (
        lambda: np.save("d.npy", X.reshape(3, 2, 3, 12)),
        "d.npy",
        "!--axes subject,trial,node,time",
    ),
    "a layout that fits nothing": (
        each,
        "d --layout 'p{subject}.csv'",
        "> d --layout 's{subject}.csv'",
    ),
    "a node that is not there": (each, "d --node z", "> d --node '*'"),
    "a key that is not there": (each, "d --where task==s", "--layout '{task}{subject}.csv'"),
    "a column of an array": (
        lambda: np.save("d.npy", X),
        "d.npy --node-column a",
        "> d.npy --node '*'",
    ),
    "ids without a table": (people, "d --id-column id", NAMED),
    "stacked twice": (lambda: np.save("d.npy", X), "d.npy --stacked 2", "> d.npy"),
    "one long recording": (continuous, "d.csv", "--window 12"),
    "too long a window": (continuous, "d.csv --window 60", "> d.csv --window 12"),
    "too short a window": (continuous, "d.csv --window 1", "> d.csv --window 12"),
    "streaming windows": (continuous, "d.csv --window 12 --stream", "--no-stream"),
    "no events": (lambda: continuous("cue"), "d.csv --events 1 --span 0 11", "--event-column cue"),
    "events of no length": (lambda: continuous("marker"), "d.csv --events 1", "--span 0 11"),
    "events in seconds": (
        lambda: (continuous(), csv(pd.DataFrame({"onset": 24 * np.arange(6)}), "d_events.tsv")),
        "d.csv --events '*' --span 0 22",
        "--time-step 2",
    ),
    "three times": (
        lambda: csv(diary()),
        "d.csv --time-column day --time-column beep --time-column a",
        "> d.csv --time-column day --time-column beep",
    ),
    "dates among the nodes": (
        lambda: each(lambda f, i: f.assign(sent=pd.date_range("2024-02-01", periods=12))),
        "d",
        "--time-column sent",
    ),
    "a finer time": (
        lambda: csv(diary().rename(columns={"beep": "slot"})),
        "d.csv",
        "!--time-column day --time-column slot",
    ),
    "streaming diaries": (
        lambda: each(lambda f, i: f.assign(day=np.arange(12) // 4, beep=np.arange(12) % 4)),
        "d --stream",
        "--no-stream",
    ),
    "a coarse clock": (
        lambda: each(lambda f, i: f.assign(time=np.arange(12) // 4)),
        "d",
        "!--duplicates spread",
    ),
    "a folder a person": (
        lambda: each(name="d/p{}/s1.csv") or each(name="d/p{}/s2.csv"),
        "d",
        "!--layout '{subject}/{run}.csv'",
        X.repeat(2, axis=0),
    ),
    "too few axes": (
        lambda: np.save("d.npy", X),
        "d.npy --axes node,time",
        "--axes subject,node,time",
    ),
    "labels that do not fit": (
        lambda: np.savez("d.npz", curves=X.mT, names=NODES),
        "d.npz --axes npT",
        "--axes nTp",
    ),
    "stacked": (lambda: np.save("d.npy", np.concatenate(X.mT)), "d.npy", "--stacked 6"),
    "side by side": (
        lambda: np.save("d.npy", np.hstack(X)),
        "d.npy --stacked 6",
        "!--axes node,time",
    ),
    "stacked, with times": (lambda: csv(wide().drop(columns="subject")), "d.csv", "--stacked 6"),
    "a wrong count": (
        lambda: csv(wide().drop(columns="subject")),
        "d.csv --stacked 5",
        "--stacked 6",
    ),
    "not one a node": (
        lambda: each(short),
        "d --axes pnT --lengths crop",
        "!--axes subject,time,node",
        CROPPED,
    ),
    "connectivity": (
        lambda: np.save("d.npy", SQUARE),
        "d.npy",
        "!--axes subject,node,time",
        SQUARE,
    ),
    "trials along the last axis": (
        lambda: [np.save(f"s{i}.npy", own.T) for i, own in enumerate(np.split(SEVEN, [3]))],
        "s0.npy s1.npy",
        "!--axes time,node,subject",
        SEVEN,
    ),
    "a long table's node column": (
        lambda: csv(long(["subject", "Ort", "time", "uV"])),
        "d.csv",
        "!--node-column Ort",
    ),
    "two variables": (lambda: hdf5(raw=X + 1, clean=X), "d.h5", "--variable clean"),
    "a variable a node": (
        lambda: scipy.io.savemat("d.mat", matrices(X)),
        "d.mat",
        "!--variable a,b,c",
    ),
    "one node of a list": (
        lambda: rdata.write_rda("d.rda", {"x": matrices(X)}),
        "d.rda --variable a",
        "!--variable x.a,x.b,x.c",
    ),
    "two sheets": (lambda: sheets(old=long()[:9], new=long()), "d.xlsx", "--sheet new"),
    "a sheet a subject": (
        lambda: sheets(
            **{s: pd.DataFrame(x.T, columns=NODES) for s, x in zip(IDS, X, strict=True)}
        ),
        "d.xlsx",
        "!--sheet all",
    ),
    "whole, but uneven": (
        lambda: each(lambda f, i: f.assign(time=np.arange(12) ** 1.5)),
        "d --no-stream --lengths whole",
        "> d",
    ),
    "a step beside times": (
        lambda: each(lambda f, i: f.assign(time=np.arange(12))),
        "d --time-step 2",
        "--time-column none --ignore-column time",
    ),
    "no step": (each, "d --time-step 0", "> d --time-step 2"),
    "kinds of other lengths": (
        lambda: two_kinds(lambda frame, i: frame[:5]),
        "d",
        "!--match 's*_bold.csv'",
    ),
    "kinds of other widths": (
        lambda: two_kinds(lambda frame, i: frame[["a", "b"]], header=False),
        "d",
        "!--match 's*_bold.csv'",
    ),
    "kinds of other nodes": (
        lambda: two_kinds(lambda frame, i: frame[["a"]].add_prefix("x")),
        "d",
        "!--match 's*_bold.csv'",
    ),
    "two files a subject": (
        lambda: [each(name="d/s{}_run1.csv"), each(name="d/s{}_run2.csv", values=X + 1)],
        "d",
        "!--match '*_run1.csv'",
    ),
    "two folders": (
        lambda: [each(name="d/rest/s{}.csv"), each(name="d/task/s{}.csv", values=X + 1)],
        "d",
        "!--match 'rest/*.csv'",
    ),
    "rows of other lengths": (
        lambda: each(lambda f, i: short(f, i).T, header=False),
        "d --lengths crop",
        "!--axes node,time",
        CROPPED,
    ),
    "a misjudged header": (
        lambda: (
            each(lambda f, i: f.set_axis([2, 4, 7], axis=1), values=np.r_[X[:5], X[5:].round()])
            or rewritten("d/s5.csv", lambda t: t.replace(".0", ""))
        ),
        "d",
        "!--header",
        np.r_[X[:5], X[5:].round()],
    ),
    "a header like data": (
        lambda: each(lambda f, i: f.set_axis([2.5, 7.2, 4.1], axis=1)),
        "d",
        "!--header",
    ),
    "times under two names": (
        lambda: each(
            lambda f, i: f.assign(**{"time" if i else "Zeit": np.arange(12) + (i == 1) * 1e-12})
        ),
        "d",
        "> d --time-column 4",
    ),
    "a rising column": (
        lambda: each(lambda f, i: f.assign(Zeit=np.arange(12) * (1 + i / 9))[["Zeit", *NODES]]),
        "d --lengths rescale",
        "--time-column Zeit",
    ),
    "a row a node": (lambda: each(**BY_ROW), "d", "!--axes node,time"),
    "times along the top": (
        lambda: each(lambda f, i: f.set_index(np.arange(12) / 4).T),
        "d",
        "!--axes node,time",
    ),
    "curves without nodes": (
        lambda: csv(
            long(["subject", "Ort", "time", "v"])
            .pivot(index=["subject", "Ort"], columns="time", values="v")
            .add_prefix("t"),
            index=True,
        ),
        "d.csv",
        "--node-column Ort",
    ),
    "several atlases": (
        lambda: [
            each(name=f"d/sub-{{}}_run-{run}_seg-4S{k}56_timeseries.tsv", values=X[run::2] + k)
            for run in (0, 1)
            for k in (0, 1)
        ],
        "d",
        "!--match 'sub-*_run-*_seg-4S056_timeseries.tsv'",
    ),
    "a key beside the series": (
        lambda: [each(), csv(pd.DataFrame({"n": [1, 2], "roi": ["x", "y"]}), "d/key.csv")],
        "d",
        "!--match 's*.csv'",
    ),
    "a name twice": (lambda: each(lambda f, i: f[[*NODES, "a"]]), "d", "--ignore-column 4"),
    "a column without a name": (
        lambda: each(lambda f, i: f.assign(**{"": f.a + 1})),
        "d",
        "!--ignore-column 4",
    ),
    "an unknown time column": (
        lambda: csv(long(["subject", "node", "Zeit", "value"])),
        "d.csv",
        "--time-column Zeit",
    ),
    "two value columns": (
        lambda: csv(long(["subject", "node", "time", "uV"]).assign(z=X.ravel() + 1)),
        "d.csv",
        "--value-column uV",
    ),
    "an unknown node column": (
        lambda: csv(long(["subject", "Ort", "time", "uV"])),
        "d.csv --value-column uV",
        "--node-column Ort",
    ),
    "an unknown subject column": (
        lambda: csv(wide().rename(columns={"subject": "state"})),
        "d.csv",
        "!--subject-column state",
    ),
    "a further key": (
        lambda: csv(
            long(
                ["subject", "dose", "node", "time", "value"],
                ([1, 2, 3], list("AB"), NODES, range(12)),
            )
        ),
        "d.csv",
        "!--subject-column subject --subject-column dose",
    ),
    "a key twice": (lambda: csv(pd.concat([long(), long()[:1]])), "d.csv", "!--duplicates first"),
    "an infinity": (lambda: each(with_cell("inf")), "d", "!--missing inf", GAPPY),
    "a word among numbers": (lambda: each(with_cell("lost")), "d", "--missing lost", GAPPY),
    "thousands": (
        lambda: each(lambda f, i: f.map("{:,.0f}".format), values=THOUSANDS, sep="\t"),
        "d",
        "!--decimal .",
        THOUSANDS,
    ),
    "day or month": (lambda: csv(dates("%d/%m/%Y")), "d.csv", "--date-format %d/%m/%Y"),
    "odd dates": (lambda: csv(dates("%y.%j.%H")), "d.csv", "--date-format %y.%j.%H"),
    "a bad date format": (
        lambda: csv(dates("%d/%m/%Y")),
        "d.csv --date-format %Q",
        "--date-format %d/%m/%Y",
    ),
    "an odd delimiter": (
        lambda: csv(
            long(levels=([f"s {i}" + " x" * (i > 4) for i in range(6)], NODES, range(12))), sep="~"
        ),
        "d.csv",
        "--delimiter '~'",
    ),
    "a code page": (
        lambda: csv(long().assign(note="Островок"), encoding="cp1251"),
        "d.csv",
        "--encoding cp1251",
    ),
    "a wrong encoding": (
        lambda: csv(long().assign(note="é")),
        "d.csv --encoding ascii",
        "--encoding utf-8",
    ),
    "no table": (people, "d --where age<9", NAMED),
    "no table for a covariate": (people, "d --covariate age", NAMED),
    "two conditions": (
        people,
        f"d {NAMED} --where 'age>=0 and age<9'",
        f"> d {NAMED} --where age>=0 --where age<9",
    ),
    "ids elsewhere": (
        lambda: people(age=range(20, 26), code=IDS),
        f"d {NAMED}",
        "--id-column code",
    ),
    "ids that repeat": (
        lambda: people(site=[1, 2] * 3, code=IDS),
        f"d {NAMED}",
        "--id-column code",
    ),
    "a missing covariate": (
        lambda: people(id=IDS, age=[*range(5), None]),
        f"d {NAMED} --covariate age",
        "!--where 'age!=n/a'",
        X[:5],
    ),
    "tested and adjusted for": (
        people,
        f"d {NAMED} --with age --covariate age",
        f"> d {NAMED} --with age",
    ),
    "only confounds": (
        lambda: [each(), each(name="c/s{}_desc-confounds_timeseries.tsv")],
        "c",
        "> d --confounds c",
    ),
    "columns without confounds": (confounds, "d --confound-column a", "--confounds c"),
    "no confounds": (lambda: [confounds(), Path("e").mkdir()], "d --confounds e", "--confounds c"),
    "too few confounds": (confounds, "d --confounds 'c/s[0-4]*'", "--confounds c"),
    "too many confounds": (
        lambda: [confounds(), each(name="e/s{}_motion.csv")],
        "d --confounds '[ce]/*'",
        "--confounds c",
    ),
    "confounds for two runs": (
        lambda: [
            each(name="d/sub-{}_run-1.csv", values=X[::2]),
            each(name="d/sub-{}_run-2.csv", values=X[1::2]),
            each(name="e/sub-{}.csv"),
            each(name="c/sub-{}_run-1.csv"),
            each(name="c/sub-{}_run-2.csv"),
        ],
        "d --confounds e",
        "--confounds c",
    ),
    "other confound columns": (
        lambda: confounds(lambda f, i: f[NODES[: 3 - (i == 4)]]),
        "d --confounds c",
        "--confound-column a",
    ),
    "a missing confound": (
        lambda: confounds(with_cell("n/a")),
        "d --confounds c",
        "--confound-column b",
    ),
    "rescaled confounds": (
        lambda: confounds(series=short),
        "d --confounds c --lengths rescale",
        "> d --confounds c --lengths crop",
        CROPPED,
    ),
    "cropping a stream": (lambda: each(short), "d --stream --lengths crop", "--no-stream", CROPPED),
    "streaming nodes": (
        lambda: each(values=X.swapaxes(0, 1)[:, :3]),
        "d --axes pTn --stream",
        "--no-stream",
        X[:3],
    ),
    "streaming one file": (lambda: csv(long()), "d.csv --stream", "--no-stream"),
    "streaming long tables": (
        lambda: [csv(long()[:108], "a.csv"), csv(long()[108:], "b.csv")],
        "a.csv b.csv --stream",
        "--no-stream",
    ),
    "streaming a further node": (
        lambda: each(lambda f, i: f[NODES[: 2 + (i > 0)]]),
        "d --stream",
        "--no-stream",
        np.where((np.arange(6) == 0)[:, None, None] & (np.arange(3) == 2)[:, None], np.nan, X),
    ),
    "streaming irregular times": (
        lambda: each(lambda f, i: f.assign(time=np.arange(12) ** 1.5)),
        "d --stream",
        "--no-stream",
    ),
    "streaming matrices": (
        lambda: two_kinds(lambda frame, i: frame[:3]),
        "d --stream",
        "!--match 's*_bold.csv'",
    ),
    "streaming an empty scan": (
        lambda: each(lambda f, i: f * (i < 5)),
        "d --stream",
        "--match 's[0-4].csv'",
        X[:5],
    ),
}


def run(words):
    parser = ArgumentParser()
    inputs.add_input_arguments(parser)
    inputs.add_nuisance_arguments(parser)
    parser.add_argument("--with", dest="associate_with")
    curves = inputs.load_inputs(parser.parse_args(shlex.split(words))).curves
    return as_curves(curves) if isinstance(curves, Cohort) else curves


@contextlib.contextmanager
def recording(places):
    """Add to `places` the file and line of each InputError that is made."""

    def note(self, *args):
        frame = sys._getframe(1)
        places.add((Path(frame.f_code.co_filename).name, frame.f_lineno))

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", jfgm.DataWarning)
        patch.setattr(InputError, "__init__", note, raising=False)
        yield


@functools.cache
def follow(case):
    """The places of the errors met on the way to the right curves."""
    make, failing, advice, *expected = CASES[case]
    places = set()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), recording(places):
        make()
        with pytest.raises(InputError) as caught:
            run(failing)
        words = advice.lstrip("!> ")
        added = [w for w in shlex.split(words) if w.startswith("--") and w not in failing.split()]
        named = [words] if advice.startswith("!") else added
        assert all(own in str(caught.value) for own in named), caught.value
        curves = run(words if advice.startswith(">") else f"{failing} {words}")
    np.testing.assert_array_equal(curves.values, expected[0] if expected else X)
    return places


@pytest.mark.parametrize("case", CASES)
def test_the_advice_leads_to_the_right_curves(case):
    assert follow(case)


def test_every_error_that_names_an_option_has_a_case():
    places = set().union(*map(follow, CASES))
    with recording(places):
        unknown = xr.DataArray(X.T, dims=["a", "b", "c"])  # no file can give these two
        with pytest.raises(InputError, match="--axes"):
            read_dataset(unknown)
        np.testing.assert_array_equal(read_dataset(unknown, axes="Tpn").curves.values, X)
        with pytest.raises(InputError, match="one file a subject"):
            read_dataset(X, stream=True)
    unmet = [
        f"{path.name}:{call.lineno}"
        for path in Path(jfgm.io.__file__).parent.rglob("*.py")
        for call in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "InputError"
        if any(sign in ast.unparse(call) for sign in ("--", "advice}", "_WHOLE", "doubt", "kinds"))
        if (path.name, call.lineno) not in places
    ]
    assert unmet == []
