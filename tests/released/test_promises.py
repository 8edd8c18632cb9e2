"""What a release showed or stored keeps working. Each folder here is a release; never edit one."""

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
import pytest

import jfgm

ROOT = Path(__file__).resolve().parents[2]
RELEASE = Path(__file__).parent / "af34792"
API = json.loads((RELEASE / "api.json").read_text(encoding="utf-8"))
# Their parameters are Python's own, and change with its version.
FOREIGN_SIGNATURES = {"presets.Preset", "solvers.Status"}


def resolve(name):
    if name.startswith("experiments."):
        return pkgutil.resolve_name(name)
    try:
        return attrgetter(name)(jfgm)
    except AttributeError:  # a module that must be imported by its own name
        return pkgutil.resolve_name(f"jfgm.{name}")


@pytest.mark.parametrize("name", API)
def test_a_released_name_keeps_its_parameters_in_their_order(name):
    value = resolve(name)
    if not API[name] or name in FOREIGN_SIGNATURES:
        assert value is not None
        return
    parameters = inspect.signature(value).parameters
    assert [each for each in parameters if each in API[name]] == API[name]
    added = [each for each in parameters.values() if each.name not in API[name]]
    assert [each.name for each in added if each.default is each.empty] == []
    positional = [each.name for each in parameters.values() if each.kind < each.KEYWORD_ONLY]
    released = [each for each in positional if each in API[name]]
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


@pytest.mark.parametrize("name", ["default", "paper", "first"])
def test_a_stored_graph_opens_whole(name, tmp_path):
    graph = jfgm.load_graph(RELEASE / f"{name}.npz")
    with np.load(RELEASE / f"{name}.npz") as stored:
        for field in {"adjacency", "weights", "pvalues", "names"} & set(stored.files):
            np.testing.assert_array_equal(getattr(graph, field), stored[field])
        document = json.loads(str(stored["info"]))
        expected = document["values"]
        for index, (*parents, last) in enumerate(document["arrays"]):
            holder = expected
            for key in parents:
                holder = holder[key]
            holder[last] = stored[f"info_{index}"]
    np.testing.assert_equal(graph.info, expected)
    graph.save(tmp_path / "again.npz")
    np.testing.assert_equal(jfgm.load_graph(tmp_path / "again.npz").info, expected)
    graph.to_html(tmp_path / "report.html")
    assert len(graph.to_pandas()) == graph.n_edges


def test_a_stored_simulation_opens_whole():
    curves = jfgm.read(RELEASE / "simulation.npz")
    with np.load(RELEASE / "simulation.npz") as stored:
        np.testing.assert_array_equal(curves.values, stored["curves"])
        np.testing.assert_allclose(curves.grid, stored["grid"])


def test_a_pickled_estimator_scores_and_fits_again():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to unpickle estimator")  # another scikit-learn
        model = pickle.loads((RELEASE / "estimator.pickle").read_bytes())
    curves = jfgm.simulate("A", 1, n=40, p=6, time_points=30).curves
    assert model.score(curves) == pytest.approx(0.25281, abs=1e-4)  # as the release scored it
    assert len(model.graph_.to_pandas()) == model.graph_.n_edges > 0
    assert model.get_params()["fdr"] is None
    assert model.fit(curves).graph_.n_edges > 0


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(RELEASE.glob("manual/*.py")), ids=lambda path: path.stem)
def test_the_examples_of_the_released_manual_run(script, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "-P", script],
        cwd=tmp_path,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
