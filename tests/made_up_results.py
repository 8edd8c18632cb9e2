"""Results with known contents and no fit behind them, for the tests of plots and outputs."""

import numpy as np

from jfgm import Graph
from jfgm.core.group_data import AssociationData

NAMES = ("<b>x</b>", "=1+1", "$a_$", "d")
# Edges: 0-1 positive, 1-2 negative, 2-3 of no one sign. The pair 0-2 is the heaviest non-edge.
PAIRS = np.triu_indices(4, 1)


def symmetric(values, diagonal=0):
    matrix = np.full((4, 4), diagonal, np.asarray(values).dtype)
    matrix[PAIRS] = matrix[PAIRS[::-1]] = values
    return matrix


WEIGHTS = symmetric([9, 1, 0.5, 7, 0.2, 5.0])
EFFECTS = symmetric([0.4, 0.05, -0.02, -0.3, 0.01, 0.2])
INTERVALS = np.stack([EFFECTS - 0.1, EFFECTS + 0.12], axis=2)
PVALUES = symmetric([1e-320, 0.3, 0.6, 1e-9, 0.8, 1e-4], 1)
QVALUES = symmetric([6e-320, 0.45, 0.72, 3e-9, 0.8, 2e-4], 1)
SIGNED = symmetric([True] * 5 + [False], True)


def signed_graph(**info):
    record = {
        "partial_correlations": EFFECTS,
        "intervals": INTERVALS,
        "qvalues": QVALUES,
        "signed": SIGNED,
    }
    return Graph(WEIGHTS > 2, WEIGHTS, PVALUES, NAMES, record | info)


def association(*, paired=False):
    """Twelve samples: against age given one covariate, or six people before and after."""
    random = np.random.default_rng(0)
    covariates = random.normal(size=(12, 0 if paired else 1))
    return AssociationData(
        names=NAMES,
        subjects=tuple(f"<i>{row}" for row in range(12)),
        clusters=tuple("abcdef" * 2) if paired else None,
        variable=np.repeat(["before", "<after>"], 6) if paired else np.linspace(20, 64, 12),
        levels=("before", "<after>") if paired else (),
        terms=("term",),
        different=WEIGHTS > 2,
        pvalues=PVALUES,
        qvalues=QVALUES,
        weights=WEIGHTS,
        effects=EFFECTS[None],
        effect_intervals=INTERVALS[None],
        signed=SIGNED,
        node_pvalues=np.array([0.2, 0.001, 0.03, 0.5]),
        node_qvalues=np.array([0.27, 0.004, 0.06, 0.5]),
        graph_pvalue=0.002,
        strengths=random.normal(size=(12, 6)).astype(np.float32),
        nuisance=(covariates, np.ones((covariates.shape[1], 6))),
        info={"variable": "Visit" if paired else "Age", "choices": {"fdr": 0.05}},
    )
