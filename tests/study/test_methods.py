import jax.numpy as jnp
import numpy as np
import pytest

import experiments.study
import jfgm
from jfgm import study
from jfgm.projection import FPCA, BSpline, Fourier, Wavelet
from jfgm.simulation import MODELS, Population
from jfgm.study.description import to_json
from jfgm.study.settings import Cell

SETTING = study.Setting("ring", 6)


def ring(random, p, strength=0.4):
    links = np.roll(np.eye(p), 1, axis=0)
    nodes = np.eye(p) + strength * (links + links.T)
    return Population.from_precision(np.kron(nodes, np.eye(5)).reshape(p, 5, p, 5))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(MODELS, "ring", ring)


def bumps(width):
    return lambda times: jnp.exp(-width * (times[:, None] - np.array([[0.2, 0.8]])) ** 2)


def stored_as(projection, **options):
    return to_json(Cell(SETTING, study.roc_method("m", projection, **options)).describe())


def test_every_projection_has_a_store_of_its_own():
    projections = [
        *(Fourier(5), Fourier(6), BSpline(5), BSpline(5, degree=2), Wavelet(5), np.eye(100, 5)),
        *(FPCA(5), FPCA(5, kind="gy"), FPCA(5, continuous=True), FPCA(5, smoother=None)),
        *(bumps(20), bumps(21), FPCA(2, smoother=bumps(20)), FPCA(2, smoother=bumps(21))),
    ]
    stores = [*map(stored_as, projections), stored_as(FPCA(5), solver=jfgm.solvers.PaperADMM())]
    assert len(set(stores)) == len(stores)
    assert stored_as(bumps(20)) in stores


@pytest.mark.parametrize("methods", [study.ROC_METHODS, experiments.study.ROC_METHODS])
def test_a_new_model_gets_every_method_once(methods):
    names = [cell.method.name for cell in study.Experiment([SETTING], methods, 1).cells()]
    assert sorted(names) == sorted(study.methods.LABELS)


def test_an_edited_model_is_not_given_the_old_results(tmp_path, monkeypatch):
    experiment = study.Experiment([SETTING], [study.Method("m", lambda simulation: {})], 1)
    study.run(experiment, tmp_path)
    study.run(experiment, tmp_path)
    monkeypatch.setitem(MODELS, "ring", lambda random, p: ring(random, p, 0.39))
    with pytest.raises(jfgm.InputError, match=r"no longer draws .*ring-6"):
        study.run(experiment, tmp_path)


def test_a_projection_reaches_the_auc_table(tmp_path):
    experiment = study.Experiment([SETTING], [study.roc_method("bumps", bumps(20))], 1)
    study.run(experiment, tmp_path)
    simulation = SETTING.draw(0)
    scores = jfgm.project(simulation, bumps(20))
    lambdas = np.linspace(float(jfgm.lambda_max(scores).max()), 0, 100)[:-1]
    path = jfgm.neighborhood_path(scores, lambdas, solver="admm")
    table = study.auc_table(experiment, tmp_path)
    for rule in ("and", "or"):
        area = jfgm.metrics.auc(path.adjacency(rule), simulation.adjacency)
        assert table[f"bumps, {rule.upper()}"].item() == f"{area:.3f} [1]"
