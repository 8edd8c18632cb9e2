"""The two run-time tables. Run this on a machine that is doing nothing else."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments import study
from jfgm.simulation import Simulation
from jfgm.study import Experiment, Method, tables, write_table
from jfgm.study.methods import LABELS
from jfgm.study.runner import hardware


def _timed(method: Method) -> Method:
    """The runner keeps the time; of the result, only where it was taken matters."""

    def function(simulation: Simulation, **options: Any) -> dict[str, Any]:
        method.function(simulation, **options)
        return {"hardware": hardware()}

    return replace(method, function=function)


EXPERIMENT = Experiment(study.SETTINGS, [*map(_timed, [*study.ROC_METHODS, study.SCV])], 3)
FOLDER = "timings"


def write(experiment: Experiment, out: Path, *, draw: bool = True) -> None:
    times = tables.values(experiment, out / FOLDER).rename(columns={"seconds": "value"})
    is_scv = times["method"] == study.SCV.name
    by_method = {label: {"method": method} for method, label in LABELS.items()}
    by_model = {f"Model {model}": {"model": model} for model in study.MODELS}
    for name, task, values, rows, columns in (
        ("roc_seconds", "a ROC curve", times[~is_scv], ("model", "p"), by_method),
        ("scv_seconds", "a graph by selective cross-validation", times[is_scv], ("p",), by_model),
    ):
        if values["failed"].all():
            continue
        machine = " and ".join(sorted(set(values["hardware"].dropna())))
        table = tables.compare(values, f"{name}_28_cores", slack=None).assign(hardware=machine)
        write_table(
            table,
            out / name,
            caption=f"Wall-clock seconds from curves to {task}: mean (standard deviation) "
            f"[replicates]. jfgm: {machine}, once compiled, neighbourhoods by ADMM. "
            "Paper: R on 28 cores.",
            display=tables.side_by_side(table, rows, columns, digits=(2, 1)),
        )
