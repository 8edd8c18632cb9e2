"""What a release showed or stored keeps working. Each folder here is a release; never edit one.

A release's `manual/` holds the Python blocks of the pages that changed since the one before. Each
`expected.npz` holds what that release's own code gave for the pickles beside it.
"""

import inspect
import json
import pickle
import pkgutil
import re
import subprocess
import sys
import warnings
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import jfgm
from jfgm.inference import pair_tests

ROOT = Path(__file__).resolve().parents[2]
HERE = Path(__file__).parent
API = {
    (file.parent.name, name): parameters
    for file in sorted(HERE.glob("*/api.json"))
    for name, parameters in json.loads(file.read_text(encoding="utf-8")).items()
}
# Their parameters are Python's own, and change with its version.
FOREIGN_SIGNATURES = {"presets.Preset", "solvers.Status"}


def resolve(name):
    if name.startswith("experiments."):
        return pkgutil.resolve_name(name)
    try:
        return attrgetter(name)(jfgm)
    except AttributeError:  # a module that must be imported by its own name
        return pkgutil.resolve_name(f"jfgm.{name}")


@pytest.mark.parametrize(("release", "name"), API)
def test_a_released_name_keeps_its_parameters_in_their_order(release, name):
    value, promised = resolve(name), API[release, name]
    if not promised or name in FOREIGN_SIGNATURES:
        assert value is not None
        return
    parameters = inspect.signature(value).parameters
    assert [each for each in parameters if each in promised] == promised
    added = [each for each in parameters.values() if each.name not in promised]
    assert [each.name for each in added if each.default is each.empty] == []
    positional = [each.name for each in parameters.values() if each.kind < each.KEYWORD_ONLY]
    released = [each for each in positional if each in promised]
    assert positional[: len(released)] == released


def listed_names():
    """The names in the first column of each table of names in api.md."""
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    tables = re.findall(r"^\| Name \|.*\n((?:\|.*\n)+)", page, re.MULTILINE)
    cells = [row.split("|")[1] for table in tables for row in table.splitlines()]
    return [name for cell in cells for name in re.findall(r"`([\w.]+)[^`]*`", cell)]


def test_every_name_in_the_manual_exists():
    names = listed_names()
    assert len(names) > 60
    assert all(resolve(name) is not None for name in names)


@pytest.mark.parametrize(
    "name", ["af34792/default", "af34792/paper", "af34792/first", "41bbd83/default"]
)
def test_a_stored_graph_opens_whole(name, tmp_path):
    graph = jfgm.load_graph(HERE / f"{name}.npz")
    with np.load(HERE / f"{name}.npz") as stored:
        for field in {"adjacency", "weights", "pvalues", "names"} & set(stored.files):
            np.testing.assert_array_equal(getattr(graph, field), stored[field])
        document = json.loads(str(stored["info"]))
        info = document["values"]
        for index, (*parents, last) in enumerate(document["arrays"]):
            holder = info
            for key in parents:
                holder = holder[key]
            holder[last] = stored[f"info_{index}"]
    np.testing.assert_equal(graph.info, info)
    graph.save(tmp_path / "again.npz")
    np.testing.assert_equal(jfgm.load_graph(tmp_path / "again.npz").info, info)
    graph.to_html(tmp_path / "report.html")
    assert len(graph.to_pandas()) == graph.n_edges


def test_a_stored_simulation_opens_whole():
    curves = jfgm.read(HERE / "af34792/simulation.npz")
    with np.load(HERE / "af34792/simulation.npz") as stored:
        np.testing.assert_array_equal(curves.values, stored["curves"])
        np.testing.assert_allclose(curves.grid, stored["grid"])


def test_a_stored_association_opens_whole(tmp_path):
    found = jfgm.load_association(HERE / "41bbd83/association.npz")
    found.save(tmp_path / "again.npz")
    np.testing.assert_equal(
        dict(np.load(tmp_path / "again.npz")), dict(np.load(HERE / "41bbd83/association.npz"))
    )
    found.to_html(tmp_path / "report.html")
    assert len(found.to_pandas()) == 15 and found.values(0, 1, adjusted=True).shape == (40,)


def test_the_command_still_writes_what_a_stored_association_holds(tmp_path, monkeypatch):
    stored = dict(np.load(HERE / "41bbd83/association.npz"))
    record = json.loads(str(stored.pop("info")))["values"]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    np.save("curves.npy", model_a(0))
    people = {"id": range(40), "age": stored["variable"], "sex": ["f", "m"] * 20}
    pd.DataFrame(people).to_csv("people.csv", index=False)
    run_python("-m", *record["origin"]["command"].split())

    written = dict(np.load("o/association.npz"))
    assert set(record) <= set(json.loads(str(written["info"]))["values"])
    # The arrays of `info` are numbered as they come, so their names promise nothing.
    for name in (name for name in stored if not name.startswith("info_")):
        assert written[name].shape == stored[name].shape, name
        assert written[name].dtype.kind == stored[name].dtype.kind, name
    for name in ("format", "format_version", "names", "subjects", "variable", "terms", "signed"):
        np.testing.assert_array_equal(written[name], stored[name])
    # The estimator may improve, but an array must keep its meaning and its units.
    for name in ("effects", "strengths"):
        assert np.linalg.norm(written[name] - stored[name]) < 0.3 * np.linalg.norm(stored[name])


def model_a(seed):
    """The releases' pickles were fitted on seed 0, and applied to seed 1."""
    return np.asarray(jfgm.simulate("A", seed, n=40, p=6, time_points=30).curves)


def unpickled(name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to unpickle estimator")  # another scikit-learn
        return pickle.loads((HERE / f"{name}.pickle").read_bytes())


def expected(name, key):
    with np.load((HERE / name).parent / "expected.npz") as stored:
        return stored[key]


def new_curves():
    return expected("41bbd83/estimator", "curves")


def test_a_pickled_estimator_scores_and_fits_again():
    model, curves = unpickled("af34792/estimator"), model_a(1)
    assert model.score(curves) == pytest.approx(0.25281, abs=1e-4)  # as the release scored it
    assert len(model.graph_.to_pandas()) == model.graph_.n_edges > 0
    assert model.get_params()["fdr"] is None
    assert model.fit(curves).graph_.n_edges > 0


@pytest.mark.parametrize(
    ("name", "key", "preset"),
    [
        ("41bbd83/estimator", "score", None),
        (
            "41bbd83/more/estimator_diagonal",
            "estimator_diagonal",
            jfgm.presets.Default(blocks="diagonal", hidden=0),
        ),
        ("41bbd83/more/estimator_paper", "estimator_paper", jfgm.presets.Paper()),
    ],
    ids=["default", "diagonal", "paper"],
)
def test_a_pickled_estimator_keeps_its_score_and_its_preset(name, key, preset):
    model = unpickled(name)
    score, edges = pytest.approx(expected(name, key), abs=1e-5), model.adjacency_
    assert model.score(new_curves()) == score
    assert pickle.loads(pickle.dumps(model)).score(new_curves()) == score
    assert len(model.graph_.to_pandas()) == model.graph_.n_edges > 0
    assert clone(model).preset == preset
    np.testing.assert_array_equal(model.fit(model_a(0)).adjacency_, edges)


@pytest.mark.parametrize("name", ["41bbd83/strengths", "41bbd83/more/strengths_whitened"])
def test_pickled_strengths_give_the_same_features_and_fit_again(name):
    model, features = unpickled(name), expected(name, Path(name).name)
    for each in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(each.transform(new_curves()), features, atol=1e-4)
    assert model.get_feature_names_out()[0] == "0 -- 1"

    fresh = clone(model).fit(model_a(1)).transform(new_curves())
    assert not np.allclose(fresh, features, atol=1e-3)
    refitted = pickle.loads(pickle.dumps(model.fit(model_a(1))))
    np.testing.assert_allclose(refitted.transform(new_curves()), fresh, atol=1e-6)


@pytest.mark.parametrize(
    ("case", "blocks", "hidden"),
    [
        ("plain", "diagonal", 0),
        ("nuisance", "scalar", 1),
        ("full", "full", 0),
        ("phase", "phase", 0),
    ],
)
def test_pickled_choices_give_the_same_tests(case, blocks, hidden):
    name = f"41bbd83/more/choices_{case}"
    choices = unpickled(name)
    assert (choices.blocks, choices.hidden) == (blocks, hidden)
    assert pickle.loads(pickle.dumps(choices)) in {choices}
    tests = pair_tests(expected(name, f"choices_{case}_curves").astype(np.float32), choices)
    for field in ("z", "log_pvalues"):
        released = expected(name, f"choices_{case}_{field}")
        np.testing.assert_allclose(getattr(tests, field), released, rtol=1e-3, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    sorted(HERE.glob("*/manual/*.py")),
    ids=lambda path: f"{path.parents[1].name}-{path.stem}",
)
def test_the_examples_of_the_released_manual_run(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    run_python(script)


def run_python(*arguments):
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "-P", *arguments], capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
