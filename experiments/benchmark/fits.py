"""From curves to a graph: in Python, as a command, and for a cohort that stays in its files."""

import functools
import tempfile
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd

from experiments.benchmark.bench import ROOT, Bench, fingerprint, run_job, run_python


def in_python(bench: Bench) -> None:
    p = 12 if bench.quick else 150
    recipes: dict[str, Any] = {"150": {"label": f"A, p = {p}", "model": "A", "sizes": {"p": p}}}
    if bench.adhd:
        recipes = {"adhd": {"label": "ADHD-200, p = 116", "adhd": str(bench.adhd)}} | recipes
    methods = {"fit": ("default", ROOT)}
    if bench.release:
        methods["the release's fit"] = ("default", bench.release)
    methods |= {"associate": ("associate", ROOT), "fit, paper preset": ("paper", ROOT)}
    methods["nilearn"] = ("nilearn", ROOT)

    rows = []
    for family, recipe in recipes.items():
        wanted = family in bench.cases
        if not wanted and not bench.has_inputs("curves", recipe):
            continue
        file = bench.inputs("curves", "make_curves", recipe) / "curves.npz"
        measures = {
            name: functools.partial(
                bench.job,
                *("fit", file, method),
                code=code,
                wanted=wanted and (method != "nilearn" or method in bench.peers),
            )
            for name, (method, code) in methods.items()
        }
        found = {name: pd.DataFrame(runs) for name, runs in bench.in_turns(measures).items()}
        rows += [
            {
                "case": recipe["label"],
                "method": name,
                "first call (s)": runs["first"].min(),
                "later call (s)": runs["seconds"].min(),
                "later / fit's": runs["seconds"].min() / found["fit"]["seconds"].min(),
                "peak GB": runs["gigabytes"].max(),
            }
            for name, runs in found.items()
            if "fit" in found
        ]
    if not rows:
        raise SystemExit("The fits are timed on the --cases 150, and adhd with --adhd")
    caption = (
        "From curves in memory to a result. The first call includes imports, with no compilation "
        "cache. nilearn is each subject's partial correlations, and t-tests. Each time is the "
        f"least of {bench.repeats} turns, and each peak the greatest."
    )
    bench.write("fits", pd.DataFrame(rows).round(2), caption)


def as_command(bench: Bench) -> None:
    if bench.adhd is None:
        print("The command is timed on the ADHD-200 recordings only: give --adhd.")
        return
    table = bench.adhd / "Peking_phenotypic.csv"
    arguments = [bench.adhd / "Peking", "--participants", table, "--where", "QC_Rest_1==1"]
    arguments += ["--where", "Age<9"] if bench.quick else []

    def twice(code: Path) -> dict[str, float]:
        with tempfile.TemporaryDirectory() as folder:
            command = ["-m", "jfgm", "fit", *arguments, "--atlas", "aal116", "--out"]
            settings = {"XDG_CACHE_HOME": folder, "MPLCONFIGDIR": matplotlib.get_cachedir()}
            return {
                cache: run_python([*command, Path(folder, cache)], settings, folder=code)[1]
                for cache in ("empty", "full")
            }

    def measure(version: str, turn: int) -> Any:
        code = bench.versions[version]
        key = ("command", version, turn, bench.adhd, fingerprint(code / "jfgm"))
        return bench.kept(key, functools.partial(twice, code))

    found = bench.in_turns({name: functools.partial(measure, name) for name in bench.versions})
    least = pd.DataFrame({f"{name} (s)": pd.DataFrame(runs).min() for name, runs in found.items()})
    if bench.release:
        least["jfgm / release"] = least["jfgm (s)"] / least["release (s)"]
    caption = (
        "jfgm fit on the Peking subjects of ADHD-200, from files to report, with an empty and a "
        f"full compilation cache: the least of {bench.repeats} runs."
    )
    bench.write("command", least.round(2).reset_index(names="cache"), caption)


def cohort(bench: Bench) -> None:
    fewest, nodes, points = (8, 12, 100) if bench.quick else (100, 400, 1200)
    rows = []
    for subjects in (10 * fewest, fewest):
        folder = bench.inputs("cohort", "make_cohort", subjects, nodes, points)
        measures = {
            method: functools.partial(_time_cohort, bench, folder, method)
            for method in ("jfgm", *("nilearn, one thread", "nilearn") * ("nilearn" in bench.peers))
        }
        for method, runs in bench.in_turns(measures).items():
            result = min(runs, key=lambda run: run["process"])
            rows.append(
                {
                    "method": method,
                    "subjects": subjects,
                    "seconds": result["process"],
                    "peak GB": max(run["gigabytes"] for run in runs),
                    "true edges": result["true"],
                    "false edges": result["false"],
                }
            )
    table = pd.DataFrame(rows).sort_values(["method", "subjects"])
    if "nilearn" in bench.peers:
        peer = table[table["method"] != "jfgm"].groupby("subjects")["seconds"].min()
        table.insert(3, "over nilearn's best", table["seconds"] / table["subjects"].map(peer))
    caption = (
        f"A fresh process fits a folder of float32 .npy files, each of {nodes} regions and "
        f"{points:,} time points, whose graph is a chain of {nodes - 1} edges. nilearn takes one "
        "file at a time; with one BLAS thread, NumPy's and SciPy's libraries do not contend. "
        f"Each time is the least of {bench.repeats} turns, and each peak the greatest."
    )
    bench.write("cohort", table.round(2), caption)


def _time_cohort(bench: Bench, folder: Path, method: str, turn: int) -> Any:
    def measure() -> Any:
        for file in folder.iterdir():  # so that each method finds them in the system's cache
            file.read_bytes()
        return run_job("cohort", folder, method)

    # An edit of jfgm does not outdate nilearn's time.
    code = method == "jfgm" and fingerprint(ROOT / "jfgm")
    return bench.kept(("cohort", turn, folder, method, code), measure)
