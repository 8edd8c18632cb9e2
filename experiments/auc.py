"""The AUC table and the ROC curves of every method."""

from itertools import cycle
from pathlib import Path

from experiments import figures, study
from jfgm.plotting.style import PALETTE
from jfgm.study import Experiment, tables, write_table
from jfgm.study.methods import LABELS

EXPERIMENT = Experiment(study.SETTINGS, study.ROC_METHODS, study.REPLICATES)
FOLDER = "replicates"
_COLORS = dict(zip(LABELS, (PALETTE[index] for index in (5, 0, 6, 1, 3, 2)), strict=True))
_OTHER_COLORS = (PALETTE[4], "black", "saddlebrown", "indigo", "olive", "crimson")


def write(experiment: Experiment, out: Path, *, draw: bool = True) -> None:
    curves = tables.curves(experiment, out / FOLDER).query("t_epsilon == 0")
    table = tables.compare(curves.assign(value=curves["auc"]), "auc", slack=tables.AUC_SLACK)
    write_table(
        table,
        out / "auc",
        caption=f"Area under the ROC curve. {tables.legend(tables.AUC_SLACK)}",
        display=tables.side_by_side(table, ("model", "p"), tables.method_columns(curves)),
    )
    # A method that returned an area alone has no curve to draw.
    if draw and "tpr" in curves:
        curves = curves.dropna(subset="tpr")
        others = [name for name in curves["method"].unique() if name not in LABELS]
        colors = {name: (label, _COLORS[name]) for name, label in LABELS.items()}
        colors |= {name: (name, color) for name, color in zip(others, cycle(_OTHER_COLORS))}
        figures.save(figures.roc_grid(curves, "method", lambda model: colors), out / "roc")
