"""The couplings that are alike at all times: constant, by frequency, and with delays."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float, Inexact

from jfgm.core.errors import InputError
from jfgm.inference.couplings.band_choice import choose_band_fit
from jfgm.inference.couplings.base import Coupling
from jfgm.inference.couplings.operator_fit import choose_operator_fit, most_operators
from jfgm.inference.couplings.operators.matrices import Kinds
from jfgm.inference.couplings.partition import choose_bands
from jfgm.inference.couplings.protocols import Proposal
from jfgm.inference.couplings.survey import (
    Survey,
    band_of_bins,
    bin_statistics,
    without_hidden_signals,
)
from jfgm.inference.spectra.bands import measure_bins

# The most numbers in the covariance of all pairs' bands.
_MOST_NUMBERS = 2**24


@dataclasses.dataclass(frozen=True)
class Constant(Coupling):
    """A neighbour enters through one number: the identity is the only operator."""

    def _propose(self, survey: Survey, asked: bool) -> Proposal:
        return _in_bands("scalar", survey, survey.z / survey.inflation**0.5, 1, 1)


@dataclasses.dataclass(frozen=True)
class ByFrequency(Coupling):
    """The operators project on frequency bands. Unless it was asked for, one band may be all."""

    def _propose(self, survey: Survey, asked: bool) -> Proposal:
        z, name = survey.z / survey.inflation**0.5, "diagonal" if asked else None
        return _in_bands(name, survey, z, 1 + asked, _most_bands(survey))


@dataclasses.dataclass(frozen=True)
class WithDelays(Coupling):
    """The operators project on frequency bands, in phase and a quarter of a period later."""

    _needs_cosines = True

    def _suits(self, survey: Survey) -> bool:
        short = len(survey.pooled.bins.labels) <= survey.rules.longest_for_phase
        cosines = survey.pooled.scores.basis.rotation is None
        return short and survey.components > 1 and (cosines or most_operators(survey) > 1)

    def _propose(self, survey: Survey, asked: bool) -> Proposal:
        cosines = survey.pooled.scores.basis.rotation is None
        if asked and not cosines:
            raise InputError("blocks='phase' needs the cosine basis, and so takes no projection.")
        late = bin_statistics(_out_of_phase(survey), survey.cleaned, survey.fine.noise, survey.rows)
        z = 1j * late
        z.real = survey.z
        z *= survey.inflation**-0.5
        most = _most_bands(survey) if cosines else min(_most_bands(survey), most_operators(survey))
        found = _in_bands("phase", survey, z, 1, max(most // 2, 1))
        kinds = found.kinds._replace(delays=found.kinds.bands)
        # Only among cosines is a delay a complex number. Elsewhere it takes operators.
        if cosines:
            # Where leaks may be all that makes most pairs look related, they must not decide.
            leaky = not survey.sparse and not survey.crowded
            return found._replace(kinds=kinds, margin=survey.rules.time_margin if leaky else None)
        # Its bands may be all that is better about it, and then it makes no bid.
        in_phase = _in_bands(None, survey, z.real, 1, max(most // 2, 1))
        if (in_phase.score or 0) >= (found.score or 0):
            return found._replace(score=None)
        fit = partial(choose_operator_fit, kinds, survey)
        return found._replace(name="mixed", kinds=kinds, fit=fit, cost=survey.rules.further_cost)


def _in_bands(
    name: str | None, survey: Survey, z: Inexact[np.ndarray, "F pairs"], fewest: int, most: int
) -> Proposal:
    pooled, rules = survey.pooled, survey.rules
    least = rules.dense_rows_a_node * pooled.nodes / float(pooled.sampling.residual_freedom)
    limits: dict[str, Any] = {"fewest": fewest, "most": most}
    limits["least_information"] = least if survey.dense else 0
    labels, score = choose_bands(z, survey, **limits)
    name = name or ("diagonal" if labels.any() else "scalar")
    band_of, information = band_of_bins(pooled, labels), survey.fine.information
    members = (np.arange(labels[-1] + 1)[:, None] == labels[None]) * information[None]
    means = np.sqrt(members / members.sum(axis=1, keepdims=True)).astype(z.real.dtype) @ z
    squares, freedom = np.sum(abs(means) ** 2, axis=0), len(means) * (1 + (z.dtype.kind == "c"))
    fit = partial(choose_band_fit, name, band_of, survey)
    return Proposal(name, fit, score, squares, freedom, Kinds(bands=band_of))


def _most_bands(survey: Survey) -> int:
    most = survey.rules.dense_bands if survey.dense else survey.rules.most_bands
    return int(np.clip(np.sqrt(2 * _MOST_NUMBERS / survey.pooled.nodes**2), 2, most))


def _out_of_phase(survey: Survey) -> Float[np.ndarray, "F p p"]:
    pooled, scores = survey.pooled, survey.pooled.scores
    kept = pooled.bins.labels >= 0
    rotation, variances = scores.basis
    late = measure_bins(scores.batches, variances, kept, with_quadrature=True, rotation=rotation)
    halves = np.tensordot(survey.fine.weights / 2, late.covariances, 1)
    halves = without_hidden_signals(halves, pooled)
    return halves - halves.mT
