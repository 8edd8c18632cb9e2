"""The paper's simulation study: its settings and methods, from which each table takes some."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from experiments import methods
from experiments.design import Experiment, Method, Setting
from experiments.runner import results

MODELS = ("A", "B", "C", "D")
SIZES = (50, 100, 150)
SETTINGS = [Setting(model, p) for p in SIZES for model in MODELS]
REPLICATES = 50
#: The values of t_epsilon in the paper's threshold table.
THRESHOLDS = {
    "A": (2.0, 0.6, 0.3, 0.1, 0.0),
    "B": (0.5, 0.2, 0.05, 0.02, 0.0),
    "C": (1.5, 0.6, 0.1, 0.05, 0.0),
    "D": (3.0, 0.6, 0.3, 0.1, 0.0),
}
LABELS = {
    "fpca_gy": "FPCA-gY",
    "fpca_gx": "FPCA-gX",
    "fpca_pskl": "FPCA-PSKL",
    "fglasso": "FGLasso",
    "fglasso_converged": "FGLasso, converged",
    "pskl": "PSKL",
}
_COMMON = {"components": 5, "points": 100, "tol": 1e-4}


def _only(model: str) -> Callable[[Setting], int | None]:
    return lambda setting: None if setting.model == model else 0


def _few(setting: Setting) -> int:
    return 10 if setting.p <= 50 else 5


FPCA_GX = [
    Method(
        "fpca_gx",
        methods.neighborhood_roc,
        _COMMON | {"basis": "gx", "thresholds": thresholds},
        version=2,
        limit=_only(model),
    )
    for model, thresholds in THRESHOLDS.items()
]
FPCA_GY = Method("fpca_gy", methods.neighborhood_roc, _COMMON | {"basis": "gy"}, version=2)
FPCA_PSKL = Method(
    "fpca_pskl", methods.neighborhood_roc, _COMMON | {"basis": "fourier"}, limit=_only("D")
)
SCV = Method("scv", methods.cross_validated, _COMMON, version=2)
FGLASSO = Method("fglasso", methods.fglasso_roc, _COMMON | {"early_stop": True}, limit=_few)
FGLASSO_CONVERGED = Method(
    "fglasso_converged", methods.fglasso_roc, _COMMON | {"early_stop": False}, limit=_few
)
PSKL = Method("pskl", methods.pskl_roc, _COMMON | {"alphas": 11}, limit=_few)
ROC_METHODS = [*FPCA_GX, FPCA_GY, FPCA_PSKL, FGLASSO, FGLASSO_CONVERGED, PSKL]


def curves(experiment: Experiment, folder: Path) -> pd.DataFrame:
    """A row a stored ROC curve, with its `auc`, `tpr`, `rule` and `t_epsilon`."""
    rows = [
        {"rule": "", "t_epsilon": 0.0} | row | curve
        for row in results(experiment, folder).to_dict("records")
        for curve in row["curves"]
    ]
    return pd.DataFrame(rows)
