"""The modules that released pickles name, and where their classes are now."""

import importlib
import sys
from typing import Any, NamedTuple

_MOVED = {
    "choices": "structure",
    "components": "scores.basis",
    "dependence": "scores.dependence",
    "new_subjects": "released",
    "noise": "spectra.noise",
    "strengths": "groups.strengths",
    "subject_values": "groups.subject_values",
}


class StrengthModel(NamedTuple):
    """What an `EdgeStrengths` held before its pickles had a version."""

    nodes: Any
    mean: Any
    units: Any
    components: Any
    tested: Any
    levelling: Any
    offsets: Any
    residuals: Any
    reference: Any

    def as_version_1(self) -> dict[str, Any]:
        parts = self._asdict().items()
        return {
            "version": 1,
            "parts": {k: x._asdict() if hasattr(x, "_asdict") else x for k, x in parts},
        }


def open_old_paths() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = importlib.import_module(f"{__package__}.{new}")
