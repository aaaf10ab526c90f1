"""What a batch says beside its events: who the host is, and all that it has now."""

from __future__ import annotations

import os
from typing import NamedTuple

from driveagent.agent.config.defaults import Config
from driveagent.agent.documents import SCHEMA, alert_document
from driveagent.agent.events import host_id
from driveagent.agent.state import outbox, store
from driveagent.agent.state.database import Database, Fact, get_fact, set_fact
from driveagent.agent.state.drive import Drive
from driveagent.agent.state.facts import BUNDLE_VERSIONS
from driveagent.agent.state.json_records import reviver
from driveagent.agent.state.mutes import load_mutes
from driveagent.agent.state.orders import KNOWN_ORDERS, ORDER_ANSWERS
from driveagent.support import __version__
from driveagent.support.clock import timestamp
from driveagent.support.json_fields import Document

MOST_FORMER_IDS, MOST_FORGOTTEN = 8, 200


class _HostIdentity(NamedTuple):
    machine: str
    instance: str
    # The ids that this instance has had, with the present one last.
    ids: tuple[str, ...] = ()


_IDENTITY: Fact[_HostIdentity | None] = Fact("identity", reviver(_HostIdentity, ids=tuple), None)


def envelope_of(state: Database, config: Config, now: float) -> Document:
    """The keys of a batch that say which host sent it."""
    last_poll, identity = store.load_last_poll(state), _identity(state, config)
    *former, current = identity.ids
    return {
        "schema": SCHEMA,
        "host_id": current,
        "host": config.host_name,
        "agent": __version__,
        "instance": identity.instance,
        **({"former_ids": former} if former else {}),
        "sent": timestamp(now),
        "tags": dict(config.tags),
        "bundles": get_fact(state, BUNDLE_VERSIONS),
        "known_orders": KNOWN_ORDERS,
        "check_in_seconds": config.upstream.check_in,
        "poll": last_poll
        and {
            "time": timestamp(last_poll.time),
            "interval_seconds": config.poll_interval,
            "problems": last_poll.problems,
        },
    }


def present_of(state: Database, now: float) -> Document:
    """The batch's `present`: the host's drives, open alerts and answers to orders, as they are now."""
    drives, mutes = store.load_drives(state), load_mutes(state, now)
    hidden = sorted((drive for drive in drives if drive.hidden), key=lambda drive: -(drive.last_read or 0))
    labels = {label.drive: label for label in store.load_labels(state)} if hidden else {}
    return {
        "seq": get_fact(state, outbox.LAST_SEQ),
        "drives": [drive.id for drive in drives if not drive.hidden],
        "forgotten": [_forgotten(drive, labels.get(drive.id)) for drive in hidden[:MOST_FORGOTTEN]],
        "alerts": [
            alert_document(each, mutes) for each in store.open_alerts(state).values() if each.level != "watch"
        ],
        "orders": [
            {"id": key, "refusal": None, **{name: value for name, value in answer._asdict().items() if value}}
            for key, answer in get_fact(state, ORDER_ANSWERS).items()
        ],
    }


def _identity(state: Database, config: Config) -> _HostIdentity:
    """The host's instance and ids, brought up to date.

    The instance outlives a rename, but neither the loss of the state nor its copy to another machine.
    """
    machine, current = host_id(config, with_name=False), host_id(config)
    identity = get_fact(state, _IDENTITY)
    if identity is None or identity.machine != machine:
        identity = _HostIdentity(machine, os.urandom(8).hex())
    former = [each for each in identity.ids if each != current]
    identity = identity._replace(ids=(*former[-MOST_FORMER_IDS:], current))
    set_fact(state, _IDENTITY, identity)
    return identity


def _forgotten(drive: Drive, label: store.Label | None) -> Document:
    """A drive that has left the list, with its label if it has one."""
    identity = drive.identity
    named = {"id": drive.id, "model": identity.model, "serial": identity.serial, "kind": identity.kind}
    # A label from before its last reading is of an earlier time that it left.
    if label is None or (label.time < (drive.last_read or 0) and not drive.replacement):
        return {"drive": named, "time": timestamp(drive.last_read), "label": None}
    return {
        "drive": named,
        "time": timestamp(label.time),
        "label": {"outcome": label.outcome, "note": label.note},
    }
