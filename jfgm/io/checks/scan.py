"""The check of a scan's values. `read` applies it to all scans, and a `Cohort` to one at a time."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from jfgm.core.errors import InputError, listing
from jfgm.io.checks.codes import curve_ranges, missing_codes
from jfgm.io.checks.flat import censored_times, flat_data
from jfgm.io.options import Notes

# Once these are noted, the constant curves and the zeros that are left are data.
KEPT = "Constant curves are kept as data; --constant missing counts them as missing"
ZEROS_KEPT = "Time points that are zero at every node are kept as data"
_CENSORED = (
    "Time points that are zero at every node count as censored, and so as missing; --constant keep "
    "takes them as data"
)
_ABSENT = (
    "A node is constant or missing in some subjects, and counts as missing for them; --constant "
    "keep takes constant curves as data"
)
_GAPS = "Some values are missing; those curves are fitted from the points that exist"


def check_scans(
    values: Float[np.ndarray, "n p T"],
    names: Sequence[str],
    subjects: Sequence[str],
    notes: Notes,
    *,
    constant: str | None,
    keep_zeros: bool,
    lengths: int | Sequence[int] | None,
) -> tuple[Float[np.ndarray, "n p T"], Bool[np.ndarray, " n"]]:
    """The values with NaN for what is no measurement, and the scans that have no usable curve.

    Several scans are evidence on whether a constant is data. `lengths` is None where the curves
    have times of their own, so that NaN is no gap.
    """
    given, (low, high) = values, curve_ranges(values)
    if np.isinf(low).any() or np.isinf(high).any():
        _refuse_infinite(values, names, subjects)
    missing, counts = np.isnan(values), np.full(low.shape, values.shape[2])
    if missing.any():
        counts -= np.count_nonzero(missing, axis=2)
    flat = (low == high) & (counts > 1)
    kept = flat_data(values, flat, low, constant)
    if (empty := flat & ~kept).any():
        values = np.where(empty[:, :, None], np.nan, values)
    absent, labels = empty | (counts == 0), np.array(names)
    if (dead := absent.all(axis=0) & (len(values) > 1)).any():
        note = "Constant or missing in every subject, so kept as an isolated node"
        notes.add(note, *labels[dead], noun="node")
    points = counts if lengths is None else np.zeros_like(counts) + np.reshape(lengths, (-1, 1))
    for message, curves, sizes in ((_ABSENT, absent & ~dead, points), (KEPT, kept, counts)):
        for row in np.flatnonzero(curves.any(axis=1)).tolist():
            case = f"{subjects[row]} (node {listing(labels[curves[row]], 2, 40)})"
            notes.add(message, case, noun="subject", values=int(sizes[row] @ curves[row]))
    if lengths is not None:
        gaps = (points - counts) * ~absent
        _note_counts(_GAPS, subjects, gaps.sum(axis=1), notes)
        censored = _censored(values)
        if keep_zeros and censored.any():
            notes.add(ZEROS_KEPT)
        elif censored.any():
            values = np.where(censored[:, None], np.nan, values)
            _note_counts(_CENSORED, subjects, censored.sum(axis=1) * (~absent).sum(axis=1), notes)
    for code in missing_codes(values, (low, high) if values is given else None):
        _note_counts(
            f"The value {code:.10g} lies far from all others, as a code for missing points does, "
            f"and counts as a measurement. If it is such a code, give --missing {code:.10g}",
            subjects,
            np.count_nonzero(values == code, axis=(1, 2)),
            notes,
        )
    return values, absent.all(axis=1)


def _note_counts(
    message: str, subjects: Sequence[str], counts: Int[np.ndarray, " n"], notes: Notes
) -> None:
    for row in np.flatnonzero(counts).tolist():
        notes.add(message, subjects[row], noun="subject", values=int(counts[row]))


def _censored(values: Float[np.ndarray, "n p T"]) -> Bool[np.ndarray, "n T"]:
    """A time at which all subjects are zero is where their curves were anchored, and stays."""
    censored = np.array([censored_times(scan) for scan in values])
    if censored.any() and len(values) > 1:
        censored &= np.nan_to_num(values).any(axis=(0, 1))[None]
    return censored


def _refuse_infinite(values: np.ndarray, names: Sequence[str], subjects: Sequence[str]) -> None:
    infinite = np.isinf(values)
    subject, node, time = np.argwhere(infinite)[0].tolist()
    raise InputError(
        f"Subject {subjects[subject]}, node {names[node]}, time point {time + 1} is infinite "
        f"({infinite.sum()} in all). Mark a missing point as NaN."
    )
