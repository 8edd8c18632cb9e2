"""The default estimator beside the paper's method, on the paper's models and two more."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jfgm
from experiments import (
    default_ablation,
    default_checks,
    default_functional,
    default_real,
    figures,
    study,
)
from experiments.default_cases import Recordings, add_resume, kept_runs, measure, read_adhd
from jfgm import metrics
from jfgm.plotting import style
from jfgm.simulation import Simulation
from jfgm.study import Experiment, Method, Setting, methods, results, run, tables, write_table

FURTHER = [Setting(model, p) for p in (50, 100) for model in ("lagged", "own_bases")]
SETTINGS = [*study.SETTINGS, *FURTHER]
FOLDER = "replicates"
# How far down the ranking precision and recall are stored.
_DEPTH = 256


def default_fit(simulation: Simulation) -> dict[str, Any]:
    graph, truth = jfgm.fit(simulation.curves), simulation.adjacency
    pairs = np.triu_indices(len(truth), 1)
    hits = truth[pairs][np.argsort(-graph.weights[pairs])[:_DEPTH]]
    scores = (metrics.f1, metrics.precision, metrics.recall, metrics.ranking_auc)
    return {metric.__name__: round(float(metric(graph, truth)), 6) for metric in scores} | {
        "blocks": graph.info["choices"]["blocks"],
        "components": graph.info["choices"]["components"],
        "edges": int(truth[pairs].sum()),
        "hits": np.packbits(hits).tobytes().hex(),
    }


def _limit(setting: Setting) -> int | None:
    return 20 if setting in FURTHER else None


DEFAULT = Method("default", default_fit, version=4, limit=lambda setting: 20)
SCV = replace(study.SCV, limit=_limit)
# The further models have no published AUC to stand beside.
ROC = replace(
    study.FPCA_GX[0],
    options={**study.FPCA_GX[0].options, "thresholds": (0.0,)},
    limit=lambda setting: _limit(setting) or 0,
)
EXPERIMENT = Experiment(SETTINGS, [DEFAULT, SCV, ROC], study.REPLICATES)


CHECKS = {
    check.__name__: check
    for module, names in (
        (default_checks, ("conditions", "pairs", "families", "few", "null", "units", "limits")),
        (default_functional, ("locked_links", "filters", "check_of_fit", "profiles")),
        (default_real, ("netsim", "feedback", "halves", "shuffled")),
        (default_ablation, ("ablation", "constants")),
    )
    for check in (getattr(module, name) for name in names)
}


def main(argv: Sequence[str]) -> int:
    parts = ("accuracy", *CHECKS)
    parser = argparse.ArgumentParser(prog="python -m experiments default", description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=parts, default=parts, help="run only these")
    add("--adhd", type=Path, metavar="DIR", help="ADHD-200's Peking site, for the rows that use it")
    add("--netsim", type=Path, metavar="DIR", help="NetSim's networks as .npz files")
    add("--feedback", type=Path, metavar="DIR", help="networks with cycles, in the same form")
    add_resume(parser)
    add("--out", type=Path, help="results and tables (default: paper_figures/default)")
    add("--quick", action="store_true", help="two replicates at p = 50, into out/quick")
    args = parser.parse_args(argv)
    root = args.out or Path("out/quick" if args.quick else "paper_figures")
    # The replicates are stored with the paper's, some of which these tables read.
    out, stored = args.out or root / "default", root / FOLDER
    data = Recordings(read_adhd(args.adhd) if args.adhd else None, args.netsim, args.feedback)
    for part in args.parts:
        kept = kept_runs(args, part)
        if part == "accuracy":
            small = [setting for setting in SETTINGS if setting.p == 50]
            experiment = (
                replace(EXPERIMENT, settings=small, replicates=2) if args.quick else EXPERIMENT
            )
            run(experiment, stored)
            write(experiment, stored, out)
        elif (table := measure(CHECKS[part](data), 2 if args.quick else None, kept=kept)).empty:
            print(f"{part}: left out, as it needs --adhd, --netsim or --feedback")
            continue
        else:
            table = table.drop(columns="runs") if (table["runs"] == 1).all() else table
            write_table(table, out / f"default_{part}", caption=CHECKS[part].__doc__)
        print(f"{part}: written to {out}")
    return 0


def write(experiment: Experiment, stored: Path, out: Path) -> None:
    ours, tuned, curves = (replace(experiment, methods=[method]) for method in (DEFAULT, SCV, ROC))
    fits = results(ours, stored)
    table = _summary(fits, results(tuned, stored), study.curves(curves, stored))
    caption = (
        "Means over replicates. The default is at a false discovery rate of 0.05; FDP is its false "
        "discovery proportion. The paper's F1 is that of selective cross-validation on these "
        "draws and, for A to D, 30 more. "
        "The paper's AUC is the best in its table of methods; on lagged and own_bases, "
        "the better rule of FPCA-gX."
    )
    write_table(table.round(5), out / "default", caption=caption, display=_shown(table))
    matched = _recall_at_published_precision(fits[fits["model"] == "C"])
    caption = (
        "Model C. The default's ranking is cut at the most edges whose mean precision still "
        "reaches the published precision of each rule."
    )
    write_table(matched.round(5), out / "default_recall", caption=caption, display=_shown(matched))
    figures.save(_figure(table), out / "default")


def _summary(fits: pd.DataFrame, tuned: pd.DataFrame, curves: pd.DataFrame) -> pd.DataFrame:
    keys = ["model", "p"]
    table = (
        fits.assign(fdp=1 - fits["precision"])
        .groupby(keys)
        .agg(
            replicates=("f1", "count"),
            blocks=("blocks", lambda chosen: f"{chosen.mode()[0]} ({chosen.value_counts().max()})"),
            F1=("f1", "mean"),
            **{"F1 sd": ("f1", "std")},
            FDP=("fdp", "mean"),
            recall=("recall", "mean"),
            AUC=("ranking_auc", "mean"),
        )
    )
    tuned = tuned.dropna(subset="seconds")  # a failed replicate has no F1, not one of zero
    for rule in methods.RULES:
        precision, recall = tuned[f"{rule}_precision"], tuned[f"{rule}_recall"]
        f1 = (2 * precision * recall / (precision + recall)).fillna(0)
        table[f"paper F1, {rule.upper()}"] = tuned.assign(f1=f1).groupby(keys)["f1"].mean()
    published = pd.read_csv(tables.PUBLISHED / "auc.csv").groupby(keys)["mean"].max()
    measured = curves.groupby([*keys, "rule"])["auc"].mean().groupby(keys).max()
    table["paper AUC"] = pd.concat([published, measured])
    return table.reset_index()


def _recall_at_published_precision(fits: pd.DataFrame) -> pd.DataFrame:
    published = pd.read_csv(tables.PUBLISHED / "precision_recall.csv")
    published = published.set_index(["model", "p", "rule", "metric"])["mean"]
    rows = []
    for (model, p), group in fits.groupby(["model", "p"]):
        hits = [
            np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8)) for text in group["hits"]
        ]
        found = np.cumsum(hits, axis=1)
        precision = found.mean(axis=0) / np.arange(1, _DEPTH + 1)
        recall = np.mean(found / group[["edges"]].to_numpy(), axis=0)
        for rule in methods.RULES:
            target = published[model, p, rule, "precision"]
            rows.append(
                {
                    "p": p,
                    "rule": rule.upper(),
                    "published precision": target,
                    "published recall": published[model, p, rule, "recall"],
                    "default's recall": recall[precision >= target].max(initial=0),
                }
            )
    return pd.DataFrame(rows)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return table.map(lambda cell: f"{cell:.3f}" if isinstance(cell, float) else cell)


def _figure(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(6.5, 1.2 + 0.25 * len(table)), layout="constrained")
    ax = figure.subplots()
    labels = [f"{model}, p = {p}" for model, p in zip(table["model"], table["p"], strict=True)]
    for column, label, color, marker in (
        ("F1", "Default", style.BLUE, "o"),
        ("paper F1, AND", "Paper, AND", style.ORANGE, "^"),
        ("paper F1, OR", "Paper, OR", style.GREEN, "s"),
    ):
        ax.plot(table[column], labels, marker, color=color, label=label, clip_on=False)
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    style.frame(ax, "Mean F1 of the selected graph", "")
    ax.grid(axis="y", color=style.PALE)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
