"""The one check, after all readers, that the data do not contradict how they were read."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jfgm.core.errors import InputError, listing
from jfgm.io.arrays.signs import CLEAR, SHORT, Order, Signs
from jfgm.io.labels import PROOF, axes_of
from jfgm.io.options import Notes
from jfgm.io.recordings import AXES, Layout, Recording
from jfgm.io.vocabulary import SUBJECT_ID

# A recording is (time, node), so this is the order of a list of them.
_AS_READ = ("subject", "time", "node")
_NUISANCE = re.compile(
    r"(trans|rot)_[xyz](_\w+)?|Rot[XYZ]|(global_?signal|framewise_?displacement|white_?matter)\w*"
    r"|(std_?)?dvars|rmsd|[atcw]_?comp_?cor_?\d+|(cosine|(motion|non_steady_state)_outlier)_?\d+",
    re.IGNORECASE,
)


def check_reading(recordings: Sequence[Recording], notes: Notes, known: Sequence[str] = ()) -> str:
    """Refuse what cannot be curves, and note what is doubtful. The `known` axes are settled.

    Returns the doubt about the axes, if any: it may be the cause of a later error.
    """
    first = recordings[0]
    _check_names(first, notes)
    layout = first.layout or Layout(first.source, _AS_READ)
    if len(layout.order) == 3:
        own = [r for r in recordings if not r.layout or r.layout.source == layout.source]
    else:
        own, layout = list(recordings), _over_files(layout, recordings)
    matrices = [recording.values for recording in own]
    bare = not (first.file or first.from_table or first.names or first.times is not None)
    doubt = doubt_about(matrices, layout, known, lenient=bare)
    if doubt:
        notes.add(doubt)
    return doubt


def doubt_about(
    matrices: Sequence[Any], layout: Layout, known: Sequence[str] = (), *, lenient: bool = False
) -> str:
    """What speaks against a layout, and the option that mends it; "" if nothing does.

    `matrices` are (time, node). A bare array in memory has a documented order: be `lenient`.
    """
    signs = Signs(matrices)
    if 0 in signs.shape:
        return ""
    # Each rival as an order of the matrices' own axes.
    rivals = {
        tuple(rival[layout.order.index(axis)] for axis in _AS_READ): rival
        for rival in layout.rivals
        if all(rival.index(axis) == layout.order.index(axis) for axis in known)
    }
    if signs.holds_connectivity():
        found = f"{layout.source} holds square matrices that look like connectivity, not curves"
        if not rivals:
            return found
        raise InputError(
            f"{found}. jfgm needs the time series that they were made from. If they are curves "
            f"after all, give --axes {_spelled(layout.order, layout)}."
        )
    reason, suspects = _objection(signs, list(rivals), lenient)
    if not suspects and layout.unusual:
        reason = "neither its labels nor its values settle that"
        suspects = [own for own in rivals if signs.cost(own) < signs.cost(_AS_READ) + CLEAR]
    if not suspects:
        return ""
    # Where the values do not choose, subjects most often come first.
    likeliest, *others = sorted(
        suspects, key=lambda own: signs.cost(own) - 0.2 * (rivals[own][0] == "subject")
    )
    # The same time axis, with subjects and nodes the other way round.
    turned = [own for own in others if own.index("time") == likeliest.index("time")]
    advice = [
        f"For {_size(signs, own)}, give --axes {_spelled(rivals[own], layout)}"
        for own in (likeliest, *turned)
    ]
    return (
        f"{layout.source} was read as {_size(signs, _AS_READ)}, but {reason}. {'. '.join(advice)}. "
        f"If it was read rightly, --axes {_spelled(layout.order, layout)} says so"
    )


def _objection(signs: Signs, rivals: list[Order], lenient: bool) -> tuple[str, list[Order]]:
    """Why the reading is implausible, and the rivals that are not."""
    n, length, p = signs.shape
    rivals = [own for own in rivals if min(signs.shape) > 1 or own[0] == "subject"]
    if not rivals:
        return "", []
    timed = [own for own in rivals if own[1] != "time" and signs.shape[own.index("time")] >= 8]
    rough = signs.roughness(1)
    if smoother := [own for own in timed if _is_smoother(signs, own.index("time"), rough)]:
        return "the values change far more smoothly along another axis than along time", smoother
    if length <= 3 and timed:
        return "so few time points are unusual", timed
    if lenient or n == 1:
        return "", []
    if p >= 4 * length and rough > 0.8 and (wide := [own for own in timed if own[2] == "time"]):
        return "it has far more nodes than time points, and is not smooth in time", wide
    swapped: list[Order] = [own for own in rivals if own == ("node", "time", "subject")]
    if swapped and n < SHORT and p >= 2 * n + 2:
        return "so few subjects are unusual", swapped
    # Chance alone makes the few correlations of a short axis agree.
    if swapped and n >= SHORT and signs.pattern(0, 2) > 0.85 and signs.swap(_AS_READ) > 0.3:
        return "its subjects are correlated with one another as nodes are", swapped
    return "", []


def _is_smoother(signs: Signs, axis: int, rough: float) -> bool:
    """Neighbours in a chain of nodes are alike too, so a shorter axis needs more evidence."""
    own = signs.roughness(axis)
    if rough < 0.5:  # as with days of hourly weather, both may be smooth
        return own < 0.1 * rough and rough > 0.1
    return own < (0.8 if signs.shape[axis] > signs.shape[1] else 0.4) * min(rough, 1.05)


def _over_files(layout: Layout, recordings: Sequence[Recording]) -> Layout:
    """One matrix's layout as that of all the files, each of which may be a node's."""
    rivals = [("subject", *rival) for rival in layout.rivals]
    stems = [r.file.stem for r in recordings if r.file]
    people = all(SUBJECT_ID.search(stem) or re.search(r"^\d|\d{4}", stem) for stem in stems)
    shown = axes_of(recordings[0].names or ())
    if (
        not people
        and not layout.unusual
        and not (shown and "node" in shown[0] and shown[1] == PROOF)
    ):
        orders = (layout.order, *layout.rivals)
        rivals += [("node", *("subject" if a == "node" else a for a in own)) for own in orders]
    source = layout.source + " with the other files" * (len(recordings) > 1)
    return replace(
        layout, source=source, order=("subject", *layout.order), rivals=tuple(rivals), matrix=True
    )


def _spelled(order: Order, layout: Layout) -> str:
    return ",".join(order[1:] if layout.matrix and order[0] == "subject" else order)


def _size(signs: Signs, order: Order) -> str:
    n, p, length = (signs.shape[order.index(axis)] for axis in AXES)
    return f"{n} subjects, " * (n > 1) + f"{p} nodes and {length} time points"


def _check_names(recording: Recording, notes: Notes) -> None:
    names = recording.names or ()
    found = [name for name in names if _NUISANCE.fullmatch(name)]
    if len(found) > 1 and 2 * len(found) >= len(names):
        notes.add(
            f"The nodes ({listing(found, 3)}) are motion and noise regressors, not regions. Give "
            "the regions' series as the input, and these tables with --confounds"
        )
    elif len(found) > 1:
        flags = listing((f"--ignore-column {name}" for name in found), 12).replace(",", "")
        notes.add(f"Some nodes are motion or noise regressors. To leave them out, give {flags}")
