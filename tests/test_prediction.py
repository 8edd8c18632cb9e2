import numpy as np
import pytest

import jfgm
from jfgm import Curves, InputError
from jfgm.prediction import NeighborPredictor


def split(model):
    truth = jfgm.simulate(model, 1, n=160, p=20, time_points=40)
    curves = Curves(truth.curves)
    return curves.take(slice(80)), curves.take(slice(80, None)), truth.adjacency


@pytest.mark.parametrize("model", ["A", "D", "lagged"])
def test_the_true_graph_predicts_best(model):
    training, held_out, truth = split(model)
    upper = np.triu(np.random.default_rng(0).random(truth.shape) < 0.4, 1)
    some = upper | upper.T
    empty, fewer, true, more = (
        NeighborPredictor(training, graph).explained(held_out)
        for graph in (truth & False, truth & some, truth, truth | some)
    )
    assert empty == 0
    assert true > max(fewer, more, 0.1)


def test_the_score_matches_a_closed_form():
    # Two nodes with correlation 0.6 at every time explain 0.36 of each other.
    first, noise = np.random.default_rng(0).normal(size=(2, 4000, 6))
    curves = Curves(np.stack([first, 1e6 * (0.6 * first + 0.8 * noise) + 5], axis=1))
    predictor = NeighborPredictor(curves.take(slice(2000)), ~np.eye(2, dtype=bool))
    assert predictor.explained(curves.take(slice(2000, None))) == pytest.approx(0.36, abs=0.02)


def test_held_out_curves_are_aligned_by_name_and_time():
    training, held_out, truth = split("A")
    predictor = NeighborPredictor(training, truth)
    values, grid, names = held_out.values, held_out.grid, held_out.names
    between = (values[:, :, 1:] + values[:, :, :-1]) / 2
    finer = np.insert(values, np.arange(1, 40), between, axis=2)
    moved = Curves(finer[:, ::-1], np.linspace(grid[0], 1, 79), names[::-1])
    assert predictor.explained(moved) == pytest.approx(predictor.explained(held_out))
    with pytest.raises(InputError, match="only one has 19"):
        predictor.explained(Curves(values[:, :19]))
    with pytest.raises(InputError, match="fitted on"):
        predictor.explained(Curves(values, 2 * grid))
