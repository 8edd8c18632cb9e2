"""Patients against controls in resting-state fMRI: ADHD-200 and ABIDE."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

import jfgm
from experiments import figures
from jfgm import plotting
from jfgm.atlas import load_atlas
from jfgm.core.errors import InputError
from jfgm.curves import Curves
from jfgm.graph import Graph
from jfgm.io import read_groups
from jfgm.plotting import style
from jfgm.projection.completion import complete
from jfgm.study import tables, write_table
from jfgm.study.description import paper_fpca
from jfgm.study.methods import common_grid

DENSITY = 0.02
ANALYSES = {
    "scv_and": "FPCA-gX, SCV",
    "two_percent": "FPCA-gX, 2%",
    "two_percent_centred": "FPCA-gX, 2%, centred",
    "fglasso": "FGLasso, 2%",
}
_SITES = {"PITT": "Pittsburgh"}
_STATISTICS = {
    "edges": "edges",
    "degree_4": "degree ≥ 4",
    "degree_5": "degree ≥ 5",
    "degree_6": "degree ≥ 6",
    "degree_sd": "degree sd",
    "degree_max": "largest degree",
    "isolated": "isolated",
    "shared": "edges shared with the authors",
}


@dataclass(frozen=True)
class Dataset:
    """How to split a consortium's subjects, and what the paper did with them."""

    name: str
    title: str
    groups: dict[str, str]  # key to label, the patients first
    patients: str
    where: tuple[str, ...]
    analyses: tuple[str, ...]
    paper_site: str
    paper_name: str
    paper_sizes: tuple[int, int]


ADHD = Dataset(
    name="adhd200",
    title="ADHD-200",
    groups={"adhd": "ADHD", "control": "Controls"},
    patients="DX!=0",
    where=("QC_Rest_1==1",),
    analyses=("scv_and", "two_percent", "fglasso"),
    paper_site="Peking",
    paper_name="adhd200",
    paper_sizes=(74, 109),
)
ABIDE = Dataset(
    name="abide",
    title="ABIDE",
    groups={"autism": "Autism", "control": "Controls"},
    patients="DX_GROUP==1",
    where=("SITE_ID=={site}",),
    analyses=("scv_and", "two_percent"),
    paper_site="NYU",
    paper_name="abide_nyu",
    paper_sizes=(73, 98),
)
Graphs = dict[tuple[str, str], Graph]


def run(
    dataset: Dataset,
    folder: Path,
    out: Path,
    *,
    site: str | None = None,
    authors: Path | None = None,
) -> None:
    """Estimate both groups' graphs, and write their edges, degree statistics and connectomes.

    `folder` holds ``SITE_phenotypic.csv`` and the recordings in ``SITE/``. `authors` is a table of
    the authors' edges, with the columns dataset, analysis, group, source and target.
    """
    site = _site(folder, site)
    theirs = dict(_authors_graphs(dataset, authors)) if authors else {}
    samples = read_groups(
        folder / site,
        participants=folder / f"{site}_phenotypic.csv",
        where=[condition.format(site=site) for condition in dataset.where],
        by=dataset.patients,
    )
    groups = dict(zip(dataset.groups, samples, strict=True))
    names = tuple(map(str, load_atlas("aal116").match(samples[0].names).labels))
    has_baselines = any(map(_baselines_dominate, samples))
    analyses = (*dataset.analyses, *["two_percent_centred"] * has_baselines)
    jobs = [(analysis, group) for analysis in analyses for group in groups]
    graphs = {
        (analysis, group): replace(estimate(analysis, groups[group]), names=names)
        for analysis, group in tqdm(jobs, desc=dataset.title, unit="graph", disable=None)
    }

    title = f"{dataset.title}, {_SITES.get(site, site)} site"
    if site != dataset.paper_site:
        title += f" (not the paper's {dataset.paper_site} sample)"
    caption = f"{title}. The degree columns count regions. Rows from the paper's text and from "
    caption += f"the authors' stored graphs describe the {dataset.paper_site} site."
    sizes = tuple(sample.shape[0] for sample in samples)
    if sizes != dataset.paper_sizes:
        counts = (*sizes, *dataset.paper_sizes)
        caption += " Here there are {} patients and {} controls; there, {} and {}.".format(*counts)
    if has_baselines:
        caption += " These series keep their baselines; a centred one has lost its mean over time."
    stem = out / f"{dataset.name}_{site.lower()}"
    table = _statistics(dataset, graphs, theirs)
    write_table(
        table,
        Path(f"{stem}_degrees"),
        caption=caption,
        display=table.replace({"analysis": ANALYSES, "group": dataset.groups}).rename(
            columns=_STATISTICS
        ),
    )
    edges = pd.concat(
        {key: graph.to_pandas() for key, graph in graphs.items()}, names=["analysis", "group"]
    )
    edges.droplevel(-1).to_csv(f"{stem}_edges.csv", float_format="%.4g", lineterminator="\n")
    labels = {group: f"{dataset.groups[group]} (n = {groups[group].shape[0]})" for group in groups}
    figures.save(_connectomes(graphs, labels, title), stem)


def estimate(analysis: str, curves: Curves) -> Graph:
    if analysis == "scv_and":
        return jfgm.fit(curves, preset="paper")
    if analysis == "fglasso":
        return fglasso_at_density(curves, DENSITY)
    if analysis == "two_percent_centred":
        curves = complete(curves)
        values = np.asarray(curves.values, dtype=float)
        curves = replace(curves, values=values - values.mean(axis=2, keepdims=True))
    return jfgm.fit(curves, preset="paper", density=DENSITY)


def _baselines_dominate(curves: Curves) -> bool:
    """Whether subjects differ more in a series' level than the series varies over time."""
    values = np.ma.masked_invalid(np.asarray(curves.values, dtype=float))
    return bool(values.mean(axis=2).var(axis=0).mean() > values.var(axis=2).mean())


def fglasso_at_density(curves: Curves, density: float) -> Graph:
    """The published FGLasso, its gamma lowered in ever finer steps until it has that density."""
    scores = jfgm.project(complete(curves), paper_fpca(5))
    p = scores.shape[1]

    def dense_enough(graph: np.ndarray) -> bool:
        return bool(graph.sum() // 2 >= int(density * p * (p - 1) / 2))

    too_sparse = 2 * common_grid(scores, 2)[0]
    gammas = too_sparse * 0.5 ** np.arange(1, 20)
    for _ in range(6):
        path = jfgm.fglasso(scores, gammas, early_stop=True, stop=dense_enough)
        if not dense_enough(path.adjacency()[-1]):
            raise InputError(f"FGLasso reaches no graph of density {density} on these curves")
        too_sparse, enough = np.r_[too_sparse, path.gammas][-2:]
        gammas = np.linspace(too_sparse, enough, 4)[1:]
    return Graph(path.adjacency()[-1], weights=path.norms[-1], names=curves.names)


def degree_statistics(graph: Graph) -> dict[str, Any]:
    degrees = graph.adjacency.sum(axis=1)
    return {
        "edges": graph.n_edges,
        **{f"degree_{least}": (degrees >= least).sum() for least in (4, 5, 6)},
        "degree_sd": round(degrees.std(ddof=1), 2),
        "degree_max": degrees.max(),
        "isolated": (degrees == 0).sum(),
    }


def _site(folder: Path, site: str | None) -> str:
    sites = sorted(
        path.name.removesuffix("_phenotypic.csv") for path in folder.glob("*_phenotypic.csv")
    )
    if site is None and len(sites) > 1:
        raise InputError(f"{folder} holds the sites {', '.join(sites)}; choose one with --site")
    if not sites or site not in (None, *sites):
        raise InputError(f"{folder} has no file {site or 'SITE'}_phenotypic.csv")
    return site or sites[0]


def _authors_graphs(dataset: Dataset, path: Path) -> Iterator[tuple[tuple[str, str], Graph]]:
    edges = pd.read_csv(path, dtype=str)
    if missing := {"dataset", "analysis", "group", "source", "target"} - set(edges.columns):
        raise InputError(f"{path} lacks the columns {', '.join(sorted(missing))}")
    names = [str(label) for label in load_atlas("aal116").labels]
    edges = edges[edges["dataset"] == dataset.paper_name]
    for analysis in set(edges["analysis"]):
        for group in dataset.groups:
            own = edges[(edges["analysis"] == analysis) & (edges["group"] == group)]
            adjacency = np.zeros((len(names), len(names)), dtype=bool)
            for source, target in zip(own["source"], own["target"], strict=True):
                adjacency[names.index(source), names.index(target)] = True
            yield (analysis, group), Graph(adjacency | adjacency.T, names=names)


def _statistics(dataset: Dataset, graphs: Graphs, theirs: Graphs) -> pd.DataFrame:
    quoted = pd.read_csv(tables.PUBLISHED / "degrees.csv", index_col=[0, 1, 2]).to_dict("index")
    rows = []
    for (analysis, group), graph in graphs.items():
        key = {"analysis": analysis, "group": group}
        rows.append(key | {"source": "jfgm"} | degree_statistics(graph))
        if (other := theirs.get((analysis.removesuffix("_centred"), group))) is not None:
            rows[-1]["shared"] = len(_pairs(graph) & _pairs(other))
        if (analysis, group) in theirs:
            authors = degree_statistics(theirs[analysis, group])
            rows.append(key | {"source": "authors' graph"} | authors)
        if numbers := quoted.get((dataset.paper_name, analysis, group)):
            rows.append(key | {"source": "paper's text"} | numbers)
    return pd.DataFrame(rows).convert_dtypes()


def _pairs(graph: Graph) -> set[frozenset[str]]:
    return {frozenset((graph.names[j], graph.names[k])) for j, k in np.argwhere(graph.adjacency)}


def _connectomes(graphs: Graphs, groups: dict[str, str], title: str) -> Figure:
    analyses = list(dict.fromkeys(analysis for analysis, _ in graphs))
    figure = Figure(figsize=(9.6, 0.4 + 2.5 * len(analyses)), layout="constrained")
    figure.suptitle(title)
    grid = figure.subfigures(len(analyses), len(groups), squeeze=False)
    for analysis, row in zip(analyses, grid, strict=True):
        for group, color, panel in zip(groups, (style.ORANGE, style.BLUE), row, strict=True):
            graph = graphs[analysis, group]
            edges = f"{graph.n_edges} edge{'s' * (graph.n_edges != 1)}"
            panel.suptitle(f"{groups[group]}; {ANALYSES[analysis]}: {edges}", fontsize=10)
            # The paper's view is from the side, which hides the edges between hemispheres.
            side, top = panel.subplots(1, 2, width_ratios=(3, 2))
            for view, ax in (("sagittal", side), ("axial", top)):
                plotting.connectome(graph, "aal116", view=view, color=color, ax=ax)
    return figure
