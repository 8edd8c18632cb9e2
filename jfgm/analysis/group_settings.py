"""The settings that `associate`, `compare` and the subjects' strengths share."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jfgm.analysis.fitting import check_selection
from jfgm.core.checks import check_count
from jfgm.core.errors import InputError
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.pipeline import Selection
from jfgm.inference.structure import Choices
from jfgm.presets.base import Ticker, settings_of
from jfgm.presets.default import DEFAULT_FDR, Default, select_with

# The work in passes over the batches: of the pooled fit and the subjects' values, and of the tests.
FIT_PASSES, TEST_PASSES = 22, 8


class Settings(NamedTuple):
    preset: Default
    fdr: float
    permutations: int
    seed: int

    @classmethod
    def checked(cls, preset: Any, fdr: Any, permutations: Any, seed: Any) -> "Settings":
        check_selection(rule=None, fdr=fdr, density=None)
        level = DEFAULT_FDR if fdr is None else float(fdr)
        check_count("seed", seed, 0)
        # With fewer, no p-value could be small enough for a discovery.
        check_count(f"permutations, at fdr {level:g},", permutations, int(np.ceil(1 / level)) - 1)
        return cls(default_preset(preset), level, int(permutations), int(seed))

    def record(self) -> dict[str, Any]:
        own = {"fdr": self.fdr, "permutations": self.permutations, "seed": self.seed}
        return {"preset": "default"} | settings_of(self.preset) | own


def default_preset(preset: Any) -> Default:
    preset = Default() if preset is None or preset == "default" else preset
    if not isinstance(preset, Default) or preset.subsamples:
        raise InputError(
            "A group study takes as preset only a jfgm.presets.Default without subsamples."
        )
    return preset


def pooled_fit(
    preset: Default, data: Any, nuisance: Nuisance, choices: Choices, ticker: Ticker
) -> Selection:
    """The fit of all subjects together, on which their strengths rest.

    An edge that only some subjects have can pass for a hidden signal at its two nodes. Removing
    that would remove the very change that is sought, so the fit is then repeated without any.
    """
    found = select_with(preset, data, nuisance, choices, ticker)
    hidden = found.pooled.factors.hidden if found.pooled else None
    if hidden is None or choices.hidden is not None or not found.structure.hidden:
        return found
    if np.einsum("jr,rj->j", hidden.loadings, hidden.weights).max() <= preset.rules.group_leverage:
        return found
    return select_with(preset, data, nuisance, replace(choices, hidden=0), ticker)
