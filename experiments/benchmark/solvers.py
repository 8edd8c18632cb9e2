"""jfgm beside adelie and skglm: the table and its figure."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jfgm
from experiments.benchmark.case import GAP, Case
from experiments.benchmark.ours import product_rate
from experiments.benchmark.workers import SPARSE_END, WHOLE_PATH, make_case, time_jfgm, time_rival
from experiments.figures import save
from experiments.runner import hardware
from experiments.tables import write_table
from jfgm.plotting import style
from jfgm.projection import FPCA, BSpline

#: Seconds that a rival may spend on a case, as shares of --allowance. skglm is far the slower.
RIVALS = {"adelie": 1.0, "skglm": 0.1}


def cases(recordings: jfgm.Curves | None, *, quick: bool) -> dict[str, Case]:
    sizes, models = ((20,), "A") if quick else ((50, 150), "ABCD")
    made = {
        f"{model}, p = {p}": make_case(jfgm.simulate(model, 0, p=p), WHOLE_PATH, own_grids=False)
        for p in sizes
        for model in models
    }
    if recordings is not None:
        made["ADHD-200, p = 116"] = make_case(recordings, WHOLE_PATH, own_grids=True)
    if not quick:
        gy = FPCA(5, kind="gy", smoother=BSpline(10))
        curves = jfgm.simulate("A", 0, p=150)
        made["A, p = 150, gY"] = make_case(curves, WHOLE_PATH, own_grids=False, projection=gy)
        made["A, p = 1000"] = make_case(jfgm.simulate("A", 0, p=1000), SPARSE_END, own_grids=False)
    return made


def run(problems: dict[str, Case], rivals: Path | None, allowance: float, out: Path) -> None:
    rate = product_rate()
    table = pd.DataFrame([time_jfgm(case, "check") for case in problems.values()], list(problems))
    nodes = np.array([case.scores.shape[1] for case in problems.values()])
    table["product_share"] = table.pop("flops") / table["seconds"] / rate
    display = {
        "jfgm (s)": table["seconds"].map("{:.2f}".format),
        "compile (s)": table["compile"].map("{:.1f}".format),
        "iterations": table["iterations"],
        "peak GB": table["gigabytes"].map("{:.2f}".format),
        "product rate": table["product_share"].map("{:.0%}".format),
    }
    timed = {"jfgm": "seconds"}
    for solver, share in RIVALS.items() if rivals else ():
        assert rivals is not None
        results = time_rival(rivals, solver, list(problems.values()), share * allowance)
        table = table.join(pd.DataFrame(results, table.index).add_prefix(f"{solver}_"))
        timed[solver] = f"{solver}_seconds"
        counts = table[f"{solver}_nodes"]
        sampled = counts.map(" [{}]".format).where(counts < nodes, "")
        display[f"{solver} (s)"] = table[timed[solver]].map("{:.2f}".format) + sampled
    if rivals:
        table["speed_up"] = table[[timed[solver] for solver in RIVALS]].min(axis=1) / table.seconds
        display["speed-up"] = table["speed_up"].map("{:.1f}".format)
    display["largest gap"] = table.filter(regex="gap$").max(axis=1).map("{:.2e}".format)

    caption = (
        f"A path for all nodes to a relative duality gap of {GAP:g}, checked outside each solver, "
        f"on {hardware()} ({rate / 1e9:.0f} GFLOP/s in a large product). [k]: scaled up from k "
        "random nodes. The speed-up is over the faster rival."
    )
    write_table(
        table.reset_index(names="case"),
        out / "benchmark_solvers",
        caption=caption,
        display=pd.DataFrame(display).reset_index(names="case"),
    )
    save(_draw(table, timed), out / "benchmark_solvers")


def _draw(table: pd.DataFrame, columns: dict[str, str]) -> Figure:
    figure = Figure(figsize=(6.5, 1.2 + 0.3 * len(table)), layout="constrained")
    ax = figure.subplots()
    for (solver, column), color, marker in zip(columns.items(), style.PALETTE, "os^", strict=False):
        ax.plot(table[column], table.index, marker, color=color, label=solver)
    ax.set(xscale="log", xlabel="Seconds for the whole path (log scale)")
    ax.invert_yaxis()
    ax.grid(color=style.PALE)
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure
