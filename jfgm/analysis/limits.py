"""The limits of a group study that its data reveal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool

from jfgm.core.errors import InputError, with_cases
from jfgm.inference.groups.variable import Variable
from jfgm.inference.pipeline import Selection
from jfgm.inference.rules import Rules
from jfgm.presets import findings


def absent_nodes(
    inputs: Sequence[Any], names: Sequence[str], variable: Variable, rules: Rules
) -> tuple[Bool[np.ndarray, " p"], list[str]]:
    """The nodes that too many samples lack to be tested, and what to warn of.

    An absent curve is drawn from what all samples have in common, and so hides a change.
    """
    absent = np.concatenate([_absent_curves(each) for each in inputs])
    parts = [variable.values == level for level in variable.levels] or [slice(None)]
    lacking = np.any([absent[rows].mean(axis=0) > 0.5 for rows in parts], axis=0)
    terms = (variable.terms - variable.terms.mean(axis=0)) / variable.terms.std(axis=0)
    z = np.abs(terms.T @ absent).max(axis=0) / np.sqrt(len(absent) * absent.var(axis=0) + 1e-6)
    notes = []
    if lacking.any():
        whom = f" at some level of {variable.name}" * bool(variable.levels)
        note = f"Nodes that most samples{whom} lack were not tested"
        notes.append(with_cases(note, np.array(names)[lacking], "node"))
    if (related := (z > rules.related_absence) & ~lacking).any():
        note = (
            f"Whether a node's curve is missing depends on {variable.name}. Those curves were "
            "filled in, so changes at such nodes are doubtful; --drop-node leaves them out"
        )
        notes.append(with_cases(note, np.array(names)[related], "node"))
    return lacking, notes


def _absent_curves(curves: Any) -> Bool[np.ndarray, "n p"]:
    if hasattr(curves, "values"):
        return np.isnan(curves.values).all(axis=2)
    if not curves.notes:  # a cohort notes every absent curve that it meets
        return np.zeros(curves.shape[:2], bool)
    return np.array([np.isnan(curves.scan(row)).all(axis=1) for row in range(len(curves))])


def check_share(share: float, variable: Variable, rules: Rules) -> None:
    """Refuse a design that leaves so small a `share` of an effect that it cannot be restored."""
    if share < rules.least_share:
        raise InputError(
            f"The covariates' mean curves mix samples that differ in {variable.name}, and leave "
            f"{max(share, 0):.0%} of its effect. Give fewer covariates; a column of subjects or "
            "of matched pairs belongs in clusters."
        )


def pooled_notes(pooled: Selection, names: Sequence[str]) -> list[str]:
    """The pooled fit's warnings, and the nodes that it left out."""
    notes = findings.warnings(pooled, names)
    sources = pooled.scores.structure.sources
    if copies := [names[node] for node, source in enumerate(sources) if source not in (node, -1)]:
        notes.append(with_cases("Copies of other nodes were not tested", copies, "node"))
    return notes


def freedom_notes(freedom: float, variable: Variable, rules: Rules) -> list[str]:
    if freedom >= rules.few_degrees:
        return []
    return [
        f"The effect of {variable.name} rests on so few subjects or clusters that its tests have "
        f"{freedom:.1f} degrees of freedom. Finding no change is no evidence that there is none."
    ]
