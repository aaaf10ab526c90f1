"""Reads the drives and alerts in a batch. A value that does not fit is left out, and breaks nothing."""

from __future__ import annotations

import re
from hashlib import sha256
from typing import Any, cast, get_args

from driveagent.collector.identity import is_real_serial
from driveagent.collector.signals import KINDS
from driveagent.collector.topology.arrays.membership import (
    CONSEQUENCES,
    ArrayLevel,
    ArrayState,
    Membership,
    MemberState,
)
from driveagent.model.news import DAMAGE, LOST_CODES
from driveagent.model.swap import OUTCOMES, PULL_VERDICTS, Pull, PullVerdict
from driveagent.model.verdict import LEVELS, Level, Reason, is_alarming
from driveagent.server.core import older_agents
from driveagent.server.core.alert import THIS_HOST
from driveagent.server.core.batch import Event, StatedAlert, StatedLabel
from driveagent.server.core.drive import Acknowledgement, DriveState, Health, HostSwap, Location, Report
from driveagent.server.storage.values import items, mapping, moment, number, past_moment, text
from driveagent.support.json_fields import Document

MAX_NAME = 255
MOST_REASONS = MOST_ARRAYS = 20
MOST_DRIVES = 10_000
_NOT_FOR_URLS = re.compile(r"[^A-Za-z0-9._@:+-]|^\.")


def read_report(sent: Document, host_id: str, read_at: float | None, now: float) -> Report | None:
    """What an event's `drive` says, or None where it has no id. `read_at` is the time of a reading."""
    if not (local_id := text(sent.get("id"), MAX_NAME)):
        return None
    source, model, serial = text(sent.get("source")), text(sent.get("model")), text(sent.get("serial"))
    # A state that a later agent has added is shown as it was sent.
    state, portable = cast(DriveState, text(sent.get("state"), 20) or "active"), is_real_serial(serial)
    signals, consequence = mapping(sent.get("signals")), text(sent.get("consequence"))
    location, arrays = _location(sent.get("location")), _arrays(sent.get("arrays"))
    identifier = fleet_id(sent["id"], None if portable else host_id)
    bay = (location.label or location.by_path) if location else None
    name, groups = (
        text(sent.get("name")),
        [word for each in arrays or () for word in (each.type, each.name, each.group)],
    )
    words = (identifier, serial, name, model, source, text(sent.get("wwn")), bay, consequence, *groups)
    return Report(
        id=identifier,
        local_id=local_id,
        portable=portable,
        source=source,
        model=model,
        serial=serial,
        name=name,
        firmware=text(sent.get("firmware")),
        capacity_bytes=number(sent.get("capacity_bytes")),
        kind=sent["kind"] if sent.get("kind") in KINDS else "unknown",
        state=state,
        bundle=text(sent.get("bundle")),
        power_on_hours=number(signals.get("power_on_hours")),
        temperature=number(signals.get("temperature_celsius")),
        wear=number(signals.get("wear_percent")),
        search=" ".join(filter(None, words)).lower(),
        last_read=read_at
        if read_at is not None and state == "active"
        else past_moment(sent.get("last_read"), now),
        alert=text(sent.get("alert")),
        health=_health(sent),
        damage={name: count for name in DAMAGE if signals.get(name) and (count := number(signals[name]))},
        location=location,
        arrays=arrays,
        consequence=consequence if consequence in CONSEQUENCES else None,
        pull=_pull(sent.get("pull")),
        replacement=_swap(sent.get("replacement"), now),
    )


def read_alert(sent: Document, event: Event, now: float) -> StatedAlert:
    """The alert that an event states or names. What `sent` leaves out is taken from the event's drive."""
    report = event.report
    # A sender that gives its alerts no id has one for each drive.
    identifier = text(sent.get("id")) if event.type == "alert" else report.alert if report else None
    level = _level(sent.get("level"), report.health.level if report else "warning")
    reasons = _reasons(sent.get("reasons"), level) or (report.health.alarming_reasons if report else ())
    acknowledged = past_moment(sent.get("acknowledged"), now) or (event.at if event.acknowledged else None)
    signed = (
        text(sent.get("acknowledged_by")),
        text(sent.get("note"), 500),
        moment(sent.get("acknowledged_until")),
    )
    is_over = event.change == "resolved" or not is_alarming(level)
    return StatedAlert(
        id=identifier or (report.id if report else "host"),
        subject=report.local_id if report else text(sent.get("subject"), MAX_NAME) or "host",
        title=text(sent.get("title"), 500) or (report.title if report else None) or THIS_HOST,
        level=level,
        reasons=reasons,
        absent=report.is_absent if report else any(each.code in LOST_CODES for each in reasons),
        opened=past_moment(sent.get("opened"), now) or event.at,
        acknowledgement=None if acknowledged is None else Acknowledgement(acknowledged, *signed),
        muted_until=moment(sent.get("muted_until")) or event.muted_until,
        cleared=past_moment(sent.get("cleared"), now),
        resolved=past_moment(sent.get("resolved"), now) or (event.at if is_over else None),
        resolution=text(sent.get("resolution"), 1000),
        taken_over=sent["taken_over"] is True if "taken_over" in sent else None,
        remarks=read_lines(sent.get("remarks"), MOST_REASONS)
        or older_agents.remarks_among(read_lines(sent.get("news"), MOST_REASONS), reasons),
        drives=read_lines(sent.get("drives"), MOST_DRIVES),
    )


def read_label(sent: Any) -> StatedLabel | None:
    """An event's `label`, or None where it has no known outcome."""
    label = mapping(sent)
    return (
        StatedLabel(label["outcome"], text(label.get("note"), 500))
        if label.get("outcome") in OUTCOMES
        else None
    )


def read_lines(sent: Any, most: int, length: int = 500) -> tuple[str, ...]:
    """The texts among the first items of a list."""
    return tuple(line for each in items(sent, most) if (line := text(each, length)))


def fleet_id(sent_id: str, host_id: str | None) -> str:
    """A drive's id in the fleet. `host_id` is added for a drive without a real serial number.

    Characters that are unfit for a URL are replaced, and a hash then keeps different names apart.
    """
    name = f"{sent_id}@{host_id}" if host_id else sent_id
    plain = _NOT_FOR_URLS.sub("_", name[:MAX_NAME])
    if plain == name:
        return name
    return f"{plain[:200]}-{sha256(name.encode(errors='surrogatepass')).hexdigest()[:12]}"


def _health(sent: Document) -> Health:
    """A drive's level, reasons and scores."""
    level, risk, score = (
        _level(sent.get("level"), "unknown"),
        number(sent.get("risk")),
        number(sent.get("score")),
    )
    is_probability = risk is not None and 0 <= risk <= 1 and sent.get("validated") is not False
    return Health(
        level,
        _reasons(sent.get("reasons"), level),
        risk if is_probability else None,
        risk if score is None else score,
        number(sent.get("health_degree")),
        number(sent.get("top_percent")),
    )


def _level(sent: Any, default: Level) -> Level:
    """The level that was sent, or the default for any other value."""
    return cast(Level, sent) if sent in LEVELS else default


def _reasons(sent: Any, level: Level) -> tuple[Reason, ...]:
    """A list of reasons. One without a level of its own gets this one."""
    return tuple(
        Reason(
            text(each.get("code")) or "",
            text(each.get("text"), 500) or "",
            _level(each.get("level"), level),
            each.get("predicted") is True,
        )
        for each in map(mapping, items(sent, MOST_REASONS))
    )


def _location(sent: Any) -> Location | None:
    """A drive's `location`."""
    return Location(*(text(sent.get(key)) for key in Location._fields)) if type(sent) is dict else None


def _array_level(sent: Any) -> ArrayLevel | None:
    """An array's level, or None from an agent that sends none."""
    if sent is None:
        return None
    return cast(ArrayLevel, sent) if sent in get_args(ArrayLevel) else "unknown"


def _arrays(sent: Any) -> tuple[Membership, ...] | None:
    """A drive's `arrays`. A state that a later agent has added is kept as it was sent."""
    if type(sent) is not list:
        return None
    return tuple(
        Membership(
            type=text(each.get("type")) or "",
            name=text(each.get("name")) or "",
            group=text(each.get("group")),
            state=cast("ArrayState | None", text(each.get("state"))),
            member_state=cast("MemberState | None", text(each.get("member_state"))),
            redundancy=left if type(left := each.get("redundancy")) is int and abs(left) < 1000 else None,
            role=text(each.get("role")) or "data",
            level=text(each.get("level")),
            array_level=_array_level(each.get("array_level")),
        )
        for each in map(mapping, sent[:MOST_ARRAYS])
    )


def _pull(sent: Any) -> Pull | None:
    """A drive's `pull`. A verdict that the server does not know counts as `unknown`."""
    if type(sent) is not dict:
        return None
    verdict: PullVerdict = sent["verdict"] if sent.get("verdict") in PULL_VERDICTS else "unknown"
    return Pull(verdict, read_lines(sent.get("reasons"), MOST_REASONS))


def _swap(sent: Any, now: float) -> HostSwap | None:
    """A drive's `replacement`."""
    if type(sent) is not dict:
        return None
    return HostSwap(past_moment(sent.get("started"), now) or now, text(sent.get("note"), 500))
