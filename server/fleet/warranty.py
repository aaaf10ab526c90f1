"""Gathers what the server knows of a drive for a warranty claim."""

from __future__ import annotations

from sqlalchemy import Connection, select

from driveagent.server.core.drive import Drive
from driveagent.server.fleet import alert_queries, drive_queries, telemetry
from driveagent.server.storage.event_compression import unpack_event
from driveagent.server.storage.tables import events
from driveagent.server.storage.values import items, mapping, moment, text
from driveagent.support.clock import timestamp
from driveagent.support.json_fields import Document

MOST_EVENTS = 100


def report_on(connection: Connection, listed: drive_queries.ListedDrive, now: float) -> Document:
    """The drive's warranty report, as the JSON document that model/warranty renders."""
    drive, report, label = listed.drive, listed.drive.report, listed.drive.label
    reading = telemetry.last_reading(connection, drive)
    alerts = [each.alert for each in alert_queries.select_history(drive.number).all(connection)]
    return {
        "host": listed.host.name,
        "time": timestamp(now),
        "drive": {
            "id": drive.id,
            "model": report.model,
            "serial": report.serial,
            "name": report.name,
            "firmware": report.firmware,
            "wwn": text(reading.get("wwn")),
            "capacity_bytes": report.capacity_bytes and int(report.capacity_bytes),
            "location": report.location and report.location._asdict(),
            "last_read": timestamp(report.last_read),
            "level": drive.health.level,
            "reasons": [each._asdict() for each in drive.health.reasons],
            "signals": telemetry.signals_of(reading),
        },
        "readings": [
            {"time": timestamp(each.time), "signals": each.signals}
            for each in telemetry.history(connection, drive, 0, now)
        ],
        "alerts": [
            {
                "opened": timestamp(alert.opened),
                "level": alert.level,
                "reasons": [each._asdict() for each in alert.reasons],
            }
            for alert in reversed(alerts)
        ],
        "labels": [{**label._asdict(), "time": timestamp(label.time)}] if label else [],
        "smartctl": _outputs(connection, drive),
    }


def _outputs(connection: Connection, drive: Drive) -> list[Document]:
    """smartctl's own output, as hosts send it with a drive's alerts and its label."""
    query = select(events.c.body).where(
        events.c.drive == drive.number,
        events.c.permanent,
        telemetry.is_from_trusted_host(events.c.host, drive),
    )
    found: dict[str, Document] = {}
    for body in connection.scalars(
        query.order_by(events.c.received.desc(), events.c.seq.desc()).limit(MOST_EVENTS)
    ):
        for each in map(mapping, items(unpack_event(body).get("smartctl"), 2)):
            if each.get("occasion") in ("alert", "last") and type(each.get("output")) is str:
                found.setdefault(each["occasion"], {**each, "time": timestamp(moment(each.get("time")))})
    return [found[occasion] for occasion in sorted(found)]
