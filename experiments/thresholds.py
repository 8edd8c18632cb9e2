"""The threshold table and its ROC curves: FPCA-gX with epsilon = t_epsilon x lambda."""

from pathlib import Path

from matplotlib import colormaps
from matplotlib.colors import to_hex

from experiments import figures, study
from jfgm.study import Experiment, tables, write_table
from jfgm.study.methods import RULES

EXPERIMENT = Experiment(study.SETTINGS, study.FPCA_GX, study.REPLICATES)
FOLDER = "replicates"


def write(experiment: Experiment, out: Path, *, draw: bool = True) -> None:
    curves = tables.curves(experiment, out / FOLDER)
    table = tables.compare(
        curves.assign(value=curves["auc"]), "threshold_auc", slack=tables.AUC_SLACK
    )
    columns = {
        f"p = {p}, {rule.upper()}": {"p": p, "rule": rule} for p in study.SIZES for rule in RULES
    }
    write_table(
        table,
        out / "threshold_auc",
        caption="Area under the ROC curve of FPCA-gX by threshold. "
        f"{tables.legend(tables.AUC_SLACK)}",
        display=tables.side_by_side(table, ("model", "t_epsilon"), columns),
    )
    if draw and "tpr" in curves:
        curves = curves.dropna(subset="tpr")
        figure = figures.roc_grid(curves, "t_epsilon", _colors, legend_by_row=True)
        figures.save(figure, out / "threshold_roc")


def _colors(model: str) -> dict[float, tuple[str, str]]:
    thresholds = sorted(study.THRESHOLDS.get(model.split()[0], [0.0]))
    return {
        value: (rf"$t_\epsilon$ = {value:g}", to_hex(colormaps["viridis"](0.9 * rank / 4)))
        for rank, value in enumerate(thresholds)
    }
