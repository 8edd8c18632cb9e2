"""The precision and recall table: FPCA-gX, tuned by selective cross-validation."""

from pathlib import Path

from experiments import study
from jfgm.study import Experiment, tables, write_table
from jfgm.study.methods import RULES

EXPERIMENT = Experiment(study.SETTINGS, [study.SCV], study.REPLICATES)
FOLDER = "replicates"


def write(experiment: Experiment, out: Path, *, draw: bool = True) -> None:
    keys = {
        f"{rule}_{metric}": (rule, metric) for rule in RULES for metric in ("precision", "recall")
    }
    labels = ["model", "p", "replicate", "failed"]
    values = tables.values(experiment, out / FOLDER).reindex(columns=[*labels, *keys]).melt(labels)
    values[["rule", "metric"]] = [keys[name] for name in values["variable"]]
    table = tables.compare(values, "precision_recall", slack=0.02)
    columns = {
        f"{rule.upper()}, {metric}": {"rule": rule, "metric": metric}
        for rule, metric in keys.values()
    }
    write_table(
        table,
        out / "precision_recall",
        caption=f"The graph that selective cross-validation picks. {tables.legend(0.02)}",
        display=tables.side_by_side(table, ("model", "p"), columns),
    )
