import math
from pathlib import Path

import numpy as np
import pytest

from experiments.cli import main
from experiments.scoreboard import command, figures
from experiments.scoreboard.figures import HIGHER, LOWER, NEAR_ONE, verdict
from experiments.scoreboard.rows import ROWS, Row

COMMITTED = Path(__file__).resolve().parents[2] / "paper_figures" / "scoreboard.csv"


@pytest.mark.parametrize(
    ("stored", "now", "goal", "expected"),
    [
        (0.9, 0.90004, HIGHER, "same"),
        (0.9, 0.9001, HIGHER, "better"),
        (0.9, 0.88, HIGHER, "worse"),
        (0.9, 0.8799, HIGHER, "WORSE"),
        (0.1, 0.0, LOWER, "better"),
        (0.1, 0.13, LOWER, "WORSE"),
        (7, 6, HIGHER.within(1), "worse"),
        (7, 5.5, HIGHER.within(1), "WORSE"),
        (1.1, 0.95, NEAR_ONE, "better"),
        (0.95, 1.1, NEAR_ONE, "WORSE"),
        (None, 0.5, HIGHER, "new"),
        (0.1, math.nan, LOWER, "WORSE"),
        (None, math.inf, HIGHER, "WORSE"),
    ],
)
def test_a_move_is_judged_by_its_direction_and_its_tolerance(stored, now, goal, expected):
    assert verdict(stored, now, goal) == expected


def test_every_figure_of_every_row_is_stored_and_no_other():
    stored = {name: list(values) for name, values in figures.read(COMMITTED).items()}
    assert stored == {name: list(row.goals) for name, row in ROWS.items()}


class Board:
    """The command on three rows, whose figures are whatever `values` holds."""

    def __init__(self, folder, monkeypatch, capsys):
        self.values, self.calls, self.capsys = {"one": 0.9, "two": 0.8, "real": 0.7}, [], capsys
        self.stored, self.out = folder / "stored.csv", folder / "out"
        needs = {"one": None, "two": None, "real": "scans"}
        self.rows = {
            f"toy/{label}": Row(self.table, label, 1, {"F1": HIGHER}, needs[label])
            for label in needs
        }
        monkeypatch.setattr(command, "ROWS", self.rows)

    def table(self, data):
        return [(label, 1, lambda _, label=label: self.measure(label)) for label in self.values]

    def measure(self, label):
        self.calls.append(label)
        if isinstance(self.values[label], BaseException):
            raise self.values[label]
        return {"F1": self.values[label]}

    def __call__(self, *arguments):
        self.calls.clear()
        files = ["--stored", self.stored, "--out", self.out]
        status = main(["scoreboard", *map(str, [*files, *arguments])])
        self.printed, self.errors = self.capsys.readouterr()
        return status


@pytest.fixture
def board(tmp_path, monkeypatch, capsys):
    board = Board(tmp_path, monkeypatch, capsys)
    (tmp_path / "scans").mkdir()
    assert board("--update", "--data", tmp_path) == 0
    return board


def test_only_what_moved_is_shown_and_a_loss_fails(board):
    assert board() == 0
    assert "2 of 2 figures did not move" in board.printed
    board.values["two"] = 0.7
    before = board.stored.read_bytes()
    assert board() == 1
    assert ["toy/two", "F1", "0.8000", "0.7000", "WORSE"] in map(
        str.split, board.printed.splitlines()
    )
    assert "toy/one" not in board.printed
    assert board.stored.read_bytes() == before


def test_rows_without_their_data_are_named(board, tmp_path):
    assert board("--data", tmp_path / "nowhere") == 0
    assert "needs scans/ in --data: toy/real" in board.printed
    assert board("--only", "real") == 2


def test_an_update_keeps_the_rows_that_it_did_not_run(board):
    board.values |= {"one": 0.12345678, "two": 0.0}
    assert board("--only", "ONE", "--update") == 0
    assert figures.read(board.stored) == {
        "toy/one": {"F1": 0.1235},
        "toy/two": {"F1": 0.8},
        "toy/real": {"F1": 0.7},
    }


def test_a_stored_figure_whose_row_is_gone_is_named(board):
    del board.rows["toy/two"]
    board()
    assert "no longer measured: toy/two, F1" in board.printed


def test_a_pattern_that_matches_nothing_is_an_error(board):
    assert board("--only", "one", "three") == 2
    assert "no row matches 'three'" in board.errors
    assert board.calls == []


def test_a_row_that_raises_fails_and_the_others_still_run(board):
    board.values["one"] = ValueError("read-only")
    assert board() == 1
    assert "read-only" in board.errors
    assert "1 of 1 figures did not move" in board.printed


def test_an_interrupted_run_resumes_unless_the_code_has_changed(board, monkeypatch):
    board.values |= {"one": 0.5, "two": KeyboardInterrupt()}
    assert board() == 130
    board.values["two"] = 0.8
    assert board("--resume") == 1
    assert board.calls == ["two"]
    monkeypatch.setattr(command, "_code_digest", lambda: "edited")
    board("--resume")
    assert board.calls == ["one", "two"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("\n1,", "\n2,", "format 1"), ("0.9000", "high", "damaged"), (",0.9000", "", "damaged")],
)
def test_a_foreign_or_damaged_file_is_refused(board, old, new, message):
    board.stored.write_text(board.stored.read_text().replace(old, new))
    assert board("--update") == 2
    assert message in board.errors


def test_nothing_stored_is_not_a_pass(board):
    board.stored.unlink()
    assert board() == 2


def test_a_run_without_a_value_is_not_averaged_away():
    values = iter([1.0, np.nan])
    row = Row(lambda _: [("a", 2, lambda _: {"F1": next(values)})], "a", 2, {"F1": HIGHER})
    assert math.isnan(row.measure(None)["F1"])


@pytest.mark.slow
def test_two_processes_recompute_stored_rows(tmp_path, capsys):
    files = ["--stored", str(COMMITTED), "--out", str(tmp_path)]
    rows = ["--only", "conditions/clean", "conditions/site"]
    assert main(["scoreboard", *files, *rows, "--jobs", "2"]) == 0
    assert "of 4 figures did not move" in capsys.readouterr().out
