"""The command line: ``python -m experiments``."""

import argparse
import importlib
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from jfgm.core.errors import InputError

if TYPE_CHECKING:
    from jfgm.study import Experiment

#: Modules with an EXPERIMENT, the FOLDER of its results, and a function that writes its files.
TABLES = {
    "auc": "the AUC table and the ROC curves of all methods",
    "thresholds": "the threshold table and its ROC curves",
    "precision-recall": "precision and recall under selective cross-validation",
    "runtime": "the two run-time tables; needs an otherwise idle machine",
}
RECORDINGS = {"adhd": "ADHD against controls", "abide": "autism against controls"}
#: Modules that parse their own arguments, in ``main(argv)``.
DELEGATED = {
    "default": "the default method against the paper's",
    "groups": "group differences",
    "benchmark": "solver benchmarks",
    "scoreboard": "a small version of every accuracy table, against stored figures",
}
OUT, QUICK_OUT = Path("paper_figures"), Path("out/quick")


def main(argv: Sequence[str] | None = None) -> int:
    argv = list(sys.argv[1:] if argv is None else argv)
    try:
        if argv and argv[0] in DELEGATED:
            return importlib.import_module(f"experiments.{argv[0]}").main(argv[1:]) or 0
        _dispatch(_parser().parse_args(argv))
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted; the same command resumes", file=sys.stderr)
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m experiments", description="Reproduce the paper's tables and figures."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    writing = argparse.ArgumentParser(add_help=False)
    writing.add_argument("--out", type=Path, help=f"results and tables (default: {OUT})")

    running = argparse.ArgumentParser(add_help=False, parents=[writing])
    add = running.add_argument
    add("--quick", action="store_true", help=f"two replicates at p = 50, into {QUICK_OUT}")
    add("--replicates", type=_positive, metavar="R", help="for every method, baselines included")
    add("--models", nargs="+", metavar="MODEL", help="run only these models")
    add("--p", nargs="+", type=_positive, help="run only these sizes")
    add("--methods", nargs="+", metavar="METHOD", help="run only these methods, such as fpca_gx")
    add("--shard", type=_shard, metavar="i/N", help="run share i of N, from 1; writes no table")

    comparing = argparse.ArgumentParser(add_help=False)
    comparing.add_argument("--authors", type=Path, metavar="CSV", help="the authors' edges")

    everything = commands.add_parser(
        "all", parents=[running, comparing], help="every table and figure"
    )
    for name, text in TABLES.items():
        commands.add_parser(name, parents=[running], help=text)
    for name, text in RECORDINGS.items():
        everything.add_argument(f"--{name}", type=Path, metavar="FOLDER", help=f"also run {text}")
        command = commands.add_parser(name, parents=[writing, comparing], help=text)
        command.add_argument(
            name, type=Path, metavar="FOLDER", help="SITE/ and SITE_phenotypic.csv"
        )
        command.add_argument("--site", help="which site, if the folder holds several")
    rebuild = commands.add_parser("tables", parents=[writing], help="rebuild from stored results")
    rebuild.add_argument("--no-figures", action="store_true", help="write only the tables")
    for name, text in DELEGATED.items():
        commands.add_parser(name, help=text)
    parser.set_defaults(quick=False, shard=None, replicates=None, site=None, no_figures=False)
    return parser


def _dispatch(args: argparse.Namespace) -> None:
    out = args.out or (QUICK_OUT if args.quick else OUT)
    folders = {name: folder for name in RECORDINGS if (folder := getattr(args, name, None))}
    if folders and args.shard:
        raise InputError("the recordings cannot be sharded; run adhd and abide on their own")
    # The recordings come first, so that a wrong folder is reported before hours of simulation.
    for name, folder in folders.items():
        from experiments import real_data

        real_data.run(
            getattr(real_data, name.upper()), folder, out, site=args.site, authors=args.authors
        )
        print(f"{name}: written to {out}")
    if args.command not in RECORDINGS:
        _simulations(args, out)
    if args.command == "all" and (skipped := [name for name in RECORDINGS if name not in folders]):
        print(
            f"left out for want of recordings: {', '.join(f'--{name} FOLDER' for name in skipped)}"
        )


def _simulations(args: argparse.Namespace, out: Path) -> None:
    from jfgm.study import run
    from jfgm.study.store import records

    names = [args.command] if args.command in TABLES else list(TABLES)
    modules = [importlib.import_module(f"experiments.{name.replace('-', '_')}") for name in names]
    if args.command != "tables":
        _check_choices([module.EXPERIMENT for module in modules], args)
    written = False
    for name, module in zip(names, modules, strict=True):
        folder = out / module.FOLDER
        if args.command != "tables":
            chosen = _narrowed(module.EXPERIMENT, args)
            run(chosen, folder, shard=args.shard or (1, 1), warm=name == "runtime")
        # A table shows all that is stored, whichever part this command ran.
        stored = replace(module.EXPERIMENT, replicates=sys.maxsize)
        if not args.shard and any(records(stored, folder)):
            module.write(stored, out, draw=not args.no_figures)
            print(f"{name}: written to {out}")
            written = True
    if not (written or args.shard):
        raise InputError(f"{out} holds no results of these settings")


def _check_choices(experiments: Sequence["Experiment"], args: argparse.Namespace) -> None:
    cells = [cell for experiment in experiments for cell in experiment.cells()]
    for option, known in (
        ("models", {cell.setting.model for cell in cells}),
        ("p", {cell.setting.p for cell in cells}),
        ("methods", {cell.method.name for cell in cells}),
    ):
        if not known.issuperset(getattr(args, option) or ()):
            raise InputError(f"--{option} takes {', '.join(map(str, sorted(known)))}")


def _narrowed(experiment: "Experiment", args: argparse.Namespace) -> "Experiment":
    sizes = args.p or ([50] if args.quick else None)
    settings = [
        setting
        for setting in experiment.settings
        if setting.model in (args.models or [setting.model]) and setting.p in (sizes or [setting.p])
    ]
    methods = [
        method for method in experiment.methods if method.name in (args.methods or [method.name])
    ]
    replicates = args.replicates or (
        min(2, experiment.replicates) if args.quick else experiment.replicates
    )
    if args.replicates:
        methods = [method.unlimited() for method in methods]
    return replace(experiment, settings=settings, methods=methods, replicates=replicates)


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a positive integer, not {text!r}")
    return int(text)


def _shard(text: str) -> tuple[int, int]:
    index, _, shards = text.partition("/")
    if not (index.isdecimal() and shards.isdecimal() and 1 <= int(index) <= int(shards)):
        raise argparse.ArgumentTypeError(f"expected i/N with i from 1 to N, not {text!r}")
    return int(index), int(shards)
