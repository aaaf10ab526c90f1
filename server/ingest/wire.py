"""Reads a batch, as docs/reference/wire-format.md describes it. Only what identifies an event is required."""

from __future__ import annotations

import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import orjson

from driveagent.agent.documents import SCHEMA
from driveagent.server.core import older_agents
from driveagent.server.core.batch import Answer, Batch, Event, Present, Rejection
from driveagent.server.errors import Refusal
from driveagent.server.ingest.wire_records import (
    MAX_NAME,
    MOST_DRIVES,
    MOST_REASONS,
    fleet_id,
    read_alert,
    read_label,
    read_lines,
    read_report,
)
from driveagent.server.storage.event_compression import encode_event, pack_event
from driveagent.server.storage.values import clamped, items, mapping, moment, number, text
from driveagent.support.json_fields import Document
from driveagent.support.text_files import MIB, decode_text

MAX_BODY_BYTES = 8 * MIB
MAX_UNPACKED_BYTES = 16 * MIB
MAX_EVENTS = 1000
MAX_EVENT_BYTES = MIB
MAX_DEPTH = 100
MOST_TAGS = 32
MOST_PAST_READINGS = 400

_DIGITS_AS_ZERO = re.sub(rb"[^0.]", b" ", re.sub(rb"\d", b"0", bytes(range(256))))
_LONG_NUMBER = b" " + b"0" * 19

DRIVE_EVENTS = ("reading", "state", "history", "label", "removed")


def read_batch(body: bytes, now: float) -> Batch:
    """The batch in a request's body. It refuses a body that is no batch, and sets each bad event aside."""
    document = _parse(_unzip(body) if body.startswith(b"\x1f\x8b") else body)
    if document.get("schema") != SCHEMA:
        # Not 400, on which an agent would set every event aside.
        raise Refusal(409 if "schema" in document else 400, f"this server reads only schema {SCHEMA}")
    if type(sent := document.get("events")) is not list:
        raise Refusal(400, "events must be a list")
    if len(sent) > MAX_EVENTS:
        raise Refusal(413, f"a batch may hold at most {MAX_EVENTS} events; split it")
    host_id, poll = document.get("host_id"), mapping(document.get("poll"))
    if not host_id or text(host_id, MAX_NAME) != host_id:
        raise Refusal(400, f"host_id must be a line of text, of at most {MAX_NAME} characters")
    events, rejected = [], []
    for each in sent:
        try:
            events.append(_event(each, host_id, now))
        except ValueError as error:
            seq = mapping(each).get("seq")
            rejected.append(Rejection(seq if type(seq) is int else None, str(error)))
    sent_at, known_orders = moment(document.get("sent")), document.get("known_orders")
    batch = Batch(
        host_id=host_id,
        host=text(document.get("host"), MAX_NAME) or host_id,
        agent=text(document.get("agent")),
        poll_time=moment(poll.get("time")),
        poll_interval=number(poll.get("interval_seconds")),
        problems=read_lines(poll.get("problems"), MOST_REASONS),
        events=events,
        rejected=rejected,
        instance=text(document.get("instance")),
        former_ids=read_lines(document.get("former_ids"), 20, MAX_NAME),
        sent=sent_at,
        tags=_names(document.get("tags")),
        bundles=_names(document.get("bundles")),
        present=_present(mapping(document.get("present")), host_id, sent_at or now, now),
        known_orders=read_lines(known_orders, 50, 50) if type(known_orders) is list else None,
        check_in_interval=number(document.get("check_in_seconds")),
        is_check_in=document.get("check_in") is True and not (sent or document.get("present")),
    )
    return older_agents.completed(batch, now)


def under_id(batch: Batch, host_id: str) -> Batch:
    """The batch with this host id in the ids of the drives that have no real serial number.

    Those ids end in the first id of their host, also after the host has been renamed.
    """
    if host_id == batch.host_id:
        return batch

    def renamed(event: Event) -> Event:
        if not (report := event.report) or report.portable:
            return event
        identifier = fleet_id(event.sent_id, host_id)
        search = identifier.lower() + report.search.removeprefix(report.id.lower())
        return event._replace(report=report._replace(id=identifier, search=search))

    present = batch.present and batch.present._replace(forgotten=list(map(renamed, batch.present.forgotten)))
    return batch._replace(events=list(map(renamed, batch.events)), present=present)


def _past_readings(sent: Document) -> Iterator[tuple[float, bytes]]:
    """Each reading of a `history` event, with its time, packed as if it had been an event of its own."""
    for each in map(mapping, items(sent.get("readings"), MOST_PAST_READINGS)):
        if (time := moment(each.get("time"))) is not None:
            drive = {"id": sent["drive"]["id"], "signals": mapping(each.get("signals"))}
            alone = {"seq": sent["seq"], "type": sent["type"], "time": each["time"], "drive": drive}
            yield time, pack_event(encode_event(alone))


def _names(sent: Any) -> dict[str, str] | None:
    """An object of short names and texts, such as the host's tags."""
    if type(sent) is not dict:
        return None
    pairs = ((text(name, 63), text(value)) for name, value in list(sent.items())[:MOST_TAGS])
    return {name: value for name, value in pairs if name and value}


def _present(sent: Document, host_id: str, sent_at: float, now: float) -> Present | None:
    """A batch's `present`. One that is not whole is ignored, as what it leaves out would count as gone."""
    seq, lists = sent.get("seq"), [sent.get(key) for key in ("drives", "alerts")]
    if not _is_seq(seq) or any(type(each) is not list or len(each) > MOST_DRIVES for each in lists):
        return None
    forgotten = []
    for each in map(mapping, items(sent.get("forgotten"), MAX_EVENTS)):
        time, label, drive = (
            moment(each.get("time")) or now,
            read_label(each.get("label")),
            mapping(each.get("drive")),
        )
        if report := read_report(drive, host_id, None, now):
            kind = "label" if label else "removed"
            forgotten.append(
                Event(sent["seq"], kind, time, clamped(time, now), b"", report, drive["id"], label=label)
            )
    blank = Event(sent["seq"], "alert", sent_at, now, b"")
    alerts = (each for each in map(mapping, sent["alerts"]) if text(each.get("id")))
    answers = map(mapping, items(sent.get("orders"), MAX_EVENTS))
    return Present(
        sent["seq"],
        frozenset(read_lines(sent["drives"], MOST_DRIVES, MAX_NAME)),
        forgotten,
        [blank._replace(alert=read_alert(each, blank, now)) for each in alerts],
        {text(each.get("id")) or "": _answer(each) for each in answers},
    )


def _answer(sent: Document) -> Answer:
    """A host's answer to an order."""
    refusal, message = (text(sent.get(key), 1000) for key in ("refusal", "message"))
    return Answer(refusal, sent.get("failed") is True, message, sent.get("lit") is True)


def _is_seq(value: Any) -> bool:
    """Whether the value can be an event's seq."""
    return type(value) is int and 0 <= value < 1 << 63


def _unzip(body: bytes) -> bytes:
    """The body without gzip, cut off just past the limit."""
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(body)).read(MAX_UNPACKED_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise Refusal(400, f"the body is damaged gzip: {error}") from error


def _parse(data: bytes) -> Document:
    """The JSON object in a body. It refuses anything else."""
    if len(data) > MAX_UNPACKED_BYTES:
        raise Refusal(413, f"the body unpacks to more than {MAX_UNPACKED_BYTES // MIB} MiB; split the batch")
    try:
        document = _loads(data)
    except ValueError as error:
        raise Refusal(400, f"the body is not JSON: {error}") from error
    except RecursionError as error:
        raise Refusal(400, f"the body is nested more than {MAX_DEPTH} deep") from error
    if type(document) is not dict:
        raise Refusal(400, "the body must be a JSON object")
    return document


def _loads(data: bytes) -> Any:
    """Parses JSON, with orjson where that can.

    orjson is faster, but rounds integers beyond 64 bits, and refuses NaN, surrogates and UTF-16.
    """
    if _LONG_NUMBER not in data.translate(_DIGITS_AS_ZERO):
        with suppress(ValueError):
            return orjson.loads(data)
    return json.loads(decode_text(data))


def _event(sent: Any, host_id: str, now: float) -> Event:
    """One event of a batch. Raises ValueError, with the cause, for one that cannot be stored."""
    if type(sent) is not dict:
        raise ValueError("an event must be an object")
    if not _is_seq(sent.get("seq")):
        raise ValueError("seq must be a whole number, from 0 and under 2^63")
    if not (kind := text(sent.get("type"))):
        raise ValueError("type is missing")
    if (time := moment(sent.get("time"))) is None:
        raise ValueError("time must be like 2026-03-01T10:00:02Z")
    at = clamped(time, now)
    drive = mapping(sent.get("drive")) if kind in (*DRIVE_EVENTS, "alert") else {}
    report = read_report(drive, host_id, at if kind == "reading" else None, now)
    if kind in DRIVE_EVENTS and report is None:
        raise ValueError("drive.id is missing")
    label = read_label(sent.get("label")) if kind == "label" else None
    if kind == "label" and label is None:
        raise ValueError("label.outcome must be failed or retired")
    event = Event(
        sent["seq"],
        kind,
        time,
        at,
        _pack(sent),
        report,
        sent_id=drive["id"] if report else "",
        change=text(sent.get("change")),
        label=label,
        past=list(_past_readings(sent)) if kind == "history" else (),
        acknowledged=drive.get("acknowledged") is True,
        muted_until=moment(drive.get("muted_until")),
        lacks_window=drive.get("lacks_window") is True,
        replaces=text(drive.get("replaces"), MAX_NAME),
    )
    if kind == "alert" or (report and report.alert):
        return event._replace(alert=read_alert(mapping(sent.get("alert")), event, now))
    return event


def _pack(sent: Document) -> bytes:
    """The event, compressed for storage. Raises ValueError for one that is too large or too deep."""
    too_deep = f"the event is nested more than {MAX_DEPTH} deep"
    try:
        data = encode_event(sent)
    except RecursionError:
        raise ValueError(too_deep) from None
    if len(data) > MAX_EVENT_BYTES:
        raise ValueError(f"the event is larger than {MAX_EVENT_BYTES // MIB} MiB")
    # Counting brackets spares most events the walk.
    if data.count(b"{") + data.count(b"[") > MAX_DEPTH and _is_deeper(sent, MAX_DEPTH):
        raise ValueError(too_deep)
    return pack_event(data)


def _is_deeper(value: Any, depth: int) -> bool:
    """Whether the JSON value is nested deeper than this."""
    if type(value) not in (dict, list):
        return False
    children = value.values() if type(value) is dict else value
    return depth == 0 or any(_is_deeper(child, depth - 1) for child in children)
