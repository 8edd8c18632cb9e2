from dataclasses import dataclass

import numpy as np
import pytest

import jfgm
from jfgm.core.errors import ConvergenceWarning, DataWarning, InputError

CURVES = np.random.default_rng(0).normal(size=(10, 3, 8))


@dataclass(frozen=True)
class Recorded:
    """A preset that reports whatever it is told to."""

    info: dict

    def estimate(self, curves, *, rule, fdr, density, progress):
        assert not np.isnan(curves.values).any()
        return jfgm.Graph(np.zeros((3, 3)), names=curves.names, info=self.info)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fdr": 0.1, "density": 0.1}, "not both"),
        ({"fdr": 0.1, "preset": "paper"}, "no p-values"),
        ({"fdr": 5}, "between 0 and 1"),
        ({"fdr": float("nan")}, "between 0 and 1"),
        ({"density": "2%"}, "share of all pairs"),
        ({"density": 0}, "share of all pairs"),
        ({"density": True}, "share of all pairs"),
        ({"rule": "xor"}, "'and' or 'or'"),
        ({"rule": "or"}, "belongs to the paper preset"),
        ({"preset": "best"}, "preset must be"),
        ({"preset": jfgm.presets.Paper}, "preset must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        jfgm.fit(CURVES, **options)


def test_too_few_subjects():
    with pytest.raises(InputError, match=r"at least 5 subjects.*\(4, 3, 8\)"):
        jfgm.fit(CURVES[:4])


def test_an_unsolved_regression_is_warned_of_and_recorded():
    record = {"converged": np.array([[True, False]]), "gap": np.array([[0, 0.3]]), "tol": 1e-4}
    with pytest.warns(ConvergenceWarning, match=r"1 of 2 regressions.*3\.0e-01") as caught:
        graph = jfgm.fit(CURVES, preset=Recorded({"convergence": record}))
    assert graph.info["warnings"] == [str(caught[0].message)]
    assert caught[0].filename == __file__


def test_the_record_holds_the_data_the_settings_and_every_warning():
    curves = CURVES.copy()
    curves[0, 1] = np.nan
    with pytest.warns(DataWarning) as caught:
        graph = jfgm.fit(
            curves, names=["a", "b", "c"], preset=Recorded({"warnings": ["Odd."]}), density=0.5
        )
    assert graph.names == ("a", "b", "c")
    assert graph.info["warnings"] == [str(warning.message) for warning in caught]
    assert len(caught) >= 2
    assert graph.info["data"] == {"subjects": 10, "nodes": 3, "time_points": 8}
    assert graph.info["settings"]["density"] == 0.5
    assert graph.info["versions"]["jfgm"] == jfgm.__version__


def test_progress_rises_to_one():
    fractions = []
    jfgm.fit(jfgm.simulate("A", 0, p=16).curves, progress=lambda _, done: fractions.append(done))
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)
