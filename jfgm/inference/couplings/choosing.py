"""Choose among the couplings, on the host."""

import dataclasses
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool
from scipy import special

from jfgm.inference.couplings.band_fit import BandFit
from jfgm.inference.couplings.bands import ByFrequency, Constant, WithDelays
from jfgm.inference.couplings.base import Coupling
from jfgm.inference.couplings.blocks import FullBlocks
from jfgm.inference.couplings.operator_fit import OperatorFit, choose_operator_fit, most_operators
from jfgm.inference.couplings.operators.matrices import Kinds
from jfgm.inference.couplings.protocols import NodeFit, Proposal
from jfgm.inference.couplings.survey import Survey
from jfgm.inference.couplings.windows import ByTime
from jfgm.inference.factors.counting import signal_cost
from jfgm.inference.pooling import Pooled
from jfgm.inference.regression.selectors import neighbor_cost

# From narrow to wide. The search over bands includes the constant coupling.
_CANDIDATES = ByFrequency(), WithDelays(), ByTime(), FullBlocks()


@dataclasses.dataclass(frozen=True)
class Mixed(Coupling):
    """The operators of all the other couplings, for a graph with links of several kinds."""

    def _propose(self, survey: Survey, asked: bool) -> Proposal:
        return _joined(candidates(survey), survey)


#: What `blocks=` calls them.
COUPLINGS: dict[str, Coupling] = {
    "scalar": Constant(),
    "diagonal": ByFrequency(),
    "phase": WithDelays(),
    "time": ByTime(),
    "full": FullBlocks(),
    "mixed": Mixed(),
}


def candidates(survey: Survey) -> list[Proposal]:
    proposals = (each._propose(survey, False) for each in _CANDIDATES if each._suits(survey))
    return [each for each in proposals if each.score is not None]


class Chosen(NamedTuple):
    """The regressions, the `survey` that they rest on, and the `proposals` that were weighed."""

    survey: Survey
    proposals: list[Proposal]
    fit: NodeFit


def choose_coupling(survey: Survey, asked: Coupling | None, windows: int = 1) -> Chosen:
    """Fit the coupling that was `asked` for or else scores best, and recount the hidden signals.

    If `windows` of time have made some signals needless, the choice without those keeps them.
    """
    proposals = candidates(survey) if asked is None else [asked._propose(survey, True)]
    best = proposals[0] if asked else _with_windows(best_of(proposals, survey), windows, survey)
    fit = best.fit()
    if (pooled := _with_fewer_signals(survey, fit)) is survey.pooled:
        return Chosen(survey, proposals, fit)
    fixed = survey.asked._replace(hidden=pooled.structure.rank)
    survey = Survey.of(pooled, survey.selector, survey.rules, fixed)
    return choose_coupling(survey, asked, best.kinds.windows)


def _with_windows(best: Proposal, windows: int, survey: Survey) -> Proposal:
    """Principal components can sort the times, and bands of them then pass for windows."""
    kinds = best.kinds.joined(Kinds(windows))
    has_them = kinds.windows == best.kinds.windows or best.kinds.block
    return best if has_them or kinds.size > most_operators(survey) else _on_operators(kinds, survey)


def _with_fewer_signals(survey: Survey, fit: NodeFit) -> Pooled:
    """Drop the hidden signals that only stood in for what a constant coupling could not express."""
    pooled, selector, rules, asked = survey[:4]
    plain: Any = fit.structure
    # Full blocks see too few components to miss a signal that is dropped.
    if not isinstance(fit, BandFit | OperatorFit) or fit.numbers == 1 or plain.dense:
        return pooled
    if asked.hidden is not None or not pooled.structure.rank:
        return pooled
    cap, others = neighbor_cost(fit.numbers, pooled.nodes, rules), ~np.eye(pooled.nodes, dtype=bool)

    def cost(rank: int) -> float:
        own: Any = fit
        if rank < most or plain.noisy:
            # Without the nodes' own noise, which would take a true signal's place.
            fewer = pooled if rank == most else pooled.with_rank(rank, selector, rules)
            own = plain._replace(noisy=None).fit(fewer, selector, rules)
        # Removing any signal shrinks what chance gives, so only what stands out counts.
        usual = fit.numbers + (2 * fit.numbers) ** 0.5
        shares = (own.squares(pooled)[others] - usual) / (cap - usual)
        misfit = rules.edge_cost * shares.clip(0, 1).sum() / 2
        return float(misfit) + rank * signal_cost(pooled.nodes, rules)

    most = pooled.structure.rank
    rank = min({0, 1, most - 1, most}, key=cost)
    return pooled if rank == most else pooled.with_rank(rank, selector, rules)


def missed_pairs(one: Proposal, other: Proposal, survey: Survey) -> Bool[np.ndarray, " pairs"]:
    """The pairs of whose dependence `one` coupling lacks a part that matters, and `other` has."""
    shown = one.squares - one.freedom
    more, freedom = other.squares - other.freedom - shown, one.freedom + other.freedom
    # Twice what Gaussian scores would need, since heavy tails inflate single pairs.
    doubt = 2 * (special.chdtri(freedom, survey.rules.beyond_doubt / len(shown)) - freedom)
    return (more > doubt) & (more > np.minimum(shown, survey.harmless_loss))


def best_of(proposals: Sequence[Proposal], survey: Survey) -> Proposal:
    best, rules = proposals[0], survey.rules
    for wider in proposals[1:]:
        assert wider.score is not None and best.score is not None
        if wider.score > (wider.margin or rules.wider_margin) * best.score + wider.cost:
            best = wider
    if not survey.sparse:
        return best
    needed = [best, *(each for each in proposals if missed_pairs(best, each, survey).any())]
    for one in needed:
        # With many degrees of freedom, a coupling could miss much without that being beyond doubt.
        as_good = (one.score or 0) * rules.wider_margin >= (best.score or 0)
        if as_good and not any(missed_pairs(one, other, survey).any() for other in needed):
            return one
    joined = _joined(needed, survey)
    return joined if joined.kinds.size <= most_operators(survey) else best


def _joined(proposals: Sequence[Proposal], survey: Survey) -> Proposal:
    return _on_operators(reduce(Kinds.joined, (each.kinds for each in proposals)), survey)


def _on_operators(kinds: Kinds, survey: Survey) -> Proposal:
    return Proposal(kinds.name, partial(choose_operator_fit, kinds, survey), kinds=kinds)


def needs_cosines(asked: Coupling | None) -> bool:
    return asked is not None and asked._needs_cosines
