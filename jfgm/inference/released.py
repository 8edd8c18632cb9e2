"""The modules that released pickles name, and where their classes are now."""

import importlib
import sys

_MOVED = {
    "choices": "structure",
    "components": "scores.basis",
    "dependence": "scores.dependence",
    "new_subjects": "groups.new_subjects",
    "noise": "spectra.noise",
    "strengths": "groups.strengths",
    "subject_values": "groups.subject_values",
}


def open_old_paths() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = importlib.import_module(f"{__package__}.{new}")
