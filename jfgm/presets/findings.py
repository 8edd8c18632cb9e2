"""What the default found on its way, as a graph's record and as warnings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import special

from jfgm.core.errors import with_cases
from jfgm.inference.algebra import as_correlation
from jfgm.inference.couplings.band_fit import BandRegression
from jfgm.inference.couplings.block_fit import BlockFit
from jfgm.inference.couplings.operator_fit import OperatorFit
from jfgm.inference.couplings.operators.matrices import Kinds
from jfgm.inference.data.windows import Windows
from jfgm.inference.departures import departures
from jfgm.inference.pipeline import Analysis, Selection, unmet
from jfgm.inference.regression.selectors import neighbor_cost
from jfgm.inference.scores.basis import in_cosines
from jfgm.presets.base import part_name

_SHOWN_FUNCTIONS = 32
_QUANTILES = 200
_LET_CHOOSE = "Let the data choose the blocks, or try Default(blocks={!r})."
#: For each cause that the check of fit can find: what it means, and what to try.
_DEPARTURES = {
    "scalar": ("links lie outside these blocks' components", _LET_CHOOSE.format("scalar")),
    "diagonal": ("links differ between frequencies", _LET_CHOOSE.format("diagonal")),
    "phase": ("links have delays", _LET_CHOOSE.format("phase")),
    "time": ("links change over time", _LET_CHOOSE.format("time")),
    "full": ("links join different parts of the curves", _LET_CHOOSE.format("full")),
    "mixed": ("links have delays, or are of several kinds", _LET_CHOOSE.format("mixed")),
    "noise": (
        "the nodes have noise of their own, which was not subtracted",
        "Let the data decide on it, or try Default(noise=True); ranks rule that out.",
    ),
    "kernel": (
        "a free kernel predicts held-out subjects better than the coupling does",
        "Likely causes are a link that changes over time or joins distant times, and samples of "
        "one person without clusters. Look at jfgm.profiles, give clusters, or try "
        "Default(blocks='mixed') or a Coupling of your own.",
    ),
}


def choices(found: Selection, names: Sequence[str]) -> dict[str, Any]:
    structure, scores, pooled, fit = found.structure, found.scores, found.pooled, found.fit
    if pooled is None or fit is None:
        return {"components": 0}
    tested, dependence = pooled.structure.tested, structure.scores.dependence
    basis = "pooled" if structure.scores.rotated else "given"
    basis, count = "cosine" if scores.basis.rotation is None else basis, len(tested.components)
    if isinstance(fit, BlockFit):
        basis, count = fit.structure.basis, fit.structure.width
    kinds = fit.structure.coupling if isinstance(fit, OperatorFit) else None
    return (
        {
            "blocks": part_name(fit.structure.blocks),
            "basis": basis,
            "components": count,
            "components_above_noise": tested.above_noise,
            # The number of frequency bands, under its released name.
            "layers": fit.structure.bands if isinstance(fit.structure, BandRegression) else 1,
            "windows": kinds.windows if isinstance(kinds, Kinds) else 1,
            "normal_scores": structure.scores.ranks,
            "baseline": structure.scores.baseline,
            "hidden_signals": structure.hidden,
            "average_reference": dependence.average,
            "linear_dependences": dependence.treated + dependence.untreated,
            "dependent_nodes": _dependent_nodes(found, names),
            "noise_share": pooled.noise_share + float(np.mean(fit.noise_shares)),
            "own_noise": _own_noise(found),
            "clusters": int(scores.nuisance.clusters.max()) + 1,
            "design_effect": pooled.structure.design_effect,
            "all_nodes_held_fixed": fit.structure.dense,
            "neighbor_cost": neighbor_cost(fit.numbers, pooled.nodes, structure.rules),
            "mean_neighbors": float(np.sum(found.neighborhoods, axis=1).mean()),
            "structure_scores": {
                each.name: float(each.score) for each in found.proposals if each.score is not None
            },
        }
        | _whole_scans(scores.windows)
        | ({"stretches": True} if scores.nuisance.serial else {})
    )


def _whole_scans(windows: Windows) -> dict[str, Any]:
    if not windows.change_scans:
        return {}
    resampled = (windows.lengths != windows.recorded).any()
    return {
        "scan_lengths": [int(windows.recorded.min()), int(windows.recorded.max())],
        "window_length": windows.length,
        "resampled_to_step": windows.step if resampled else None,
    }


def own_noise_shares(found: Selection) -> Float[np.ndarray, " p"]:
    """For each of the input's nodes, the share of its variance that was fitted as its own noise."""
    shares = np.zeros(len(found.scores.structure.sources) + 1)
    shares[found.scores.nodes] = found.fit.noise_shares if found.fit else 0
    return shares[list(found.scores.structure.sources)]


def _own_noise(found: Selection) -> str:
    assert found.fit is not None
    if found.fit.structure.noisy:
        return "fitted"
    if found.asked.noise is False or found.asked.ranks:
        return "off"
    return "unidentified" if found.fit.own_noise is None else "none found"


def basis(found: Selection) -> dict[str, Any]:
    """The functions that carry most variance, with mean square one."""
    (rotation, variances), length = found.scores.basis, len(found.scores.grid)
    tested = np.array(found.pooled.structure.tested.components if found.pooled else [0])
    shown = tested[np.argsort(-variances[tested], kind="stable")][:_SHOWN_FUNCTIONS]
    coordinates = in_cosines(1.0 * (shown[:, None] == np.arange(len(variances))[None]), rotation).T
    orders = np.flatnonzero(coordinates.any(axis=1))
    waves = np.cos(np.pi * np.outer(np.arange(length) + 0.5, orders) / length)
    return {
        "grid": found.scores.grid,
        "functions": (waves * np.sqrt(2 - (orders == 0))[None]) @ coordinates[orders],
        "explained": np.asarray(variances[shown] / variances.sum(), float),
        "label": "cosines" if rotation is None else "pooled components",
    }


def calibration(found: Analysis) -> dict[str, np.ndarray]:
    """Quantiles of the pairs' |z| beside those that pairs without an edge would have."""
    tests, sources = found.tests, found.selection.scores.structure.sources
    live = np.flatnonzero(np.array(sources) >= 0)
    first, second = (live[part] for part in np.triu_indices(len(live), 1))
    z = np.asarray(tests.z, float)[first, second]
    if isinstance(found.selection.fit, BlockFit):
        z = special.ndtri_exp(special.log_ndtr(-z) - np.log(2))
    z = np.sort(np.abs(z))
    # Evenly spread over the axis, and so dense among the few large values.
    last = -special.ndtri(0.25 / max(len(z), 1))
    places = len(z) * special.erf(np.linspace(0, last, _QUANTILES) / np.sqrt(2))
    places = np.unique(places.astype(int))[: len(z)]
    return {"expected": special.ndtri(0.5 + (places + 0.5) / len(z) / 2), "observed": z[places]}


def warnings(found: Selection, names: Sequence[str]) -> list[str]:
    """The limits that the data reveal."""
    scores, pooled, fit, rules = found.scores, found.pooled, found.fit, found.structure.rules
    notes, nodes = list(scores.nuisance.notes), len(scores.nodes)
    if (clusters := scores.nuisance.effective_clusters) < rules.few_subjects - 0.5:
        units = "stretches of time" if scores.nuisance.serial else "subjects"
        notes.append(
            f"With only {clusters:.0f} independent {units}, only strong edges can be found. A "
            "missing edge is no evidence of independence."
        )
    notes += _dependence_notes(found, names)
    levels = np.abs(as_correlation(scores.node_covariance[0])[np.triu_indices(len(names), 1)])
    left_out = found.asked.baseline is None and not scores.structure.baseline
    if left_out and np.quantile(levels, 0.95) > 4 / clusters**0.5:
        notes.append(
            "The curves' mean levels vary far more than the curves and are related between nodes. "
            "They were left out as offsets; Default(baseline=True) keeps them."
        )
    if pooled is None or fit is None:
        return notes
    notes += unmet(found.asked, found.choices).values()
    if isinstance(fit, BlockFit) and fit.leaves_noise(pooled, rules):
        notes.append(
            "The samples are too few to subtract the measurement noise within full blocks, so "
            "some edges may be indirect. Lower Default(components=), or use other blocks."
        )
    if gains := found.structure.levelling.filter:
        notes.append(
            "The confounds have frequencies that the series lack, as when only the series were "
            f"filtered. They were brought into the series' band, and {gains.count(0)} of "
            f"{len(gains)} frequencies were left out. It is more exact to filter the confounds as "
            "the series were."
        )
    sizes = np.sum(found.neighborhoods, axis=1)
    crowded = (sizes == fit.room) & (sizes < nodes - 1)
    if crowded.mean() > 0.25:
        notes.append(
            f"{crowded.sum()} of {len(names)} nodes reached the limit of {fit.room} neighbours for "
            f"{len(scores.scans)} samples and {part_name(fit.structure.blocks)} blocks. Some edges "
            "may be indirect, and their p-values too small."
        )
    return notes


def check_of_fit(found: Selection, names: Sequence[str]) -> dict[str, str]:
    """A warning for each richer model that the data prefer, by its cause."""
    notes = {}
    for cause, pairs in departures(found):
        ends = found.scores.nodes[np.argwhere(np.triu(pairs))]
        what, remedy = _DEPARTURES[cause]
        note = f"The model does not fit: {what}, so edges may be false or missing. {remedy[:-1]}"
        notes[cause] = with_cases(note, (f"{names[j]} -- {names[k]}" for j, k in ends), "pair")
    return notes


def sparsity_notes(
    found: Selection, quantiles: dict[str, np.ndarray], adjacency: np.ndarray
) -> list[str]:
    """Among few nodes the median pair says nothing, so the number of edges must."""
    rules, nodes, edges = found.structure.rules, len(adjacency), adjacency.sum() // 2
    if nodes < rules.least_for_sparse and edges > max(2 * nodes, nodes * (nodes - 1) / 6):
        return [
            f"{edges} of the {nodes * (nodes - 1) // 2} pairs are edges. Among so few nodes, a "
            "signal that they share cannot be told from edges, and would make most of these false. "
            "If there is one, give it in confounds, or use min_correlation or density."
        ]
    if len(found.scores.nodes) < rules.least_for_sparse:
        return []
    median = special.ndtri(0.75)
    ratio = np.interp(median, quantiles["expected"], quantiles["observed"]) / median
    if ratio <= rules.not_sparse:
        return []
    return [
        f"The statistics do not look like a sparse graph's: the median pair's is {ratio:.1f} times "
        "chance. Either most nodes are slightly related (use min_correlation or density), or "
        "covariates, confounds or clusters are missing."
    ]


def _dependent_nodes(found: Selection, names: Sequence[str]) -> list[str]:
    made = found.scores.structure
    sources = np.array(made.sources)
    copied = (sources >= 0) & (np.bincount(sources + 1)[sources + 1] > 1)
    involved = found.scores.nodes[list(made.dependence.involved)]
    return [names[node] for node in np.union1d(np.flatnonzero(copied), involved)]


def _dependence_notes(found: Selection, names: Sequence[str]) -> list[str]:
    made, notes = found.scores.structure, []
    copies = [
        f"{names[node]} of {names[source]}"
        for node, source in enumerate(made.sources)
        if source not in (node, -1)
    ]
    if copies:
        note = (
            "Some nodes are multiples of others. Each is joined to its original and has the same "
            "edges. Leave the copies out"
        )
        notes.append(with_cases(note, copies, "node"))
    if found.asked.reference or not made.dependence.involved:
        return notes
    if made.dependence.average:
        note = (
            "The nodes are linearly dependent: they sum to zero, as under an average reference. "
            "The graph is that of the nodes before it; Default(reference=True) says so"
        )
    elif made.dependence.treated:
        note = (
            f"Some nodes are linearly dependent in {made.dependence.treated} way(s), as after a "
            "reference, interpolation or the removal of components. That was treated as hidden "
            "signal; edges among few dependent nodes remain doubtful"
        )
    else:
        note = (
            f"Some nodes are linearly dependent in {made.dependence.untreated} way(s). That joins "
            "them falsely and hides their other edges. Leave out that many of them"
        )
    involved = (names[found.scores.nodes[node]] for node in made.dependence.involved)
    return [*notes, with_cases(note, involved, "node")]
