"""The design of a group study as people write it, turned into the model's nuisance."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jfgm.core.checks import is_factor, sample_labels
from jfgm.inference.data.nuisance import (
    Nuisance,
    covariate_columns,
    label_codes,
    named_columns,
    stretches_of,
    sums_by_code,
)
from jfgm.inference.groups.testing import LinearDesign
from jfgm.inference.groups.variable import Variable
from jfgm.inference.rules import Rules
from jfgm.io.participants.user_tables import column_notes


class Design(NamedTuple):
    """The `variable`, the `nuisance` without it, the `clusters`' labels, and what to warn of.

    `tested_in` are the tests' clusters, where those are finer than the pooled fit's.
    """

    variable: Variable
    nuisance: Nuisance
    clusters: tuple[str, ...] | None = None
    notes: Sequence[str] = ()
    tested_in: Int[np.ndarray, " n"] | None = None

    @classmethod
    def of(
        cls,
        variable: Variable,
        data: Any,
        covariates: Any,
        confounds: Any,
        clusters: tuple[str, ...] | None,
        rules: Rules,
    ) -> "Design":
        """A factor with about two samples a level, as in a paired design, becomes the clusters.

        Taking its mean curves out would mix the samples of a level, and with them their strengths.
        Each level's means of the other columns stand in for it, so that effects are still those
        within the levels (Mundlak 1978).
        """
        samples, columns = len(variable.values), named_columns(covariates)
        columns += [(f"the main effect of {part.name}", part.values) for part in variable.parts]
        blocks = _blocks(variable, columns, clusters, rules)
        if blocks is not None:
            clusters = blocks.clusters
        given = blocks.covariates if blocks else dict(columns) if variable.parts else covariates
        stretches = stretches_of(data, clusters, rules)
        nuisance = Nuisance.of(samples, data.shape[2], given, confounds, clusters, stretches)
        nuisance = nuisance._replace(names=tuple(str(name) for name, _ in columns))
        notes = table_notes(covariates)
        for part in variable.parts or [variable]:
            notes += column_notes(part.name, part.values)
        if stretches is None:
            return cls(variable, nuisance, clusters, notes)
        own = (
            variable.terms
            - nuisance.regressors @ (nuisance.regressors.T @ variable.terms) / samples
        )
        return cls(variable, nuisance, clusters, notes, stretches.to_test(own, rules))

    @property
    def tests_single_samples(self) -> bool:
        """Whether the tests take a recording's samples one by one, and not in stretches."""
        return self.tested_in is not None and len(set(self.tested_in)) == len(self.tested_in)

    @property
    def linear(self) -> LinearDesign:
        terms, contrasts = self.variable.terms, self.variable.contrasts
        codes = self.nuisance.clusters if self.tested_in is None else self.tested_in
        return LinearDesign(
            self.nuisance.regressors, terms, contrasts, codes, serial=self.nuisance.serial
        )


def table_notes(covariates: Any) -> list[str]:
    columns = named_columns(covariates)
    return [note for name, column in columns for note in column_notes(name, column)]


class _Blocks(NamedTuple):
    covariates: Float[np.ndarray, "n k"]
    clusters: tuple[str, ...]


def _blocks(
    variable: Variable,
    columns: list[tuple[Any, Any]],
    clusters: tuple[str, ...] | None,
    rules: Rules,
) -> _Blocks | None:
    """What replaces the first factor that has many small levels, and nests with the clusters."""
    samples = len(variable.values)
    for place, (name, column) in enumerate(columns):
        levels = sample_labels(np.asarray(column), samples, f"The covariate {name!r}")
        count, given = len(set(levels)), clusters or levels
        nested = len(set(zip(levels, given, strict=True))) == max(count, len(set(given)))
        if not (is_factor(column) and nested and count < samples < rules.least_level * count):
            continue
        others = [
            numbers
            for other in columns[:place] + columns[place + 1 :]
            for numbers in covariate_columns(dict([other]), samples)
        ]
        means = _level_means(np.column_stack([variable.terms, *others]), levels)
        coarser = min(given, levels, key=lambda labels: len(set(labels)))
        if len(set(coarser)) - means.shape[1] >= rules.few_subjects:
            return _Blocks(np.column_stack([*others, means]), coarser)
    return None


def _level_means(
    values: Float[np.ndarray, "n k"], levels: Sequence[str]
) -> Float[np.ndarray, "n _"]:
    """Of those columns whose means differ between the levels by more than rounding."""
    codes = label_codes(levels, len(levels))
    means = (sums_by_code(values, codes) / np.bincount(codes)[:, None])[codes]
    return means[:, np.ptp(means, axis=0) > 1e-9 * np.ptp(values, axis=0)]
