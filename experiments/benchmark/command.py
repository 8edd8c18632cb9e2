"""Time jfgm beside its peers and a release. Run it on an otherwise idle machine.

A run that is cut short resumes where it stopped, unless the code that it timed has changed.
"""

import argparse
import importlib.util
import shutil
from pathlib import Path

from experiments.benchmark import fits, growth, solvers
from experiments.benchmark.bench import Bench, run_python

PEERS = ("adelie", "skglm", "nilearn")


def _gradient(bench: Bench) -> None:
    command = ["-m", "experiments.benchmark.gradient", "--out", bench.out]
    print(run_python([*command, *(["--nodes", "10"] if bench.quick else [])], {})[0])


PARTS = {
    "first": solvers.first_call,
    "command": fits.as_command,
    "cohort": fits.cohort,
    "solvers": solvers.compiled,
    "replicates": solvers.replicates,
    "fits": fits.in_python,
    "selection": growth.selection,
    "scaling": growth.scaling,
    "gradient": _gradient,
}


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    peers = [] if args.no_rivals else args.peers
    compared = {"first", "solvers"} & set(args.only) and set(peers) & set(solvers.RIVALS)
    if compared and not args.rivals.exists():
        parser.error(f"{args.rivals} does not exist: run `make rivals`, or give --no-rivals")
    compared = {"cohort", "fits"} & set(args.only)
    if compared and "nilearn" in peers and not importlib.util.find_spec("nilearn"):
        parser.error("nilearn is not installed: install it, or give --no-rivals")
    if args.release and not (args.release / "jfgm" / "__init__.py").is_file():
        parser.error(f"{args.release} does not hold the package jfgm")
    if args.adhd and not (args.adhd / "Peking_phenotypic.csv").is_file():
        parser.error(f"{args.adhd} must hold Peking_phenotypic.csv and the folder Peking")
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")

    out = args.out or Path("out/quick" if args.quick else "paper_figures/benchmarks")
    bench = Bench(
        out=out.absolute(),
        work=args.work.absolute(),
        adhd=args.adhd and args.adhd.resolve(),
        release=args.release and args.release.resolve(),
        rivals=args.rivals.absolute() if args.rivals.exists() and not args.no_rivals else None,
        peers=peers,
        cases=args.cases,
        allowance=args.allowance,
        repeats=args.repeats,
        quick=args.quick,
    )
    if args.fresh:
        shutil.rmtree(bench.work / "measured", ignore_errors=True)
    for part in args.only:
        PARTS[part](bench)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m experiments benchmark", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, default=list(PARTS), help="the parts to run")
    add(
        "--cases",
        nargs="+",
        choices=solvers.FAMILIES,
        default=solvers.FAMILIES,
        help="for solvers and fits; a table also shows the cases that earlier runs measured",
    )
    add("--adhd", type=Path, help="add the ADHD-200 recordings in this folder")
    add("--release", type=Path, help="a folder that holds another version's package, jfgm/")
    add("--peers", nargs="+", choices=PEERS, default=PEERS)
    add(
        "--rivals",
        type=Path,
        default=Path(".venv-rivals/bin/python"),
        help="a Python with adelie and skglm, as `make rivals` builds (default: %(default)s)",
    )
    add("--no-rivals", action="store_true", help="time no peer")
    add(
        "--allowance",
        type=float,
        default=10,
        help="seconds that adelie may spend on a draw before the rest is estimated (default: 10)",
    )
    add("--repeats", type=int, default=3, help="turns that compared programs take (default: 3)")
    add("--quick", action="store_true", help="tiny cases, to see that it runs")
    add("--out", type=Path, help="default: paper_figures/benchmarks, or out/quick")
    add(
        "--work",
        type=Path,
        default=Path("out/benchmark"),
        help="for inputs, 2.2 GB with the cohort, and results so far (default: %(default)s)",
    )
    add("--fresh", action="store_true", help="forget the results so far")
    return parser
