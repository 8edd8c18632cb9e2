"""The AUC table and the ROC curves of every method."""

from pathlib import Path

from experiments import figures, study, tables
from experiments.design import Experiment
from experiments.methods import RULES
from jfgm.plotting.style import PALETTE

EXPERIMENT = Experiment(study.SETTINGS, study.ROC_METHODS, study.REPLICATES)
FOLDER = "replicates"
_COLORS = dict(zip(study.LABELS, (PALETTE[index] for index in (5, 0, 6, 1, 3, 2)), strict=True))


def write(experiment: Experiment, out: Path, *, draw: bool = True) -> None:
    curves = study.curves(experiment, out / FOLDER).query("t_epsilon == 0")
    table = tables.compare(curves.assign(value=curves["auc"]), "auc", slack=0.005)
    labels = study.LABELS | {
        method.name: method.name for method in experiment.methods if method.name not in study.LABELS
    }
    columns = {
        f"{label}, {rule.upper()}" if rule else label: {"method": method, "rule": rule}
        for method, label in labels.items()
        for rule in (*RULES, "")
    }
    tables.write_table(
        table,
        out / "auc",
        caption=f"Area under the ROC curve. {tables.legend(0.005)}",
        display=tables.side_by_side(table, ("model", "p"), columns),
    )
    if draw:
        colors = {name: (label, _COLORS.get(name, PALETTE[4])) for name, label in labels.items()}
        figures.save(figures.roc_grid(curves, "method", lambda model: colors), out / "roc")
