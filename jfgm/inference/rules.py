"""Every statistical threshold of the default, with its reason or its source."""

import dataclasses
from typing import Any, Literal

from jfgm.core.checks import check_choice, check_count, check_version, is_number
from jfgm.core.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Rules:
    """The thresholds of the default, in the order of its stages (see docs/default.md).

    None needs tuning. They are here to be read, and to be moved in a study of the method.

    Attributes:
        short_share: Scans of unequal length are cut into windows as long as the shortest, apart
            from those that together hold less than this share of the data. So one aborted scan does
            not cut up the rest. The same rule gives their common sampling rate.
        shared_course: They get a warning if their mean curve holds this share of their variance.
        levelling_rounds: The most times that gains are measured and the mean curves refitted. Each
            round squares what is left of an outlier in the mean curve, relative to the others.
        settled_gains: The rounds stop once the log gains move within this range, which acts like
            noise of less than a thousandth of the variance.
        beyond_chance: Log powers are levelled as far as they vary more than this many times as
            much as chance would make them.
        outlier_deviations: However rare, a log power is cut back to this many standard deviations.
        least_power: No curve is scaled up as if it had less than this share of the usual power,
            since it may be flat but for rounding.
        added_variance: Confounds have frequencies that the series lack if regressing them out
            multiplies some cosine's variance by this much.
        least_confounding: Their filter is estimated if they predict this share of the variance.
        baseline_ratio: A mean level with this many times the variance of any wave is no part of
            the same process. Brownian motion has 3.3.
        most_redundancy: Cosines serve as the basis while the squared correlations of each with all
            the others add up to less than this.
        enough_curves: This many curves show that redundancy: their chance correlations are 0.007.
        enough_nodes: A mean or a median over nodes is taken on this many, which have 2,016 pairs.
        dependence_gap: The least eigenvalue is a linear dependence if the next is this many times
            as large. A channel dropped after referencing leaves one of about 1 / p.
        referenced_share: The nodes have an average reference if their sum has less than this share
            of the variance that unrelated nodes would give it. Negative edges leave a third.
        least_dependent_nodes: Among fewer nodes, a linear dependence cannot be told from edges.
        dependent_ridge: Dependent nodes that stay in the data get this share of variance of their
            own, which keeps their regressions solvable.
        floor_components: Fewer components cannot show a noise floor.
        above_floor: A component is signal if it has this many times the floor's variance. Subjects
            and nodes differ in their noise, which widens its spectrum by about as much.
        flat_floor: The last two eighths of a floor differ by less than this in log variance. An
            autoregression with a coefficient of 0.3 or more falls by more.
        negligible_correlation: Noise that is correlated less between two nodes is uncorrelated.
        least_fading: Correlations fade with frequency if allowing for that makes the strong
            pairs' squared z this many times as large.
        floor_pattern: The floor's correlations must then be in proportion to the signal's, up to
            this share of their squares.
        least_signal: A frequency, or a node given others, is taken to hold this share of signal at
            least, which bounds the correction for noise.
        noise_margin: Noise is subtracted only where this many times as much could be, so that what
            is left is well posed.
        least_block_noise: Full blocks ignore a smaller share of noise, since the false dependence
            that noise leaves is in proportion to its share.
        noise_spread: Before the data are seen, the nodes' own noises differ by about this share of
            their residual variance. That settles what the graph leaves open, as at a leaf.
        most_noise: No node has more noise than this many times its residual's signal.
        largest_leak: Noise is first asked to explain partial correlations of about this size. A
            chain of 0.4, with as much noise as signal, leaves 0.08.
        noise_steps: The number of Gauss-Newton steps, over which that size falls to chance.
        most_hidden: The most hidden signals that the data may ask for.
        nodes_a_signal: A hidden signal needs this many nodes to stand out from their edges.
        edge_cost: In the misfit that counts hidden signals, no pair costs more than this squared z
            statistic: an edge is a pair with z = 3.
        loading_cost: The misfit that a signal must remove for each node. By chance it removes 2.
        wide_signal: A signal that reaches less than this share of the nodes costs double, since a
            hub with many weak edges looks the same.
        most_leverage: A signal of which two nodes say more than this share is their edges.
        first_rows: The first graphs beside hidden signals are chosen as if from this many rows,
            which show a partial correlation of 0.15. A fuller graph would take the signals' place.
        most_iterations: The most times that the graph and the hidden signals are fitted in turn.
        held_iterations: How often they are fitted again under the chosen coupling.
        least_precision: The least precision along a loading, among variances near one.
        band_rows_a_node: A band gets loadings of its own if it has this many rows for each node.
            Fewer cannot see the bias of the pooled loadings.
        most_bands: The most frequency bands.
        dense_bands: The most in a dense graph, where all frequencies differ a little.
        pairs_a_node: A coupling is scored on this many times p pairs: a sparse graph's strongest.
        wider_margin: A wider coupling contains the narrower ones and has weaker tests, so it must
            score this many times as much.
        time_margin: The coupling by time needs only this many times as much in a sparse graph,
            since what a constant coupling misses there passes for noise and for hidden signals. So
            do delays, where the neighbourhoods are small and yet most pairs look related.
        further_cost: It must also score this much more, as must delays outside the cosine basis.
            Among unrelated nodes, each of the two then wins in under 1% of runs.
        beyond_doubt: The chance that any pair, by luck, shows more under one coupling than under
            another by enough to count.
        harmless_leak: A coupling must express any part of a link that would leak with a larger z.
        most_windows: The most windows of time, for a coupling by time.
        mixed_block: Links of several kinds join every pair of this many leading components.
        least_for_median: With fewer nodes, the median pair may be an edge.
        least_for_sparse: With fewer nodes, a quarter of all pairs is still a sparse graph.
        crowded_share: A graph is dense if its mean neighbourhood fills this share of the room,
        dense_inflation: or if the median pair's |z| is this many times that of chance.
        dense_rows_a_node: Holding all nodes fixed costs p rows, which this many a node can afford.
        longest_for_phase: Longer series are searched for delays only on request, since that takes
            two more transforms of them all.
        leading_scores: Full blocks are drawn from this many components.
        widest_block: The most components in a full block.
        rows_a_column: A full block needs this many independent samples for each component, and an
            operator that nobody asked for as many independent scores.
        false_neighbor_chance: The chance that a node gets a neighbour by luck.
        most_neighbors: The largest neighbourhood.
        errors: Where standard errors come from: the variation between clusters, "moderated"
            towards that of all pairs (Smyth 2004) or each pair's "own"; or the law of
            "independent" Gaussian scores. Full blocks always use each pair's own.
        both_regressions: Whether an edge must show in the regressions of both its nodes.
        one_sign: A mean below this share of the mean size no longer describes the bands,
        clear_evidence: provided that they depend at all: minus log p exceeds this, so p < 0.01.
        varying_prior: In the ranking, a dependence that varies between subjects counts this share
            of one that has a mean,
        most_varying: and at most this much in minus log p, which is z = 3.
        prior_odds: Before the data are seen, a pair of average nodes has these odds of an edge.
        prior_shape: The nodes' propensities to have edges follow a gamma law of this shape.
        most_profile_windows: A profile has no more windows unless they are asked for.
        group_leverage: A group study keeps hidden signals only if no node makes up more than this
            share of them. An edge that only some subjects have would be removed otherwise.
        shrinkage: The pooled covariance weighs this much against a subject's own, plus nodes over
            components, which keeps the loss of efficiency near 5% at every size.
        widest_detail: Up to this many components, a change in any entry of a pair's block is looked
            for. Beyond it, a change in any of some bands:
        detail_bands: at most this many,
        detail_growth: each ending at this many times the end of the last,
        least_detail_band: and with enough components for a correlation.
        detail_windows: A change in any of this many windows of time is looked for too,
        window_handicap: with the z lowered by this where the pooled strength is constant. That
            leaves the bands nearly all of the details' error rate.
        serial_z: Samples of one recording count as dependent if neighbours correlate by this z.
        missed_dependence: They are joined into stretches that leave this share of it between them,
        least_stretches: but into no fewer than this, since fewer give no test by flipping signs.
        harmful_dependence: If that leaves a larger share than this, there is a warning.
        mixed_z: A variable whose order in time is within this z of a random one is tested on
            single samples, and not on stretches.
        least_level: A factor with fewer samples a level keeps its mean curves and becomes clusters.
            Taking them out of levels of m samples leaves (m - 2) / (m - 1) of an effect.
        least_share: A design that leaves less of an effect than this cannot restore it.
        prior_pairs: A sample's working variance is its mean square over the pairs, and over this
            many more at the average.
        shared_directions: It leaves out at most this many directions that the pairs share.
        least_sample_variance: No sample weighs more than the inverse of this many average ones.
        most_cluster_correlation: No cluster is treated as one sample repeated.
        detail_share: The share of a pair's error rate that is spent on changes without a sign.
            A pair of networks spends as much on changes that its mean strength hides.
        graph_ridge: In the graph's whitened sum, no direction in which the samples differ counts
            more than one with this many times the average variance.
        even_share: The share of a pair's other error rate that is spread evenly, so that a
            misleading auxiliary statistic can at worst double a p-value.
        borderline: Auxiliary statistics are tuned to a change with this z, about to be found.
        most_auxiliary: None weighs more, so that a few strong changes do not take all the weight.
        least_residual_variance: They use no direction in which the residuals vary less than this.
        strong_effect: Under a change, a p-value follows Beta(a, 1), with this a
        weak_effect: or with this one.
        absent_edge: A pair that is no pooled edge is this much less likely to change than an edge.
        long_series: For a scan's features, a curve that holds this many independent numbers is
            standardised by its own level and scale, which then errs by a sixth at most.
        unlike_fitted: A shorter one only if its scan lies this many standard deviations from those
            fitted, in its levels or in its scales.
        most_shrinkage: Tangent features shrink a scan's correlations by this share at most.
        flattened_power: Where they weigh frequencies alike, one with less than this share of the
            mean power still counts less, since a filter may have emptied it.
        false_departure: The chance that the check of fit finds a free kernel by luck.
        harmful_share: That kernel counts only if its square is this share of the fitted link's.
        few_subjects: Fewer independent subjects get a warning: only strong edges can be found.
        few_degrees: So does a group test with fewer degrees of freedom.
        not_sparse: So does a median |z| of this many times that of chance, which means that a
            quarter or more of all pairs are dependent.
        harmful_noise: So does this share of noise, where full blocks cannot subtract it. Less
            leaves false partial correlations below 0.02.
        related_absence: So does a node whose absence goes with the variable at this z statistic.

    Example:
        >>> import jfgm
        >>> strict = jfgm.inference.Rules(false_neighbor_chance=0.003)
        >>> jfgm.presets.Default(rules=strict).rules
        Rules(false_neighbor_chance=0.003)
    """

    # Scans of unequal length
    short_share: float = 0.1
    shared_course: float = 0.05
    # Gains
    levelling_rounds: int = 3
    settled_gains: float = 0.05
    beyond_chance: float = 1.5
    outlier_deviations: float = 3.0
    least_power: float = 0.01
    # Confounds
    added_variance: float = 1.5
    least_confounding: float = 0.005
    # The basis
    baseline_ratio: float = 20.0
    most_redundancy: float = 0.15
    enough_curves: int = 20_000
    enough_nodes: int = 64
    # Linear dependence between nodes
    dependence_gap: float = 5.0
    referenced_share: float = 0.1
    least_dependent_nodes: int = 5
    dependent_ridge: float = 0.01
    # White noise
    floor_components: int = 12
    above_floor: float = 1.25
    flat_floor: float = 0.05
    negligible_correlation: float = 0.05
    least_fading: float = 1.02
    floor_pattern: float = 0.1
    least_signal: float = 0.05
    noise_margin: float = 1.2
    least_block_noise: float = 0.02
    # A node's own noise
    noise_spread: float = 0.3
    most_noise: float = 2.5
    largest_leak: float = 0.15
    noise_steps: int = 15
    # Hidden signals
    most_hidden: int = 8
    nodes_a_signal: int = 8
    edge_cost: float = 9.0
    loading_cost: float = 3.0
    wide_signal: float = 0.4
    most_leverage: float = 0.7
    first_rows: int = 500
    most_iterations: int = 100
    held_iterations: int = 3
    least_precision: float = 0.02
    band_rows_a_node: float = 50.0
    # The coupling
    most_bands: int = 16
    dense_bands: int = 4
    pairs_a_node: int = 4
    wider_margin: float = 1.15
    time_margin: float = 1.05
    further_cost: float = 4.0
    beyond_doubt: float = 0.001
    harmless_leak: float = 2.0
    most_windows: int = 16
    mixed_block: int = 4
    least_for_median: int = 8
    least_for_sparse: int = 30
    crowded_share: float = 0.5
    dense_inflation: float = 1.4
    dense_rows_a_node: float = 4.0
    longest_for_phase: int = 1024
    leading_scores: int = 32
    widest_block: int = 16
    rows_a_column: int = 6
    # Neighbours
    false_neighbor_chance: float = 0.03
    most_neighbors: int = 32
    # Tests and the ranking
    errors: Literal["moderated", "own", "independent"] = "moderated"
    both_regressions: bool = True
    one_sign: float = 0.5
    clear_evidence: float = 4.6
    varying_prior: float = 0.1
    most_varying: float = 5.9
    prior_odds: float = 0.05
    prior_shape: float = 1.5
    # Profiles
    most_profile_windows: int = 24
    # Group studies
    group_leverage: float = 1 / 3
    shrinkage: float = 0.5
    widest_detail: int = 9
    detail_bands: int = 4
    detail_growth: int = 3
    least_detail_band: int = 4
    detail_windows: int = 8
    window_handicap: float = 1.0
    serial_z: float = 2.5
    missed_dependence: float = 0.05
    least_stretches: int = 12
    harmful_dependence: float = 0.3
    mixed_z: float = 2.0
    least_level: int = 3
    least_share: float = 0.1
    prior_pairs: float = 20.0
    shared_directions: int = 16
    least_sample_variance: float = 0.25
    most_cluster_correlation: float = 0.95
    detail_share: float = 0.25
    graph_ridge: float = 3.0
    even_share: float = 0.5
    borderline: float = 3.0
    most_auxiliary: float = 200.0
    least_residual_variance: float = 0.01
    strong_effect: float = 0.1
    weak_effect: float = 0.4
    absent_edge: float = 0.1
    # A scan's features
    long_series: float = 20.0
    unlike_fitted: float = 3.0
    most_shrinkage: float = 0.5
    flattened_power: float = 0.1
    # Warnings
    false_departure: float = 0.002
    harmful_share: float = 0.2
    few_subjects: int = 10
    few_degrees: float = 5.0
    not_sparse: float = 1.5
    harmful_noise: float = 0.1
    related_absence: float = 3.5

    def __post_init__(self) -> None:
        check_choice("errors", self.errors, ("moderated", "own", "independent"))
        check_choice("both_regressions", self.both_regressions, (True, False))
        for field in dataclasses.fields(self):
            name, value = field.name, getattr(self, field.name)
            if field.type is int:
                check_count(name, value, 0 if name in _MAY_BE_ZERO else 1)
            elif field.type is float and not (is_number(value) and value == value):
                raise InputError(f"{name} must be a number, not {value!r}.")
            elif name in _CHANCES and not 0 < value < 1:
                raise InputError(f"{name} must lie between 0 and 1, not {value!r}.")
            # Python's own numbers are constants of a compiled stage, and never widen a float32.
            if field.type in (int, float):
                object.__setattr__(self, name, int(value) if field.type is int else float(value))

    def changed(self) -> dict[str, Any]:
        """The rules that differ from the default's.

        Returns:
            Their values by name.
        """
        values = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in values if value != field.default}

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _VERSION, "changed": self.changed()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version("Rules", state["version"], _VERSION)
        vars(self).update(vars(Rules(**state["changed"])))

    def __repr__(self) -> str:
        return f"Rules({', '.join(f'{name}={value!r}' for name, value in self.changed().items())})"


_VERSION = 1
_MAY_BE_ZERO = (
    "levelling_rounds",
    "enough_curves",
    "most_hidden",
    "most_iterations",
    "noise_steps",
)
_CHANCES = ("false_neighbor_chance", "detail_share", "least_power", "varying_prior", "short_share")

RULES = Rules()
