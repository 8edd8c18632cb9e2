"""A text file, however it was saved, to rows of cells."""

import bz2
import codecs
import csv
import gzip
import io
import itertools
import lzma
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jfgm.core.errors import InputError
from jfgm.core.machine.memory import memory_limit, require_memory
from jfgm.io.libraries import naming_damage
from jfgm.io.options import Notes, Options
from jfgm.io.tables.table import Row

# Bytes of memory that a byte of text takes while it is cut into cells.
TEXT_COST = 35
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zX": lzma}
_SAMPLE_LINES = 60
_CONTROL = re.compile("[\0-\x08\x0e-\x19]")
_SMALL = 1 << 20  # bytes for which asking the system about its memory takes longer than reading


def read_expanded(path: Path, cost: float) -> bytes:
    """The bytes of a file that may be compressed, if `cost` times as many fit in memory."""
    with path.open("rb") as file:
        start = file.read(4)
    codec = next((codec for mark, codec in _COMPRESSIONS.items() if start.startswith(mark)), None)
    size = path.stat().st_size
    if codec is None and size < _SMALL:
        return path.read_bytes()
    if codec is not None:
        size, most = 0, memory_limit() / cost
        with codec.open(path) as file:
            while size <= most and (block := file.read(1 << 20)):
                size += len(block)
    require_memory(cost * size, f"Reading {path}", "Split it by subject, or save it as .npy.")
    return codec.decompress(path.read_bytes()) if codec else path.read_bytes()


def read_text(path: Path, options: Options, notes: Notes) -> str:
    """A file's text, with plain line endings."""
    with naming_damage(path, "text"):
        return _decode(read_expanded(path, TEXT_COST), path, options.encoding, notes)


def split_rows(text: str, path: Path, options: Options) -> tuple[list[Row], list[int], str]:
    """The trimmed cells of every line that has any, the line numbers, and the delimiter."""
    delimiter = options.delimiter_character
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE):  # Excel's hint
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _find_delimiter(text)
    reader = _reader(io.StringIO(text), delimiter, strict=True)
    rows, lines, line = [], [], 1
    try:
        for cells in reader:
            if len(cells) > 1 or (cells and cells[0].strip()):
                rows.append(tuple(map(str.strip, cells)))
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: a quotation mark is misplaced ({error}).") from None
    return rows, lines, delimiter


def _decode(data: bytes, path: Path, encoding: str | None, notes: Notes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    start = data[:1000]
    if encoding is None and 4 * start.count(0) > len(start):
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
        if _CONTROL.search(start.decode(encoding, "ignore").rstrip("\0")):
            raise _binary(path)
    elif encoding is None and len(_CONTROL.findall(start.rstrip(b"\0").decode("latin-1"))) > 3:
        raise _binary(path)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(
                f"{path} is not {encoding} text ({error}). Name its encoding with --encoding."
            ) from None
        text = _western(data, path, data.count(b"\n", 0, getattr(error, "start", 0)) + 1)
        notes.add("Not UTF-8, so read as Windows-1252; if names look wrong, give --encoding", path)
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise _binary(path)
    for invisible in ("\ufeff", "\u200b"):
        text = text.replace(invisible, "")
    return re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text


def _binary(path: Path) -> InputError:
    return InputError(
        f"{path} is not text, and in no format that jfgm reads. Save it as CSV, .npy or .mat."
    )


def _western(data: bytes, path: Path, line: int) -> str:
    """Windows-1252 text, unless the result shows that the code page is another."""
    text = data.decode("cp1252", errors="replace")
    partly_utf8 = re.search("[\xc0-\xff]", data.decode(errors="ignore"))
    if partly_utf8 or re.search(r"\ufffd|[^\0-\x7f]{4}", text):
        raise InputError(
            f"{path}, line {line}: this is neither UTF-8 nor Western European text. Name the "
            "file's encoding with --encoding, such as cp1251, gbk or shift_jis."
        )
    return text


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    elif strict:
        # Strictness is wanted for quotes left open, not for spaces after a closed one.
        padded = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        lines = (padded.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_delimiter(text: str) -> str:
    """The mark that cuts most lines into the same number of cells.

    `csv.Sniffer` is misled by titles and by decimal commas.
    """
    filled = (line.rstrip("\n") for line in io.StringIO(text[: 1 << 22]) if not line.isspace())
    sample = list(itertools.islice(filled, _SAMPLE_LINES))
    sample = [line for line in sample if not line.startswith("#")] or sample
    splits = {mark: _split(sample, mark) for mark in "\t;|, "}
    agreement = {mark: _agreement(rows) for mark, rows in splits.items()}
    for mark, rows in splits.items():
        if mark != "," and 2 * agreement[mark] > len(rows) and _commas_are_decimal(rows):
            return mark
    best = max(agreement, key=agreement.__getitem__)
    # Cells that are separated by a comma and a space seem separated by spaces too.
    if best == " ":
        row = splits[" "][-1]
        best = next(
            (m for m in "\t;|," if 2 * agreement[m] > agreement[" "] and _ends(row, m)), " "
        )
    return best if agreement[best] else ","


def _ends(row: list[str], mark: str) -> bool:
    return mark == "\t" or any(cell.endswith(mark) for cell in row[:-1])


def _split(sample: list[str], delimiter: str) -> list[list[str]]:
    try:
        return [next(_reader([line], delimiter), []) for line in sample]
    except csv.Error:
        return []


def _agreement(rows: list[list[str]]) -> int:
    """How many rows have the commonest width, if that is more than one cell."""
    width, count = Counter(map(len, reversed(rows))).most_common(1)[0] if rows else (0, 0)
    return count if width > 1 else 0


def _commas_are_decimal(rows: list[list[str]]) -> bool:
    cells = [cell for row in rows[-5:] for cell in row if "," in cell]
    decimal = sum(bool(re.fullmatch(r"\W?\d+,\d+([eE].\d+)?\s*", cell)) for cell in cells)
    return 2 * decimal > len(cells)
