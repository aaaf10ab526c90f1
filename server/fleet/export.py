"""Writes the daily telemetry and the labels as a table that driveagent-train reads."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode

from sqlalchemy import Connection, func, select

from driveagent.collector.signals import KINDS, SIGNALS
from driveagent.server.fleet.host_queries import HOST_BRIEFS
from driveagent.server.fleet.safe_csv import csv_text
from driveagent.server.fleet.telemetry import signals_of
from driveagent.server.storage.event_compression import unpack_event
from driveagent.server.storage.query import records
from driveagent.server.storage.tables import days, drives
from driveagent.server.storage.values import mapping, text
from driveagent.support.clock import date_of, day_of
from driveagent.support.errors import InputError
from driveagent.training.scratch import folder_beside

TEXT_COLUMNS = ("date", "serial_number", "model", "kind", "outcome")
PLACE_COLUMNS = ("host", "tags", "bay", "slot")
COLUMNS = (*TEXT_COLUMNS, "failure", "capacity_bytes", *SIGNALS, *PLACE_COLUMNS)


class Selection(NamedTuple):
    """Which kind of drive and which days to export."""

    kind: str | None = None
    first_day: int = 0
    last_day: int = 10**7


class Exported(NamedTuple):
    """How much an export has written."""

    rows: int = 0
    drives: int = 0
    failures: int = 0


class ExportedDrive(NamedTuple):
    """As much of a drive as the export needs."""

    number: int
    id: str
    portable: bool
    serial: str | None
    model: str | None
    kind: str
    capacity_bytes: float | None
    outcome: str | None
    outcome_time: float | None
    last_read: float | None


class _Day(NamedTuple):
    """A drive's last reading of one day."""

    day: int
    body: bytes
    host: int
    drive: ExportedDrive


EXPORTED_DRIVES = records(ExportedDrive, *drives.c[ExportedDrive._fields])


def export(connection: Connection, wanted: Selection, out: Path) -> Exported:
    """Writes the wanted days to a CSV or Parquet file. An existing file stays until the new one is whole."""
    if out.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{out}: the name must end in .csv or .parquet")
    totals = Exported()

    def counted() -> Iterator[Sequence[object]]:
        nonlocal totals
        for rows, has_failed in _histories(connection, wanted):
            totals = Exported(totals.rows + len(rows), totals.drives + 1, totals.failures + has_failed)
            yield from rows

    with folder_beside(out) as scratch:
        draft = scratch / "draft.csv"
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.writelines(csv_text(chain([COLUMNS], counted())))
        (draft if out.suffix.lower() == ".csv" else _as_parquet(draft)).replace(out)
    return totals


def shared_serials(connection: Connection) -> set[str]:
    """The serial numbers that more than one drive has."""
    twins = (
        select(drives.c.serial).where(drives.c.portable).group_by(drives.c.serial).having(func.count() > 1)
    )
    return set(connection.scalars(twins))


def exported_name(drive: ExportedDrive, shared: set[str]) -> str:
    """The name by which the trainer tells this drive from others: its serial number, or else its id."""
    return drive.serial if drive.serial and drive.portable and drive.serial not in shared else drive.id


def _histories(connection: Connection, wanted: Selection) -> Iterator[tuple[list[Sequence[object]], bool]]:
    """Each drive's rows, and whether the last is of its failure."""
    shared, hosts = shared_serials(connection), _host_cells(connection)
    query = (
        records(_Day, *days.c["day", "body"], func.coalesce(days.c.host, drives.c.host), EXPORTED_DRIVES)
        .join(drives, drives.c.number == days.c.drive)
        .where(days.c.was_read, days.c.day.between(wanted.first_day, wanted.last_day))
        .order_by(days.c.drive, days.c.day)
    )
    if wanted.kind:
        query = query.where(drives.c.kind == wanted.kind)
    for drive, group in groupby(query.stream(connection), attrgetter("drive")):
        history, outcome = list(group), None
        if drive.outcome:
            # A mark may be given long after the drive fell silent. Its last reading is then its end.
            end = day_of(min(drive.outcome_time, drive.last_read or drive.outcome_time))
            history = [each for each in history if each.day <= end]
            outcome = drive.outcome if end <= wanted.last_day else None
        name = exported_name(drive, shared)
        if history:
            yield (
                [
                    _cells(each, name, outcome if each is history[-1] else None, hosts.get(each.host))
                    for each in history
                ],
                outcome == "failed",
            )


def _host_cells(connection: Connection) -> dict[int, tuple[str, str]]:
    """Each host's name, or its id if another has that name, and its tags as `rack=r1&room=2`."""
    known = HOST_BRIEFS.all(connection)
    names = Counter(each.name for each in known)
    return {
        each.number: (
            each.name if names[each.name] == 1 else each.id,
            # The trainer cuts a very long cell, so the longest tags come last.
            urlencode(sorted(each.tags.items(), key=lambda tag: len(tag[1]))),
        )
        for each in known
    }


def _cells(day: _Day, name: str, outcome: str | None, host: tuple[str, str] | None) -> Sequence[object]:
    """One drive's day as a value for each of COLUMNS."""
    drive, sent = day.drive, mapping(unpack_event(day.body).get("drive"))
    signals, location = map(signals_of(sent).get, SIGNALS), mapping(sent.get("location"))
    bay = text(location.get("label")) or text(location.get("by_path"))
    place = (*(host or (None, None)), bay, text(location.get("slot")))
    about = (date_of(day.day), name, drive.model, drive.kind if drive.kind in KINDS else None)
    return (*about, outcome, int(outcome == "failed"), drive.capacity_bytes, *signals, *place)


def _as_parquet(file: Path) -> Path:
    """Converts the CSV file to a Parquet file beside it, and returns that file's path."""
    import polars as pl  # of the extra `train`, which a CSV export does not need

    types = {**dict.fromkeys(TEXT_COLUMNS + PLACE_COLUMNS, pl.String), "date": pl.Date, "failure": pl.Int8}
    schema = pl.Schema({name: types.get(name, pl.Float64) for name in COLUMNS})
    pl.scan_csv(file, schema=schema, glob=False).sink_parquet(packed := file.with_suffix(".parquet"))
    return packed
