"""The paper's simulation study: its settings and methods, from which each table takes some."""

from collections.abc import Callable
from dataclasses import replace

from jfgm.study import Setting, methods
from jfgm.study.tables import curves as curves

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


def _only(model: str) -> Callable[[Setting], int | None]:
    return lambda setting: None if setting.model == model else 0


def _except(*models: str) -> Callable[[Setting], int | None]:
    return lambda setting: 0 if setting.model in models else None


def _few(setting: Setting) -> int:
    return 10 if setting.p <= 50 else 5


# One path serves the AUC table and the threshold table.
FPCA_GX = [
    replace(
        methods.FPCA_GX,
        options={**methods.FPCA_GX.options, "thresholds": thresholds},
        limit=_only(model),
    )
    for model, thresholds in THRESHOLDS.items()
]
FPCA_GY = methods.FPCA_GY
# The paper leaves these three cells blank.
FPCA_PSKL = replace(methods.FPCA_PSKL, limit=_except("A", "B", "C"))
SCV = methods.SCV
FGLASSO, FGLASSO_CONVERGED, PSKL = (
    replace(method, limit=_few)
    for method in (methods.FGLASSO, methods.FGLASSO_CONVERGED, methods.PSKL)
)
ROC_METHODS = [
    *FPCA_GX,
    replace(methods.FPCA_GX, limit=_except(*MODELS)),
    *(FPCA_GY, FPCA_PSKL, FGLASSO, FGLASSO_CONVERGED, PSKL),
]
