"""The scoreboard's figures: their file, and what it means when one moves."""

import csv
import io
import math
import operator
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from jfgm.core.disk.atomic import atomic_file
from jfgm.core.errors import InputError

FORMAT = 1
DECIMALS = 4
_HEADER = ["format", "row", "figure", "value"]

#: Values by the name of their row, and then by their own.
Figures = dict[str, dict[str, float]]


class Goal(NamedTuple):
    """`merit` rises as a figure gets better, and may fall by `tolerance` without failing."""

    merit: Callable[[float], float]
    tolerance: float = 0.02

    def within(self, tolerance: float) -> "Goal":
        return self._replace(tolerance=tolerance)


HIGHER, LOWER = Goal(operator.pos), Goal(operator.neg)
NEAR_ONE = Goal(lambda value: -abs(value - 1))
FAILING = "WORSE"


class Move(NamedTuple):
    row: str
    figure: str
    stored: float | None
    now: float
    verdict: str


def verdict(stored: float | None, now: float, goal: Goal) -> str:
    """One of "same", "better", "worse" (within the tolerance), `FAILING` and "new"."""
    if not math.isfinite(now):
        return FAILING
    if stored is None:
        return "new"
    now = round(now, DECIMALS)
    if now == stored:
        return "same"
    gain = round(goal.merit(now) - goal.merit(stored), DECIMALS)
    return "better" if gain > 0 else "worse" if gain >= -goal.tolerance else FAILING


def compare(stored: Figures, now: Figures, goals: Mapping[str, Mapping[str, Goal]]) -> list[Move]:
    """A verdict on each figure in `now`."""
    moves = []
    for row, figures in now.items():
        for figure, value in figures.items():
            before = stored.get(row, {}).get(figure)
            moves.append(
                Move(row, figure, before, value, verdict(before, value, goals[row][figure]))
            )
    return moves


def report(moves: list[Move]) -> str:
    """A table of what moved, and a count of what did not."""
    moved = [move for move in moves if move.verdict != "same"]
    cells = [("row", "figure", "stored", "now", "")] if moved else []
    cells += [(*move[:2], _text(move.stored), _text(move.now), move.verdict) for move in moved]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
    failing = sum(move.verdict == FAILING for move in moves)
    lines.append(
        f"{len(moves) - len(moved)} of {len(moves)} figures did not move; "
        f"{failing} got worse by more than their tolerance."
    )
    return "\n".join(lines)


def read(path: Path) -> Figures:
    """The figures in a file that `write` made; none if there is no such file."""
    if not path.exists():
        return {}
    figures: Figures = {}
    with path.open(encoding="utf-8", newline="") as file:
        lines = list(csv.reader(file))
    if lines[:1] != [_HEADER] or any(line[:1] != [str(FORMAT)] for line in lines[1:]):
        raise InputError(f"{path} is not a scoreboard of format {FORMAT}")
    try:
        for _, row, figure, value in lines[1:]:
            figures.setdefault(row, {})[figure] = float(value)
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from error
    return figures


def write(path: Path, figures: Figures) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADER)
    for row, values in figures.items():
        writer.writerows((FORMAT, row, figure, _text(value)) for figure, value in values.items())
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path) as file:
        file.write(text.getvalue().encode())


def _text(value: float | None) -> str:
    return "" if value is None else f"{value:.{DECIMALS}f}"
