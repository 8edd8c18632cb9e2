"""Choices and rules: each setting takes effect or is refused, and survives a pickle."""

import dataclasses
import pickle
import re
from dataclasses import replace

import jax
import numpy as np
import pytest

import jfgm
from jfgm import DataWarning, InputError
from jfgm.inference import Choices, Rules, pair_tests
from jfgm.presets import Default


@pytest.fixture(scope="module")
def x():
    return np.asarray(jfgm.simulate("D", 0, n=60, p=6, time_points=40).curves)


@pytest.fixture(scope="module")
def first(x):
    return pair_tests(x)


def test_recorded_choices_repeat_the_tests(x, first):
    for choices in (first.choices, pickle.loads(pickle.dumps(first.choices))):
        assert choices in {first.choices}
        np.testing.assert_allclose(pair_tests(x, choices).z, first.z, atol=1e-5)


@pytest.mark.parametrize(
    "edit",
    [
        {"components": 3},
        {"max_components": 2},
        {"blocks": "full"},
        {"hidden": 1},
        {"noise": False},
        {"baseline": False},
        {"ranks": True, "noise": False},
        {"dense": True},
        {"reference": True},
        {"rules": Rules(errors="independent")},
    ],
    ids=lambda edit: next(iter(edit)),
)
def test_an_edit_of_recorded_choices_takes_effect(edit, x, first):
    edited = replace(first.choices, **edit)
    found = pair_tests(x, edited)
    assert np.abs(found.z - first.z).max() > 0.01
    assert all(getattr(found.choices, name) == value for name, value in edit.items())
    np.testing.assert_allclose(pair_tests(x, found.choices).z, found.z, atol=1e-5)
    with pytest.raises(InputError, match=f"{next(iter(edit))}.* was edited"):
        jax.eval_shape(lambda x: pair_tests(x, edited).z, x)


@pytest.mark.parametrize("part", [np.s_[:, :4], np.s_[:, :, :30]], ids=["nodes", "times"])
def test_choices_refuse_curves_of_another_shape(part, x, first):
    with pytest.raises(InputError, match="made for 6 nodes and 40 time points"):
        pair_tests(x[part], first.choices)


def test_choices_serve_for_other_subjects(x, first):
    assert np.abs(pair_tests(x[:40], first.choices).correlations - first.correlations).max() < 0.2


def test_noise_that_cannot_be_subtracted_is_said():
    white = np.random.default_rng(0).normal(size=(30, 4, 20))
    with pytest.warns(DataWarning, match="noise=True subtracted nothing"):
        assert not pair_tests(white, Choices(noise=True)).choices.noise
    with pytest.raises(InputError, match="noise=True subtracted nothing"):
        pair_tests(white, replace(pair_tests(white).choices, noise=True))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Choices(blocks="ful"), "blocks must be 'scalar'"),
        (lambda: Choices(blocks=jfgm.inference.Coupling), "an instance of a subclass"),
        (lambda: Choices(components=0), "components must be a whole number"),
        (lambda: Default(neighbors="laso"), "neighbors must be 'forward', 'lasso'"),
        (lambda: Default(rules={"edge_cost": 4}), "rules must be"),
        (lambda: Rules(edge_cost="9"), "edge_cost must be a number"),
        (lambda: Rules(most_neighbors=0), "most_neighbors must be a whole number"),
        (lambda: Rules(false_neighbor_chance=2), "between 0 and 1"),
        (lambda: pair_tests(np.ones((5, 2, 4)), Default()), "choices must be"),
    ],
)
def test_a_bad_setting_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_changed_rules_are_recorded_and_stored(x, tmp_path):
    preset = Default(rules=Rules(most_neighbors=1, least_for_sparse=40), neighbors="lasso")
    assert pickle.loads(pickle.dumps(preset)) == preset
    graph = jfgm.fit(x, preset=replace(preset, rules=Rules(false_neighbor_chance=0.5)))
    graph.save(tmp_path / "graph.npz")
    settings = jfgm.load_graph(tmp_path / "graph.npz").info["settings"]
    assert (settings["rules"], settings["neighbors"]) == ({"false_neighbor_chance": 0.5}, "lasso")


@pytest.mark.parametrize("value", [Rules(), Choices()])
def test_a_later_version_is_refused(value):
    with pytest.raises(InputError, match="Upgrade jfgm"):
        object.__new__(type(value)).__setstate__(value.__getstate__() | {"version": 99})


def test_every_rule_is_read_somewhere(request):
    files = (request.config.rootpath / "jfgm").rglob("*.py")
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    read = set(re.findall(r"(?:rules|RULES)\.(\w+)", source))
    assert {field.name for field in dataclasses.fields(Rules)} <= read
