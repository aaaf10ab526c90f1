"""Finds, lists and counts hosts, and picks them by name or tag for the other lists."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, func, or_, select, true

from driveagent.server.core.host import Host
from driveagent.server.errors import Refusal
from driveagent.server.storage.host_rows import HOSTS, is_silent
from driveagent.server.storage.json_columns import from_json
from driveagent.server.storage.query import Query, records
from driveagent.server.storage.tables import (
    host_aliases,
    host_tags,
    hosts,
)
from driveagent.server.storage.values import text


class HostBrief(NamedTuple):
    """As much of a host as is shown beside its drives and alerts."""

    number: int
    id: str
    name: str
    muted_until: float | None
    tags: Mapping[str, str]


class ListedHost(NamedTuple):
    """A host, and whether it has stopped reporting."""

    host: Host
    silent: bool


HOST_BRIEFS = records(
    HostBrief,
    *hosts.c["number", "id", "name", "muted_until"],
    records(lambda tags: from_json(tags, {}), hosts.c.tags),
)

# Each a name and a value. A host must have them all.
Tags = Sequence[tuple[str, str]]


def hosts_with(word: str) -> Select[Any]:
    """The query for the numbers of the hosts with this word in their name or tags."""
    other = hosts.alias()
    tagged = select(host_tags.c.host).where(
        (host_tags.c.name + "=" + host_tags.c.value).icontains(word, autoescape=True)
    )
    return select(other.c.number).where(
        other.c.name.icontains(word, autoescape=True) | other.c.number.in_(tagged)
    )


def has_id(table: Any, host_id: str | None) -> ColumnElement[bool]:
    """The condition that a host has this id now, or had it before a rename."""
    return or_(
        table.c.id == host_id,
        table.c.number == select(host_aliases.c.host).where(host_aliases.c.id == host_id).scalar_subquery(),
    )


def on_hosts(number: ColumnElement[int], tags: Tags, host: str = "") -> ColumnElement[bool]:
    """The condition that the number is that of a host with all these tags, and with this name or id."""
    condition: ColumnElement[bool] = true()
    for name, value in tags:
        condition &= number.in_(
            select(host_tags.c.host).where(host_tags.c.name == name, host_tags.c.value == value)
        )
    if host:
        other = hosts.alias()
        condition &= number.in_(select(other.c.number).where((other.c.name == host) | has_id(other, host)))
    return condition


def known_tags(connection: Connection, limit: int = 500) -> list[str]:
    """The most common tags, each as NAME=VALUE."""
    query = select(host_tags.c.name, host_tags.c.value).group_by(host_tags.c.name, host_tags.c.value)
    return sorted(
        f"{name}={value}"
        for name, value in connection.execute(query.order_by(func.count().desc()).limit(limit))
    )


def select_hosts(search: str, silent_after: float, now: float, tags: Tags = ()) -> Query[ListedHost]:
    """The query for the hosts that match, the silent and troubled ones first."""
    silent = is_silent(silent_after, now)
    query = records(ListedHost, HOSTS, silent.label("silent")).where(on_hosts(hosts.c.number, tags))
    if search:
        query = query.where(hosts.c.number.in_(hosts_with(search)) | has_id(hosts, search))
    is_sound = hosts.c.clash.is_(None) & (func.coalesce(hosts.c.skew, 0) == 0)
    return query.order_by(hosts.c.retired, silent.desc(), is_sound, hosts.c.name, hosts.c.id)


def find_host(connection: Connection, host_id: str) -> Host:
    """The host with this id. It refuses an unknown id with 404."""
    if host := HOSTS.where(has_id(hosts, text(host_id, 255))).first(connection):
        return host
    raise Refusal(404, "no host has this id")


def find_listed_host(connection: Connection, host_id: str, silent_after: float, now: float) -> ListedHost:
    """The host with this id, or else with this name. It refuses an unknown one with 404."""
    query = select_hosts("", silent_after, now)
    for named in (has_id(hosts, text(host_id, 255)), hosts.c.name == text(host_id, 255)):
        if host := query.where(named).first(connection):
            return host
    raise Refusal(404, "no host has this id")


def count_hosts(connection: Connection, silent_after: float, now: float, tags: Tags = ()) -> tuple[int, int]:
    """The number of hosts in service, and of the silent ones among them."""
    query = select(func.count(), func.count().filter(is_silent(silent_after, now))).where(
        ~hosts.c.retired, on_hosts(hosts.c.number, tags)
    )
    total, silent = connection.execute(query).one()
    return total, silent
