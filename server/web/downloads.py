"""What the dashboard hands out as files: lists as CSV, and a drive's warranty report."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain

from fastapi import APIRouter, Depends, Response
from fastapi.responses import StreamingResponse

from driveagent.model.warranty.render import as_html, as_text
from driveagent.server.core.arrays import title_of
from driveagent.server.fleet import activity, drive_queries
from driveagent.server.fleet.safe_csv import csv_text
from driveagent.server.fleet.warranty import report_on
from driveagent.server.service import Service
from driveagent.server.storage.tables import actions
from driveagent.server.web.access import TheService, reader
from driveagent.server.web.parameters import Wanted, to_replace
from driveagent.support.clock import timestamp

_DRIVE_COLUMNS = [
    "level",
    "risk",
    "host",
    "source",
    "model",
    "serial",
    "kind",
    "state",
    "reasons",
    "last_read",
    "acknowledged",
    "note",
    "outcome",
    "id",
    "bay",
    "arrays",
    "consequence",
    "culprit",
    "tags",
    "other_hosts",
    "power_on_hours",
    "temperature_celsius",
    "wear_percent",
    "acknowledged_by",
    "outcome_time",
    "outcome_by",
    "outcome_note",
    "muted_until",
    "replacement_started",
    "actions",
    "name",
]

router = APIRouter(include_in_schema=False, dependencies=[Depends(reader)])


@router.get("/replace-list.csv")
def replace_list_as_csv(service: TheService, wanted: Wanted) -> Response:
    """Returns the replace list as a CSV file."""
    return _csv("replace-list.csv", _drive_rows(service, to_replace(wanted)))


@router.get("/drives.csv")
def drives_as_csv(service: TheService, wanted: Wanted) -> Response:
    """Returns the drives that match the filter as a CSV file."""
    return _csv("drives.csv", _drive_rows(service, wanted))


@router.get("/activity.csv")
def activity_as_csv(service: TheService) -> Response:
    """Returns the action log as a CSV file."""
    return _csv("activity.csv", _action_rows(service))


@router.get("/drives/{drive_id}/report.html")
def report_as_html(service: TheService, drive_id: str) -> Response:
    """Returns a drive's warranty report as an HTML file."""
    return _report(service, drive_id, "html")


@router.get("/drives/{drive_id}/report.txt")
def report_as_text(service: TheService, drive_id: str) -> Response:
    """Returns a drive's warranty report as a text file."""
    return _report(service, drive_id, "txt")


def _report(service: Service, drive_id: str, suffix: str) -> Response:
    """A drive's warranty report as a download, in the format of this suffix."""
    with service.engine.connect() as connection:
        listed = drive_queries.find_drive(connection, drive_id)
        report = report_on(connection, listed, service.now())
    content, kind = (as_html(report), "text/html") if suffix == "html" else (as_text(report), "text/plain")
    return Response(
        content.encode(errors="replace"), headers=_attachment(f"{listed.drive.id}.{suffix}"), media_type=kind
    )


def _attachment(name: str) -> dict[str, str]:
    """The header that makes a browser save the reply under this name."""
    return {"content-disposition": f'attachment; filename="{name}"'}


def _csv(name: str, rows: Iterator[Sequence[object]]) -> Response:
    """The rows as a CSV download that is streamed."""
    # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
    return StreamingResponse(
        chain(["\ufeff"], csv_text(rows)), headers=_attachment(name), media_type="text/csv"
    )


def _drive_rows(service: Service, wanted: drive_queries.DriveFilter) -> Iterator[Sequence[object]]:
    """The heading and a row for each wanted drive."""
    yield _DRIVE_COLUMNS
    with service.engine.connect() as connection:
        done: dict[int | None, list[str]] = defaultdict(list)
        for entry in activity.select_actions().where(actions.c.drive.is_not(None)).stream(connection):
            done[entry.drive].insert(0, f"{timestamp(entry.time)} {activity.sentence_of(entry)}")
        for listed in drive_queries.select_drives(wanted).stream(connection):
            cells = {**_cells(listed), "actions": " | ".join(done.get(listed.drive.number, ()))}
            yield [cells.get(name) for name in _DRIVE_COLUMNS]


def _cells(listed: drive_queries.ListedDrive) -> dict[str, object]:
    """A drive's values by the CSV's columns. One that is left out stays empty."""
    drive, host = listed
    report, health = drive.report, drive.health
    cells = {
        **report._asdict(),
        "level": health.level,
        "risk": health.risk,
        "host": host.name,
        "reasons": " | ".join(each.text for each in health.reasons),
        "last_read": timestamp(report.last_read),
        "bay": report.bay,
        "arrays": " | ".join(map(title_of, report.arrays or ())),
        "culprit": health.culprit,
        "tags": " | ".join(f"{name}={value}" for name, value in host.tags.items()),
        "other_hosts": " | ".join(drive.by_host[each].host_name for each in sorted(drive.other_hosts)),
        "temperature_celsius": report.temperature,
        "wear_percent": report.wear,
        "muted_until": timestamp(drive.muted_until),
        "replacement_started": timestamp(drive.swap.started if drive.swap else None),
    }
    if given := drive.acknowledgement:
        cells.update(acknowledged=timestamp(given.time), acknowledged_by=given.by, note=given.note)
    if label := drive.label:
        cells.update(
            outcome=label.outcome,
            outcome_time=timestamp(label.time),
            outcome_by=label.by,
            outcome_note=label.note,
        )
    return cells


def _action_rows(service: Service) -> Iterator[Sequence[object]]:
    """The heading and a row for each entry of the action log."""
    yield "time", "by", "action", "detail", "note", "host", "drive", "serial", "name"
    with service.engine.connect() as connection:
        for each in activity.select_actions().stream(connection):
            yield (
                timestamp(each.time),
                each.author,
                each.action,
                each.detail,
                each.note,
                each.host_name,
                each.drive_id,
                each.serial,
                each.drive_name,
            )
