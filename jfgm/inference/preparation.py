"""The first half of every analysis: from curves to clean, standardised scores in batches."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import special

from jfgm.core.arrays import namespace
from jfgm.core.devices import Devices
from jfgm.core.errors import InputError
from jfgm.core.memory import require_memory
from jfgm.core.spacing import evenly
from jfgm.inference import components as basis
from jfgm.inference.batches import Batches
from jfgm.inference.choices import Chooser
from jfgm.inference.cleaning import Cleaned, clean, cosine_squares
from jfgm.inference.components import ScoreBasis
from jfgm.inference.dependence import Dependence, find_copies, find_dependence, lost_directions
from jfgm.inference.known import Known
from jfgm.inference.loading import Samples, from_cosines, load, to_cosines
from jfgm.inference.noise import above_flat_tail
from jfgm.inference.stage import ENOUGH_NODES, stage, to_host
from jfgm.projection import FPCA, project
from jfgm.projection.scores import scoring_functions

# This many curves show whether cosines repeat each other: their chance correlations are below 0.01.
_ENOUGH_CURVES = 20_000


class Prepared(NamedTuple):
    """Scores without the known nuisance.

    Attributes:
        scores: (b, p, T) batches. Each component in use has mean variance one over the nodes.
        used: the components that are in use; the others are zero.
        components: their basis and the variances that were divided out.
        nodes: the input's nodes that the scores belong to: not the flat ones, and no copies.
        known: the nuisance, with a row for each sample of the batches.
        scans: the input's sample that each of those comes from.
        lost: combinations of nodes that a common reference or the like has left without variance.
        node_covariance: of all the input's nodes: their baselines, and the rest.
        length: the number of time points in a sample.
    """

    scores: Batches
    used: Bool[np.ndarray, " T"]
    components: ScoreBasis
    nodes: Int[np.ndarray, " p"]
    known: Known
    scans: Int[np.ndarray, " n"]
    lost: Float[Any, "p r"]
    node_covariance: Float[Any, "2 all all"]
    length: int


def prepare(
    curves: Any,
    known: Known,
    choose: Chooser,
    *,
    projection: Any = None,
    grid: Any = None,
    components: ScoreBasis | None = None,
    devices: Devices | None = None,
    tick: Callable[[float], None] = lambda passes: None,
) -> Prepared:
    """Clean and project an (n, p, T) array or a cohort. `components` is a basis to use again."""
    samples = load(curves, known, devices=devices, tick=tick)
    cleaned = clean(samples, level=choose.choices.level, rounds=choose.choices.rounds)
    choose.fix(rounds=cleaned.rounds)
    known, everything = samples.known, cleaned.node_covariance
    sources = np.array(choose("sources", lambda: find_copies(everything, samples.units)))
    nodes = np.flatnonzero(sources == np.arange(len(sources)))
    if not len(nodes):
        raise InputError("All subjects have the same curves, so there is no variation to relate.")
    if len(nodes) < len(sources):
        coordinates = cleaned.coordinates.map(_take_nodes, nodes)
        variances = coordinates.sum(cosine_squares) / (len(samples.scans) * len(nodes))
        scales = cleaned.scales[nodes]
        cleaned = cleaned._replace(coordinates=coordinates, variances=variances, scales=scales)

    unasked = choose.choices.baseline is None
    with_baseline = choose("baseline", lambda: not basis.has_own_baseline(cleaned.variances))
    choose.evidence["baseline_chosen"] = with_baseline if unasked else None
    counted = np.arange(len(cleaned.variances)) >= 1 - with_baseline
    cleaned = cleaned._replace(variances=cleaned.variances * counted)
    if projection is not None:
        cleaned, given = _apply_projection(cleaned, samples, projection, grid, counted)
        components = components or given
    if components is None:
        components = _find_components(cleaned, known, choose)
    choose("rotated", lambda: False)

    variances = components.variances
    used = np.zeros(len(variances), bool)
    most = (
        (len(samples.scans) - known.regressors.shape[1]) * len(nodes)
        if choose.choices.rotated
        else None
    )
    used[list(choose("measured", lambda: basis.above_rounding(variances, most)))] = True
    scores = basis.project_on(cleaned.coordinates, components, used)
    if choose.choices.ranks:
        scores = _normal_scores(scores)

    covariance, units = everything[1][nodes][:, nodes], samples.units[nodes]
    found = choose("dependence", lambda: _dependence(choose, covariance, units, known, variances))
    lost = np.zeros((len(nodes), 0), scores.dtype)
    if found.treated:
        relative = (units / units.max()).astype(scores.dtype)
        lost = to_host(lost_directions(covariance, relative, found.treated, found.average))
        lost = lost * cleaned.scales[:, None]
        lost = lost / abs(lost).max(axis=0, keepdims=True)
    return Prepared(
        scores, used, components, nodes, known, samples.scans, lost, everything, len(counted)
    )


@stage
def _take_nodes(curves: Float[Array, "b all T"], nodes: Int[Array, " p"]) -> Float[Array, "b p T"]:
    return curves[:, nodes]


def _dependence(
    choose: Chooser, covariance: np.ndarray, units: np.ndarray, known: Known, variances: np.ndarray
) -> Dependence:
    if choose.choices.reference is not None:
        everyone = tuple(range(len(units)))
        return Dependence(1, True, everyone) if choose.choices.reference else Dependence()
    components = min(np.sum(variances > 1e-3 * variances.max()), 255)
    return find_dependence(covariance, units, (len(known.clusters) - 1) * max(components - 1, 1))


def _find_components(cleaned: Cleaned, known: Known, choose: Chooser) -> ScoreBasis:
    coordinates, variances, count = cleaned.coordinates, cleaned.variances, len(known.clusters)
    if choose.choices.rotated is False or choose.choices.blocks == "phase":
        return ScoreBasis(None, variances)
    spare, nodes = count - known.regressors.shape[1], coordinates.shape[1]
    of_all = cache(lambda: basis.cosine_correlations(coordinates, variances, None))

    def redundant() -> bool:
        some = evenly(np.argsort(cleaned.scales), max(_ENOUGH_CURVES // count, ENOUGH_NODES))
        products, own = (
            basis.cosine_correlations(coordinates, variances, some)
            if 2 * len(some) < nodes
            else of_all()
        )
        used = np.isin(np.arange(len(variances)), basis.above_rounding(variances, None))
        above = above_flat_tail(variances, used)
        signal = int((used if above is None or not above.any() else above)[: len(products)].sum())
        return basis.cosines_are_redundant(products, own, count, spare, signal)

    if not choose("rotated", redundant):
        return ScoreBasis(None, variances)
    curves = np.asarray(count * nodes, coordinates.dtype)
    return to_host(basis.principal_components(of_all()[0], variances, curves))


def _apply_projection(
    cleaned: Cleaned, samples: Samples, projection: Any, grid: Any, counted: np.ndarray
) -> tuple[Cleaned, ScoreBasis | None]:
    """A basis that the nodes share gives the components. Bases of their own only smooth them."""
    coordinates = cleaned.coordinates
    count, (_, nodes, length) = len(samples.scans), coordinates.shape
    curves: Any = np.zeros((1, 1, length), coordinates.dtype)
    if isinstance(projection, FPCA):
        require_memory(
            24 * count * nodes * length, "FPCA of all curves", "Use a fixed basis, or none."
        )
        curves = coordinates.stack(_as_curves, counted)
    scores = project(curves, projection, grid=grid if np.size(grid) == length else None)
    if len(scores.basis) == 1:
        functions = scoring_functions(scores)[0] * scores.weights[:, None]
        rotation = to_host(to_cosines(functions.T)).T * (length**0.5 * counted[:, None])
        rotation = rotation.astype(coordinates.dtype)
        ones = np.ones(rotation.shape[1], coordinates.dtype)
        squares = coordinates.map(basis.rotate, rotation, ones).sum(cosine_squares)
        return cleaned, ScoreBasis(rotation, squares / (count * nodes))
    smooth = to_host(jnp.einsum("npm,ptm->npt", scores.values, scores.basis, precision="highest"))
    coordinates = Batches(coordinates.plan, map(to_cosines, coordinates.plan.split(smooth)))
    variances = coordinates.sum(cosine_squares) / (count * nodes) * counted
    return cleaned._replace(coordinates=coordinates, variances=variances), None


@stage
def _as_curves(coordinates: Float[Array, "b p T"], counted: Array) -> Float[Array, "b p T"]:
    return from_cosines(coordinates * counted[None, None])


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
