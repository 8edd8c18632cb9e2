"""The path beside adelie, skglm and a release: once compiled, and in a fresh process."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import gmean

from experiments.benchmark.bench import Bench, run_python
from experiments.benchmark.case import GAP
from experiments.benchmark.jobs import CHECKED_NODES
from experiments.figures import save
from jfgm.plotting import style

Recipes = list[dict[str, Any]]

DRAWS = 3
#: Seconds that a rival may spend on a draw, as shares of --allowance. skglm is far the slower.
RIVALS = {"adelie": 1.0, "skglm": 0.1}
FAMILIES = ("150", "50", "adhd", "gy", "1000")


def families(bench: Bench) -> dict[str, Recipes]:
    """The cases, by the names that --cases takes. Those of a family share one shape."""

    def draws(models: str, p: int, note: str = "", **options: Any) -> Recipes:
        return [
            {"label": f"{model}, p = {p}{note}", "model": model, "seed": seed, "sizes": {"p": p}}
            | options
            for model in models
            for seed in range(DRAWS)
        ]

    if bench.quick:
        return {"150": draws("A", 12)}
    recordings = {"label": "ADHD-200, p = 116", "adhd": str(bench.adhd), "own_grids": True}
    return {
        "150": draws("ABCD", 150),
        "50": draws("ABCD", 50),
        "adhd": [recordings] if bench.adhd else [],
        "gy": draws("A", 150, ", gY", gy=True),
        "1000": draws("A", 1000, grid="sparse"),
    }


def case_files(bench: Bench, recipes: Recipes) -> list[Path]:
    folder = bench.inputs("paths", "make_paths", recipes)
    return [folder / f"{number}.npz" for number in range(len(recipes))]


def first_call(bench: Bench) -> None:
    rows = []
    for recipe in (cases[0] for name, cases in families(bench).items() if name in ("150", "50")):
        (file,) = case_files(bench, [recipe])
        measures = {
            version: partial(bench.job, "first_path", file, code=code, of="solvers")
            for version, code in bench.versions.items()
        }
        if bench.rivals and "adelie" in bench.peers:
            measures["adelie"] = partial(_time_rival, bench, "adelie", [file], wanted=True)
        found = bench.in_turns(measures)
        row: dict[str, Any] = {"case": recipe["label"]}
        row |= {
            f"{name} (s)": min(run["process"] for run in found[name]) for name in bench.versions
        }
        if bench.release:
            row["jfgm / release"] = row["jfgm (s)"] / row["release (s)"]
        if "adelie" in found:
            row["adelie (s)"] = min(run["start"] + run["seconds"] for (run,) in found["adelie"])
        rows.append(row)
    caption = (
        "A fresh process that imports the solver and computes one path for all nodes, with no "
        f"compilation cache: the least of {bench.repeats} runs."
    )
    bench.write("first_call", pd.DataFrame(rows).round(2), caption)


def compiled(bench: Bench) -> None:
    """Measure the families in --cases, and tabulate all that have been measured."""
    parts = [_measure(bench, name, recipes) for name, recipes in families(bench).items() if recipes]
    if not any(len(part) for part in parts):
        raise SystemExit(
            "None of --cases can be measured: adhd needs --adhd, and --quick has only 150"
        )
    table = pd.concat([part for part in parts if len(part)], ignore_index=True)
    table["product_share"] = table.pop("flops") / table["seconds"] / bench.machine["rate"]
    timed = {"jfgm": "seconds"} | {r: f"{r}_seconds" for r in RIVALS if f"{r}_seconds" in table}
    if len(timed) > 1:
        table["speed_up"] = table[list(timed.values())[1:]].min(axis=1) / table["seconds"]

    rows = [_summary(label, draws) for label, draws in table.groupby("case", sort=False)]
    largest = table[table["family"] == "150"]
    if largest["case"].nunique() > 1:
        overall = _summary("A to D, p = 150", largest)
        rows.append(
            {
                name: overall[name]
                for name in ("case", "jit / plain", "jfgm / release", "speed-up")
                if name in overall
            }
        )
    caption = (
        "jfgm (s) is a plain call of neighborhood_path, and jit the same under jax.jit. Each is "
        f"a compiled path for all nodes, to a relative duality gap of {GAP:g}, which is recomputed "
        f"in float64 for every node that a rival solves and {CHECKED_NODES} of jfgm's. Geometric "
        f"means over {DRAWS} draws a model, with the range of the speed-up over the faster rival. "
        f"A draw's time is the least of {bench.repeats} turns, but skglm takes one. "
        "[k]: scaled up from k random nodes a draw, or more. A large product runs at "
        f"{bench.machine['rate'] / 1e9:.0f} GFLOP/s."
    )
    bench.write("solvers", table.drop(columns="family"), caption, display=pd.DataFrame(rows))
    save(_draw(table, timed), bench.out / "benchmark_solvers")


def replicates(bench: Bench) -> None:
    p, models, count = (12, "A", 2) if bench.quick else (50, "ABCD", 8)
    rows = []
    for model in models:
        recipes = [{"model": model, "seed": seed, "sizes": {"p": p}} for seed in range(count)]
        found = bench.job("replicates", case_files(bench, recipes), of="solvers")
        rows.append(
            {
                "case": f"{model}, p = {p}",
                "plain calls (s)": found["plain"],
                "vmap (s)": found["vmap"],
                "vmap / plain": found["vmap"] / found["plain"],
                "not converged": found["unconverged"],
            }
        )
    caption = f"The compiled paths of {count} draws: one plain call each, and all under jit(vmap)."
    bench.write("replicates", pd.DataFrame(rows).round(2), caption)


def _measure(bench: Bench, family: str, recipes: Recipes) -> pd.DataFrame:
    wanted = family in bench.cases
    if not wanted and not bench.has_inputs("paths", recipes):
        return pd.DataFrame()
    files = case_files(bench, recipes)

    def ours(turn: int) -> Any:
        extra = "jit" if turn else "check"
        return bench.job("paths", files, extra, of="solvers", wanted=wanted, turn=turn)

    measures: dict[str, Any] = {"jfgm": ours}
    if bench.release:
        measures["release"] = partial(
            bench.job, "paths", files, "", code=bench.release, wanted=wanted
        )
    asked = {rival: wanted and rival in bench.peers for rival in RIVALS if bench.rivals}
    if asked:
        measures["adelie"] = partial(_time_rival, bench, "adelie", files, wanted=asked["adelie"])
    if "jfgm" not in (found := bench.in_turns(measures)):
        return pd.DataFrame()
    labels = {"case": [r["label"] for r in recipes], "seed": [r.get("seed") for r in recipes]}
    table = pd.DataFrame(labels).join(_over_turns([run["cases"] for run in found["jfgm"]]))
    first = {name: table[name][0] for name in ("first", "jit_first")}
    table = table.assign(family=family, gigabytes=found["jfgm"][0]["gigabytes"], **first)
    table["nodes"] = [recipe.get("sizes", {"p": 116})["p"] for recipe in recipes]
    if "release" in found:
        table["release_seconds"] = _over_turns([run["cases"] for run in found["release"]]).seconds
    if "adelie" in found:
        table = table.join(_over_turns(found["adelie"]).add_prefix("adelie_"))
    if asked:  # skglm is tens of times slower than adelie, so one draw and one turn place it
        chosen = table.index[~table["case"].duplicated()]
        some = [files[row] for row in chosen]
        if results := _time_rival(bench, "skglm", some, wanted=asked["skglm"]):
            table = table.join(pd.DataFrame(results, chosen).add_prefix("skglm_"))
    return table


def _over_turns(turns: list[list[dict[str, Any]]]) -> pd.DataFrame:
    """A row for each draw, with its least times and its worst accuracy."""
    draws = pd.concat(map(pd.DataFrame, turns)).groupby(level=0)
    return draws.min().assign(**draws.max().filter(["gap", "unconverged"]))


def _time_rival(bench: Bench, rival: str, files: list[Path], *, wanted: bool, turn: int = 0) -> Any:
    def measure() -> Any:
        assert bench.rivals is not None
        threads = dict.fromkeys(
            ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
        )
        command = [
            "-m",
            "experiments.benchmark.rivals",
            rival,
            RIVALS[rival] * bench.allowance,
            *files,
        ]
        return json.loads(run_python(command, threads, python=bench.rivals)[0].splitlines()[-1])

    return bench.kept(
        (rival, turn, files[0].parent.name, len(files), bench.rivals), measure, wanted=wanted
    )


def _summary(label: Any, draws: pd.DataFrame) -> dict[str, Any]:
    draws = draws.dropna(axis=1, how="all")
    row = {
        "case": label,
        "jfgm (s)": f"{gmean(draws['seconds']):.2f}",
        "jit / plain": f"{gmean(draws['jit_seconds'] / draws['seconds']):.2f}",
        "first call (s)": f"{draws['first'].max():.1f}",
        "first jit call (s)": f"{draws['jit_first'].max():.1f}",
        "iterations": f"{gmean(draws['iterations']):.0f}",
        "peak GB": f"{np.max(draws.get('gigabytes', np.nan)):.2f}",
        "product rate": f"{gmean(draws['product_share']):.0%}",
    }
    if "release_seconds" in draws:
        row["jfgm / release"] = f"{gmean(draws['seconds'] / draws['release_seconds']):.2f}"
    for rival in (rival for rival in RIVALS if f"{rival}_seconds" in draws):
        least = draws[f"{rival}_nodes"].min()
        sampled = f" [{least:.0f}]" if least < draws["nodes"].max() else ""
        row[f"{rival} (s)"] = f"{gmean(draws[f'{rival}_seconds'].dropna()):.2f}{sampled}"
    if "speed_up" in draws:
        ratios = draws["speed_up"].dropna()
        spread = f" ({ratios.min():.1f} to {ratios.max():.1f})" if len(ratios) > 1 else ""
        row["speed-up"] = f"{gmean(ratios):.1f}{spread}"
    row["largest gap"] = f"{draws.filter(regex='gap$').max().max():.2e}"
    return row | {"not converged": str(draws["unconverged"].sum())}


def _draw(table: pd.DataFrame, columns: dict[str, str]) -> Figure:
    figure = Figure(figsize=(6.5, 1.2 + 0.3 * table["case"].nunique()), layout="constrained")
    ax = figure.subplots()
    for (solver, column), color, marker in zip(columns.items(), style.PALETTE, "os^", strict=False):
        ax.plot(table[column], table["case"], marker, color=color, alpha=0.7, label=solver)
    ax.set(xscale="log", xlabel="Seconds for the whole path, a mark for each draw (log scale)")
    ax.invert_yaxis()
    ax.grid(color=style.PALE)
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure
