"""Group studies: power beside nilearn and FuDGE, false alarms, prediction and time."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

import jfgm
from experiments import cohort_checks, groups_checks, window_checks
from experiments.default_cases import add_resume, kept_runs, measure
from experiments.groups_data import Recordings
from jfgm.study import write_table

CHECKS = groups_checks.CHECKS | cohort_checks.CHECKS | window_checks.CHECKS


def main(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments groups", description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=CHECKS, default=list(CHECKS), help="run only these")
    add("--data", type=Path, metavar="DIR", help="the recordings, as docs/groups.md lists them")
    add_resume(parser)
    add("--out", type=Path, help="the tables (default: paper_figures/groups)")
    add("--quick", action="store_true", help="at most two runs a row, into out/quick")
    args = parser.parse_args(argv)
    out = args.out or Path("out/quick" if args.quick else "paper_figures/groups")
    for part in args.parts:
        if args.data is None and part not in ("power", "windows"):
            print(f"{part}: left out, as it needs --data")
            continue
        with warnings.catch_warnings():
            # Some of these data are flawed on purpose.
            warnings.simplefilter("ignore", jfgm.DataWarning)
            cases = CHECKS[part](Recordings(args.data))
            kept = kept_runs(args, part)
            table = measure(cases, 2 if args.quick else None, heading="case", decimals=4, kept=kept)
        caption = " ".join(f"{CHECKS[part].__doc__} Means over runs.".split())
        write_table(table, out / part, caption=caption)
        print(f"{part}: written to {out}")
    return 0
