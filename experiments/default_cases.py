"""What the checks of the default share: rows of a table, their runs, and the peer."""

import warnings
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from tqdm import tqdm

import jfgm
from jfgm import metrics
from jfgm.core.errors import InputError
from jfgm.curves import Curves

Random = np.random.Generator
#: A row of a table: its label, its number of runs, and a function from a generator to numbers.
Case = tuple[str, int, Callable[[Random], dict[str, Any]]]


class Recordings(NamedTuple):
    """The Peking subjects and the folder of NetSim's .npz files, where they were given."""

    peking: Curves | None = None
    netsim: Path | None = None


def read_adhd(folder: Path) -> Curves:
    """The Peking subjects that passed quality control, from the folder with the phenotype table."""
    table = folder / "Peking_phenotypic.csv"
    if not table.is_file():
        raise InputError(f"{folder} must hold {table.name} and the folder Peking")
    return jfgm.read(folder / "Peking", participants=table, where=["QC_Rest_1==1"])


def measure(cases: Iterable[Case], runs: int | None = None) -> pd.DataFrame:
    """The means of each case, over `runs` in place of its own number. The label gives the seeds."""
    rows = []
    for label, count, case in cases:
        seeds = [[zlib.crc32(label.encode()), run] for run in range(min(runs or count, count))]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jfgm.DataWarning)  # these data are flawed on purpose
            found = pd.DataFrame(
                case(np.random.default_rng(seed)) for seed in tqdm(seeds, label, disable=None)
            )
        rows.append({"data": label, "runs": len(found), **found.mean().round(3)})
        tqdm.write(", ".join(f"{name} {value}" for name, value in rows[-1].items()))
    return pd.DataFrame(rows)


def accuracy(adjacency: Any, truth: Any, prefix: str = "") -> dict[str, float]:
    false = np.sum(adjacency & ~truth) / max(np.sum(adjacency), 1)
    return {f"{prefix}F1": float(metrics.f1(adjacency, truth)), f"{prefix}FDP": float(false)}


def nilearn_graph(curves: Any) -> jfgm.Graph:
    """Each subject's partial correlations, ranked by their mean; t-tests at a rate of 0.05."""
    from nilearn.connectome import ConnectivityMeasure

    series = list(np.asarray(curves, float).mT)
    each = ConnectivityMeasure(kind="partial correlation", verbose=0).fit_transform(series)
    pairs, adjacency = np.triu_indices(each.shape[1], 1), np.zeros(each.shape[1:], bool)
    pvalues = stats.ttest_1samp(each[:, *pairs], 0).pvalue
    adjacency[pairs] = stats.false_discovery_control(np.nan_to_num(pvalues, nan=1)) <= 0.05
    return jfgm.Graph(adjacency | adjacency.T, np.abs(each.mean(axis=0)))


def seed_of(random: Random) -> int:
    return int(random.integers(2**31))
