"""The default's accuracy on incomplete curves: ``python -m experiments.incomplete``."""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import jfgm
from jfgm import metrics
from jfgm.projection.completion import complete
from jfgm.study import write_table

_FINE_GRID = 2000


def versions(seed: int) -> Iterator[tuple[str, jfgm.Curves]]:
    """One draw of Model A, with more or less of it missing."""
    random = np.random.default_rng(seed)
    values = np.asarray(jfgm.simulate("A", seed).curves)
    yield "complete", jfgm.Curves(values)
    gaps = random.random(values.shape) < 0.2
    yield "20% of points missing at random", jfgm.Curves(np.where(gaps, np.nan, values))
    fine = jfgm.simulate("A", seed, time_points=_FINE_GRID)
    shuffled = random.random(fine.curves.shape).argsort(axis=2)
    for count in (50, 20, 8):
        own = np.take_along_axis(np.asarray(fine.curves), shuffled[:, :, :count], axis=2)
        yield f"{count} random times a curve", jfgm.Curves(own, fine.grid[shuffled[:, :, :count]])
    absent = values.copy()
    absent[:50, ::2] = np.nan
    yield "half the nodes absent from half the subjects", jfgm.Curves(absent)
    means = np.nanmean(absent, axis=0, keepdims=True)
    yield (
        "the same, filled with mean curves",
        jfgm.Curves(np.where(np.isnan(absent), means, absent)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("paper_figures/default"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", jfgm.DataWarning)
    rows = []
    for seed in range(args.seeds):
        truth = jfgm.simulate("A", seed).adjacency
        for label, curves in versions(seed):
            start = time.process_time()
            curves = complete(curves)
            seconds = time.process_time() - start
            graph = jfgm.fit(curves)
            scores = (
                score(graph, truth) for score in (metrics.f1, metrics.precision, metrics.recall)
            )
            rows.append((label, *scores, seconds))
    runs = pd.DataFrame(rows, columns=["data", "F1", "precision", "recall", "CPU seconds to fill"])
    groups = runs.groupby("data", sort=False)
    table = groups.mean().assign(**{"least F1": groups["F1"].min()}).round(3).reset_index()
    caption = f"The default on Model A, n = 100, p = 50: means over {args.seeds} seeds."
    write_table(table, args.out / "incomplete", caption=caption)


if __name__ == "__main__":
    main()
