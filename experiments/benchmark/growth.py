"""What selection costs, and how the path's time grows with the problem."""

from typing import Any

import pandas as pd

from experiments.benchmark.bench import Bench
from experiments.benchmark.solvers import case_files


def selection(bench: Bench) -> None:
    p, models = (12, "A") if bench.quick else (150, "ABCD")
    recipes: dict[str, Any] = {f"{m}, p = {p}": {"model": m, "sizes": {"p": p}} for m in models}
    if bench.adhd and not bench.quick:
        recipes["ADHD-200, p = 116"] = {"adhd": str(bench.adhd)}
    rows = []
    for name, recipe in recipes.items():
        result = bench.job("paths", case_files(bench, [recipe | {"own_grids": True}]), "scv")
        (case,) = result["cases"]
        rows.append(
            {
                "case": name,
                "path (s)": case["seconds"],
                "SCV (s)": case["scv"],
                "SCV / path": case["scv"] / case["seconds"],
                "peak GB": result["gigabytes"],
            }
        )
    caption = "The paper preset's path, on each node's own grid, and its SCV."
    bench.write("selection", pd.DataFrame(rows).round(2), caption)


def scaling(bench: Bench) -> None:
    base = dict(
        zip(
            ("n", "p", "time_points"), (20, 10, 20) if bench.quick else (100, 150, 100), strict=True
        )
    )
    changes = [(False, None), *((False, size) for size in base), (True, None), (True, "p")]
    rows = []
    for own_grids, grown in changes[:2] if bench.quick else changes:
        sizes = base | ({grown: 10 * base[grown]} if grown else {})
        recipe = {"model": "A", "sizes": sizes}
        projecting = bench.job("projection", recipe)["seconds"]
        files = case_files(bench, [recipe | {"grid": "sparse", "own_grids": own_grids}])
        result = bench.job("paths", files, "", of="solvers")
        solving = result["cases"][0]["seconds"]
        if grown is None:
            reference = projecting + solving
        rows.append(
            {
                "grid": "each node's" if own_grids else "common",
                **sizes,
                "projection (s)": projecting,
                "path (s)": solving,
                "times the first": (projecting + solving) / reference,
                "peak GB": result["gigabytes"],
            }
        )
    caption = (
        "Model A, M = 5, 30 lambdas from lambda_max to 0.3 lambda_max. The ratio counts projection "
        "and path; the memory is the path's process."
    )
    bench.write("scaling", pd.DataFrame(rows).round(3), caption)
