"""Reads and saves hosts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from driveagent.server.core.alert import Alert
from driveagent.server.core.drive import Drive
from driveagent.server.core.host import MISSED_POLLS, Host, Machine
from driveagent.server.storage.json_columns import from_json, to_json
from driveagent.server.storage.query import Query
from driveagent.server.storage.tables import host_tags, hosts, tag_mutes

# The fields that a batch cannot change.
_KEPT = ("number", "id", "thinned_seq", "muted_until", "released")
_UPDATE = hosts.update().where(hosts.c.number == bindparam("its_number"))


def _read_host(values: Sequence[Any]) -> Host:
    """The host in a row that has a column for each of its fields."""
    *plain, problems, tags, bundles, stored, orders = values
    machines = tuple(
        Machine(each["instance"], tuple(each["drives"]), each["seq"], each["seen"])
        for each in from_json(stored, ())
    )
    decoded = (tuple(from_json(problems, ())), from_json(tags, {}), from_json(bundles, {}), machines)
    return Host._make((*plain, *decoded, None if orders is None else tuple(from_json(orders, ()))))


HOSTS = Query(select(*hosts.c[Host._fields]), _read_host)


def hosts_behind(
    connection: Connection, drives: Iterable[Drive], alerts: Iterable[Alert], known: Iterable[Host] = ()
) -> dict[int, Host]:
    """The hosts that have reported any of these drives or alerts, and the known ones, by number."""
    found = {each.number: each for each in known}
    numbers = {each.host for each in alerts} | {
        host for each in drives for host in (each.host, *each.by_host)
    }
    if unknown := numbers - found.keys():
        found.update((each.number, each) for each in HOSTS.where(hosts.c.number.in_(unknown)).all(connection))
    return found


def save_contact(connection: Connection, before: Host, host: Host) -> None:
    """Writes what a batch has changed of a host."""
    values = {name: value for name, value in zip(Host._fields, host) if name not in _KEPT}
    encoded = {
        "problems": to_json(host.problems),
        "tags": to_json(dict(sorted(host.tags.items()))),
        "bundles": to_json(host.bundles),
        "machines": to_json(host.machines or None),
        "known_orders": to_json(host.known_orders),
    }
    connection.execute(_UPDATE, {**values, **encoded, "its_number": host.number})
    if host.tags != before.tags:
        connection.execute(host_tags.delete().where(host_tags.c.host == host.number))
        if rows := [{"host": host.number, "name": name, "value": value} for name, value in host.tags.items()]:
            connection.execute(host_tags.insert(), rows)


def read_tag_mutes(connection: Connection) -> dict[tuple[str, str], float]:
    """The end of each tag's mute, by the tag's name and value."""
    return {(row.name, row.value): row.until for row in connection.execute(select(tag_mutes))}


def with_tag_mutes(host: Host, ends: Mapping[tuple[str, str], float]) -> Host:
    """The host with the end of the longest of these mutes that covers one of its tags."""
    return host._replace(
        tag_muted_until=max((ends[tag] for tag in host.tags.items() if tag in ends), default=None)
    )


def is_silent(silent_after: float, now: float) -> ColumnElement[bool]:
    """`Host.is_silent` as a condition of a query."""
    polls = MISSED_POLLS * func.coalesce(hosts.c.poll_interval, 0)
    is_overdue = (hosts.c.last_contact < now - silent_after) & (hosts.c.last_contact + polls < now)
    return ~hosts.c.retired & (is_overdue | hosts.c.in_outage)
