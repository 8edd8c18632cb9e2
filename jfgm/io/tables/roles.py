"""Tell what each column of a table holds."""

import re
import shlex
from collections import Counter, defaultdict

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.io.options import Notes, Options, fitting, several
from jfgm.io.tables import cells
from jfgm.io.tables.joint_times import date_and_clock, day_and_beep
from jfgm.io.tables.keyed import Roles
from jfgm.io.tables.table import Table
from jfgm.io.vocabulary import COVARIATES, ROLES, SURE_TIMES, UNUSED, is_marker, plain, tidy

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
        return [claim(column) for name in given for column in _called(table, name, option, notes)]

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
        time = [claim(column) for column in _time_columns(table, found, list(free), subject)]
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
        others = [c for c in free if c not in value]
        return Roles(subject, node[0], time[0], value, (), others, time_parts=time[1:]), None
    if value and not traits and options.node_column != "none":
        raise InputError(f"{table.source}: --value-column needs --node-column as well.")
    if value:
        notes.add("No column names the nodes, so each column is one and --value-column is not used")
    if not subject and len(time) == 1 and not options.subject_column and not options.stacked:
        _ask_for_subjects(table, list(free), time[0])
    values = _node_columns(
        table, sorted([*free, *value]), subject, bool(time or options.time_column), options, notes
    )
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
    first, parts = next(iter(time), None), time[1:]
    return Roles(subject, None, first, values, numbered[-1:], others, time_parts=parts), names


def _time_columns(
    table: Table, likely: list[int], free: list[int], subject: list[int]
) -> list[int]:
    """The likeliest column of times, or the two that give the time only together."""
    clock, diary = date_and_clock(table), day_and_beep(table)
    if clock and set(clock) <= set(free) and not (subject and _is_steady(table, clock[0], subject)):
        return clock
    sure = [c for c in likely if c not in diary and plain(table.name(c)) in SURE_TIMES]
    return diary if diary and set(diary) <= set(free) and not sure else likely[:1]


def _called(table: Table, name: str, option: str, notes: Notes) -> list[int]:
    """The column of this name; for --ignore-column, also those that fit it as a pattern."""
    names = table.names or ()
    if option != "--ignore-column":
        return [table.find(name, option)]
    if "*" in name and name not in names:
        notes.offer("ignore_column", names)
        found = fitting(names, name)
        return [column for column, own in enumerate(names) if own in found]
    notes.offer("ignore_column", [tidy(name)])
    return [table.find(name, option)]


def _note_unused(table: Table, columns: list[int], notes: Notes) -> None:
    if unused := [table.name(column) for column in columns if not _is_empty(table, column)]:
        notes.add(UNUSED, *unused, noun="column")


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


def _wanted(table: Table, free: list[int], options: Options, notes: Notes) -> list[int]:
    """A column that is not chosen as a node need not hold numbers, and so is left out early."""
    if not options.chooses_nodes or options.names or not table.names:
        return free
    names = [
        _AFNI_PREFIX.sub("", table.name(c)) if table.known_as(["subbrick"]) else table.name(c)
        for c in free
    ]
    kept = options.chosen_nodes(names, notes)
    # The first column may prove to be the time, and a marker may give the events.
    return [
        column
        for column, name in zip(free, names, strict=True)
        if name in kept
        or (
            column == free[0]
            and _parses(table, column, options)
            and not cells.holds_dates(table, column)
        )
        or (options.events and options.marks_events(name))
    ]


def _node_columns(
    table: Table, free: list[int], subject: list[int], timed: bool, options: Options, notes: Notes
) -> list[int]:
    values, keyed, diary = [], bool(subject), day_and_beep(table)
    for column in _wanted(table, free, options, notes):
        content, name = table.columns[column], table.name(column)
        words = cells.holds_words(table, column, options)
        spare_time = column in diary or (timed and cells.holds_dates(table, column))
        if spare_time or (words and is_marker(name)):
            notes.add(UNUSED, name, noun="column")
            continue
        covariate = keyed and (plain(name) in COVARIATES or _is_steady(table, column, subject))
        if covariate or words:
            if not keyed and len(set(content)) > 1:
                raise InputError(
                    f"{table.place(0, column)}: this column holds text, such as {content[0][:40]!r}"
                    ". Leave it out with --ignore-column; or, in a long table, name the columns "
                    "with --subject-column, --node-column, --time-column and --value-column; or, "
                    "if each row is a node, give --axes node,time."
                    + _ONE_FILE_A_NODE
                    * (len(set(content)) == len(content))
                )
            notes.add(UNUSED, name, noun="column")
        elif cells.holds_dates(table, column):
            dates = listing(table.name(own) for own in free if cells.holds_dates(table, own))
            raise InputError(
                f"{table.source}: no column is known to hold the time, and there are dates in "
                f"{dates}. Name one with --time-column, or give none; the others are left out."
            )
        elif table.names is None or table.names[column]:
            values.append(column)
        elif not _is_empty(table, column):
            raise InputError(
                f"{table.source}: column {column + 1} has values but no name. Name it, leave it "
                f"out with --ignore-column {column + 1}, or give --no-header if the first row is "
                "data."
            )
    if not values:
        notes.refuse_unmatched("node", options.node, "node")
        raise InputError(f"{table.source} has no column of numbers.")
    return values
