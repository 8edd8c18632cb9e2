"""What is known of each sample: a column of the participant table, or a key in the data."""

import shlex
from collections.abc import Sequence

import numpy as np

from jfgm.core.errors import InputError, listing
from jfgm.io.options import Notes, Options
from jfgm.io.participants.table import Participants, parse_condition
from jfgm.io.recordings import Recording
from jfgm.io.tables import cells
from jfgm.io.tables.table import Table, is_text
from jfgm.io.vocabulary import key_name, label_key, tidy


def trait(
    name: str,
    option: str,
    samples: Sequence[Recording],
    people: Participants | None,
    *,
    factor: bool = False,
    constant: bool = False,
) -> tuple[str, np.ndarray]:
    """A trait's own name, and its value for each sample: numbers, or text for a factor.

    Unless it may be `constant`, one that never varies is refused.
    """
    table, column = _find(name, option, samples, people)
    listed = people is not None and table.source == people.table.source
    options = people.options if people and listed else Options()
    name = table.name(column)
    spellings: dict[str, str] = {}
    written = map(tidy, table.columns[column].tolist())
    texts = np.array([spellings.setdefault(label_key(own), own) for own in written])
    # "None" may well be a level, as of a medication.
    absent = np.isin(list(map(label_key, texts)), list(options.missing_marks - {"none"}))
    words = np.array([is_text(text) or not text[-1:].isdigit() for text in texts.tolist()])
    # A word among many different numbers is a slip, which `numbers` names.
    numeric = (
        not (words & ~absent).any() or len(set(texts[~words])) > 2 * len(set(texts[words])) + 2
    )
    values = texts
    if numeric and not factor and not cells.holds_dates(table, column):
        values = cells.numbers(table, [column], options)[:, 0]
        absent = np.isnan(values)
    if absent.any():
        lacking = dict.fromkeys(samples[row].owner for row in np.flatnonzero(absent).tolist())
        advice = f" Fill it in, or leave them out with --where {shlex.quote(name + '!=n/a')}."
        raise InputError(
            f"{table.source}: {name}, which {option} names, is missing for {len(lacking)} of the "
            f"subjects: {listing(lacking, 10)}.{advice * listed}"
        )
    if len(set(values.tolist())) == 1 and not constant:
        raise InputError(f"{name}, which {option} names, is {texts[0]} for every subject read.")
    return name, values


def has_key(condition: str, samples: Sequence[Recording]) -> bool:
    """Whether the data themselves hold the key that a condition tests."""
    name = key_name(parse_condition(condition)[0])
    return name in {key_name(key) for key in {key for each in samples for key in each.traits}}


def meeting(
    condition: str, samples: Sequence[Recording], notes: Notes
) -> tuple[np.ndarray, np.ndarray]:
    """Which samples meet a condition on a key in the data, and which fail it."""
    name, rows = parse_condition(condition)[0], np.arange(1, len(samples) + 1)
    found = [
        next((own for key, own in each.traits.items() if key_name(key) == key_name(name)), "")
        for each in samples
    ]
    table = Table("The data", (name,), [np.array(found, dtype=object)], rows, unit="sample")
    keys = Participants(table, [each.label for each in samples], {}, Options(), (), {})
    return keys.test(condition, rows > 0, notes, as_text=any(map(is_text, set(found))))


def _find(
    name: str, option: str, samples: Sequence[Recording], people: Participants | None
) -> tuple[Table, int]:
    """A table with one row a sample, and the trait's column in it."""
    own = [key for key in samples[0].traits if all(key in sample.traits for sample in samples)]
    keys = [key for key in own if key_name(key) == key_name(name)]
    if people is not None:
        try:
            column = people.table.find(name, option)
            return people.table.take(np.array([sample.row for sample in samples])), column
        except InputError:
            if not keys:
                raise
    if not keys:
        held = f" The data themselves give {listing(own)}." if own else ""
        raise InputError(f"{option} {name} needs a table with that column: --participants.{held}")
    values = np.array([sample.traits[keys[0]] for sample in samples], dtype=object)
    rows = np.arange(1, len(samples) + 1)
    return Table(samples[0].source, (keys[0],), [values], rows, unit="sample"), 0
