"""CSV files as people and spreadsheets save them: finding the header, the rows and their numbers."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO, NamedTuple, TextIO

from driveagent.support.errors import InputError
from driveagent.support.text_files import (
    GARBLED,
    HAS_STRAY,
    MIB,
    NOT_WESTERN,
    STRAY,
    WESTERN,
    detect_encoding,
    misspelt_name,
)

DELIMITERS = ",;\t|"
# How far down the header may stand, below a title or empty rows.
HEADER_LINES = 50
SNIFF_BYTES = MIB
# More than a spreadsheet has.
MAX_COLUMNS = 20_000
MAX_ROW_CHARACTERS = MIB
# Of a cell that is read. The others may fill the row.
MAX_CELL_BYTES = 256
CELL_TOO_LONG = f"is longer than the limit of {MAX_CELL_BYTES} bytes"
NAME_COLUMNS = ("serial_number", "serial", "model")
FENCES = ("```", "~~~")
GZIP_MARK, ZIP_MARK, PARQUET_MARK = b"\x1f\x8b", b"PK\x03\x04", b"PAR1"
EMPTY = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n"))
LARGEST_NUMBER = 2**64

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '’\u00a0\u202f])\d{3}(\1\d{3})*")


class Layout(NamedTuple):
    """How a CSV file is written: its encoding, its delimiter and its header."""

    encoding: str
    delimiter: str
    # How many lines stand above the header.
    skipped_lines: int
    # Lower case, with underscores between the words.
    columns: tuple[str, ...]
    # The same, as the file spells them.
    headings: tuple[str, ...]
    # The header stands within one of Markdown's code fences.
    is_fenced: bool


def column_name(header: str) -> str:
    """Turn a header's cell into lower case, with underscores between the words."""
    return re.sub(r"[\W_]+", "_", header.lower()).strip("_")


def sniff_layout(source: str, start: bytes, required: Collection[str]) -> Layout:
    """Detect a file's layout from its first bytes. Its header is the first line with all required columns."""
    if start.startswith((GZIP_MARK, ZIP_MARK, PARQUET_MARK)):
        raise InputError(f"{source}: is an archive, a workbook or Parquet; unpack it, or save it as CSV")
    encoding = detect_encoding(start)
    lines = io.StringIO(start.decode(encoding, errors="replace").replace("\0", ""), newline=None)
    nearest, is_fenced = set(required), False
    for number, line in enumerate(islice(lines, HEADER_LINES)):
        is_fenced ^= line.lstrip().startswith(FENCES)
        for delimiter in DELIMITERS:
            if line.count(delimiter) >= MAX_COLUMNS:
                raise InputError(
                    f"{source}:{number + 1}: more than {MAX_COLUMNS:,} columns; is it a CSV file?"
                )
            headings = tuple(cell.strip().strip('"') for cell in line.split(delimiter))
            columns = tuple(map(column_name, headings))
            missing = set(required).difference(columns)
            if not missing:
                if twice := next(
                    (name for name, uses in Counter(columns).items() if name and uses > 1), None
                ):
                    raise InputError(f'{source}:{number + 1}: the column "{twice}" stands twice; remove one')
                return Layout(encoding, delimiter, number, columns, headings, is_fenced)
            nearest = min(nearest, missing, key=len)
    raise InputError(
        f"{source}: no header with the columns {', '.join(sorted(nearest))}; is it the right CSV file?"
    )


@contextmanager
def open_csv(path: Path) -> Iterator[tuple[BinaryIO, bytes]]:
    """Open a file, and yield it together with its first bytes."""
    try:
        with io.BufferedReader(io.FileIO(path), SNIFF_BYTES) as binary:
            yield binary, binary.peek(SNIFF_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from error


def parse_rows(
    source: str, binary: BinaryIO, start: bytes, required: Collection[str]
) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each row's line number and its non-empty cells by column. `start` is the stream's first bytes."""
    layout = sniff_layout(source, start, required)
    names = NameCheck(source, layout)
    for line, cells in _records(source, binary, layout):
        cells = [cell.strip() for cell in cells]
        if any(cells[len(layout.columns) :]):
            raise InputError(f"{source}:{line}: more cells than the header has columns")
        row = {name: cell for name, cell in zip(layout.columns, cells) if cell.lower() not in EMPTY}
        # Files that were joined with cat repeat their header.
        if row and not all(column_name(row.get(name, "")) == name for name in required):
            for column in names.columns:
                names.add(column, row.get(column, ""), line)
            yield line, row
    names.finish()


def has_more_rows(path: Path, required: Collection[str], numbered: str, limit: int) -> bool:
    """Whether a file has more than `limit` rows with a digit in the column `numbered`.

    This is much faster than parsing the rows.
    """
    with open_csv(path) as (binary, start):
        layout = sniff_layout(str(path), start, required)
        place, has_digit = layout.columns.index(numbered), re.compile(r"\d").search
        records = _records(str(path), binary, layout, place + 1)
        rows = (line for line, cells in records if len(cells) > place and has_digit(cells[place]))
        return next(islice(rows, limit, None), None) is not None


def _records(
    source: str, binary: BinaryIO, layout: Layout, splits: int = -1
) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of each row's last line, and its cells.

    Only the first `splits` cells are sure to be split apart.
    """
    text = io.TextIOWrapper(binary, layout.encoding, errors="replace", newline="")
    number, room, fences = skip_header(text, layout), MAX_ROW_CHARACTERS, Fences(layout)

    def read_lines() -> Iterator[str]:
        """Yield lines until the row, which a quoted cell may spread over many, passes its size limit."""
        nonlocal number, room
        while line := text.readline(room + 1):
            if (room := room - len(line)) < 0:
                raise too_long(source)
            number += 1
            yield line

    lines = read_lines()
    try:
        for line in lines:
            if not fences.hides(line):
                if '"' in line:
                    cells = next(cell_reader(chain([line], lines), layout.delimiter))
                else:
                    cells = line.split(layout.delimiter, splits)
                yield number, cells
            room = MAX_ROW_CHARACTERS
    except csv.Error as error:
        raise InputError(f"{source}:{number}: not readable as CSV: {error}") from error


def cell_reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Make a `csv.reader` that takes cells as long as a whole row may be."""
    csv.field_size_limit(MAX_ROW_CHARACTERS)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


class Fences:
    """Tracks Markdown's code fences in a CSV file that was pasted from a chat or a ticket."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.is_open = layout.is_fenced
        self.has_closed = False

    def hides(self, line: str) -> bool:
        """Whether to skip the line as a fence, or as prose after one.

        A line that may be a row is never skipped.
        """
        if line.lstrip().startswith(FENCES):
            self.has_closed, self.is_open = self.is_open, not self.is_open
            return True
        if not self.has_closed:
            return False
        cells = line.split(self.layout.delimiter)
        return len(cells) == 1 or not any(_NUMBER.fullmatch(cell.strip().strip('"')) for cell in cells)


class NameCheck:
    """Refuses a damaged serial number or model name, which would turn one drive into two."""

    def __init__(self, source: str, layout: Layout) -> None:
        self.source = source
        self.is_western = layout.encoding == WESTERN
        self.columns = [column for column in NAME_COLUMNS if column in layout.columns]
        self.first_lines: dict[str, dict[str, int]] = {column: {} for column in self.columns}

    def add(self, column: str, name: str, line: int) -> None:
        """Check one name for its length and for stray bytes, and keep it for `finish`."""
        if len(name) > MAX_CELL_BYTES:
            raise InputError(f"{self.source}:{line}: {column} {CELL_TOO_LONG}")
        if not (name.isascii() and name.isprintable()):
            if self.is_western and re.search(GARBLED, name):
                raise InputError(f"{self.source}:{line}: {column} {NOT_WESTERN}")
            if re.search(STRAY, name):
                raise InputError(f"{self.source}:{line}: {column} {HAS_STRAY}")
        if self.is_western and name:
            self.first_lines[column].setdefault(name, line)

    def finish(self) -> None:
        """Compare all the names seen, and refuse one that differs from another by a stray byte."""
        for column, lines in self.first_lines.items():
            if name := misspelt_name(lines, are_codes=column != "model"):
                raise InputError(f"{self.source}:{lines[name]}: {column} {HAS_STRAY}")


def skip_header(text: TextIO, layout: Layout) -> int:
    """Read past the header and the lines above it. Return how many lines that was."""
    for _ in range(layout.skipped_lines + 1):
        text.readline(MAX_ROW_CHARACTERS)
    return layout.skipped_lines + 1


def too_long(source: str) -> InputError:
    """Make the error for a row that is over the size limit."""
    return InputError(f"{source}: a row is longer than the limit of 1 MiB; is a quote left open?")


def parse_number(text: str, whole: bool = True) -> float:
    """Parse a cell as a number, with any separators of thousands or a decimal comma.

    A whole number is returned as an exact `int`. Raises ValueError with the cause and the fix.
    """
    if text.isascii() and text.isdigit() and len(text) < 20:
        return int(text)
    if len(text) > MAX_CELL_BYTES:
        raise ValueError(f'"{text[:20]}…" {CELL_TOO_LONG}')
    plain = text.replace(",", ".")
    if grouped := _GROUPED.fullmatch(text):
        separator, several_groups = grouped.groups()
        if several_groups or separator not in ",." or (whole and not text.endswith("000")):
            plain = text.replace(separator, "")
        elif whole:
            raise ValueError(f'"{text}" may be thousands or a decimal; save it without separators')
    if not _NUMBER.fullmatch(plain) or abs(number := Decimal(plain)) >= LARGEST_NUMBER:
        raise ValueError(f'"{text}" is not a number that a drive could report')
    if number == int(number):
        return int(number)
    if whole:
        raise ValueError(f'"{text}" is not a whole number')
    return float(number)


def looks_rounded(text: str) -> bool:
    """Whether a spreadsheet has cut a long number to six digits, which ruins a packed counter."""
    return re.fullmatch(r"\d[.,]\d{1,5}E\+(1[1-9])", text, re.IGNORECASE) is not None
