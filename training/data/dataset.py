"""A data set as partitions of whole drives on disk, so that memory does not grow with the data."""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import NamedTuple, TypeVar, Union

import polars as pl
from tqdm import tqdm

from driveagent.support.errors import InputError
from driveagent.training.data import alibaba, backblaze
from driveagent.training.data.files import Table, files_in, find_tables, frame_table
from driveagent.training.data.follow_up import followed_days
from driveagent.training.data.reports import report_table
from driveagent.training.scratch import scratch_folder
from driveagent.training.workers import spread

PARTITION_ROWS = 500_000
BUFFER_ROWS = 2_000_000
# A drive's rows must fit in memory together. This is a century of hourly readings.
MAX_ROWS_OF_A_DRIVE = 1_000_000
# `key` is the drive's number times this, plus the day. No span of days reaches from one drive to the next.
DRIVE_STRIDE = 1 << 24
# A drive is made up, wholly or in part, where this is the first word of its model's name.
SIMULATED = "Simulated"
_HEADERS = (backblaze.HEADER, alibaba.LOG_HEADER, alibaba.LABEL_HEADER)

Source = Union[Path, pl.DataFrame, pl.LazyFrame]
Result = TypeVar("Result")


class Partition(NamedTuple):
    """A folder with all the rows of some of the drives, small enough to load into memory."""

    number: int
    folder: Path
    signals: tuple[str, ...]
    # Of the whole data set.
    followed_days: tuple[date, ...]


class DataSet(NamedTuple):
    """Drive histories, copied into partitions on disk."""

    partitions: tuple[Partition, ...]
    rows: int
    # Each file's name and size.
    files: tuple[tuple[str, int], ...]
    # A row for each drive: serial_number, kind, rows, first_day, last_day and has_failed.
    drives: pl.DataFrame


@contextmanager
def open_data(sources: Sequence[Source], signals: Collection[str]) -> Iterator[DataSet]:
    """Reads the sources once into a folder under $TMPDIR, keeping only what gives these signals."""
    tables = _tables(sources)
    label_tables = list(filter(alibaba.is_labels, tables))
    labels = alibaba.read_labels(label_tables)
    readings = [table for table in tables if table not in label_tables]
    count = sum(table.rows for table in readings) // PARTITION_ROWS + 1
    with scratch_folder() as scratch:
        drives, rows_by_day = pl.DataFrame(), Counter[date]()
        for number, days in enumerate(_buffered(_read_tables(readings, signals, labels))):
            drives = _add_drives(drives, days)
            rows_by_day.update(dict(days["date"].value_counts().rows()))
            _write_to_partitions(days, count, scratch, number)
        if not (rows := sum(rows_by_day.values())):
            raise InputError(f"{tables[0].name if tables else 'the data'}: holds no readings")
        partitions = _partitions_in(scratch, tuple(sorted(signals)), followed_days(rows_by_day))
        files = tuple((Path(table.name).name, table.size_bytes) for table in tables)
        yield DataSet(partitions, rows, files, drives)


def load(partition: Partition) -> pl.DataFrame:
    """Loads a partition as one row for each drive and day, in order.

    Of several rows for a day, the last counts. Besides the signals, the columns are serial_number, date,
    model, kind, failure_date, known_until, `fleet_goes_on` (whether the day is one of `followed_days`),
    `drive` (a number within the partition) and `key` (which rises from row to row).
    """
    days = _stored_rows(partition)
    serials = pl.Enum(days["serial_number"].unique().sort())
    days = days.with_columns(drive=pl.col("serial_number").cast(serials).to_physical().cast(pl.UInt32))
    days = days.with_columns(
        key=pl.col("drive").cast(pl.Int64) * DRIVE_STRIDE + pl.col("date").cast(pl.Int64)
    )
    if not days["key"].is_sorted():
        days = days.sort("key", maintain_order=True)
    drives = days.group_by("drive", maintain_order=True).agg(
        pl.col("model", "kind").first(), pl.col("failure_date").min(), pl.col("known_until").max()
    )
    days = days.filter(pl.col("key").ne_missing(pl.col("key").shift(-1)))
    goes_on = pl.col("date").is_in(pl.Series(partition.followed_days, dtype=pl.Date).implode())
    days = days.with_columns(drives[days["drive"]]).with_columns(fleet_goes_on=goes_on)
    return backblaze.decode_signals(days, partition.signals)


def map_partitions(data: DataSet, work: Callable[[Partition], Result], label: str) -> list[Result]:
    """Runs `work` on every partition in parallel, and returns the results, which must be small."""
    return spread(work, data.partitions, label, "part")


@contextmanager
def narrowed(
    data: DataSet, choose: Callable[[pl.DataFrame], pl.DataFrame], share: float
) -> Iterator[DataSet]:
    """A temporary copy of the data set with only the drives that `choose` keeps, about `share` of all.

    `choose` gets undecoded rows, and must keep all of a drive's rows or none. `drives` still lists all.
    """
    count = int(data.rows * share) // PARTITION_ROWS + 1
    with scratch_folder() as scratch:

        def copy(partition: Partition) -> int:
            """Copies a partition's chosen rows, and returns their number."""
            if len(days := choose(_stored_rows(partition))):
                _write_to_partitions(days, count, scratch, partition.number)
            return len(days)

        rows = sum(map_partitions(data, copy, "choosing"))
        one = data.partitions[0]
        yield data._replace(partitions=_partitions_in(scratch, one.signals, one.followed_days), rows=rows)


def _partitions_in(
    scratch: Path, signals: tuple[str, ...], followed: tuple[date, ...]
) -> tuple[Partition, ...]:
    """The partitions that were written to this folder."""
    return tuple(Partition(int(each.name), each, signals, followed) for each in sorted(scratch.iterdir()))


def _stored_rows(partition: Partition) -> pl.DataFrame:
    """A partition's rows as they were written: unsorted, and not yet decoded."""
    parts = [pl.read_ipc(file) for file in sorted(partition.folder.glob("*.rows"))]
    return pl.concat([*parts, pl.DataFrame(schema={"known_until": pl.Date})], how="diagonal", rechunk=True)


def per_serial(serials: pl.Series, number_of: Callable[[bytes], int]) -> pl.Series:
    """Applies `number_of` to each row's serial number, calling it once for each distinct one."""
    distinct = serials.unique()
    return serials.replace_strict(
        distinct, pl.Series([number_of(each.encode()) for each in distinct], dtype=pl.UInt32)
    )


def _tables(sources: Sequence[Source]) -> list[Table]:
    """The tables in the sources, which may be files, folders of reports or data frames."""
    tables = []
    for source in sources:
        if isinstance(source, Path) and source.is_dir() and not files_in(source):
            tables.append(report_table(source))
        elif isinstance(source, Path):
            tables += find_tables([source], _HEADERS)
        else:
            tables.append(frame_table("data frame", source.lazy(), 0, _HEADERS))
    return tables


def _read_tables(
    tables: Sequence[Table], signals: Collection[str], labels: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    """Yields the rows of all tables in batches, and shows the progress."""
    total = sum(table.rows for table in tables)
    with tqdm(desc="reading", total=total, leave=False, unit="row", unit_scale=True, disable=None) as bar:
        for table in tables:
            is_backblaze = set(backblaze.HEADER) <= set(table.columns)
            for days in (
                backblaze.read(table, signals) if is_backblaze else alibaba.read(table, signals, labels)
            ):
                bar.update(len(days))
                yield days


def _buffered(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Joins small batches into frames of about BUFFER_ROWS rows."""
    buffer: list[pl.DataFrame] = []
    for batch in filter(len, batches):
        buffer.append(batch)
        if sum(map(len, buffer)) >= BUFFER_ROWS:
            yield pl.concat(buffer, how="diagonal")
            buffer = []
    if buffer:
        yield pl.concat(buffer, how="diagonal")


def _add_drives(drives: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    """Adds a batch to the list of drives. Raises InputError if a drive has too many rows."""
    more = days.group_by("serial_number").agg(
        pl.first("kind"),
        rows=pl.len().cast(pl.Int64),
        first_day=pl.min("date"),
        last_day=pl.max("date"),
        has_failed=pl.col("failure_date").is_not_null().any(),
    )
    drives = (
        pl.concat([drives, more], how="diagonal")
        .group_by("serial_number")
        .agg(pl.first("kind"), pl.sum("rows"), pl.min("first_day"), pl.max("last_day"), pl.any("has_failed"))
    )
    if len(crowded := drives.filter(pl.col("rows") > MAX_ROWS_OF_A_DRIVE)["serial_number"]):
        raise InputError(
            f'the drive "{crowded[0]}" has more than {MAX_ROWS_OF_A_DRIVE:,} rows; is serial_number right?'
        )
    return drives


def _write_to_partitions(days: pl.DataFrame, count: int, scratch: Path, number: int) -> None:
    """Writes a batch to the `count` partition folders, by a hash of the serial number."""
    days = days.with_columns(
        part=per_serial(days["serial_number"], lambda serial: zlib.crc32(serial) % count)
    )
    for (part,), rows in days.partition_by("part", as_dict=True, include_key=False).items():
        folder = scratch / f"{part:06}"
        try:
            folder.mkdir(exist_ok=True)
            rows.write_ipc(
                folder / f"{number:06}.rows", compression="lz4", compat_level=pl.CompatLevel.oldest()
            )
        except OSError as error:
            raise InputError(
                f"{scratch}: cannot write there ({error}); set TMPDIR to a larger disk"
            ) from error
