"""The data of the group experiments: recordings, FuDGE's models, and chains that change."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jfgm
from jfgm.core.errors import InputError

Random = np.random.Generator
CHAIN_NODES = 30
#: The links of a chain that change, each named by its first node.
CHANGED = np.array([7, 20])


class Recordings:
    """The folder with adhd200/, abide_cohort/, abide_nyu/, abide/ and fudge/, read on demand."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @cached_property
    def peking(self) -> tuple[np.ndarray, pd.DataFrame]:
        return self._site("adhd200", "Peking", ["QC_Rest_1==1"])

    @cached_property
    def nyu(self) -> tuple[np.ndarray, pd.DataFrame]:
        return self._site("abide_nyu", "NYU", [])

    @cached_property
    def pitt(self) -> tuple[np.ndarray, pd.DataFrame]:
        return self._site("abide", "PITT", [])

    @cached_property
    def abide(self) -> jfgm.io.Dataset:
        """Its covariates are the site, age, sex and head motion, and its variable the diagnosis."""
        table = self._existing("abide_cohort/participants.csv")
        columns: Any = {"covariate": ["SITE_ID", "AGE_AT_SCAN", "SEX", "func_mean_fd"]}
        columns |= {"participants": table, "associate_with": "DX_GROUP"}
        return jfgm.io.read_dataset(
            table.parent / "scans", stream=False, lengths="whole", **columns
        )

    def _site(self, folder: str, site: str, where: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
        table = self._existing(f"{folder}/{site}_phenotypic.csv")
        curves = jfgm.read(table.parent / site, participants=table, where=where)
        rows = pd.read_csv(table, index_col=0).loc[[int(each) for each in curves.subjects]]
        return curves.values, rows

    def fudge(self, model: int, nodes: int) -> dict[str, np.ndarray]:
        return dict(np.load(self._existing(f"fudge/model{model}_p{nodes}.npz")))

    def _existing(self, name: str) -> Path:
        if not (self.folder / name).is_file():
            raise InputError(f"{self.folder} must hold {name}")
        return self.folder / name


def plant(random: Random, curves: np.ndarray, rows: Any, strength: float) -> np.ndarray:
    """Add a share of one node's signal to another, for ten disjoint pairs, which are returned."""
    nodes = curves.shape[1]
    planted = np.zeros((nodes, nodes), bool)
    for target, source in random.permutation(nodes)[:20].reshape(10, 2):
        curves[rows, target] += strength * curves[rows, source]
        planted[target, source] = planted[source, target] = True
    return planted


def fudge_group(random: Random, precision: np.ndarray) -> np.ndarray:
    """100 subjects as Zhao, Wang and Kolar (2022) draw them: a bump on each fifth of the time."""
    times, fifths = (np.arange(200)[None] + 0.5) / 200, np.arange(5)[:, None]
    bumps = (1 + np.cos(10 * np.pi * (times - (2 * fifths + 1) / 10))) * (times * 5 // 1 == fifths)
    root = np.linalg.cholesky(np.linalg.inv(precision))
    curves = (random.normal(size=(100, len(root))) @ root.T).reshape(100, -1, 5) @ bumps
    return curves + random.normal(0, 0.5, curves.shape)


def chain(random: Random, links: np.ndarray, size: int = 5, band: slice = np.s_[:]) -> np.ndarray:
    """A chain of partial correlation 0.3 on `size` cosines, with one curve set for each of `links`.

    A sample's value in `links` is its own partial correlation at the changed links, in `band`.
    """
    couplings = np.full((len(links), size, CHAIN_NODES - 1), 0.3)
    couplings[:, band, CHANGED] = np.reshape(links, (len(links), 1, -1))
    # A tridiagonal precision has a bidiagonal root, so the nodes can be drawn one after another.
    scores, pivots = random.normal(size=(CHAIN_NODES, len(links), size)), [np.ones(1)]
    for coupling in np.moveaxis(couplings, 2, 0):
        pivots.append(1 - coupling**2 / pivots[-1])
    scores[-1] /= np.sqrt(pivots[-1])
    for node in reversed(range(CHAIN_NODES - 1)):
        pull = couplings[:, :, node] * scores[node + 1] / pivots[node]
        scores[node] = scores[node] / np.sqrt(pivots[node]) + pull
    waves = np.cos(np.pi * np.outer(np.arange(size), np.arange(60) + 0.5) / 60)
    curves = scores.swapaxes(0, 1) @ (waves / np.sqrt(1 + np.arange(size))[:, None])
    return curves + random.normal(0, 0.05, curves.shape)
