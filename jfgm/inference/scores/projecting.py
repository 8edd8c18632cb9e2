"""From clean curves to standardised scores in batches."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import special

from jfgm.core.arrays import namespace
from jfgm.core.errors import InputError
from jfgm.core.machine.memory import require_memory
from jfgm.core.spacing import evenly
from jfgm.inference.data.batches import Batches
from jfgm.inference.data.cleaning import Cleaned, cosine_squares
from jfgm.inference.data.cosines import as_curves, to_cosines
from jfgm.inference.data.loading import Samples
from jfgm.inference.data.nuisance import Nuisance
from jfgm.inference.data.windows import Windows
from jfgm.inference.rules import Rules
from jfgm.inference.scores import basis as bases
from jfgm.inference.scores.basis import ScoreBasis
from jfgm.inference.scores.dependence import (
    Dependence,
    find_copies,
    find_dependence,
    lost_directions,
)
from jfgm.inference.scores.floor import above_flat_floor
from jfgm.inference.stage import stage, to_host
from jfgm.projection import FPCA, project
from jfgm.projection.scores import scoring_functions


class ScoreStructure(NamedTuple):
    """The discrete choices between clean curves and scores.

    Attributes:
        sources: for each node the first that it is a multiple of, usually itself; -1 if flat.
        baseline: whether a curve's mean level counts as part of it.
        rotated: whether the basis is the pooled principal components.
        measured: the components that are more than rounding error.
        ranks: whether scores are replaced by the normal scores of their ranks.
        dependence: the linear dependences between the nodes.
    """

    sources: tuple[int, ...]
    baseline: bool
    rotated: bool
    measured: tuple[int, ...]
    ranks: bool
    dependence: Dependence


class StandardScores(NamedTuple):
    """Scores without the nuisance.

    Attributes:
        batches: (b, p, T) scores. Each measured component has mean variance one over the nodes,
            and the others are zero.
        basis: the components, and the variances that were divided out.
        nodes: the input's nodes that the scores belong to: not the flat ones, and no copies.
        nuisance: with a row for each sample of the batches.
        windows: the stretch of the input's sample that each of those is.
        grid: the times of a sample's points.
        lost: combinations of nodes that a common reference or the like has left without variance.
        node_covariance: of all the input's nodes: their baselines, and the rest.
    """

    batches: Batches
    basis: ScoreBasis
    nodes: Int[np.ndarray, " p"]
    nuisance: Nuisance
    windows: Windows
    grid: Float[np.ndarray, " T"]
    lost: Float[Any, "p r"]
    node_covariance: Float[Any, "2 all all"]
    structure: ScoreStructure

    @property
    def scans(self) -> Int[np.ndarray, " n"]:
        return self.windows.scans

    @property
    def measured(self) -> Bool[np.ndarray, " T"]:
        return np.isin(np.arange(len(self.basis.variances)), self.structure.measured)


def standard_scores(
    samples: Samples, cleaned: Cleaned, structure: ScoreStructure, projection: Any
) -> StandardScores:
    """Project the clean curves of the distinct nodes, and give each component variance one."""
    cleaned = _distinct_nodes(cleaned, structure.sources, samples)
    cleaned, basis = _in_projection(cleaned, structure.baseline, samples, projection)
    if basis is None:
        basis = _principal_basis(cleaned, samples) if structure.rotated else _cosines(cleaned)
    return _standardised(samples, cleaned, basis, structure)


def choose_scores(
    samples: Samples,
    cleaned: Cleaned,
    projection: Any,
    rules: Rules,
    *,
    baseline: bool | None,
    rotated: bool | None,
    reference: bool | None,
    ranks: bool,
    like: StandardScores | None = None,
) -> StandardScores:
    """`standard_scores`, with what is None chosen from the data. `like` lends its basis."""
    sources = find_copies(cleaned.node_covariance, samples.units)
    if max(sources) < 0:
        raise InputError("All subjects have the same curves, so there is no variation to relate.")
    cleaned, nodes = _distinct_nodes(cleaned, sources, samples), _originals(sources)
    if baseline is None:
        baseline = not bases.has_own_baseline(cleaned.variances, rules)
    cleaned, basis = _in_projection(cleaned, baseline, samples, projection)
    if like is not None:
        basis, rotated, measured = like.basis, like.structure.rotated, like.structure.measured
    else:
        basis, rotated = (
            (basis, False) if basis else _choose_basis(cleaned, samples, rotated, rules)
        )
        rank = samples.nuisance.residual_freedom * len(nodes)
        measured = bases.above_rounding(basis.variances, rank if rotated else None)
    if reference is None:
        components = min(np.sum(basis.variances > 1e-3 * basis.variances.max()), 255)
        rows = (len(samples.scans) - 1) * max(components - 1, 1)
        dependence = find_dependence(*_waves_of(nodes, cleaned, samples), rows, rules)
    else:
        dependence = Dependence(1, True, tuple(range(len(nodes)))) if reference else Dependence()
    structure = ScoreStructure(sources, bool(baseline), rotated, measured, ranks, dependence)
    return _standardised(samples, cleaned, basis, structure)


def _standardised(
    samples: Samples, cleaned: Cleaned, basis: ScoreBasis, structure: ScoreStructure
) -> StandardScores:
    nodes, size = _originals(structure.sources), len(basis.variances)
    if max(structure.measured) >= size:
        raise InputError(
            f"The choices were made on {max(structure.measured) + 1} components or more, and the "
            f"basis has {size}. Make them again with this projection."
        )
    measured = np.isin(np.arange(size), structure.measured)
    batches = bases.project_on(cleaned.coordinates, basis, measured)
    if structure.ranks:
        batches = _normal_scores(batches)
    lost, found = np.zeros((len(nodes), 0), batches.dtype), structure.dependence
    if found.treated:
        covariance, units = _waves_of(nodes, cleaned, samples)
        relative = (units / units.max()).astype(batches.dtype)
        lost = to_host(lost_directions(covariance, relative, found.treated, found.average))
        lost = lost * cleaned.scales[:, None]
        lost = lost / abs(lost).max(axis=0, keepdims=True)
    about = samples.nuisance, samples.windows, samples.grid
    return StandardScores(batches, basis, nodes, *about, lost, cleaned.node_covariance, structure)


def _originals(sources: tuple[int, ...]) -> Int[np.ndarray, " p"]:
    return np.flatnonzero(np.array(sources) == np.arange(len(sources)))


def _waves_of(
    nodes: Int[np.ndarray, " p"], cleaned: Cleaned, samples: Samples
) -> tuple[Float[Any, "p p"], Float[Any, " p"]]:
    """The covariance of these nodes without their baselines, and its units."""
    return cleaned.node_covariance[1][nodes][:, nodes], samples.units[nodes]


def _distinct_nodes(cleaned: Cleaned, sources: tuple[int, ...], samples: Samples) -> Cleaned:
    if len(nodes := _originals(sources)) == len(sources):
        return cleaned
    coordinates = cleaned.coordinates.map(_take_nodes, nodes)
    variances = coordinates.sum(cosine_squares) / (len(samples.scans) * len(nodes))
    variances = variances * (cleaned.variances > 0)  # some cosines may have been left out
    return cleaned._replace(
        coordinates=coordinates, variances=variances, scales=cleaned.scales[nodes]
    )


@stage
def _take_nodes(curves: Float[Array, "b all T"], nodes: Int[Array, " p"]) -> Float[Array, "b p T"]:
    return curves[:, nodes]


def _cosines(cleaned: Cleaned) -> ScoreBasis:
    return ScoreBasis(None, cleaned.variances)


def _principal_basis(
    cleaned: Cleaned, samples: Samples, products: Float[Any, "K K"] | None = None
) -> ScoreBasis:
    coordinates, variances = cleaned.coordinates, cleaned.variances
    if products is None:
        products = bases.cosine_correlations(coordinates, variances, None)[0]
    curves = np.asarray(len(samples.scans) * coordinates.shape[1], coordinates.dtype)
    return to_host(bases.principal_components(products, variances, curves))


def _choose_basis(
    cleaned: Cleaned, samples: Samples, rotated: bool | None, rules: Rules
) -> tuple[ScoreBasis, bool]:
    """The cosines, unless they repeat each other; and whether they were `rotated`."""
    coordinates, variances, count = cleaned.coordinates, cleaned.variances, len(samples.scans)
    of_all = None
    if rotated is None:
        # Picked by their rank in a statistic, so that the nodes' order does not matter.
        enough = max(rules.enough_curves // count, rules.enough_nodes)
        some = evenly(np.argsort(cleaned.scales), enough)
        few = 2 * len(some) < coordinates.shape[1]
        products, own = bases.cosine_correlations(coordinates, variances, some if few else None)
        of_all = None if few else products
        used = np.isin(np.arange(len(variances)), bases.above_rounding(variances, None))
        above = above_flat_floor(variances, used, rules)
        signal = int((used if above is None or not above.any() else above)[: len(products)].sum())
        freedom = samples.nuisance.residual_freedom
        rotated = bases.cosines_are_redundant(products, own, count, freedom, signal, rules)
    return _principal_basis(cleaned, samples, of_all) if rotated else _cosines(cleaned), rotated


def _in_projection(
    cleaned: Cleaned, baseline: bool, samples: Samples, projection: Any
) -> tuple[Cleaned, ScoreBasis | None]:
    """A basis that the nodes share gives the components. Bases of their own only smooth them."""
    counted = np.arange(len(cleaned.variances)) >= 1 - baseline
    cleaned = cleaned._replace(variances=cleaned.variances * counted)
    if projection is None:
        return cleaned, None
    coordinates = cleaned.coordinates
    count, (_, nodes, length) = len(samples.scans), coordinates.shape
    curves: Any = np.zeros((1, 1, length), coordinates.dtype)
    if isinstance(projection, FPCA):
        require_memory(
            24 * count * nodes * length, "FPCA of all curves", "Use a fixed basis, or none."
        )
        curves = coordinates.stack(as_curves, counted)
    scores = project(curves, projection, grid=samples.grid)
    if len(scores.basis) == 1:
        functions = scoring_functions(scores)[0] * scores.weights[:, None]
        rotation = to_host(to_cosines(functions.T)).T * (length**0.5 * counted[:, None])
        rotation = rotation.astype(coordinates.dtype)
        ones = np.ones(rotation.shape[1], coordinates.dtype)
        squares = coordinates.map(bases.rotate, rotation, ones).sum(cosine_squares)
        return cleaned, ScoreBasis(rotation, squares / (count * nodes))
    smooth = to_host(jnp.einsum("npm,ptm->npt", scores.values, scores.basis, precision="highest"))
    coordinates = Batches(coordinates.plan, map(to_cosines, coordinates.plan.split(smooth)))
    variances = coordinates.sum(cosine_squares) / (count * nodes) * counted
    return cleaned._replace(coordinates=coordinates, variances=variances), None


def _normal_scores(scores: Batches) -> Batches:
    """Each score replaced by the normal quantile of its rank among the samples, on the host."""
    from scipy.stats import rankdata

    values = scores.stack(lambda batch: batch)
    if namespace(values) is not np:
        raise InputError("ranks=True has no derivative, and cannot be traced.")
    normal = special.ndtri((rankdata(values, axis=0) - 0.375) / (len(values) + 0.25))
    normal -= normal.mean(axis=0, keepdims=True)
    normal /= np.maximum(normal.std(axis=0, keepdims=True), 1e-6)
    return Batches(scores.plan, scores.plan.split(normal.astype(values.dtype)))
