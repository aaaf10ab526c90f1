"""The JSON of a host's reply: the history of drives that it has just met, and what operators have done."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Sequence

from sqlalchemy import Connection, select

from driveagent.model.history import WINDOW_DAYS
from driveagent.model.verdict import severity, worst
from driveagent.server.core.alert import Alert
from driveagent.server.core.batch import Batch
from driveagent.server.core.drive import Drive, Drives
from driveagent.server.core.orders import Mute, Order
from driveagent.server.core.sender import Sender
from driveagent.server.storage.event_compression import unpack_event
from driveagent.server.storage.tables import days, events
from driveagent.server.storage.values import mapping, number
from driveagent.support.json_fields import Document

# Agents read 1 MiB of a reply. The drives that find no room are asked for again.
WINDOW_BYTES = 256 * 1024
MOST_ORDERS = 200


def reply_to(
    connection: Connection,
    batch: Batch,
    drives: Drives,
    before: Drives,
    alerts: Sequence[Alert],
    orders: Sequence[Order],
    sender: Sender,
) -> Document:
    """The part of the reply that concerns this host's drives, alerts and orders."""
    return {
        **acknowledgements(each for each in alerts if each.host == sender.number and each.is_open),
        "forgotten": list(_drives_to_forget(batch, drives, sender)),
        "windows": list(_windows(connection, batch, drives, before, sender)),
        **({"orders": waiting_orders(orders, sender.now)} if batch.present else {}),
    }


def acknowledgements(alerts: Iterable[Alert]) -> Document:
    """The reply's keys for the acknowledgements of a host's open alerts that it has yet to follow."""
    own = list(alerts)
    given = {each.id: each.acknowledgement for each in own if each.unconfirmed and each.acknowledgement}
    return {
        "acknowledged": list(given),
        "acknowledgements": [{"id": key, "by": each.by, "note": each.note} for key, each in given.items()],
        "unacknowledged": [each.id for each in own if each.taken_back],
    }


def waiting_orders(orders: Iterable[Order], now: float) -> list[Document]:
    """The reply's `orders`: those that are neither answered nor expired."""
    return [_order(each, now) for each in orders if each.state(now) == "waiting"][:MOST_ORDERS]


def _order(order: Order, now: float) -> Document:
    """An order on the wire. Its times are given in seconds from now, so that the clocks need not agree."""
    request = order.request
    named = {"id": order.id, "action": order.action, "expires_in_seconds": math.ceil(order.expires - now)}
    if isinstance(request, Mute):
        return {**named, "drive": request.drive, "seconds": max(0, round(request.until - now))}
    return {**named, **request._asdict()}


def _drives_to_forget(batch: Batch, drives: Drives, sender: Sender) -> Iterator[Document]:
    """The drives that the host misses, and that were marked on the server or have moved to another host."""
    absent = {each.id: each.local_id for event in batch.events if (each := event.report) and each.is_absent}
    for key, local_id in absent.items():
        drive = drives[key]
        if not drive.is_listed and (label := drive.label):
            signed = {name: value for name, value in (("by", label.by), ("note", label.note)) if value}
            yield {"id": local_id, "outcome": label.outcome, **signed}
        elif (known := drive.by_host.get(sender.number)) and known.moved:
            yield {"id": local_id, "outcome": "moved"}


def _windows(
    connection: Connection, batch: Batch, drives: Drives, before: Drives, sender: Sender
) -> Iterator[Document]:
    """The history of each drive that the host asks for, the worst first, until the reply is full."""
    asked = {
        each.id: each.local_id
        for event in batch.events
        if (each := event.report) and event.lacks_window and each.last_read
    }
    room = WINDOW_BYTES
    for key in sorted(asked, key=lambda key: -severity(drives[key].health.level)):
        history = {} if before[key].is_new else _window(connection, drives[key], sender)
        yield (window := {"id": asked[key], "times": [], "signals": {}, **history})
        if (room := room - len(json.dumps(window))) < 0:
            return


def _window(connection: Connection, drive: Drive, sender: Sender) -> Document:
    """A drive's daily readings over the model's window, and the level that the model last gave it."""
    daily = select(days.c.time, days.c.body, days.c.host).where(days.c.drive == drive.number, days.c.was_read)
    rows = connection.execute(daily.order_by(days.c.day.desc()).limit(WINDOW_DAYS + 1)).all()
    if len(rows) <= WINDOW_DAYS:
        # Growth on its very first day shows only against its first reading.
        hourly = select(events.c.time, events.c.body, events.c.host).where(
            events.c.drive == drive.number, events.c.type == "reading"
        )
        rows = [*rows, *connection.execute(hourly.order_by(events.c.time, events.c.seq).limit(1))]
    # A second host must not be able to write this host's history.
    untrusted = drive.other_hosts - {sender.number} | {
        host for host, each in drive.by_host.items() if each.rejected
    }
    bodies = {time: body for time, body, host in rows if host not in untrusted}
    times = sorted(bodies)
    readings = [mapping(mapping(unpack_event(bodies[time]).get("drive")).get("signals")) for time in times]
    names = sorted({name for each in readings for name, value in each.items() if number(value) is not None})
    # On the host's own clock. One that is behind must still find all of them in its past.
    shift = sender.skew if sender.skew > 0 else min(0, sender.now + sender.skew - max(times, default=0))
    return {
        "times": [round(time + shift) for time in times],
        "signals": {name: [each.get(name) for each in readings] for name in names[:100]},
        "level": worst(each.level for each in drive.health.reasons if each.predicted),
    }
