"""Recompute a small version of every accuracy table, and show what moved.

The exit status is 1 if a row fails, or a figure gets worse by more than its tolerance.
"""

import argparse
import hashlib
import multiprocessing
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

import experiments
import jfgm
from experiments.scoreboard import figures
from experiments.scoreboard.figures import Figures
from experiments.scoreboard.rows import ROWS
from jfgm.core.errors import InputError

STORED, OUT = Path("paper_figures/scoreboard.csv"), Path("out/scoreboard")


class Outcome(NamedTuple):
    """A row's figures, or else its traceback."""

    name: str
    found: dict[str, float] | str
    seconds: float


def main(argv: Sequence[str]) -> int:
    args = _parser().parse_args(argv)
    if args.jobs < 1:
        raise InputError("--jobs must be at least 1")
    chosen = _matching(args.only)
    stored = figures.read(args.stored)
    if not (stored or args.update):
        raise InputError(f"{args.stored} holds no figures; --update stores them")
    absent = [name for name in chosen if not ROWS[name].can_run(args.data)]
    for name in absent:
        print(f"left out, as it needs {ROWS[name].needs}/ in --data: {name}")
    if not (names := [name for name in chosen if name not in absent]):
        raise InputError("none of these rows can run without its data")

    try:
        now = _measure(names, args)
    except KeyboardInterrupt:
        print("interrupted; --resume goes on from here", file=sys.stderr)
        return 130
    moves = figures.compare(stored, now, {name: ROWS[name].goals for name in now})
    failed = [name for name in names if name not in now]
    for name in failed:
        print(f"FAILED, with the traceback above: {name}")
    for name, values in stored.items():
        for figure in values:
            if name not in ROWS or figure not in ROWS[name].goals:
                print(f"stored, but no longer measured: {name}, {figure}")
    print(figures.report(moves))
    if absent:
        print(f"{len(absent)} of {len(chosen)} rows were left out for want of data.")
    if args.update:
        merged = stored | now
        figures.write(args.stored, {name: merged[name] for name in ROWS if name in merged})
        print(f"stored in {args.stored}")
        return int(bool(failed))
    return int(bool(failed) or any(move.verdict == figures.FAILING for move in moves))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m experiments scoreboard", description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, metavar="DIR", help="holds adhd200/, netsim/, feedback/ and fudge/")
    add(
        "--only",
        nargs="+",
        action="extend",
        metavar="PATTERN",
        help="rows whose name holds this text, in any case",
    )
    add("--update", action="store_true", help="store the figures that were computed")
    add("--resume", action="store_true", help="keep the rows that this same code has computed")
    add("--jobs", type=int, default=1, help="processes (default: 1)")
    add("--stored", type=Path, default=STORED, metavar="CSV", help=f"default: {STORED}")
    add("--out", type=Path, default=OUT, metavar="DIR", help=f"for --resume (default: {OUT})")
    return parser


def _matching(patterns: Sequence[str] | None) -> list[str]:
    matched: set[str] = set()
    for pattern in patterns or [""]:
        if not (names := {name for name in ROWS if pattern.lower() in name.lower()}):
            tables = ", ".join(dict.fromkeys(name.partition("/")[0] for name in ROWS))
            raise InputError(f"no row matches {pattern!r}; their names begin with {tables}")
        matched |= names
    return [name for name in ROWS if name in matched]


def _measure(names: list[str], args: argparse.Namespace) -> Figures:
    """The figures of the rows that ran, each saved as soon as it is known."""
    progress = args.out / f"{_code_digest()}.csv"
    saved = figures.read(progress)
    if args.resume:
        kept = sum(name in saved for name in names)
        print(f"{kept} of {len(names)} rows were already computed by this code", file=sys.stderr)
    else:
        saved = {name: values for name, values in saved.items() if name not in names}
    due = [name for name in names if name not in saved]
    for count, (name, found, seconds) in enumerate(_outcomes(due, args.data, args.jobs), 1):
        print(f"{count}/{len(due)} {name} ({seconds:.0f} s)", file=sys.stderr)
        if isinstance(found, str):
            print(found, file=sys.stderr)
        else:
            saved[name] = found
            figures.write(progress, saved)
    return {name: saved[name] for name in names if name in saved}


def _code_digest() -> str:
    """Figures from before an edit must not pass for those after it."""
    digest = hashlib.sha256()
    for package in (jfgm, experiments):
        for file in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


def _outcomes(names: list[str], data: Path | None, jobs: int) -> Iterator[Outcome]:
    if jobs == 1:
        yield from (_outcome(name, data) for name in names)
        return
    # JAX's threads do not survive a fork.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        for done in as_completed([pool.submit(_outcome, name, data) for name in names]):
            yield done.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _outcome(name: str, data: Path | None) -> Outcome:
    start = time.perf_counter()
    found: dict[str, float] | str
    try:
        found = ROWS[name].measure(data)
    except Exception:  # one broken row must not hide what the others did
        found = traceback.format_exc()
    return Outcome(name, found, time.perf_counter() - start)
