"""Time jfgm beside adelie and skglm, and as problems grow. Run it on an otherwise idle machine."""

import argparse
import os
from pathlib import Path

from experiments.benchmark import gradient, growth, solvers
from experiments.default_checks import read_adhd

PARTS = ("solvers", "selection", "fits", "scaling", "gradient")


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--adhd", type=Path, help="add the ADHD-200 recordings in this folder")
    parser.add_argument(
        "--rivals",
        type=Path,
        default=Path(".venv-rivals/bin/python"),
        help="a Python with adelie and skglm, as `make rivals` builds (default: %(default)s)",
    )
    parser.add_argument("--no-rivals", action="store_true", help="time jfgm alone")
    parser.add_argument(
        "--allowance",
        type=float,
        default=60,
        help="seconds that adelie may spend on a case before the rest is estimated (default: 60)",
    )
    parser.add_argument("--quick", action="store_true", help="tiny cases, to see that it runs")
    parser.add_argument("--out", type=Path, help="default: paper_figures/benchmarks, or out/quick")
    args = parser.parse_args(argv)

    rivals = None if args.no_rivals else args.rivals.absolute()
    if "solvers" in args.only and rivals is not None and not rivals.exists():
        parser.error(f"{args.rivals} does not exist: run `make rivals`, or give --no-rivals")
    out = args.out or Path("out/quick" if args.quick else "paper_figures/benchmarks")
    # The timed processes need the accelerator's memory after this one has used it.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    recordings = read_adhd(args.adhd) if args.adhd else None

    steps = {
        "solvers": lambda: solvers.run(
            solvers.cases(recordings, quick=args.quick), rivals, args.allowance, out
        ),
        "selection": lambda: growth.selection(recordings, out, quick=args.quick),
        "fits": lambda: growth.fits(recordings, out, quick=args.quick),
        "scaling": lambda: growth.scaling(out, quick=args.quick),
    }
    for part in args.only:
        if part == "gradient":
            gradient.main(["--out", str(out), *(["--nodes", "10"] if args.quick else [])])
        else:
            steps[part]()
            print((out / f"benchmark_{part}.md").read_text(encoding="utf-8"), flush=True)
    return 0
