"""Find the pairs whose dependence changes with a variable."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy.typing import ArrayLike

from jfgm.analysis import limits
from jfgm.analysis.changes import change_fields
from jfgm.analysis.design import Design
from jfgm.analysis.fitting import allowed_pairs, finish, open_samples
from jfgm.analysis.group_settings import FIT_PASSES, TEST_PASSES, Settings, pooled_fit
from jfgm.analysis.networks import Networks
from jfgm.core.errors import InputError
from jfgm.core.group_data import AssociationData, by_kind
from jfgm.graph import Graph, Reported
from jfgm.inference.groups.subject_values import SubjectValues, subject_values
from jfgm.inference.groups.testing import group_tests
from jfgm.inference.groups.total import hidden_test, total_values
from jfgm.inference.groups.variable import Variable, share_left
from jfgm.inference.pipeline import Selection
from jfgm.io import Cohort, as_curves
from jfgm.io.participants.user_tables import in_sample_order
from jfgm.output.export import to_frame
from jfgm.output.group_storage import read_association, write_association
from jfgm.output.group_tables import association_columns, network_columns, node_columns, pair_names
from jfgm.presets import findings
from jfgm.presets.base import Progress, Ticker
from jfgm.presets.default import Default

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False)
class Association(AssociationData, Reported):
    """What `associate` returns: how the dependence of each pair changes with a variable.

    Its own fields are of direct changes, which remain when all other nodes and the hidden signals
    are held fixed. `total` has the same fields for the plain correlations. A term is the slope on a
    number, or one level of a factor less the reference level.

    Attributes:
        names: One name a node.
        subjects: One id a sample.
        clusters: One label a sample, or None if the samples are independent.
        variable: Each sample's number, or its level as text.
        levels: A factor's levels, the reference first. Empty for a number.
        terms: One name a term.
        different: The pairs whose dependence changes significantly.
        pvalues: Each pair's p-value, before multiplicity control.
        qvalues: The least false discovery rate at which each pair is `different`.
        weights: A ranking of all pairs by the evidence that they change.
        effects: The change in each partial correlation, for each term.
        effect_intervals: Their 95% confidence intervals.
        signed: False where the evidence is of a change with no one sign, such as a new lag.
        node_pvalues: For each node, the p-value of a change in any of its pairs.
        node_qvalues: The same, adjusted for the number of nodes.
        graph_pvalue: The p-value of a change anywhere in the graph.
        strengths: Each sample's own strength of each pair, in the order of `numpy.triu_indices`.
        nuisance: The covariates, centred, and their slopes on each pair's strength.
        info: The settings, choices and warnings.
        total: An `Association` of the plain correlations, with the hidden signals left in. None in
            that association itself, and in a file that was saved without it.
        is_total: Whether this is such an association.
        hidden_pvalue: The p-value of a change in the hidden signals' strength or in the nodes that
            they reach; None if the fit removed none.
        hidden_effects: The change in their share of the variance, for each term.
        networks: The arrays behind `networks_to_pandas`; None if no networks were given.
    """

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for every pair, the heaviest first.

        Returns:
            The pairs' nodes, effects, intervals, p-values and q-values: of the direct change, and
            then as ``total_difference`` and so on.
        """
        return to_frame(association_columns(self))

    def nodes_to_pandas(self) -> "pandas.DataFrame":
        """One row for every node, the surest first.

        Returns:
            The nodes' names, and their p-values and q-values, direct and total.
        """
        return to_frame(node_columns(self))

    def networks_to_pandas(self) -> "pandas.DataFrame":
        """One row for each pair of networks, and for each network with itself, the surest first.

        Returns:
            The networks, and the change in the mean of their pairs with its interval, p-value and
            q-value: direct, and then as ``total_difference`` and so on.

        Raises:
            InputError: If no `networks` were given.
        """
        return to_frame(network_columns(self))

    def strengths_to_pandas(self) -> "pandas.DataFrame":
        """Each sample's own strength of each pair.

        Returns:
            A table with a row for each sample, by its id, and a column for each pair.
        """
        table = to_frame(self.strengths, index=self.subjects, columns=pair_names(self.names))
        return table.rename_axis("subject")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all fields as an ``.npz`` archive, which `jfgm.load_association` reads.

        Args:
            path: The file.
        """
        write_association(path, self)

    def __repr__(self) -> str:
        kinds = "; ".join(
            f"{kind}: {each.different.sum() // 2} pairs, whole graph p = {each.graph_pvalue:.3g}"
            for kind, each in by_kind(self).items()
        )
        return (
            f"Association({len(self.names)} nodes, changes with {self.info['variable']}; {kinds})"
        )


def load_association(path: str | os.PathLike[str]) -> Association:
    """Read what `Association.save` or ``jfgm associate`` wrote. Nothing is ever unpickled.

    Args:
        path: The ``.npz`` file, from this release or an earlier one.

    Returns:
        The association, with its strengths and its `info`.

    Raises:
        InputError: If the file is damaged, holds no association, or comes from a newer jfgm.
    """
    return read_association(path, Association)


def associate(
    curves: Any,
    variable: Any,
    covariates: Any = None,
    clusters: Any = None,
    *,
    confounds: Any = None,
    allowed: ArrayLike | None = None,
    networks: Any = None,
    interaction: Any = None,
    grid: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    preset: Default | None = None,
    fdr: float | None = None,
    permutations: int = 999,
    seed: int = 0,
    progress: Progress | None = None,
) -> Association:
    """Test whether each pair's dependence changes with a variable, given covariates.

    Whatever the variable and the covariates do to the mean curves is no change in dependence.

    Args:
        curves: Anything that `fit` takes. A `jfgm.io.Cohort` is read in batches.
        variable: One number or label a sample. Text, truth values, categories and numbers that
            take only two values are factors, whose first level is the reference. A pandas Series
            whose index holds the samples' ids is matched by id.
        covariates: What else the dependence or the mean curves may change with, as in `fit`.
        clusters: One label a sample. Give the subjects' ids in a paired or repeated design. As a
            covariate they work too, and confine the effects to those within subjects.
        confounds: Series to regress out of each sample, as in `fit`.
        allowed: (p, p), True for the pairs to test. The tests of nodes and of the graph then cover
            only those.
        networks: One label a node, or None for a node in no network; a dict or a Series by the
            nodes' names; or an atlas. Each pair of networks then gets a test.
        interaction: A second variable, such as the visit. What is tested is then whether the effect
            of `variable` depends on it, given the main effects of both.
        grid: The observation times, if `curves` does not carry them.
        names: One name a node.
        preset: A `jfgm.presets.Default` that fixes choices of the pooled fit.
        fdr: The false discovery rate among the `different` pairs; 0.05 unless given.
        permutations: How many random patterns of signs give the null laws of the sums of squares.
        seed: Fixes those patterns.
        progress: Called with the name of a stage and the share of the work that is done.

    Returns:
        The direct and the total changes: of each pair, node and pair of networks, and of the graph.

    Example:
        >>> import numpy as np
        >>> import jfgm
        >>> curves = np.random.RandomState(0).normal(size=(60, 4, 40))
        >>> patient = np.arange(60) < 30
        >>> curves[patient, 1] += 0.5 * curves[patient, 0]
        >>> bool(jfgm.associate(curves, patient).different[0, 1])
        True
    """
    settings = Settings.checked(preset, fdr, permutations, seed)
    if not isinstance(curves, Cohort) or grid is not None:
        # Which curves are absent can be seen only before they are filled in.
        curves = as_curves(curves, grid=grid, names=names, clusters=clusters)
        grid = names = clusters = None
    data, labels = open_samples(curves, grid, names, clusters)
    variable = in_sample_order(variable, "the variable", data.subjects, labels)
    covariates = in_sample_order(covariates, "covariates", data.subjects, labels)
    variable, rules = Variable.of(variable, data.shape[0]), settings.preset.rules
    if interaction is not None:
        interaction = in_sample_order(interaction, "the interaction", data.subjects, labels)
        variable = variable.crossed(Variable.of(interaction, data.shape[0], "interaction"))
    design = Design.of(variable, data, covariates, confounds, labels, rules)
    ticker = Ticker(progress, FIT_PASSES + TEST_PASSES)
    wanted = allowed_pairs(allowed, data.names), Networks.of(networks, data.names)
    study = Study(data, design, [curves], *wanted)
    found = find_association(study, settings, ticker)[0]
    ticker.finish()
    return found


class Study(NamedTuple):
    """Complete curves or scans, their design, the inputs as they came, and what to test."""

    data: Any
    design: Design
    inputs: Sequence[Any]
    allowed: Bool[np.ndarray, "p p"] | None = None
    networks: Networks | None = None


def find_association(
    study: Study, settings: Settings, ticker: Ticker
) -> tuple[Association, Selection]:
    """The association, and the pooled fit that it rests on."""
    data, (variable, nuisance, clusters, *_), preset = study.data, study.design, settings.preset
    ticker.start("Fitting all subjects together")
    of_means, design, rules = variable.added_to(nuisance), study.design.linear, preset.rules
    limits.check_share(share := share_left(design.covariates, design.terms), variable, rules)
    pooled = pooled_fit(preset, data, of_means, preset.choices(), ticker)
    if pooled.pooled is None:
        raise InputError("Fewer than 2 distinct nodes vary, so there is no pair to test.")
    nodes, windows = pooled.scores.nodes, pooled.scores.windows
    lacking, notes = limits.absent_nodes(study.inputs, data.names, variable, rules)
    if (live := ~lacking[nodes]).sum() < 2:
        raise InputError(f"Fewer than 2 nodes were recorded at every level of {variable.name}.")
    allowed = None if study.allowed is None else study.allowed[np.ix_(nodes, nodes)]
    if allowed is not None and not allowed[np.ix_(live, live)].any():
        raise InputError("None of the allowed pairs has two nodes that can be tested.")
    # Scans that are cut into windows lose no covariate's mean curves, and so are not mixed.
    design = design._replace(tied=windows.are_scans)
    unit = variable.unit * (share if design.tied else 1)
    flips: Any = {"flips": settings.permutations, "seed": settings.seed}
    analysed = np.isin(np.arange(len(data.names)), nodes)

    def changes(values: SubjectValues, passes: float) -> tuple[dict[str, Any], float]:
        by_scan = len(values.strengths) == len(design.codes)
        tests = group_tests(
            values._replace(covariance=values.covariance * np.outer(live, live), allowed=allowed),
            design if by_scan else design.take(windows.scans),
            rules,
            blocks=study.networks and study.networks.blocks(nodes),
            tick=lambda share: ticker.advance(passes * share),
            **flips,
        )
        strengths = values.strengths if by_scan else windows.scan_means(values.strengths)
        about = design.covariates, analysed, study.networks
        return change_fields(tests, strengths, *about, unit=unit, fdr=settings.fdr), tests.freedom

    ticker.start("Testing the direct changes")
    direct, freedom = changes(subject_values(pooled), TEST_PASSES - 1)
    ticker.start("Testing the total changes")
    plain = total_values(pooled)
    total = changes(plain, 1)[0]
    hidden = hidden_test(pooled, plain.strengths, design, rules, **flips)

    notes = [*study.design.notes, *notes, *limits.pooled_notes(pooled, data.names)]
    info = _record(study, settings, pooled, notes + limits.freedom_notes(freedom, variable, rules))
    info["choices"]["freedom"] = freedom
    # Where each node has a basis of its own, the components' signs are arbitrary.
    direct["signed"] &= info["choices"]["basis"] != "own"
    if hidden:
        direct |= {"hidden_pvalue": hidden.pvalue, "hidden_effects": hidden.effects / unit}
    shared = data.names, data.subjects, clusters, variable.values, variable.levels
    whole = Association(*shared, variable.term_names, **total, info=info, is_total=True)
    return Association(*shared, variable.term_names, **direct, info=info, total=whole), pooled


def _record(
    study: Study, settings: Settings, pooled: Selection, notes: list[str]
) -> dict[str, Any]:
    names, (variable, nuisance, *_) = study.data.names, study.design
    record: dict[str, Any] = {
        "choices": findings.choices(pooled, names) | {"fdr": settings.fdr},
        "warnings": notes,
        "basis": findings.basis(pooled),
        "variable": variable.name,
        "interaction": [part.name for part in variable.parts],
        "covariates": list(nuisance.names),
    }
    if study.design.tests_single_samples:
        record["choices"]["tested_singly"] = True
    # An empty graph carries the record, which then gets its warnings and versions as a fit's does.
    carrier = Graph(np.zeros((len(names),) * 2), info=record)
    allowed = None if study.allowed is None else int(study.allowed.sum()) // 2
    return finish(carrier, study.data, settings.record() | {"allowed_pairs": allowed}).info
