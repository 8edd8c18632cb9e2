"""The paper's coupling: a neighbour enters through a full matrix on a few leading scores."""

import dataclasses
from functools import partial

import numpy as np
from jaxtyping import Float

from jfgm.core.errors import InputError
from jfgm.core.machine.cores import overlapped
from jfgm.inference.couplings.base import Coupling
from jfgm.inference.couplings.block_fit import choose_block_fit
from jfgm.inference.couplings.leading import LeadingScores, block_directions, leading_scores
from jfgm.inference.couplings.operators.matrices import Kinds
from jfgm.inference.couplings.protocols import Proposal
from jfgm.inference.couplings.survey import MOST_COLUMNS, Survey, inflation, score
from jfgm.inference.stage import to_host

# A constant and whole pairs of waves, since a lag mixes the two of a pair.
_SMOOTH_WIDTHS = (3, 5, 9)


@dataclasses.dataclass(frozen=True)
class FullBlocks(Coupling):
    """The operators join every pair of a few functions: a node's leading ones, or the smoothest."""

    def _suits(self, survey: Survey) -> bool:
        return _widest(survey) > 1 and not survey.asked.dense

    def _propose(self, survey: Survey, asked: bool) -> Proposal:
        pooled, rules, nodes = survey.pooled, survey.rules, survey.pooled.nodes
        freedom = float(pooled.sampling.residual_freedom)
        if asked and survey.asked.components is not None:
            own = smooth = [_checked_width(survey.components, freedom)]
        else:
            widest = _widest(survey)
            own = sorted({-(-widest // part) for part in (1, 2, 4)})
            smooth = [width for width in _SMOOTH_WIDTHS if width <= widest]
        leading, found = to_host(leading_scores(pooled, own[-1], rules)), []
        effect, pairs = (
            max(survey.inflation, pooled.structure.design_effect),
            np.triu_indices(nodes, 1),
        )
        tried = [each for each in (("own", own), ("smoothest", smooth)) if each[1]]
        measured = overlapped((partial(_norms, leading, *each) for each in tried), 2)
        for (basis, widths), norms in zip(tried, measured, strict=True):
            for width, matrix in zip(widths, norms, strict=True):
                squares = freedom * matrix[pairs]
                squares /= max(inflation(squares, width**2, nodes, rules), effect)
                found.append((basis, width, score(squares, width**2, nodes, rules), squares))
        basis, width, best, squares = max(found, key=lambda each: (each[2], -each[1]))
        fit, kinds = partial(choose_block_fit, basis, width, survey), min(width, rules.mixed_block)
        return Proposal("full", fit, best, squares, width**2, Kinds(block=kinds))


def _widest(survey: Survey) -> int:
    rules, rows = survey.rules, survey.pooled.independent_samples + 1
    limits = rules.widest_block, MOST_COLUMNS // survey.pooled.nodes, survey.components
    return int(max(min(rows // rules.rows_a_column, *limits), 1))


def _checked_width(components: int, freedom: float) -> int:
    if 2 * components + 2 > freedom:
        raise InputError(
            f"Full blocks of {components} components need at least {2 * components + 3} subjects "
            f"for their test, and there are {freedom + 1:.0f}. Lower components."
        )
    return components


def _norms(leading: LeadingScores, basis: str, widths: list[int]) -> list[Float[np.ndarray, "p p"]]:
    """Every pair's sum of squared canonical correlations, at each width.

    Every fit asks for these, and compiling them would take far longer than NumPy does.
    """
    scores = leading.without_hidden()
    narrow = scores.swapaxes(0, 1) @ block_directions(scores, leading, basis, widths[-1])
    narrow = np.ascontiguousarray(narrow.transpose(2, 0, 1))
    total, norms = np.zeros((scores.shape[1],) * 2, scores.dtype), []
    for last in range(widths[-1]):
        squares = (narrow[: last + 1] @ narrow[last].T[None]) ** 2
        earlier = squares[:-1].sum(axis=0)
        total = total + squares[-1] + earlier + earlier.T
        norms.append(total)
    return [norms[width - 1] for width in widths]
