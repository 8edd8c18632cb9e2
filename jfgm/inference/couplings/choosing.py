"""Choose among the couplings, on the host."""

from jfgm.inference.couplings.bands import ByFrequency, Constant, WithDelays
from jfgm.inference.couplings.base import Coupling
from jfgm.inference.couplings.blocks import FullBlocks
from jfgm.inference.couplings.protocols import NodeFit
from jfgm.inference.couplings.survey import Survey

#: What `blocks=` calls them.
COUPLINGS: dict[str, Coupling] = {
    "scalar": Constant(),
    "diagonal": ByFrequency(),
    "phase": WithDelays(),
    "full": FullBlocks(),
}
# From narrow to wide. The search over bands includes the constant coupling.
_CANDIDATES = ("diagonal", "phase", "full")


def choose_coupling(survey: Survey, asked: Coupling | None) -> tuple[NodeFit, dict[str, float]]:
    """The fit under the coupling that was `asked` for or else scores best, and the scores."""
    if asked is None:
        candidates = (COUPLINGS[name] for name in _CANDIDATES)
        proposals = [each._propose(survey, False) for each in candidates if each._suits(survey)]
    else:
        proposals = [asked._propose(survey, True)]
    best = proposals[0]
    for wider in proposals[1:]:
        assert wider.score is not None and best.score is not None
        if wider.score > survey.rules.wider_margin * best.score:
            best = wider
    return best.fit(), {each.name: each.score for each in proposals if each.score is not None}


def needs_cosines(asked: Coupling | None) -> bool:
    return asked is not None and asked._needs_cosines
