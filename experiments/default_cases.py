"""What the checks share: rows of a table, their runs, and the peer."""

import argparse
import json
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
from jfgm.core.disk.atomic import atomic_file
from jfgm.core.errors import InputError
from jfgm.curves import Curves

Random = np.random.Generator
#: A row of a table: its label, its number of runs, and a function from a generator to numbers.
Case = tuple[str, int, Callable[[Random], dict[str, Any]]]


class Recordings(NamedTuple):
    """The Peking subjects and the folders of simulated networks, where they were given."""

    peking: Curves | None = None
    netsim: Path | None = None
    feedback: Path | None = None


def read_adhd(folder: Path) -> Curves:
    """The Peking subjects that passed quality control, from the folder with the phenotype table."""
    table = folder / "Peking_phenotypic.csv"
    if not table.is_file():
        raise InputError(f"{folder} must hold {table.name} and the folder Peking")
    return jfgm.read(folder / "Peking", participants=table, where=["QC_Rest_1==1"])


def add_resume(parser: argparse.ArgumentParser) -> None:
    purpose = "keep the checks' finished runs there; empty it when the code changes"
    parser.add_argument("--resume", type=Path, metavar="DIR", help=purpose)


def kept_runs(args: argparse.Namespace, table: str) -> Path | None:
    """Each table has a folder of its own, since tables share labels."""
    return args.resume and args.resume / table


def repeat(
    case: Case, most: int | None = None, *, quiet: bool = False, kept: Path | None = None
) -> pd.DataFrame:
    """A row for each of the case's runs, or for the first `most`. The label gives the seeds.

    Finished runs are `kept` in a folder. They are then done in a random order, so that processes
    which share the folder seldom repeat each other.
    """
    label, count, run = case
    seeds = [[zlib.crc32(label.encode()), index] for index in range(min(most or count, count))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jfgm.DataWarning)  # these data are flawed on purpose
        if kept is None:
            return pd.DataFrame(
                run(np.random.default_rng(seed))
                for seed in tqdm(seeds, label, disable=quiet or None)
            )
        kept.mkdir(parents=True, exist_ok=True)
        files = [kept / "{}-{}.json".format(*seed) for seed in seeds]
        for index in tqdm(
            np.random.default_rng().permutation(len(seeds)), label, disable=quiet or None
        ):
            if not files[index].exists():
                found = run(np.random.default_rng(seeds[index]))
                with atomic_file(files[index]) as file:
                    file.write(json.dumps({name: float(x) for name, x in found.items()}).encode())
        return pd.DataFrame(json.loads(file.read_bytes()) for file in files)


def measure(
    cases: Iterable[Case],
    most: int | None = None,
    *,
    heading: str = "data",
    decimals: int = 3,
    kept: Path | None = None,
) -> pd.DataFrame:
    """The means of each case, with its label under `heading`."""
    rows = []
    for case in cases:
        found = repeat(case, most, kept=kept)
        rows.append({heading: case[0], "runs": len(found), **found.mean().round(decimals)})
        tqdm.write(", ".join(f"{name} {value}" for name, value in rows[-1].items()))
    return pd.DataFrame(rows)


def accuracy(adjacency: Any, truth: Any, prefix: str = "") -> dict[str, float]:
    false = np.sum(adjacency & ~truth) / max(np.sum(adjacency), 1)
    return {f"{prefix}F1": float(metrics.f1(adjacency, truth)), f"{prefix}FDP": float(false)}


def nilearn_graph(curves: Any, covariates: Any = None, clusters: Any = None) -> jfgm.Graph:
    """Each subject's partial correlations, ranked by their mean; t-tests at a rate of 0.05.

    The covariates' mean curves are regressed out first, and a cluster counts once, by its mean.
    """
    from nilearn.connectome import ConnectivityMeasure

    curves = np.asarray(curves, float)
    if covariates is not None:
        design = np.column_stack([np.ones(len(curves)), covariates])
        curves = curves - np.tensordot(design @ np.linalg.pinv(design), curves, 1)
    each = ConnectivityMeasure(kind="partial correlation", verbose=0).fit_transform(list(curves.mT))
    if clusters is not None:
        each = np.stack([each[clusters == label].mean(axis=0) for label in np.unique(clusters)])
    pairs, adjacency = np.triu_indices(each.shape[1], 1), np.zeros(each.shape[1:], bool)
    pvalues = stats.ttest_1samp(each[:, *pairs], 0).pvalue
    adjacency[pairs] = stats.false_discovery_control(np.nan_to_num(pvalues, nan=1)) <= 0.05
    return jfgm.Graph(adjacency | adjacency.T, np.abs(each.mean(axis=0)))


def run_index(random: Random) -> int:
    """Which of its case's runs `repeat` made this generator for. Runs come in any order."""
    seeds: Any = random.bit_generator.seed_seq
    return seeds.entropy[-1]


def seed_of(random: Random) -> int:
    return int(random.integers(2**31))
