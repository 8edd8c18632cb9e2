"""From curves to a test of every pair: the default estimator as one function of arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jfgm.core.arrays import is_traced, namespace
from jfgm.core.devices import Devices
from jfgm.core.errors import InputError
from jfgm.core.memory import require_memory
from jfgm.inference.choices import Choices, Chooser
from jfgm.inference.cleaning import clean
from jfgm.inference.known import Known
from jfgm.inference.loading import from_cosines, load
from jfgm.inference.pooling import Pooled, pool
from jfgm.inference.preparation import Prepared, prepare
from jfgm.inference.significance import Tests
from jfgm.inference.stage import pair_matrix, precise
from jfgm.inference.testing import Fitted, fit_nodes, tests_of

# What a node and its copy get, in place of infinity.
_CERTAIN = 1e4


class PairTests(eqx.Module):
    """The test of every pair of nodes. All matrices are symmetric.

    Attributes:
        log_pvalues: Logarithms, which still order the pairs where p-values underflow.
        evidence: Minus the log p-value; where several tests are combined, minus the log of their
            harmonic mean, which orders weak pairs better than their minimum does.
        z: The statistic of the mean partial correlation, standard normal for a pair without an
            edge. With full blocks it is that of Wilks' test, and only its upper tail counts.
        correlations: The partial correlation, averaged over components. Where that would hide a
            dependence (a lag, or signs that differ between components), its root mean square.
        intervals: 95% intervals of `correlations`.
        signed: False where `correlations` is a root mean square.
        neighborhoods: Row j marks the nodes held fixed for node j. Not symmetric.
        choices: Every discrete choice. With them, `pair_tests` can be traced.
    """

    log_pvalues: Float[Array, "p p"]
    evidence: Float[Array, "p p"]
    z: Float[Array, "p p"]
    correlations: Float[Array, "p p"]
    intervals: Float[Array, "p p 2"]
    signed: Bool[Array, "p p"]
    neighborhoods: Bool[Array, "p p"]
    choices: Choices = eqx.field(static=True)


def pair_tests(
    curves: Float[Any, "n p T"],
    choices: Choices | None = None,
    *,
    covariates: Any = None,
    confounds: Any = None,
    clusters: Any = None,
    min_correlation: Float[Any, ""] = 0.0,
    projection: Any = None,
    devices: Devices | None = None,
) -> PairTests:
    """Test every pair of nodes for conditional dependence, as `jfgm.fit` does.

    Given all `choices`, from an earlier result, this works under ``jit``, ``vmap`` and ``grad``
    in the curves and in the parameters of `projection`. It warns of nothing: `jfgm.fit` does.

    Args:
        curves: A complete (n, p, T) array.
        choices: What is fixed beforehand. The rest is chosen from the data, on the host.
        covariates: As in `jfgm.fit`. Like `confounds` and `clusters`, they cannot be traced.
        confounds: As in `jfgm.fit`.
        clusters: As in `jfgm.fit`.
        min_correlation: Test whether each dependence exceeds this size.
        projection: Anything that `jfgm.project` takes, in place of the basis chosen from the data.
        devices: Share the samples between these devices.
    """
    traced = any(map(is_traced, jax.tree.leaves((curves, projection))))
    values = _checked(curves)
    known = Known.of(len(values), values.shape[2], covariates, confounds, clusters)
    choose = Chooser(choices or Choices(), traced=traced)
    return analyze(
        values, known, choose, min_correlation, projection=projection, devices=devices
    ).tests


def remove_nuisance(
    curves: Float[Any, "n p T"], *, covariates: Any = None, confounds: Any = None
) -> Float[Any, "n p T"]:
    """The curves less what the covariates and each sample's confounds explain, by least squares.

    The arguments are those of `jfgm.fit`. Works under ``jit``, ``vmap`` and ``grad`` in the curves.
    """
    values = _checked(curves)
    return without_known(values, Known.of(len(values), values.shape[2], covariates, confounds))


def without_known(values: Float[Any, "n p T"], known: Known) -> Float[Any, "n p T"]:
    samples = load(values, known)
    residuals = clean(samples, level=False).coordinates.stack(from_cosines)
    return residuals * samples.units[None, :, None]


def _checked(curves: Any) -> Float[Any, "n p T"]:
    values = curves if is_traced(curves) else np.asarray(curves)
    if values.ndim != 3 or values.dtype.kind != "f" or min(values.shape[:2]) < 2:
        raise InputError(
            "The curves must be a floating-point array of shape (subjects, nodes, time points), "
            f"not {values.dtype} of shape {values.shape}."
        )
    if not is_traced(values) and not np.isfinite(values).all():
        raise InputError("The curves must be finite. jfgm.fit fills in missing values.")
    return values


class Analysis(NamedTuple):
    """The tests, with what the stages left on the way."""

    tests: PairTests
    prepared: Prepared
    pooled: Pooled | None
    fitted: Fitted | None
    evidence: dict[str, Any]


@precise
def analyze(
    curves: Any,
    known: Known,
    choose: Chooser,
    min_correlation: Any = 0.0,
    *,
    stage: Callable[[str], None] = lambda name: None,
    **options: Any,
) -> Analysis:
    """Run all stages. `options` are those of `prepare`; `stage` is told as each one starts."""
    nodes = curves.shape[1]
    require_memory(1000 * nodes**2, f"Testing all pairs of {nodes} nodes", "Use fewer nodes.")
    stage("Cleaning the curves")
    prepared = prepare(curves, known, choose, **options)
    if len(prepared.nodes) < 2:
        nothing = np.zeros(0, prepared.scores.dtype)
        empty = Tests(nothing, nothing, nothing, nothing, nothing.reshape(0, 2), nothing > 0)
        alone = _for_all_nodes(empty, np.zeros((1, 1), bool), prepared, choose)
        return Analysis(alone, prepared, None, None, choose.evidence)
    stage("Looking for noise and hidden signals")
    pooled = pool(prepared, choose)
    stage("Testing the pairs")
    fitted = fit_nodes(prepared, pooled, choose)
    least = namespace(min_correlation).asarray(min_correlation, prepared.scores.dtype)
    tests = tests_of(fitted, prepared, pooled, choose, least)
    everyone = _for_all_nodes(tests, fitted.held, prepared, choose)
    return Analysis(everyone, prepared, pooled, fitted, choose.evidence)


def _for_all_nodes(tests: Tests, held: Any, prepared: Prepared, choose: Chooser) -> PairTests:
    """A copy gets the results of the node that it copies, and a flat node none."""
    xp, sources = namespace(*tests), np.array(choose.choices.sources)
    places = np.searchsorted(prepared.nodes, sources)
    live = np.outer(sources >= 0, sources >= 0) & ~np.eye(len(sources), dtype=bool)
    copies = live & (sources[:, None] == sources[None])
    signs = xp.sign(prepared.node_covariance.sum(axis=0)[np.arange(len(sources)), sources])

    def spread(values: Array, between_copies: Any) -> Array:
        matrix = pair_matrix(values, len(prepared.nodes))[places][:, places]
        return xp.where(copies, xp.asarray(between_copies, values.dtype), matrix) * live

    signed = spread(tests.signed, True)
    flip = xp.where(signed, signs[:, None] * signs[None], 1)
    ends = [spread(end, 1) * flip for end in tests.intervals.T]
    return PairTests(
        spread(tests.log_pvalues, -_CERTAIN),
        spread(tests.evidence, _CERTAIN),
        spread(tests.z, (2 * _CERTAIN) ** 0.5) * flip,
        spread(tests.correlations, 1) * flip,
        xp.stack([xp.minimum(*ends), xp.maximum(*ends)], axis=2),
        signed,
        held[places][:, places] & live & ~copies,
        choose.choices,
    )
