"""Reads a history in Backblaze's format, or with smartctl's names for its columns, for `replay`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import NamedTuple

from driveagent.collector.histories.attribute_names import (
    NVME_NAMES,
    bare_number,
    column_for,
    in_signal_units,
)
from driveagent.collector.histories.backblaze import is_attribute_column, kind_of_model
from driveagent.collector.histories.dates import DateError, parse_times
from driveagent.collector.reading import Identity
from driveagent.collector.reports.ata_attributes import PACKED_IDS
from driveagent.collector.signals import ERROR_COUNTS, KINDS, SIGNALS
from driveagent.support.clock import date_of, day_of
from driveagent.support.csv_files import (
    CELL_TOO_LONG,
    MAX_CELL_BYTES,
    has_more_rows,
    looks_rounded,
    open_csv,
    parse_number,
    parse_rows,
    sniff_layout,
)
from driveagent.support.errors import InputError

REQUIRED = ("date", "serial_number")
# These hold no readings. A replay has no use for the last two, which Backblaze's files have.
_DESCRIPTIVE = (*REQUIRED, "time", "model", "kind", "capacity_bytes", "failure")
MAX_ROWS = 2_000_000
PACKED = {f"smart_{number}_raw" for number in PACKED_IDS}
_SHORTEST_ROW_BYTES = len("20200331,A")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.{0,30}")
_PLAIN = re.compile(r"[0-9]{1,19}")
# In these, "2,872" is thousands, as smartctl prints them, and no fraction.
_COUNTS = ERROR_COUNTS | {"power_on_hours", "power_cycles", "unsafe_shutdowns", "written_bytes", "read_bytes"}
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[,.]\d{3}")
_TOO_MANY = f"more than {MAX_ROWS:,} rows; use `driveagent-train score` for so many"


class Row(NamedTuple):
    """One row of the CSV file: one drive's values at one time."""

    # Unix time. It is midnight in UTC where the file has dates alone.
    time: float
    identity: Identity
    columns: Mapping[str, float]

    @property
    def day(self) -> date:
        return date_of(day_of(self.time))


class DailyFile(NamedTuple):
    """The rows of a CSV file, and the headings of the columns that were not understood."""

    rows: list[Row]
    ignored: list[str]


def read_daily_file(path: Path) -> DailyFile:
    """Parses and checks the whole CSV file. A bad row raises InputError with its line number."""
    # A pipe can be read only once, so its rows are counted as they come.
    may_be_too_long = path.is_file() and path.stat().st_size > MAX_ROWS * _SHORTEST_ROW_BYTES
    if may_be_too_long and has_more_rows(path, REQUIRED, "date", MAX_ROWS):
        raise InputError(f"{path}: {_TOO_MANY}")
    identities: dict[str, Identity] = {}
    first_lines: dict[str, int] = {}
    parsed: list[tuple[str, Identity, dict[str, float]]] = []
    with open_csv(path) as (binary, start):
        layout = sniff_layout(str(path), start, REQUIRED)
        meanings = {name: column for name in layout.columns if (column := _meaning(name))}
        for line, cells in parse_rows(str(path), binary, start, REQUIRED):
            try:
                _require_cells(cells)
                if len(parsed) == MAX_ROWS:
                    raise ValueError(_TOO_MANY)
                if (serial := cells["serial_number"]) not in identities:
                    identities[serial] = _row_identity(cells, meanings)
                first_lines.setdefault(when := _timestamp_text(cells), line)
                parsed.append((when, identities[serial], _numbers(cells, meanings)))
            except ValueError as error:
                raise InputError(f"{path}:{line}: {error}") from error
    if parsed and not any(columns for _, _, columns in parsed):
        like = "smart_5_raw, Reallocated_Sector_Ct or reallocated_sectors"
        raise InputError(f"{path}: no values in any column named like {like}")
    try:
        times = parse_times(first_lines)
    except DateError as error:
        raise InputError(f"{path}:{first_lines[error.text]}: date: {error}") from error
    known = {"", *_DESCRIPTIVE, *meanings}
    return DailyFile(
        [Row(times[text], identity, columns) for text, identity, columns in parsed],
        [heading for name, heading in zip(layout.columns, layout.headings) if name not in known],
    )


def _meaning(name: str) -> str | None:
    """The signal or the Backblaze column that a file's column stands for, if any."""
    return name if name in SIGNALS or is_attribute_column(name) else column_for(name)


def _require_cells(cells: Mapping[str, str]) -> None:
    """Raises ValueError if a row's date or serial number is empty, or its date or kind is too long."""
    for name in REQUIRED:
        if name not in cells:
            raise ValueError(f"{name} is empty")
    for name in ("date", "kind"):
        if len(cells.get(name, "")) > MAX_CELL_BYTES:
            raise ValueError(f"{name} {CELL_TOO_LONG}")


def _timestamp_text(cells: Mapping[str, str]) -> str:
    """A row's date, joined with its `time` column if it has one."""
    time = cells.get("time", "")
    return f"{cells['date']} {time}" if _TIME_OF_DAY.fullmatch(time) else cells["date"]


def _row_identity(cells: Mapping[str, str], meanings: Mapping[str, str]) -> Identity:
    """A drive's identity. Its kind is the stated one, or else what its columns or its model suggest."""
    model = cells.get("model")
    is_ata = any(is_attribute_column(meanings.get(name, "")) for name in cells)
    is_nvme = not is_ata and any(name in NVME_NAMES for name in cells)
    kind = cells.get("kind", "").lower() or ("nvme" if is_nvme else kind_of_model(model or ""))
    if kind not in KINDS:
        raise ValueError(f'kind is "{kind}"; write hdd, ssd or nvme, or leave it empty')
    return Identity(model, cells["serial_number"], kind=kind)


def _numbers(cells: Mapping[str, str], meanings: Mapping[str, str]) -> dict[str, float]:
    """A row's numbers, by the signal or the Backblaze column that `meanings` has for their columns."""
    numbers: dict[str, float] = {}
    for name, text in cells.items():
        if not (column := meanings.get(name)):
            continue
        if column in PACKED and looks_rounded(text):
            raise ValueError(f'{name}: "{text}" was rounded by a spreadsheet; use the original file')
        try:
            number = int(text) if _PLAIN.fullmatch(text) else _printed_number(name, column, text)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
        number = in_signal_units(name, column, number)
        if numbers.setdefault(column, number) != number:
            other = next(each for each in cells if meanings.get(each) == column)
            raise ValueError(f"{other} and {name} are the same value, but differ; remove one of the columns")
    return numbers


def _printed_number(name: str, column: str, cell: str) -> float:
    """Parses a cell that holds more than digits, as smartctl or a spreadsheet may print it."""
    text = bare_number(name, cell) if len(cell) <= MAX_CELL_BYTES else cell
    is_count = column in _COUNTS and _THOUSANDS.fullmatch(text) is not None
    return parse_number(text, whole=is_count or column not in SIGNALS)
