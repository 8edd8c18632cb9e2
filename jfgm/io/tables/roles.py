"""Tell what each column of a table holds."""

import fnmatch
import re
import shlex
from collections import Counter, defaultdict

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.io.options import Notes, Options, several
from jfgm.io.tables import cells
from jfgm.io.tables.keyed import Roles
from jfgm.io.tables.table import Table
from jfgm.io.vocabulary import COVARIATES, ROLES, SURE_TIMES, plain

INDEX = re.compile(r"|unnamed: \d+|index|level_0|rownames?|row|no\.?|#", re.IGNORECASE)
_ONE_FILE_A_NODE = " If each row is a subject and each file a node, give --axes node,subject,time."
_AFNI_PREFIX = re.compile(r"^(NZ)?Mean[_ ]?", re.IGNORECASE)


def find_roles(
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
        given = tuple(name for name in given if name.lower() != "none")
        return [claim(column) for name in given for column in _called(table, name, option)]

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
    nodes = [c for c in likely("node") if _holds_keys(table, c)]
    # A region that each subject lies in describes the subject.
    traits = [c for c in nodes if subject and _is_steady(table, c, subject)]
    node = node or [claim(c) for c in [c for c in nodes if c not in traits][:1]]
    if not time and (across := _times_across(table, sorted([*free, *value]), options)):
        node = node or [claim(c) for c in likely("node") if c not in traits and c not in across][:1]
        if node and not table.known_as(SURE_TIMES):
            others = [c for c in free if c not in across]
            if value:
                notes.add("Each row is a curve, so --value-column is not used")
            _note_unused(
                table, [c for c in others if not _is_index(table, c, True, options)], notes
            )
            return Roles(subject, node[0], None, across, (), others, across=True), None
    if not time and not options.time_column:
        keyed = bool(subject or node)
        found = [c for c in likely("time") if _holds_times(table, c, keyed, options)]
        found += [c for c in list(free)[:2] if _is_unnamed_time(table, c, options)]
        time = [claim(column) for column in found[:1]]
    keyed = bool(subject or node or time)
    index = [claim(c) for c in list(free) if table.names and _is_index(table, c, keyed, options)]
    if node:
        value = value or likely("value")[:1] or _only_numbers(table, list(free), subject, options)
        if not time:
            raise InputError(
                f"{table.source} names the node in column {table.name(node[0])}, but no column is "
                f"known to hold the time. Name one of {listing(map(table.name, free))} with "
                "--time-column."
            )
        _note_unused(table, [c for c in free if c not in value], notes)
        return Roles(
            subject, node[0], time[0], value, (), [c for c in free if c not in value]
        ), None
    if value and not traits and options.node_column != "none":
        raise InputError(f"{table.source}: --value-column needs --node-column as well.")
    if value:
        notes.add("No column names the nodes, so each column is one and --value-column is not used")
    if not subject and time and not options.subject_column and not options.stacked:
        _ask_for_subjects(table, list(free), time[0])
    values = _node_columns(table, sorted([*free, *value]), subject, options, notes)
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


def _called(table: Table, name: str, option: str) -> list[int]:
    """The column of this name; for --ignore-column, also those that fit it as a pattern."""
    names = table.names or ()
    if option == "--ignore-column" and "*" in name and name not in names:
        return [column for column, own in enumerate(names) if fnmatch.fnmatchcase(own, name)]
    return [table.find(name, option)]


def _note_unused(table: Table, columns: list[int], notes: Notes) -> None:
    if unused := [table.name(column) for column in columns if not _is_empty(table, column)]:
        notes.add("These columns were not used", *unused)


def _is_steady(table: Table, column: int, subject: list[int]) -> bool:
    """Whether a column differs between samples, and never within one."""
    keys = zip(*(table.columns[key] for key in subject), strict=True)
    first: dict[tuple, object] = {}
    for key, cell in zip(keys, table.columns[column], strict=True):
        if cell == cell and cell != "" and first.setdefault(key, cell) != cell:
            return False
    return len(set(first.values())) > 1 and len(first) < len(table.lines)


def _times_across(table: Table, free: list[int], options: Options) -> list[int]:
    """The columns that are numbered in one run, as T_0, T_2, T_4 are, if they are most of them."""
    if not (options.node_column or table.known_as(ROLES["node"])) or options.time_column:
        return []
    runs = defaultdict(list)
    for column in free if table.names else ():
        runs[re.sub(r"-?\d+([.,]\d+)?", "0", table.name(column))].append(column)
    longest = max(runs.values(), key=len, default=[])
    return longest if len(longest) >= max(3, len(free) / 2) else []


def _ask_for_subjects(table: Table, free: list[int], time: int) -> None:
    """Where times repeat, and a column with no usual name tells their rows apart."""
    times = table.columns[time].tolist()
    if 2 * len(set(times)) > len(times):
        return
    for column in (own for own in free if _holds_keys(table, own)):
        if len(set(zip(table.columns[column].tolist(), times, strict=True))) == len(times):
            raise InputError(
                f"{table.source}: each {table.name(time)} occurs once for each "
                f"{table.name(column)}. If those are the subjects, give --subject-column "
                f"{shlex.quote(table.name(column))}."
            )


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
    if table.names is None or not INDEX.fullmatch(table.names[column]):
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
    if not (INDEX.fullmatch(name) or plain(name) == "id"):
        return False
    if cells.holds_words(table, column, options):
        # Without --axes, words down the side may as well be the nodes' names.
        return keyed or options.axes is not None
    return all(re.fullmatch(r"\d+(\.0*)?", str(cell)) for cell in table.columns[column][:1000])


def _only_numbers(table: Table, free: list[int], subject: list[int], options: Options) -> list[int]:
    found = [
        c for c in free if not cells.holds_words(table, c, options) and not _is_empty(table, c)
    ]
    if len(found) > 1 and subject:
        found = [column for column in found if not _is_steady(table, column, subject)]
    if len(found) != 1:
        raise InputError(
            f"{table.source}: cannot tell which column holds the values. Name one of "
            f"{listing(map(table.name, found or free))} with --value-column."
        )
    return found


def _node_columns(
    table: Table, free: list[int], subject: list[int], options: Options, notes: Notes
) -> list[int]:
    values, keyed = [], bool(subject)
    for column in free:
        content = table.columns[column]
        covariate = keyed and (
            plain(table.name(column)) in COVARIATES or _is_steady(table, column, subject)
        )
        if covariate or cells.holds_words(table, column, options):
            if not keyed and len(set(content)) > 1:
                raise InputError(
                    f"{table.place(0, column)}: this column holds text, such as {content[0][:40]!r}"
                    ". Leave it out with --ignore-column; or, in a long table, name the columns "
                    "with --subject-column, --node-column, --time-column and --value-column; or, "
                    "if each row is a node, give --axes node,time."
                    + _ONE_FILE_A_NODE
                    * (len(set(content)) == len(content))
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
