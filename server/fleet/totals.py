"""Counts drives, hosts and arrays at risk: those that match a filter, or those under each value of a tag."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from driveagent.model.verdict import LEVELS
from driveagent.server.core.arrays import Array
from driveagent.server.fleet.drive_queries import ALARMING, DriveFilter, conditions_of
from driveagent.server.fleet.host_queries import on_hosts
from driveagent.server.storage.host_rows import is_silent
from driveagent.server.storage.tables import drives, host_tags, hosts


class Totals(NamedTuple):
    """How many drives, hosts and arrays at risk a part of the fleet has."""

    # The drives in service by level, and those at `warning` or `critical` that a new drive would not fix.
    levels: Counter[str]
    blameless: Counter[str]
    hosts: int
    silent: int
    arrays: int
    # The arrays at risk that have no redundancy left.
    exposed: int


class Group(NamedTuple):
    """The hosts that have one value of a tag, such as a rack. The value is None for those without the tag."""

    value: str | None
    totals: Totals


class _Tally(NamedTuple):
    """How many of a host's drives have one level and one culprit."""

    host: int
    severity: int
    culprit: str | None
    drives: int


def totals_of(
    connection: Connection, wanted: DriveFilter, arrays: Collection[Array], silent_after: float, now: float
) -> Totals:
    """The totals of the wanted drives, of their hosts, and of these arrays."""
    tallies, silence = _tallies(connection, wanted), _silence(connection, wanted, silent_after, now)
    if wanted.picks_drives or wanted.levels:
        silence = {each.host: silence.get(each.host, False) for each in tallies}
    return _added(tallies, silence.values(), arrays)


def totals_by_tag(
    connection: Connection,
    name: str,
    wanted: DriveFilter,
    arrays: Collection[Array],
    silent_after: float,
    now: float,
) -> list[Group]:
    """The totals of the wanted hosts for each value of the tag, the most troubled first."""
    tagged = connection.execute(select(*host_tags.c["host", "value"]).where(host_tags.c.name == name))
    values: dict[int, str] = dict(tagged.all())
    tallies, silence, at_risk = defaultdict(list), defaultdict(list), defaultdict(list)
    for tally in _tallies(connection, wanted):
        tallies[values.get(tally.host)].append(tally)
    for host, silent in _silence(connection, wanted, silent_after, now).items():
        silence[values.get(host)].append(silent)
    for array in arrays:
        at_risk[values.get(array.host_number)].append(array)
    groups = (Group(each, _added(tallies[each], silence[each], at_risk[each])) for each in silence)
    return sorted(groups, key=_trouble)


def _trouble(group: Group) -> tuple[int, int, int, int, str]:
    """The key by which the group in the worst state sorts first."""
    totals = group.totals
    levels = totals.levels
    return -totals.exposed, -levels["critical"], -levels["warning"], -totals.silent, group.value or ""


def _tallies(connection: Connection, wanted: DriveFilter) -> list[_Tally]:
    """The wanted drives, counted by host, level and culprit."""
    groups = drives.c["host", "severity", "culprit"]
    query = select(*groups, func.count()).where(*conditions_of(wanted)).group_by(*groups)
    return list(map(_Tally._make, connection.execute(query)))


def _silence(connection: Connection, wanted: DriveFilter, silent_after: float, now: float) -> dict[int, bool]:
    """Whether each wanted host in service is silent, by its number."""
    query = select(hosts.c.number, is_silent(silent_after, now)).where(
        ~hosts.c.retired, on_hosts(hosts.c.number, wanted.tags, wanted.host)
    )
    return {number: bool(silent) for number, silent in connection.execute(query)}


def _added(tallies: Iterable[_Tally], silence: Collection[bool], arrays: Collection[Array]) -> Totals:
    """The totals of these drives, hosts and arrays."""
    levels: Counter[str] = Counter()
    blameless: Counter[str] = Counter()
    for each in tallies:
        level = LEVELS[each.severity]
        levels[level] += each.drives
        if level in ALARMING and each.culprit != "drive":
            blameless[level] += each.drives
    exposed = sum(each.is_exposed for each in arrays)
    return Totals(levels, blameless, len(silence), sum(silence), len(arrays), exposed)
