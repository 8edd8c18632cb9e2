"""Find the pairs whose dependence changes with a variable."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jfgm.analysis import limits
from jfgm.analysis.design import Design
from jfgm.analysis.fitting import allowed_pairs, finish, open_samples
from jfgm.analysis.group_settings import FIT_PASSES, TEST_PASSES, Settings, pooled_fit
from jfgm.core.discoveries import adjusted, discoveries_first
from jfgm.core.errors import InputError
from jfgm.core.group_data import AssociationData
from jfgm.graph import Graph, Reported
from jfgm.inference.algebra import pair_matrix
from jfgm.inference.groups.subject_values import subject_values
from jfgm.inference.groups.testing import GroupTests, group_tests
from jfgm.inference.groups.variable import Variable, share_left
from jfgm.inference.pipeline import Selection
from jfgm.io import Cohort, as_curves
from jfgm.io.participants.user_tables import in_sample_order
from jfgm.output.export import read_association, to_frame, write_association
from jfgm.output.group_tables import association_columns, node_columns, pair_names
from jfgm.presets import findings
from jfgm.presets.base import Progress, Ticker
from jfgm.presets.default import Default

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False)
class Association(AssociationData, Reported):
    """What `associate` returns: how the dependence of each pair changes with a variable.

    A term is the slope on a number, or one level of a factor less the reference level.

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
    """

    def to_pandas(self) -> "pandas.DataFrame":
        """One row for every pair, the heaviest first.

        Returns:
            The pairs' nodes, effects, intervals, p-values and q-values.
        """
        return to_frame(association_columns(self))

    def nodes_to_pandas(self) -> "pandas.DataFrame":
        """One row for every node, the surest first.

        Returns:
            The nodes' names, p-values and q-values.
        """
        return to_frame(node_columns(self))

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
        return (
            f"Association({len(self.names)} nodes, {self.different.sum() // 2} pairs change with "
            f"{self.info['variable']}, whole graph p = {self.graph_pvalue:.3g})"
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
    return Association(**read_association(path))


def associate(
    curves: Any,
    variable: Any,
    covariates: Any = None,
    clusters: Any = None,
    *,
    confounds: Any = None,
    allowed: ArrayLike | None = None,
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
        grid: The observation times, if `curves` does not carry them.
        names: One name a node.
        preset: A `jfgm.presets.Default` that fixes choices of the pooled fit.
        fdr: The false discovery rate among the `different` pairs; 0.05 unless given.
        permutations: How many random patterns of signs give the null laws of the sums of squares.
        seed: Fixes those patterns.
        progress: Called with the name of a stage and the share of the work that is done.

    Returns:
        The effects and tests of each pair, each node and the whole graph.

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
    design = Design.of(variable, data.shape[2], covariates, confounds, labels, rules)
    ticker = Ticker(progress, FIT_PASSES + TEST_PASSES)
    study = Study(data, design, [curves], allowed_pairs(allowed, data.names))
    found = find_association(study, settings, ticker)[0]
    ticker.finish()
    return found


class Study(NamedTuple):
    """Complete curves or a cohort, its design, the inputs as they came, and the pairs to test."""

    data: Any
    design: Design
    inputs: Sequence[Any]
    allowed: Bool[np.ndarray, "p p"] | None = None


def find_association(
    study: Study, settings: Settings, ticker: Ticker
) -> tuple[Association, Selection]:
    """The association, and the pooled fit that it rests on."""
    data, (variable, nuisance, *_), preset = study.data, study.design, settings.preset
    ticker.start("Fitting all subjects together")
    of_means = variable.added_to(nuisance)
    limits.check_share(share_left(nuisance.regressors, variable.terms), variable)
    pooled = pooled_fit(preset, data, of_means, preset.choices(), ticker)
    if pooled.pooled is None:
        raise InputError("Fewer than 2 distinct nodes vary, so there is no pair to test.")
    ticker.start("Measuring each subject")
    values, scans, nodes = subject_values(pooled), pooled.scores.scans, pooled.scores.nodes
    lacking, notes = limits.absent_nodes(study.inputs, data.names, variable, preset.rules)
    live = ~lacking[nodes]
    if live.sum() < 2:
        raise InputError(f"Fewer than 2 nodes were recorded at every level of {variable.name}.")
    values = values._replace(
        covariance=values.covariance * np.outer(live, live),
        allowed=None if study.allowed is None else study.allowed[np.ix_(nodes, nodes)],
    )
    if not values.tested.any():
        raise InputError("None of the allowed pairs has two nodes that can be tested.")
    ticker.start("Testing the pairs")
    tests = group_tests(
        values,
        nuisance.regressors[scans],
        variable.terms[scans],
        pooled.scores.nuisance.clusters,
        preset.rules,
        flips=settings.permutations,
        seed=settings.seed,
        tick=lambda share: ticker.advance(TEST_PASSES * share),
    )
    share = share_left(nuisance.regressors[scans], variable.terms[scans])
    tests = tests._replace(effects=tests.effects / share, intervals=tests.intervals / share)
    notes = [*study.design.notes, *notes, *limits.pooled_notes(pooled, data.names)]
    notes += limits.freedom_notes(tests.freedom, variable, preset.rules)
    choices = findings.choices(pooled, data.names) | {"fdr": settings.fdr, "freedom": tests.freedom}
    record = {"choices": choices, "warnings": notes, "basis": findings.basis(pooled)}
    record |= {"variable": variable.name, "covariates": list(nuisance.names)}
    # An empty graph carries the record, which then gets its warnings and versions as a fit's does.
    carrier = Graph(np.zeros((len(data.names),) * 2), info=record)
    allowed = None if study.allowed is None else int(study.allowed.sum()) // 2
    info = finish(carrier, data, settings.record() | {"allowed_pairs": allowed}).info
    strengths = _scan_means(values.strengths, scans)
    return _for_all_nodes(study, tests, strengths, nodes, values.tested.any(axis=1), info), pooled


def _for_all_nodes(
    study: Study,
    tests: GroupTests,
    strengths: Float[np.ndarray, "n pairs"],
    nodes: Int[np.ndarray, " p"],
    live: Bool[np.ndarray, " p"],
    info: dict[str, Any],
) -> Association:
    """Spread the results for the `nodes` analysed, of which the `live` were tested, over all."""
    data, (variable, nuisance, clusters, _) = study.data, study.design
    size, fdr = len(data.names), info["choices"]["fdr"]
    # The row of each pair of the input among the pairs analysed; the last, if it is not.
    places = np.full((size, size), len(tests.pvalues))
    places[np.ix_(nodes, nodes)] = pair_matrix(
        np.arange(len(tests.pvalues)), len(nodes), len(tests.pvalues)
    )
    upper = places[np.triu_indices(size, 1)]

    def spread(part: np.ndarray, fill: Any = 0, at: np.ndarray = places) -> np.ndarray:
        return np.concatenate([part, np.full_like(part[..., :1], fill)], axis=-1)[..., at]

    qvalues = adjusted(tests.pvalues, np.isfinite(tests.odds))
    by_node = np.ones((2, size))
    by_node[:, nodes] = tests.node_pvalues, adjusted(tests.node_pvalues, live)
    # Where each node has a basis of its own, the components' signs are arbitrary.
    own_bases = info["choices"]["basis"] == "own"
    return Association(
        names=data.names,
        subjects=data.subjects,
        clusters=clusters,
        variable=variable.values,
        levels=variable.levels,
        terms=variable.term_names,
        different=spread(qvalues <= fdr),
        pvalues=spread(tests.pvalues, 1),
        qvalues=spread(qvalues, 1),
        # A strong change's weight is about its z statistic.
        weights=spread(discoveries_first(np.sqrt(2 * np.logaddexp(0, tests.odds)), qvalues <= fdr)),
        effects=spread(tests.effects) / variable.unit,
        effect_intervals=np.moveaxis(spread(tests.intervals), 0, -1) / variable.unit,
        signed=spread(tests.signed & (not own_bases)),
        node_pvalues=by_node[0],
        node_qvalues=by_node[1],
        graph_pvalue=tests.graph_pvalue,
        strengths=strengths if len(nodes) == size else spread(strengths, at=upper),
        nuisance=(nuisance.regressors[:, 1:], spread(tests.slopes[1:], at=upper)),
        info=info,
    )


def _scan_means(strengths: Float[np.ndarray, "windows pairs"], scans: np.ndarray) -> np.ndarray:
    """A cohort's longer scans were cut into several windows."""
    counts = np.bincount(scans)
    if counts.max() == 1:
        return strengths
    sums = np.add.reduceat(strengths, np.cumsum(counts) - counts)
    return sums / counts[:, None].astype(sums.dtype)
