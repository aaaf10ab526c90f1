"""Finds, lists and counts drives."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, func, select

from driveagent.collector.topology.arrays.membership import CONSEQUENCES
from driveagent.model.verdict import LEVELS, severity
from driveagent.server.core.drive import Drive
from driveagent.server.errors import Refusal
from driveagent.server.fleet.host_queries import HOST_BRIEFS, HostBrief, Tags, hosts_with, on_hosts
from driveagent.server.storage import drive_rows
from driveagent.server.storage.query import Page, Query, records
from driveagent.server.storage.tables import (
    drives,
    hosts,
    shared_drives,
)
from driveagent.server.storage.values import text

ALARMING = ("warning", "critical")


class ListedDrive(NamedTuple):
    """A drive with its home host."""

    drive: Drive
    host: HostBrief


HAS_HOME_HOST = hosts.c.number == drives.c.host
DRIVES = records(ListedDrive, drive_rows.DRIVES, HOST_BRIEFS).join(hosts, HAS_HOME_HOST)
_LISTED = drives.c.removed_until.is_(None)
# Within a level, the drive whose loss would cost most comes first. Then one that is known to be broken or
# gone comes before one that is only likely to fail.
_WORST_FIRST = (
    drives.c.acknowledged.is_not(None) | drives.c.plan.is_not(None) | drives.c.replacement.is_not(None),
    drives.c.severity.desc(),
    func.coalesce(drives.c.consequence, CONSEQUENCES.index("unknown")),
    (drives.c.hard_evidence & (drives.c.severity == severity("critical"))).desc(),
    func.coalesce(drives.c.health_degree, 1.0),
    drives.c.risk.desc().nulls_last(),
    drives.c.id,
)

_BAY = func.coalesce(drives.c.bay, drives.c.source)
# By its length first, slot 9 comes before slot 10.
_PLACE = (func.length(_BAY), _BAY)
SORTS: dict[str, Sequence[ColumnElement[Any]]] = {
    "level": (drives.c.severity,),
    "serial": (drives.c.serial,),
    "model": (drives.c.model,),
    "host": (hosts.c.name, *_PLACE),
    "bay": _PLACE,
    "risk": (drives.c.risk,),
    "age": (drives.c.power_on_hours,),
    "temperature": (drives.c.temperature,),
    "wear": (drives.c.wear,),
}


class DriveFilter(NamedTuple):
    """Which drives a list is to show, and in which order."""

    # Words that must all occur in the drive's name, identity, place or arrays, or its host's name or tags.
    search: str = ""
    host: str = ""
    model: str = ""
    kind: str = ""
    levels: Collection[str] = ()
    # True for those that have left the fleet, False for those in service, and None for both.
    removed: bool | None = False
    tags: Tags = ()
    # `drive` for those that a new drive would fix, and `other` for the rest.
    culprit: str = ""
    replacing: bool = False
    # A key of SORTS, with a minus sign for the greatest first.
    sort: str = ""

    @property
    def picks_drives(self) -> bool:
        """Whether the filter tells the drives of one host apart, by more than their level."""
        return bool(self.search or self.model or self.kind or self.culprit or self.replacing)


def select_drives(wanted: DriveFilter) -> Query[ListedDrive]:
    """The query for the wanted drives, in the wanted order or else the worst first."""
    return DRIVES.where(*conditions_of(wanted)).order_by(*_order_of(wanted))


def page_of_drives(connection: Connection, wanted: DriveFilter, offset: int, limit: int) -> Page[ListedDrive]:
    """One page of `select_drives`. It sorts only the drives' numbers, as whole rows take far longer."""
    numbers = records(int, drives.c.number).where(*conditions_of(wanted)).order_by(*_order_of(wanted))
    if wanted.sort.removeprefix("-") == "host":
        numbers = numbers.join(hosts, HAS_HOME_HOST)
    page = numbers.page(connection, offset, limit)
    rows = DRIVES.where(drives.c.number.in_(page.rows)).order_by(*_order_of(wanted)).all(connection)
    return Page(rows, page.total, offset, limit)


def _order_of(wanted: DriveFilter) -> list[ColumnElement[Any]]:
    """The filter's order, followed by the worst first."""
    columns = SORTS.get(wanted.sort.removeprefix("-"), ())
    chosen = [(each.desc() if wanted.sort.startswith("-") else each.asc()).nulls_last() for each in columns]
    left_last = [~_LISTED] if wanted.removed is None else []
    return [*chosen, *left_last, *_WORST_FIRST]


def conditions_of(wanted: DriveFilter) -> Iterator[ColumnElement[bool]]:
    """The filter as conditions on the table of drives."""
    if wanted.removed is not None:
        yield ~_LISTED if wanted.removed else _LISTED
    for word in wanted.search.split()[:8]:
        yield drives.c.search.contains(word.lower(), autoescape=True) | drives.c.host.in_(hosts_with(word))
    if wanted.host or wanted.tags:
        shared = select(shared_drives.c.drive).where(on_hosts(shared_drives.c.host, wanted.tags, wanted.host))
        own = drives.alias()
        yield drives.c.number.in_(
            select(own.c.number).where(on_hosts(own.c.host, wanted.tags, wanted.host)).union_all(shared)
        )
    if wanted.model:
        yield drives.c.model == wanted.model
    if wanted.kind:
        yield drives.c.kind == wanted.kind
    if wanted.levels:
        yield drives.c.severity.in_([severity(level) for level in wanted.levels])
    if wanted.culprit:
        yield drives.c.culprit != "drive" if wanted.culprit == "other" else drives.c.culprit == wanted.culprit
    if wanted.replacing:
        yield drives.c.plan.is_not(None) | drives.c.replacement.is_not(None)


def neighbours(connection: Connection, drive: Drive) -> list[Drive | None]:
    """The drives that were in its bay before it and after it."""
    return [
        drive_rows.DRIVES.where(drives.c.number == number).first(connection) if number else None
        for number in (drive.predecessor, drive.successor)
    ]


def find_drive(connection: Connection, given: str) -> ListedDrive:
    """The drive with this id or name. It refuses an unknown one with 404."""
    if found := DRIVES.where(drives.c.id.in_(ids_of(connection, [given]))).first(connection):
        return found
    raise Refusal(404, "no drive has this id or name")


def ids_of(connection: Connection, given: Iterable[str]) -> list[str]:
    """The drives' ids for these ids or names. What is neither is returned as it is.

    A name means the drive in service before one that has left. It refuses a name that fits several.
    """
    wanted = [text(each, 300) or "" for each in given]
    if not (
        names := set(wanted) - set(connection.scalars(select(drives.c.id).where(drives.c.id.in_(wanted))))
    ):
        return wanted
    has_name = func.lower(drives.c.name).in_([func.lower(each) for each in names])
    named = drive_rows.DRIVES.where(has_name).order_by(drives.c.id).all(connection)
    return [_id_for_name(each, named) if each in names else each for each in wanted]


def _id_for_name(name: str, candidates: Iterable[Drive]) -> str:
    """The id of the one drive that has this name, in any case of letters. Without one, the name itself."""
    named = [each for each in candidates if (each.report.name or "").lower() == name.lower()]
    ids = [each.id for each in named if each.is_listed] or [each.id for each in named] or [name]
    if len(ids) > 1:
        raise Refusal(409, f'"{name}" fits {len(ids)} drives; name one by its id: {", ".join(ids[:10])}')
    return ids[0]


def count_levels(connection: Connection) -> dict[tuple[str, str], int]:
    """The number of drives in service, by kind and level."""
    groups = drives.c["kind", "severity"]
    rows = connection.execute(select(*groups, func.count().label("drives")).where(_LISTED).group_by(*groups))
    return {(row.kind, LEVELS[row.severity]): row.drives for row in rows}


def common_models(connection: Connection, wanted: DriveFilter, limit: int = 200) -> list[str]:
    """The most common models among the wanted drives."""
    query = select(drives.c.model).where(drives.c.model.is_not(None), *conditions_of(wanted))
    query = query.group_by(drives.c.model).order_by(func.count().desc())
    return sorted(connection.scalars(query.limit(limit)))


def levels_by_host(connection: Connection, numbers: Iterable[int]) -> dict[int, dict[str, int]]:
    """How many drives each of these hosts has at each level, by the host's number."""
    counts: dict[int, dict[str, int]] = {each: dict.fromkeys(LEVELS, 0) for each in numbers}
    shared = drives.join(shared_drives, shared_drives.c.drive == drives.c.number)
    for source, host in ((drives, drives.c.host), (shared, shared_drives.c.host)):
        query = (
            select(host, drives.c.severity, func.count()).select_from(source).where(_LISTED, host.in_(counts))
        )
        for number, level, count in connection.execute(query.group_by(host, drives.c.severity)):
            counts[number][LEVELS[level]] += count
    return counts
