"""Tell what each column of a table holds, and cut the table into recordings."""

import re
from collections import Counter

import numpy as np

from jfgm.core.errors import InputError
from jfgm.curves import listing
from jfgm.io.options import Notes, Options, several
from jfgm.io.recordings import Recording
from jfgm.io.tables import cells
from jfgm.io.tables.keyed import Roles, keyed_recordings
from jfgm.io.tables.table import Table, is_text
from jfgm.io.vocabulary import COVARIATES, ROLES, SURE_TIMES, plain, tidy

_INDEX = re.compile(r"|unnamed: \d+|index|level_0|rownames?|row|no\.?|#", re.IGNORECASE)
_AFNI_PREFIX = re.compile(r"^(NZ)?Mean[_ ]?", re.IGNORECASE)


def table_recordings(table: Table, options: Options, notes: Notes) -> list[Recording]:
    """The recordings in a long table, or the one in a table of one subject."""
    blank = table.blank_rows()
    if blank.all() or not table.columns:
        notes.add("Left out for having no rows of data", table.source)
        return []
    order = options.axis_order
    if order and order.index("node") < order.index("time"):
        table = _transposed(table.take(~blank) if table.names else table)
        blank = table.blank_rows()
    body = table.take(~blank) if blank.any() else table
    roles, names = _find_roles(body, options, notes)
    if roles.subject or roles.node is not None or roles.time is not None:
        return keyed_recordings(body, roles, names, options, notes)
    values = cells.numbers(table, roles.values, options)
    empty = [
        c.dtype == object and (c == "").all() for c in (table.columns[i] for i in roles.values)
    ]
    row_numbers = (
        cells.numbers(table, roles.index, options)[:, 0] if roles.index else table.row_numbers
    )
    return [
        Recording(
            source=table.source,
            values=values,
            names=names,
            from_table=True,
            row_numbers=row_numbers,
            empty_rows=blank,
            empty_columns=np.array(empty),
        )
    ]


def _transposed(table: Table) -> Table:
    """A table with one row a node, turned to have one column a node."""
    rows = np.array(table.columns, dtype=object)
    rows = np.vectorize(lambda cell: cell if isinstance(cell, str) else repr(cell), otypes="O")(
        rows
    )
    header, lines = table.names, np.arange(1, len(rows) + 1)
    corner = header is not None and (
        _INDEX.fullmatch(header[0]) or plain(header[0]) in ROLES["node"]
    )
    names = None
    if corner or all(is_text(cell) for cell in rows[0]):
        names, rows, lines = tuple(map(tidy, rows[0])), rows[1:], lines[1:]
        header = header and header[1:]
    columns = list(rows.T)
    if header and names and not any(map(is_text, header)):
        names, columns = ("time", *names), [np.array(header, dtype=object), *columns]
    return Table(table.source, names, columns, lines, table.delimiter, unit="column")


def _find_roles(
    table: Table, options: Options, notes: Notes
) -> tuple[Roles, tuple[str, ...] | None]:
    """The role of each column, and the nodes' names where each has a column."""
    # AFNI's 3dROIstats starts each row with the image's name and the volume's.
    afni = table.known_as(["file", "subbrick"]) if table.known_as(["subbrick"]) else []
    free = dict.fromkeys(column for column in range(len(table.columns)) if column not in afni)

    def claim(column: int) -> int:
        free.pop(column, None)
        return column

    def named(role: str) -> list[int]:
        option = f"--{role}-column"
        given = several(getattr(options, f"{role}_column"))
        return [claim(table.find(name, option)) for name in given if name.lower() != "none"]

    def likely(role: str) -> list[int]:
        if getattr(options, f"{role}_column", None):
            return []
        return [column for column in table.known_as(ROLES[role]) if column in free]

    named("ignore")
    subject, node, time, value = map(named, ("subject", "node", "time", "value"))
    if not options.subject_column:
        keys = [c for c in likely("subject") if _holds_keys(table, c)][:1]
        keys += [c for c in likely("trial") if _holds_keys(table, c)]
        subject = [claim(column) for column in keys]
    node = node or [claim(c) for c in [c for c in likely("node") if _holds_keys(table, c)][:1]]
    if not time and not options.time_column:
        keyed = bool(subject or node)
        found = [c for c in likely("time") if _holds_times(table, c, keyed, options)]
        found += [c for c in list(free)[:2] if _is_unnamed_time(table, c, options)]
        time = [claim(column) for column in found[:1]]
    keyed = bool(subject or node or time)
    index = [claim(c) for c in list(free) if table.names and _is_index(table, c, keyed, options)]
    if node:
        value = value or likely("value")[:1] or _only_numbers(table, list(free), options)
        if not time:
            raise InputError(
                f"{table.source} names the node in column {table.name(node[0])}, but no column is "
                f"known to hold the time. Name one of {listing(map(table.name, free))} with "
                "--time-column."
            )
        if unused := [table.name(c) for c in free if c not in value and not _is_empty(table, c)]:
            notes.add("These columns were not used", *unused)
        return Roles(
            subject, node[0], time[0], value, (), [c for c in free if c not in value]
        ), None
    if value:
        raise InputError(f"{table.source}: --value-column needs --node-column as well.")
    values = _node_columns(table, list(free), bool(subject), options, notes)
    names = None if table.names is None else tuple(table.names[column] for column in values)
    if names and afni:
        names = tuple(_AFNI_PREFIX.sub("", name) for name in names)
    if twice := [name for name, count in Counter(names or ()).items() if count > 1]:
        raise InputError(
            f"{table.source}: the header names {listing(twice)} twice. Rename one, or leave it "
            "out by its position with --ignore-column."
        )
    others = sorted(set(free) - set(values))
    numbered = [column for column in index if not cells.holds_words(table, column, options)]
    return Roles(subject, None, time[0] if time else None, values, numbered[-1:], others), names


def _is_empty(table: Table, column: int) -> bool:
    return table.columns[column].dtype == object and bool((table.columns[column] == "").all())


def _holds_keys(table: Table, column: int) -> bool:
    """Keys repeat and are no measurements: a region may be called Sub, and a row counter ID."""
    sample = table.columns[column][:1000].tolist()
    fractions = sum(bool(re.fullmatch(r"[-+]?\d*[.,]\d*[1-9]\d*(e.*)?", str(c))) for c in sample)
    distinct = len(set(table.columns[column].tolist()))
    absent = all(str(cell).casefold() in ("", "n/a", "nan") for cell in sample)
    return not absent and 2 * distinct <= len(table.lines) and 2 * fractions < len(sample)


def _holds_times(table: Table, column: int, keyed: bool, options: Options) -> bool:
    if plain(table.name(column)) in SURE_TIMES or cells.holds_dates(table, column):
        return True
    try:
        times = cells.times(table, column, options)[0]
    except InputError:
        return False
    steps = np.diff(np.sort(times))
    if keyed:
        long = bool(options.node_column or table.known_as(ROLES["node"]))
        repeated = 2 * np.count_nonzero(steps) < len(times)
        return bool(long or repeated or (np.diff(times) > 0).mean() > 0.9)
    return bool((np.diff(times) > 0).all() or (steps[0] > 0 and np.allclose(steps, steps[0])))


def _is_unnamed_time(table: Table, column: int, options: Options) -> bool:
    """Dates under any heading, or an index that rises and does more than count the rows."""
    if cells.holds_dates(table, column):
        return not cells.holds_words(table, column, options) or _parses(table, column, options)
    if table.names is None or not _INDEX.fullmatch(table.names[column]):
        return False
    if not _parses(table, column, options):
        return False
    times = cells.times(table, column, options)[0]
    return bool((np.diff(times) > 0).all() and (times % 1).any())


def _parses(table: Table, column: int, options: Options) -> bool:
    try:
        cells.times(table, column, options)
    except InputError:
        return False
    return True


def _is_index(table: Table, column: int, keyed: bool, options: Options) -> bool:
    name = table.names[column] if table.names else ""
    if not (_INDEX.fullmatch(name) or plain(name) == "id"):
        return False
    if cells.holds_words(table, column, options):
        # Without --axes, words down the side may as well be the nodes' names.
        return keyed or options.axes is not None
    return all(re.fullmatch(r"\d+(\.0*)?", str(cell)) for cell in table.columns[column][:1000])


def _only_numbers(table: Table, free: list[int], options: Options) -> list[int]:
    found = [
        c for c in free if not cells.holds_words(table, c, options) and not _is_empty(table, c)
    ]
    if len(found) != 1:
        raise InputError(
            f"{table.source}: cannot tell which column holds the values. Name one of "
            f"{listing(table.names or ())} with --value-column."
        )
    return found


def _node_columns(
    table: Table, free: list[int], keyed: bool, options: Options, notes: Notes
) -> list[int]:
    values = []
    for column in free:
        content = table.columns[column]
        covariate = keyed and plain(table.name(column)) in COVARIATES
        if covariate or cells.holds_words(table, column, options):
            if not keyed and len(set(content)) > 1:
                raise InputError(
                    f"{table.place(0, column)}: this column holds text, such as {content[0][:40]!r}"
                    ". Leave it out with --ignore-column; or, in a long table, name the columns "
                    "with --subject-column, --node-column, --time-column and --value-column; or, "
                    "if each row is a node, give --axes node,time."
                )
            notes.add("These columns were not used", table.name(column))
        elif table.names is None or table.names[column]:
            values.append(column)
        elif not _is_empty(table, column):
            raise InputError(
                f"{table.source}: column {column + 1} has values but no name. Name it, leave it "
                f"out with --ignore-column {column + 1}, or give --no-header if the first row is "
                "data."
            )
    if not values:
        raise InputError(f"{table.source} has no column of numbers.")
    return values
