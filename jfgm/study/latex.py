"""Tables in LaTeX that fit the page at a legible size: they are wrapped and split, never scaled."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby

# Points, for \footnotesize in the 10 pt article class, whose text block is 345 by 550.
_WIDTH, _PADDING, _LINES = 345.0, 6.0, 46
_LONGEST_LINE = 26
_ESCAPES = {
    "†": r"$^\dagger$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "±": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    **{character: "\\" + character for character in "&%$#_{}"},
}
Row = list[str]
#: A row of cells, each a list of lines.
Wrapped = list[list[str]]


def latex_table(header: Row, rows: Sequence[Row], caption: str, keys: int) -> str:
    """One numbered table. Further columns go in panels below, each repeating the first `keys`."""
    cells = [[_wrapped(cell, _LONGEST_LINE) for cell in row] for row in rows]
    widths = [
        max(map(_points, [*heading.split(), *(line for row in cells for line in row[index]), ""]))
        for index, heading in enumerate(header)
    ]
    headings = [_fitted(heading, width) for heading, width in zip(header, widths, strict=True)]
    blocks: list[list[Wrapped]] = []
    for panel in _panels(header, widths, keys):
        columns = [*range(keys), *panel]
        body = [[row[index] for index in columns] for row in cells]
        if len(columns) < len(header):
            body = _without_blank_stretches(body, keys)
        for part in _pages(body):
            blocks.append([[headings[index] for index in columns], *part])

    floats: list[list[str]] = [[]]
    # The caption is set larger, at about 70 characters to a line.
    used = 1.3 * (len(caption) // 70 + 1)
    for block in blocks:
        height = sum(map(_height, block)) + 2
        if floats[-1] and used + height > _LINES + 8:
            floats.append([])
            used = 2
        floats[-1] += _tabular(block)
        used += height
    lines = ["% Needs the package booktabs."]
    for index, tabulars in enumerate(floats):
        title = rf"\caption{{{_escaped(caption)}}}"
        if index:
            title = r"{\normalsize\tablename~\thetable, continued.\par}"
        lines += [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{3pt}"]
        lines += [title, *tabulars, r"\end{table}"]
    return "\n".join([*lines, ""])


def _panels(header: Row, widths: Sequence[float], keys: int) -> list[list[int]]:
    """Fill panels in turn. Headings that differ only after a comma stay together if they fit."""

    def fits(columns: Sequence[int]) -> bool:
        return sum(widths[index] + _PADDING for index in (*range(keys), *columns)) <= _WIDTH

    panels: list[list[int]] = [[]]
    for _, members in groupby(range(keys, len(header)), lambda at: header[at].split(",")[0]):
        group = list(members)
        for columns in [group] if fits(group) else [[index] for index in group]:
            if panels[-1] and not fits(panels[-1] + columns):
                panels.append([])
            panels[-1] += columns
    return panels


def _without_blank_stretches(body: list[Wrapped], keys: int) -> list[Wrapped]:
    """Drop each row without values, unless its keys also stand for a filled row beneath it."""
    stretches: list[list[Wrapped]] = []
    for row in body:
        if row[0] or not stretches:
            stretches.append([])
        stretches[-1].append(row)
    return [row for rows in stretches if any(any(row[keys:]) for row in rows) for row in rows]


def _pages(body: list[Wrapped]) -> Iterator[list[Wrapped]]:
    page: list[Wrapped] = []
    for row in body:
        # A row with a blank first cell belongs to the one above.
        if row[0] and sum(map(_height, page)) + _height(row) > _LINES - 4:
            yield page
            page = []
        page.append(row)
    yield page


def _tabular(block: Sequence[Wrapped]) -> list[str]:
    head, *body = (
        " & ".join(_cell(lines, "t" if index else "b") for lines in row) + r" \\"
        for index, row in enumerate(block)
    )
    return [
        rf"\medskip\begin{{tabular}}{{{'l' * len(block[0])}}}",
        *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}\par",
    ]


def _cell(lines: Row, anchor: str) -> str:
    # After \\, LaTeX would read a bracket or a star as an argument.
    text = r" \\ ".join("{}" * line.startswith(("[", "*")) + _escaped(line) for line in lines)
    if len(lines) < 2:
        return text
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}l@{{}}}}{text}\end{{tabular}}"


def _fitted(text: str, width: float) -> list[str]:
    lines: list[str] = []
    for word in text.split():
        if lines and _points(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def _wrapped(text: str, characters: int) -> list[str]:
    return textwrap.wrap(text, characters, break_on_hyphens=False)


def _points(text: str) -> float:
    """A generous estimate of the width of text in 8 pt Computer Modern."""
    return sum(
        2.9 if letter in " .,:;'[]ijlf-" else 3.4 if letter in "()rst" else
        7.0 if letter.isupper() or letter in "mw%=+<>≥≤±" else 4.25 if letter.isdigit() else 4.6
        for letter in text
    )  # fmt: skip


def _height(row: Wrapped) -> int:
    return max(1, *map(len, row))


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in text)
