"""Cut a table into recordings, whichever way it is laid out."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.io.arrays.splitting import split
from jfgm.io.labels import PROOF, as_floats, axes_of, times_in
from jfgm.io.options import Notes, Options, several
from jfgm.io.recordings import Layout, Recording
from jfgm.io.tables import cells
from jfgm.io.tables.keyed import Roles, keyed_recordings
from jfgm.io.tables.roles import INDEX, find_roles
from jfgm.io.tables.table import Table, is_text
from jfgm.io.vocabulary import ROLES, SURE_TIMES, UNUSED, plain, tidy

_NODE_AND_TIME = re.compile(r"(.*?[^\W_])[_. -](?:t|time|tp)?[_.]?(\d+(?:\.\d+)?)", re.IGNORECASE)


def table_recordings(table: Table, options: Options, notes: Notes) -> list[Recording]:
    """The recordings in a table of many subjects, or the one in a table of one."""
    notes.offer("columns")
    table, markers = _with_marker_codes(table, options)
    blank = table.blank_rows()
    if blank.all() or not table.columns:
        notes.add("Left out for having no rows of data", table.source)
        return []
    body = table.take(~blank) if blank.any() else table
    if found := _one_row_a_subject(body, options, notes):
        return found
    per_node = options.for_one_node()
    order = (per_node or options).axis_order
    if order and order.index("node") < order.index("time") and not _has_curve_keys(table):
        table = _transposed(body if table.names else table)
        blank = table.blank_rows()
        body = table.take(~blank) if blank.any() else table
    roles, names = find_roles(body, options, notes)
    if options.stacked and roles.time is not None and not roles.subject:
        body, roles = _with_subjects(body, roles, options.stacked)
    if roles.subject or roles.node is not None or roles.time is not None or roles.across:
        found = keyed_recordings(body, roles, names, options, notes)
        if roles.node is None and roles.time is None and not options.axes:
            _check_curves_have_nodes(table.source, names)
        if len(found) == 1 and roles.node is None and not options.axes:
            _check_header(table.source, names, ["subject"])
            found = [replace(found[0], layout=Layout(table.source, ("time", "node")))]
    else:
        found = [_one_subject(table, roles, names, blank, options, notes)]
    found = [replace(r, marker_names=markers) for r in found] if markers else found
    return [replace(r, one_node=True) for r in found] if per_node and len(found) == 1 else found


def _with_marker_codes(table: Table, options: Options) -> tuple[Table, list[str]]:
    """Where events are wanted, a marker column's words as 1, 2, ...; and the words."""
    columns, words = list(table.columns), dict[str, str]()
    for column, name in enumerate(table.names or () if options.events else ()):
        own = columns[column]
        if own.dtype == object and options.marks_events(name):
            blank = {cell for cell in set(own) if cell.casefold() in (*options.missing_marks, "0")}
            if any(map(is_text, set(own) - blank)):
                coded = [
                    "" if c in blank else words.setdefault(c, str(len(words) + 1)) for c in own
                ]
                columns[column] = np.array(coded, dtype=object)
    return replace(table, columns=columns), list(words)


def _one_subject(
    table: Table,
    roles: Roles,
    names: tuple[str, ...] | None,
    blank: np.ndarray,
    options: Options,
    notes: Notes,
) -> Recording:
    shown = axes_of(names) if names else None
    if not options.axes:
        _check_header(table.source, names, ["subject", "time"])
    known = bool(options.axes or (shown and "node" in shown[0] and shown[1] == PROOF))
    # Numbers in no order, such as sensors' ids, can hardly be times or a count.
    ids = as_floats(names or ["none"])
    labelled = known or (ids is not None and (np.diff(ids) < 0).any())
    why = "the header names the nodes" if labelled else "a guess, since no header names the nodes"
    if not options.axes:
        notes.explain(f"Each table has a row for each time point and a column for each node: {why}")
    columns = (table.columns[i] for i in roles.values)
    numbers = cells.numbers(table, roles.index, options)[:, 0] if roles.index else table.row_numbers
    return Recording(
        source=table.source,
        values=cells.numbers(table, roles.values, options),
        names=names,
        layout=None if known else Layout(table.source, ("time", "node"), (("node", "time"),)),
        from_table=True,
        row_numbers=numbers,
        empty_rows=blank,
        empty_columns=np.array([own.dtype == object and (own == "").all() for own in columns]),
    )


def _check_header(source: str, names: tuple[str, ...] | None, axes: list[str]) -> None:
    """Refuse a header that names the times or the subjects, where the nodes are expected."""
    shown = axes_of(names or ())
    advice = {
        "time": "If each row is a node, give --axes node,time; if each row is a subject and each "
        "file a node, --axes node,subject,time",
        "subject": "If each file is a node's, give --axes node,time,subject",
    }
    for axis, text in advice.items():
        if axis in axes and shown == ((axis,), PROOF):
            raise InputError(
                f"{source}: the header ({listing(names or (), 3)}) looks like {axis}s. {text}; if "
                "the columns are nodes after all, --axes time,node."
            )


def _check_curves_have_nodes(source: str, names: tuple[str, ...] | None) -> None:
    if names and len(names) > 3 and (shown := axes_of(names)) and shown[0] == ("time",):
        raise InputError(
            f"{source}: the columns {listing(names, 3)} look like times, but no column is known "
            "to give each row's node. Name it with --node-column; if the columns are nodes after "
            "all, give --axes time,node."
        )


def _has_curve_keys(table: Table) -> bool:
    """Whether columns say whose each row is and at which node, so that --axes has nothing to do."""
    subject = table.known_as(
        [name for name in ROLES["subject"] if name != "id"] + [*ROLES["trial"]]
    )
    return bool(subject and table.known_as(ROLES["node"]))


def _with_subjects(table: Table, roles: Roles, count: int) -> tuple[Table, Roles]:
    if len(table.lines) % count:
        raise InputError(
            f"{table.source} has {len(table.lines)} rows, which are not {count} equally long "
            "scans. Check --stacked."
        )
    subjects = np.arange(len(table.lines)) // (len(table.lines) // count)
    names = table.names and (*table.names, "subject")
    wider = replace(table, names=names, columns=[*table.columns, subjects])
    return wider, replace(roles, subject=[len(table.columns)])


def _one_row_a_subject(table: Table, options: Options, notes: Notes) -> list[Recording]:
    """A table with ids, and a column for each node and time: hip_1, hip_2, ..., knee_1, ..."""
    given = [
        table.find(name, "--subject-column")
        for name in several(options.subject_column)
        if name.lower() != "none"
    ]
    ids = given or table.known_as(ROLES["subject"])
    if not ids or options.time_column or options.node_column or table.known_as(SURE_TIMES):
        return []
    nodes: dict[str, dict[float, int]] = defaultdict(dict)
    for column, name in enumerate(table.names or ()):
        if parts := _NODE_AND_TIME.fullmatch(name):
            nodes[parts[1]][float(parts[2])] = column
    times = max(map(sorted, nodes.values()), key=len, default=[])
    whole = {
        node: own
        for node, own in nodes.items()
        if 2 * len(own.keys() & times) > len(times) and own.keys() <= {*times}
    }
    codes, labels = cells.labels(table, ids[0]) if len(whole) > 1 and len(times) > 2 else (ids, [])
    # Many rows an id make a long table, whose nodes may well be called Vis_1 and Vis_2.
    if not labels or len(codes) > 4 * len(labels):
        return []
    used = [column for own in whole.values() for column in own.values()]
    places = [(j, times.index(time)) for j, own in enumerate(whole.values()) for time in own]
    values = np.full((len(codes), len(whole), len(times)), np.nan)
    values[:, *np.transpose(places)] = cells.numbers(table, used, options)
    others = {
        table.name(c): table.columns[c].tolist() for c in range(len(table.columns)) if c not in used
    }
    if unused := [name for name in others if name != table.name(ids[0])]:
        notes.add(UNUSED, *unused, noun="column")
    notes.offer("ignore_column", table.names or ())
    notes.explain("Each row is a subject, and each column's name gives its node and time")
    named = {"subject": [labels[code] for code in codes], "node": list(whole), "time": times}
    return [
        replace(recording, traits={name: tidy(own[i]) for name, own in others.items()})
        for i, recording in enumerate(split(values, table.source, named))
    ]


def _transposed(table: Table) -> Table:
    """A table with one row a node, turned to have one column a node."""
    rows = np.array(table.columns, dtype=object)
    rows = np.vectorize(lambda cell: cell if isinstance(cell, str) else repr(cell), otypes="O")(
        rows
    )
    header, lines = table.names, np.arange(1, len(rows) + 1)
    corner = header is not None and (
        INDEX.fullmatch(header[0]) or plain(header[0]) in (*ROLES["node"], *ROLES["subject"])
    )
    names = None
    if corner or all(is_text(cell) for cell in rows[0]):
        names, rows, lines = tuple(map(tidy, rows[0])), rows[1:], lines[1:]
        header = header and header[1:]
    columns = list(rows.T)
    if header and (times := times_in(header)) is not None and (names or axes_of(header)):
        names, columns = ("time", *(names or map(str, range(len(columns))))), [times, *columns]
    elif header and names and not any(map(is_text, header)):  # dates, or decimal commas
        names, columns = ("time", *names), [np.array(header, dtype=object), *columns]
    return Table(table.source, names, columns, lines, table.delimiter, unit="column")
