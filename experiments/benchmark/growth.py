"""What selection and a whole fit cost, and how time grows with the problem."""

import functools
from pathlib import Path

import pandas as pd

import jfgm
from experiments.benchmark.ours import timed
from experiments.benchmark.workers import SPARSE_END, WHOLE_PATH, make_case, time_jfgm
from experiments.runner import hardware
from experiments.tables import write_table
from jfgm.projection import FPCA


def selection(recordings: jfgm.Curves | None, out: Path, *, quick: bool) -> None:
    p, models = (20, "A") if quick else (150, "ABCD")
    data: dict[str, object] = {f"{m}, p = {p}": jfgm.simulate(m, 0, p=p) for m in models}
    if recordings is not None:
        data["ADHD-200, p = 116"] = recordings
    rows = []
    for name, curves in data.items():
        result = time_jfgm(make_case(curves, WHOLE_PATH, own_grids=True), "scv")
        rows.append(
            {
                "case": name,
                "path (s)": result["seconds"],
                "SCV (s)": result["scv"],
                "SCV / path": result["scv"] / result["seconds"],
                "peak GB": result["gigabytes"],
            }
        )
    caption = f"The paper preset's path, on each node's own grid, and its SCV, on {hardware()}."
    write_table(pd.DataFrame(rows).round(2), out / "benchmark_selection", caption=caption)


def fits(recordings: jfgm.Curves | None, out: Path, *, quick: bool) -> None:
    p = 20 if quick else 150
    data: dict[str, object] = {f"A, p = {p}": jfgm.simulate("A", 0, p=p).curves}
    if recordings is not None:
        data["ADHD-200, p = 116"] = recordings
    rows = []
    for name, curves in data.items():
        default, paper = (
            timed(functools.partial(jfgm.fit, curves, preset=preset))[1]
            for preset in ("default", "paper")
        )
        rows.append(
            {"case": name, "default (s)": default, "paper (s)": paper, "ratio": default / paper}
        )
    caption = f"jfgm.fit from curves to graph, once compiled, on {hardware()}."
    write_table(pd.DataFrame(rows).round(2), out / "benchmark_fits", caption=caption)


def scaling(out: Path, *, quick: bool) -> None:
    base = (
        {"n": 20, "p": 10, "time_points": 20} if quick else {"n": 100, "p": 150, "time_points": 100}
    )
    rows = []
    for own_grids in (False, True):
        for grown in (None, "p") if own_grids else (None, *base):
            sizes = base | ({grown: 10 * base[grown]} if grown else {})
            simulation = jfgm.simulate("A", 0, **sizes)
            projecting = timed(functools.partial(jfgm.project, simulation, FPCA(5)))[1]
            result = time_jfgm(make_case(simulation, SPARSE_END, own_grids=own_grids))
            total = projecting + result["seconds"]
            if grown is None:
                reference = total
            rows.append(
                {
                    "grid": "each node's" if own_grids else "common",
                    **sizes,
                    "projection (s)": projecting,
                    "path (s)": result["seconds"],
                    "times the first": total / reference,
                    "peak GB": result["gigabytes"],
                }
            )
    caption = (
        f"Model A, M = 5, 30 lambdas from lambda_max to 0.3 lambda_max, on {hardware()}. The "
        "ratio counts projection and path; the memory is the path's process."
    )
    write_table(pd.DataFrame(rows).round(3), out / "benchmark_scaling", caption=caption)
