"""Queues the events that docs/reference/wire-format.md describes. Without an upstream it queues nothing."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from driveagent.agent.config.defaults import Config
from driveagent.agent.documents import alert_document, drive_document
from driveagent.agent.state import outbox, smartctl_outputs
from driveagent.agent.state.alert import Change
from driveagent.agent.state.database import Database
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.mutes import load_mutes
from driveagent.agent.state.store import open_alerts
from driveagent.agent.state.windows import lacking_windows
from driveagent.collector.signals import Signals
from driveagent.support.clock import timestamp
from driveagent.support.json_fields import NOTHING

LONGEST_OUTPUT = 100_000


class Event(NamedTuple):
    """One thing to tell the server about a drive or an alert."""

    type: str
    drive: Drive | None
    # For a reading or a state.
    raw: Mapping[str, Any] | None = None
    change: Change | None = None
    label: Mapping[str, Any] | None = None
    # Imported readings, each with its time.
    history: Sequence[tuple[float, Signals]] = ()


def host_origin(config: Config) -> str:
    """The machine id, the host's name and the state's path, as JSON. Senders derive the host's id from them.

    None of them comes from the state, so the id survives a wipe, and differs between clones of one image.
    """
    machine = b""
    with contextlib.suppress(OSError):
        machine = Path("/etc/machine-id").read_bytes().strip()
    return json.dumps([os.fsdecode(machine), config.host_name, os.path.realpath(config.state_dir)])


def id_of_origin(origin: str, with_name: bool = True) -> str:
    """Derive a host's id from what `host_origin` gave. Events that 0.2.0 queued hold the id itself."""
    import hashlib  # loads 3.5 MiB of OpenSSL, which senders need and the daemon does not

    if not origin.startswith("["):
        return origin
    machine, name, state_dir = json.loads(origin)
    parts = ("driveagent", machine, name if with_name else "", state_dir)
    return hashlib.sha256(b"\0".join(map(os.fsencode, parts))).hexdigest()[:16]


def host_id(config: Config, with_name: bool = True) -> str:
    """The id by which the server knows this host."""
    return id_of_origin(host_origin(config), with_name)


def poll_events(
    before: Iterable[Drive],
    after: Iterable[Drive],
    raws: Mapping[str, Mapping[str, Any]],
    changes: Iterable[Change],
    replaced: Iterable[Drive] = (),
) -> Iterator[Event]:
    """Yield a poll's events: changes of alerts, each drive's reading or state, and the drives that left.

    `before` and `after` are the listed drives, and `raws` holds what was read of each, by id.
    """
    gone = {drive.id: drive for drive in before}
    current = {drive.id: drive for drive in after}
    labelled = {drive.id: drive for drive in replaced}
    gone.update(labelled)
    for change in changes:
        yield Event(
            "alert", current.get(change.alert.subject) or gone.get(change.alert.subject), change=change
        )
    for drive in current.values():
        gone.pop(drive.id, None)
        yield Event("reading" if drive.id in raws else "state", drive, raws.get(drive.id, NOTHING))
    for drive in gone.values():
        if drive.id in labelled and (swap := drive.replacement):
            yield Event("label", drive, label={"outcome": swap.outcome, "note": swap.note})
        else:
            yield Event("removed", drive)


def queue_events(database: Database, config: Config, events: Iterable[Event], now: float) -> None:
    """Turn events into wire messages, and put them in the outbox for the server."""
    if not config.upstream.url:
        return
    # Alerts at the level `watch` are for this host's own channels.
    events = [event for event in events if not (event.change and event.change.alert.level == "watch")]
    origin, alerts, mutes = host_origin(config), open_alerts(database), load_mutes(database, now)
    lacking = lacking_windows(database)
    for seq, (kind, drive, raw, change, label, history) in enumerate(
        events, outbox.next_seq(database, len(events))
    ):
        document = drive and drive_document(drive, alerts.get(drive.id), mutes)
        message = {"seq": seq, "type": kind, "time": timestamp(now), "drive": document}
        if document:
            document["raw"] = dict(raw or {})
            if document["id"] in lacking:
                document["lacks_window"] = True
        if change:
            message.update(change=change.kind, alert=alert_document(change.alert, mutes))
        if label:
            message["label"] = dict(label)
        # For the server's warranty report. Only these few events bear its weight.
        if drive and (label or (change and change.kind in ("opened", "escalated", "returned", "resolved"))):
            outputs = smartctl_outputs.load(database, drive.id)
            message["smartctl"] = [each for each in outputs if len(each["output"]) <= LONGEST_OUTPUT]
        if history:
            message["readings"] = [{"time": timestamp(time), "signals": dict(each)} for time, each in history]
        telemetry_of = drive.id if drive and raw is not None else None
        outbox.put(database, outbox.UPSTREAM, seq, origin, message, now, telemetry_of)
