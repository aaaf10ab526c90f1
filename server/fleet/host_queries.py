"""Finds, lists and counts hosts, and picks them by name or tag for the other lists."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, Subquery, false, func, or_, select, true, union_all

from driveagent.model.verdict import severity
from driveagent.server.core.alert import SILENT
from driveagent.server.core.host import Host
from driveagent.server.errors import Refusal
from driveagent.server.storage.host_rows import HOSTS, is_silent
from driveagent.server.storage.json_columns import from_json
from driveagent.server.storage.query import Query, records
from driveagent.server.storage.tables import alerts, drives, host_aliases, host_tags, hosts, shared_drives
from driveagent.server.storage.values import text


class HostBrief(NamedTuple):
    """As much of a host as is shown beside its drives and alerts."""

    number: int
    id: str
    name: str
    muted_until: float | None
    tag_muted_until: float | None
    tags: Mapping[str, str]


class ListedHost(NamedTuple):
    """A host, and whether it has stopped reporting."""

    host: Host
    silent: bool


HOST_BRIEFS = records(
    HostBrief,
    *hosts.c["number", "id", "name", "muted_until", "tag_muted_until"],
    records(lambda tags: from_json(tags, {}), hosts.c.tags),
)

# Each a name and a value. A host must have them all.
Tags = Sequence[tuple[str, str]]
STATES = ("reporting", "silent", "retired")
# The condition that an alert stands, and is on a host or an array, for another cause than silence.
IS_HOST_TROUBLE = (
    alerts.c.resolved.is_(None)
    & alerts.c.cleared.is_(None)
    & alerts.c.drive.is_(None)
    & (alerts.c.subject != SILENT)
)


class HostFilter(NamedTuple):
    """Which hosts a list is to show."""

    # A part of the name or of a tag, or the id.
    search: str = ""
    tags: Tags = ()
    # One of STATES.
    state: str = ""
    agent: str = ""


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


def known_tags(connection: Connection) -> dict[str, list[str]]:
    """The values of each tag that a host in service has. The tag with the fewest values comes first."""
    in_service = host_tags.c.host.in_(select(hosts.c.number).where(~hosts.c.retired))
    values = defaultdict(list)
    for name, value in connection.execute(select(*host_tags.c["name", "value"]).where(in_service).distinct()):
        values[name].append(value)
    names = sorted(values, key=lambda name: (len(values[name]), name))
    return {name: sorted(values[name]) for name in names}


def known_agents(connection: Connection) -> list[str]:
    """The versions of the hosts' agents."""
    return sorted(connection.scalars(select(hosts.c.agent).where(hosts.c.agent.is_not(None)).distinct()))


def select_hosts(wanted: HostFilter, silent_after: float, now: float) -> Query[ListedHost]:
    """The query for the wanted hosts: those with the most at `critical` or `warning`, and then the silent."""
    silent, trouble = is_silent(silent_after, now), _trouble_by_host()
    query = records(ListedHost, HOSTS, silent.label("silent")).where(on_hosts(hosts.c.number, wanted.tags))
    if wanted.search:
        query = query.where(hosts.c.number.in_(hosts_with(wanted.search)) | has_id(hosts, wanted.search))
    if wanted.state:
        states = {"reporting": ~hosts.c.retired & ~silent, "silent": silent, "retired": hosts.c.retired}
        query = query.where(states[wanted.state])
    if wanted.agent:
        query = query.where(hosts.c.agent == wanted.agent)
    is_sound = (hosts.c.problems == "[]") & (func.coalesce(hosts.c.skew, 0) == 0)
    return query.join(trouble, trouble.c.host == hosts.c.number, outer=True).order_by(
        hosts.c.retired,
        *(func.coalesce(each, 0).desc() for each in trouble.c["critical", "warning"]),
        silent.desc(),
        is_sound,
        hosts.c.name,
        hosts.c.id,
    )


def _trouble_by_host() -> Subquery:
    """Counts each host's drives and own alerts at `critical` and at `warning`.

    Trouble with its arrays counts as one warning, and its silence as none.
    """
    is_alarming = drives.c.removed_until.is_(None) & (drives.c.severity >= severity("warning"))
    is_critical = (drives.c.severity == severity("critical")).label("is_critical")
    found = union_all(
        select(drives.c.host, is_critical).where(is_alarming),
        select(shared_drives.c.host, is_critical).where(
            is_alarming, shared_drives.c.drive == drives.c.number
        ),
        select(drives.c.host, false()).where(drives.c.degraded, drives.c.removed_until.is_(None)).distinct(),
        select(alerts.c.host, alerts.c.level == "critical").where(IS_HOST_TROUBLE),
    ).subquery()
    counts = func.count().filter(found.c.is_critical), func.count().filter(~found.c.is_critical)
    named = counts[0].label("critical"), counts[1].label("warning")
    return select(found.c.host, *named).group_by(found.c.host).subquery()


def find_host(connection: Connection, given: str) -> Host:
    """The host with this id or name. It refuses an unknown one with 404.

    A name means the host in service before one that is retired. It refuses a name that fits several.
    """
    if host := HOSTS.where(has_id(hosts, text(given, 255))).first(connection):
        return host
    named = HOSTS.where(hosts.c.name == text(given, 255)).order_by(hosts.c.id).all(connection)
    if not (found := [each for each in named if not each.retired] or named):
        raise Refusal(404, "no host has this id or name")
    if len(found) > 1:
        ids = ", ".join(each.id for each in found[:10])
        raise Refusal(409, f'"{given}" fits {len(found)} hosts; name one by its id: {ids}')
    return found[0]


def find_listed_host(connection: Connection, given: str, silent_after: float, now: float) -> ListedHost:
    """The host with this id or name, and whether it is silent."""
    host = find_host(connection, given)
    return ListedHost(host, host.is_silent(silent_after, now))


def count_hosts(connection: Connection, silent_after: float, now: float) -> tuple[int, int]:
    """The number of hosts in service, and of the silent ones among them."""
    query = select(func.count(), func.count().filter(is_silent(silent_after, now))).where(~hosts.c.retired)
    total, silent = connection.execute(query).one()
    return total, silent
