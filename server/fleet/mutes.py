"""Mutes that cover whole hosts or a tag, and the news that waited for a mute to end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select

from driveagent.server.core.alert import AlertNews
from driveagent.server.core.alert_life import Trigger, advance, state_of
from driveagent.server.core.host import Host
from driveagent.server.core.log_entry import LogEntry, Target
from driveagent.server.core.orders import Mute
from driveagent.server.errors import Refusal
from driveagent.server.fleet.editing import Edit
from driveagent.server.fleet.host_queries import on_hosts
from driveagent.server.storage import tables
from driveagent.server.storage.alert_rows import IS_OPEN, is_firing, lock_open_alerts, save_alerts
from driveagent.server.storage.bulk_insert import BulkUpdate
from driveagent.server.storage.database import take_turn
from driveagent.server.storage.host_rows import HOSTS, read_tag_mutes, with_tag_mutes
from driveagent.server.storage.query import records
from driveagent.server.storage.tables import alerts, drives, hosts
from driveagent.support.clock import DAY
from driveagent.support.yaml_settings import format_duration

_SAVE_ENDS = BulkUpdate(hosts, ("number", "tag_muted_until"))


class TagMute(NamedTuple):
    """A mute of all the hosts that have a tag."""

    name: str
    value: str
    until: float
    by: str | None
    note: str | None


def tag_mutes(connection: Connection, now: float) -> list[TagMute]:
    """The mutes on tags that are in force, by their tags."""
    stored = tables.tag_mutes.c
    query = records(TagMute, *stored["name", "value", "until", "author", "note"]).where(stored.until > now)
    return query.order_by(stored.name, stored.value).all(connection)


def mute_tag(edit: Edit, name: str, value: str, seconds: float) -> None:
    """Mutes the hosts that have a tag, and those that get it meanwhile. A duration of zero ends the mute."""
    connection, tag = edit.connection, f"{name}={value}"
    take_turn(connection, "tag mutes")
    tagged = HOSTS.where(on_hosts(hosts.c.number, [(name, value)])).order_by(hosts.c.number)
    covered = tagged.locked(hosts).all(connection)
    was_muted = connection.execute(tables.tag_mutes.delete().filter_by(name=name, value=value)).rowcount
    if seconds and not covered:
        raise Refusal(404, f"no host has the tag {tag}")
    if not (seconds or was_muted):
        raise Refusal(409, f"the tag {tag} is not muted")
    if seconds:
        signed = {"author": edit.signature.by, "note": edit.signature.note}
        connection.execute(
            tables.tag_mutes.insert().values(name=name, value=value, until=edit.now + seconds, **signed)
        )
    ends = read_tag_mutes(connection)
    covered = [with_tag_mutes(each, ends) for each in covered]
    _SAVE_ENDS.run(connection, [(each.number, each.tag_muted_until) for each in covered])
    alerting = select(alerts.c.drive).where(IS_OPEN, on_hosts(alerts.c.host, [(name, value)]))
    edit.lock(connection.scalars(select(drives.c.id).where(drives.c.number.in_(alerting))).all(), *covered)
    pass_on_mutes(edit, [each for each in covered if not each.retired])
    detail = f"{tag} for {format_duration(seconds)}" if seconds else tag
    edit.entries.append(
        LogEntry("mute_tag" if seconds else "unmute_tag", Target(tag), edit.signature, detail)
    )


def pass_on_mutes(edit: Edit, locked: Sequence[Host]) -> None:
    """Orders each host to keep quiet for as long as the server mutes it, in place of its own mute."""
    numbers = {each.number for each in locked}
    for alert in [each for each in edit.alerts.values() if each.host in numbers]:
        edit.update(alert._replace(muted_until=None))
    for host in locked:
        until = max(host.quiet_until, edit.now)
        edit.order(host.number, None, Mute(None, until), max(until, edit.now + DAY))


def end_mutes(connection: Connection, now: float) -> list[AlertNews]:
    """The news of the alerts that opened or got worse during a mute that is over, and whose reasons stand."""
    due = lock_open_alerts(connection, alerts.c.untold & is_firing(now) & alerts.c.cleared.is_(None))
    advanced = [advance(each, state_of(each), Trigger.MUTE_ENDS, now) for each in due.values()]
    save_alerts(connection, due, [alert for alert, _ in advanced])
    return [AlertNews("opened", alert) for alert, tells in advanced if tells]
