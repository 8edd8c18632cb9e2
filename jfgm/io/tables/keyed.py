"""Tables whose rows carry keys (subject, node, time), and so may come in any order."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from jfgm.core.errors import InputError
from jfgm.core.machine.memory import require_memory
from jfgm.io.labels import times_in
from jfgm.io.options import Notes, Options
from jfgm.io.recordings import Recording
from jfgm.io.tables import cells
from jfgm.io.tables.joint_times import joint_times
from jfgm.io.tables.table import Table
from jfgm.io.times import spread_evenly, spread_in_gaps
from jfgm.io.vocabulary import ONE_LABEL, ROLES, label_key, natural, plain, subject_key, tidy


@dataclass(frozen=True)
class Roles:
    """Positions of a table's columns. Without a node column, each of `values` is a node."""

    subject: list[int]
    node: int | None
    time: int | None
    values: list[int]
    index: Sequence[int] = ()  # the column that numbers the rows, if any
    others: Sequence[int] = ()  # unused columns, which may describe the samples
    across: bool = False  # each row is a curve, and each of `values` a time point
    time_parts: Sequence[int] = ()  # further columns of the time, such as a beep within a day


def keyed_recordings(
    table: Table, roles: Roles, names: tuple[str, ...] | None, options: Options, notes: Notes
) -> list[Recording]:
    """One recording a sample, with samples, nodes and times sorted."""
    values = cells.numbers(table, roles.values, options)
    count = len(values)
    times, dated, in_beeps = np.arange(count, dtype=float), False, False
    _explain(table, roles, notes)
    if roles.across:
        times = np.zeros(count)
    elif roles.time is None:
        notes.add("No time column was found, so the rows count as in order of time", table.source)
    else:
        times, dated, in_beeps = joint_times(table, [roles.time, *roles.time_parts], options)
    columns = [*roles.subject, *([] if roles.node is None else [roles.node])]
    keys = [cells.labels(table, column) for column in columns]
    for i, column in enumerate(columns):
        others = [codes for j, (codes, _) in enumerate(keys) if j != i]
        keys[i] = _merge_spellings(*keys[i], [*others, times], column != roles.node, notes)
    key = np.column_stack([*(codes for codes, _ in keys), times])
    order = np.lexsort(key.T[::-1])
    depth = len(roles.subject)
    traits = _traits(table, [*roles.subject, *roles.others], key[order, :depth], order)
    key = key[order]
    if roles.time is not None and not in_beeps:
        key[:, -1] = _spread_stamps(key, table, roles.time, options, notes)
    key, values = _without_repeats(key, values[order], order, table, roles, options, notes)

    starts = np.flatnonzero(np.r_[True, np.diff(key[:, :depth], axis=0).any(axis=1)])
    # Trials without a subject column belong to the subject whom the file is named for.
    named = depth > 0 and (
        bool(options.subject_column) or plain(table.name(columns[0])) not in ROLES["trial"]
    )
    header = (
        times_in([table.name(c).replace(",", ".") for c in roles.values]) if roles.across else None
    )
    in_time = slice(None) if header is None else np.argsort(header)
    recordings: list[Recording] = []
    for rows, block in zip(np.split(key, starts[1:]), np.split(values, starts[1:]), strict=True):
        sample = [keys[i][1][int(rows[0, i])] for i in range(depth)]
        own = None if roles.time is None else rows[:, -1]
        if roles.across:
            names = tuple(keys[-1][1])
            curves = np.full((len(names), len(roles.values)), np.nan)
            curves[rows[:, -2].astype(int)] = block
            block, own = curves.T[in_time], header if header is None else header[in_time]
        elif roles.node is not None:
            names = tuple(keys[-1][1])
            block, own = _by_node(rows, block[:, 0], len(names), len(starts), table.source)
        recordings.append(
            Recording(
                source=table.source,
                values=block,
                names=names,
                times=own,
                dated=dated,
                in_beeps=in_beeps,
                from_table=True,
                subject=sample[0] if named else None,
                traits=traits[len(recordings)],
                trial="/".join(sample[named:]) or None,
            )
        )
    return recordings


def _explain(table: Table, roles: Roles, notes: Notes) -> None:
    columns: dict[str, Sequence[int | None]] = {
        "the samples": roles.subject,
        "the nodes": [roles.node],
        "the times": [roles.time, *roles.time_parts],
    }
    parts = [
        f"{' and '.join(table.name(c) for c in own if c is not None)} "
        f"give{'s' * (len(own) == 1)} {what}"
        for what, own in columns.items()
        if own and own != [None]
    ]
    rest = "each other column is a node"
    if roles.node is not None:
        rest = (
            "each other is a time" if roles.across else f"{table.name(roles.values[0])} the values"
        )
    notes.explain(f"Of the columns, {', '.join(parts)}, and {rest}")


def _further_keys(table: Table, roles: Roles, keys: Sequence[int]) -> str:
    """The options that tell all rows apart, if one more column does."""
    known = list(zip(*(table.columns[column].tolist() for column in keys), strict=True))
    wide = roles.values[:5] if roles.node is None else []
    for column in (*roles.others, *wide):
        own = table.columns[column].tolist()
        if 2 * len(set(own)) <= len(own) == len(set(zip(known, own, strict=True))):
            if roles.node is None and len(roles.values) - (column in wide) == 1:
                name = shlex.quote(table.name(column))
                return f"If {table.name(column)} names the nodes, give --node-column {name}. Or"
            flags = _flags("--subject-column", table, [*roles.subject, column])
            if roles.time is not None and not roles.time_parts:
                finer = _flags("--time-column", table, [roles.time, column])
                flags += f"; or, if it is a finer time, {finer}"
            return f"{table.name(column)} tells them apart: give {flags}. Or"
    return "If further columns tell the samples apart, name each with --subject-column; otherwise"


def _flags(option: str, table: Table, columns: Sequence[int]) -> str:
    return " ".join(f"{option} {shlex.quote(table.name(column))}" for column in columns)


def _traits(
    table: Table, columns: Sequence[int], samples: np.ndarray, order: np.ndarray
) -> list[dict[str, str]]:
    """For each sample, its cell in each column that never changes within a sample."""
    new = np.r_[True, np.diff(samples, axis=0).any(axis=1)]
    steady = {}
    for column in columns:
        own = table.columns[column][order]
        if (new[1:] | (own[1:] == own[:-1]) | (own[1:] != own[1:])).all():
            steady[table.name(column)] = [tidy(cell) for cell in own[new].tolist()]
    return [{name: own[i] for name, own in steady.items()} for i in range(new.sum())]


def _merge_spellings(
    codes: Int[np.ndarray, " rows"],
    labels: list[str],
    others: list[np.ndarray],
    subjects: bool,
    notes: Notes,
) -> tuple[Int[np.ndarray, " rows"], list[str]]:
    """Sort the labels, and join Fz with FZ unless both occur under the same other keys."""
    groups: dict[str, list[int]] = {}
    for code in np.argsort(-np.bincount(codes), kind="stable").tolist():
        fold = subject_key(labels[code]) if subjects else label_key(labels[code])
        groups.setdefault(fold, []).append(code)
    spelling = list(labels)
    for group in (group for group in groups.values() if len(group) > 1):
        rows = np.isin(codes, group)
        rest = np.column_stack([other[rows] for other in others])
        if len(np.unique(rest, axis=0)) == len(np.unique(np.c_[rest, codes[rows]], axis=0)):
            notes.add(ONE_LABEL, " = ".join(labels[code] for code in group), noun="label")
            for code in group:
                spelling[code] = labels[group[0]]
    ordered = sorted(set(spelling), key=natural)
    rank = {label: position for position, label in enumerate(ordered)}
    return np.array([rank[label] for label in spelling])[codes], ordered


def _spread_stamps(
    key: np.ndarray, table: Table, column: int, options: Options, notes: Notes
) -> np.ndarray:
    """The sorted keys' times, apart where a clock gave several rows one stamp."""
    stamps, repeated = key[:, -1], ~np.diff(key, axis=0).any(axis=1)
    # A time that is counted, and not stamped, occurs twice only by mistake.
    stamped = (stamps % 1).any() or plain(table.name(column)).startswith("timestamp")
    asked = options.duplicates == "spread"
    if not repeated.any() or not (asked or (stamped and options.duplicates in (None, "separate"))):
        return stamps
    starts = np.flatnonzero(np.diff(key[:, :-1], axis=0).any(axis=1)) + 1
    spread = []
    for own in np.split(stamps, starts):
        moved = spread_in_gaps(own)
        spread.append(spread_evenly(own) if moved is None and asked else moved)
    if any(own is None for own in spread):
        return stamps
    notes.add(
        "Rows that share a time stamp were taken as consecutive points; --duplicates first, last "
        "or mean joins them instead",
        f"{table.source} ({repeated.sum()} repeats)",
    )
    return np.concatenate(spread)  # type: ignore[arg-type]


def _without_repeats(
    key: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    table: Table,
    roles: Roles,
    options: Options,
    notes: Notes,
) -> tuple[np.ndarray, np.ndarray]:
    new = np.r_[True, np.diff(key, axis=0).any(axis=1)]
    if new.all():
        return key, values
    first, second = rows[new.argmin() - 1], rows[new.argmin()]
    keys = (*roles.subject, roles.node, roles.time, *roles.time_parts)
    columns = [column for column in keys if column is not None]
    example = ", ".join(f"{table.name(c)} {table.columns[c][first]}" for c in columns)
    stacked = " If the subjects stand one below another, give their number with --stacked."
    coarse = " If the clock is too coarse to tell the rows apart, give --duplicates spread."
    if options.duplicates not in ("first", "last", "mean"):
        raise InputError(
            f"{table.source}, {table.unit}s {table.lines[first]} and {table.lines[second]}: "
            f"{example} occurs twice ({np.count_nonzero(~new)} repeats in all). "
            f"{_further_keys(table, roles, columns)} choose with --duplicates first, last or mean."
            + coarse * (roles.time is not None)
            + stacked * (not roles.subject)
        )
    notes.add(
        f"Took the {options.duplicates} of the rows that share a key",
        f"{table.source} ({np.count_nonzero(~new)} repeats, such as {example})",
    )
    starts = np.flatnonzero(new)
    if options.duplicates == "mean":
        counts = np.add.reduceat(~np.isnan(values), starts, dtype=float)
        sums = np.add.reduceat(np.nan_to_num(values), starts)
        return key[new], sums / np.where(counts, counts, np.nan)
    return key[new], values[new if options.duplicates == "first" else np.roll(new, -1)]


def _by_node(
    key: np.ndarray, values: np.ndarray, nodes: int, samples: int, source: str
) -> tuple[np.ndarray, np.ndarray]:
    """One sample's rows, sorted by node and time, as values and times with a column a node."""
    node, time = key[:, -2].astype(int), key[:, -1]
    point = np.arange(len(node)) - np.searchsorted(node, node)
    shape = (point.max() + 1, nodes)
    require_memory(
        16 * samples * shape[0] * nodes,
        f"{source}, with {samples} subjects, {nodes} nodes and {shape[0]} time points,",
        "Check --subject-column and --node-column.",
    )
    block, times = np.full(shape, np.nan), np.full(shape, np.nan)
    block[point, node], times[point, node] = values, time
    return block, times[:, 0] if (times == times[:, :1]).all() else times
