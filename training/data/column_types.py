"""Turns a file's columns into dates, numbers, names and flags, whether they come typed or as text."""

from __future__ import annotations

import polars as pl

from driveagent.collector.histories.dates import DateError, parse_times
from driveagent.collector.reports.ata_attributes import PACKED_IDS
from driveagent.collector.signals import SIGNALS
from driveagent.support.clock import day_of
from driveagent.support.csv_files import (
    CELL_TOO_LONG,
    LARGEST_NUMBER,
    MAX_CELL_BYTES,
    looks_rounded,
    parse_number,
)
from driveagent.training.data.csv_blocks import refuse

_PACKED = {form.format(number) for number in PACKED_IDS for form in ("smart_{}_raw", "r_{}")}
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_LONGEST_PLACE = 1024


def texts(source: str, cells: pl.DataFrame, name: str) -> pl.Series:
    """A column as strings, or nulls if it is absent. Refuses cells that are nested, binary or too long."""
    if name not in cells.columns:
        return pl.repeat(None, len(cells), dtype=pl.String, eager=True)
    if cells[name].dtype.is_nested() or cells[name].dtype == pl.Binary:
        refuse(source, cells, pl.lit(True), f"{name} holds {cells[name].dtype}, where text belongs")
    column = cells[name].cast(pl.String)
    # Parquet keeps a repeated text once, however long, and each row here takes a copy.
    if (is_long := column.str.len_bytes() > MAX_CELL_BYTES).any():
        refuse(source, cells, pl.lit(is_long), f"{name} {CELL_TOO_LONG}")
    return column


def places(source: str, cells: pl.DataFrame, name: str) -> pl.Series:
    """A column that says where a drive sits, as strings. A long cell, such as a list of tags, is cut."""
    if cells[name].dtype == pl.String:
        return cells[name].str.head(_LONGEST_PLACE).replace("", None)
    return texts(source, cells, name)


def require(source: str, cells: pl.DataFrame, name: str) -> None:
    """Raises InputError if the column has an empty cell."""
    if cells[name].has_nulls():
        refuse(source, cells, pl.col(name).is_null(), f"{name} is empty")


def dates(source: str, cells: pl.DataFrame, name: str, seen: set[str]) -> pl.Series:
    """Parses a column into UTC dates.

    `seen` collects the file's dates so far, because one of them may settle whether the day or the month comes
    first.
    """
    require(source, cells, name)
    column = cells[name]
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        column = column.dt.convert_time_zone("UTC")
    if column.dtype in (pl.Date, pl.Datetime):
        return column.cast(pl.Date)
    # Alibaba's 20180117 is a number to pandas and to spreadsheets.
    column = texts(source, cells, name).str.replace(r"^(\d{8})\.0+$", "$1")
    seen.update(column.unique())
    try:
        days = {text: day_of(time) for text, time in parse_times(sorted(seen)).items()}
    except DateError as error:
        refuse(source, cells, pl.lit(column) == error.text, f"{name}: {error}")
    return column.replace_strict(days, return_dtype=pl.Int32).cast(pl.Date)


def numbers(source: str, cells: pl.DataFrame, name: str) -> pl.Series:
    """Parses a column into floats.

    Refuses cells that are no numbers, too large, or rounded by a spreadsheet.
    """
    if cells[name].dtype.is_numeric():
        values = cells[name].cast(pl.Float64).fill_nan(None)
        if (too_large := values.abs() >= float(LARGEST_NUMBER)).any():
            culprit = values.filter(too_large)[0]
            refuse(
                source, cells, pl.lit(True), f"{name}: {culprit} is not a number that a drive could report"
            )
        return values
    column = texts(source, cells, name)
    # Nearly every cell is a plain whole number. The host's parser takes each distinct other one.
    values = column.str.strip_suffix(".0").cast(pl.Int64, strict=False).cast(pl.Float64)
    parsed = {}
    for text in column.filter(values.is_null()).drop_nulls().unique(maintain_order=True):
        try:
            if name in _PACKED and looks_rounded(text):
                raise ValueError(f'"{text}" was rounded by a spreadsheet; use the original file')
            parsed[text] = float(parse_number(text, whole=name not in SIGNALS))
        except ValueError as error:
            refuse(source, cells, pl.col(name).cast(pl.String) == text, f"{name}: {error}")
    if not parsed:
        return values
    return values.fill_null(column.replace_strict(parsed, default=None, return_dtype=pl.Float64))


def flags(source: str, cells: pl.DataFrame, name: str) -> pl.Series:
    """Parses a column of 1/0, true/false or yes/no into booleans. An empty cell is false."""
    column = texts(source, cells, name) if not cells[name].dtype.is_numeric() else cells[name].fill_nan(None)
    parsed = {}
    for cell in column.drop_nulls().unique(maintain_order=True):
        word = str(cell).lower().replace(",", ".")
        word = word.rstrip("0").rstrip(".") if "." in word else word
        if word not in _FLAGS:
            refuse(source, cells, pl.lit(column) == cell, f'{name} is "{cell}"; write 1 or 0')
        parsed[cell] = _FLAGS[word]
    return column.is_in([cell for cell, flag in parsed.items() if flag]).fill_null(False)
