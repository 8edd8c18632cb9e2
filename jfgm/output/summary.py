"""What the default found besides the edges, and what a group study found, in sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jfgm.core.errors import listing, span
from jfgm.core.group_data import AssociationData, of_largest_term

DIRECT_AND_TOTAL = (
    "A total change is one in the plain correlation of two nodes, by any route. A direct change is "
    "what remains when all other nodes and any hidden signals are held fixed, so a change that is "
    "spread over many pairs can be clear in total and yet show at no pair directly."
)

_BLOCKS = {
    "diagonal": "The nodes' dependence was allowed to differ between frequency bands.",
    "phase": "The nodes' dependence was allowed a gain and a delay in each band of frequencies.",
    "time": "The nodes' dependence was allowed to change over time.",
    "mixed": "The links were allowed to be of several kinds, such as delayed or time-varying.",
    "full": "The dependence was allowed to mix components, so its effects have a size but no sign.",
}


def findings(info: Mapping[str, Any]) -> list[str]:
    """One sentence for each correction that was made. Earlier records and the paper's have none."""
    choices, data = info.get("choices", {}), info.get("data", {})
    if "hidden_signals" not in choices:
        return []
    found = []
    if data.get("samples") and data["samples"] > data["subjects"]:
        found.append(f"The {data['samples']} samples form {data['subjects']} clusters.")
    if choices.get("tested_singly"):
        found.append(
            "Samples that lie close in time are dependent. But the variable is as well mixed over "
            "time as in a random order, so its tests take the samples one by one."
        )
    elif choices.get("stretches"):
        found.append(
            "Samples that lie close in time are dependent, so the errors come from "
            f"{choices['clusters']} longer stretches."
        )
    if lengths := choices.get("scan_lengths"):
        step = choices["resampled_to_step"]
        found.append(
            f"The scans have {span(*lengths)} time points. They were "
            + (f"brought to a time step of {step:.4g}, and " if step else "")
            + f"covered with windows of {choices['window_length']} points."
        )
    if covariates := info.get("settings", {}).get("covariates"):
        found.append(f"The curves were adjusted for {listing(covariates)}.")
    if confounds := info.get("settings", {}).get("confounds"):
        found.append(f"{confounds} confound series were taken out of each sample.")
    if count := choices["hidden_signals"]:
        signals = "1 hidden signal" if count == 1 else f"{count} hidden signals"
        found.append(f"The edges are given {signals} that many nodes share.")
    if choices.get("average_reference"):
        found.append("The nodes were taken to have an average reference.")
    elif choices.get("dependent_nodes"):
        found.append(f"These nodes are linearly dependent: {listing(choices['dependent_nodes'])}.")
    if share := choices.get("noise_share"):
        kind = "Each node's own noise" if choices.get("own_noise") == "fitted" else "White noise"
        found.append(f"{kind}, {100 * share:.2g}% of the variance, was allowed for.")
    if choices.get("own_noise") == "unidentified" and choices["mean_neighbors"] >= 2:
        found.append(
            "The graph is too dense to tell each node's own noise from edges, so such noise may "
            "have joined nodes that only share a neighbour."
        )
    if choices.get("baseline") is False:
        found.append("Each curve's own mean level was left out.")
    if choices.get("blocks") in _BLOCKS:
        found.append(_BLOCKS[choices["blocks"]])
    elif choices.get("blocks", "scalar") != "scalar":
        found.append(f"The dependence was allowed the operators of {choices['blocks']}.")
    return found


def change_counts(found: AssociationData) -> dict[str, int]:
    """How many pairs, nodes and pairs of networks change significantly."""
    fdr = found.info["choices"]["fdr"]
    counts = {"pairs": found.different.sum() // 2, "nodes": np.sum(found.node_qvalues <= fdr)}
    if found.networks is not None:
        counts["pairs of networks"] = np.triu(found.networks.qvalues <= fdr).sum()
    return {name: int(count) for name, count in counts.items()}


def hidden_change(found: AssociationData) -> list[str]:
    """Whether the hidden signals change, if there are any."""
    if found.hidden_pvalue is None or found.hidden_effects is None:
        return []
    effect = float(of_largest_term(found.hidden_effects, found.hidden_effects))
    if found.hidden_pvalue > found.info["choices"]["fdr"]:
        return [f"The hidden signals show no significant change (p = {found.hidden_pvalue:.2g})."]
    return [
        f"The hidden signals change too (p = {found.hidden_pvalue:.2g}), which moves the total "
        f"correlations. The effect on their share of the variance is {effect:+.2g}."
    ]
