"""Puts drives, arrays and hosts that need attention into one list, the most urgent first."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from operator import attrgetter
from typing import Literal, NamedTuple

from sqlalchemy import Connection

from driveagent.model.verdict import Level, severity
from driveagent.server.core.alert import SILENT
from driveagent.server.core.arrays import Array
from driveagent.server.fleet.alert_queries import ListedAlert, select_other_alerts
from driveagent.server.fleet.drive_queries import ALARMING, DriveFilter, ListedDrive, select_drives
from driveagent.server.storage.query import Page
from driveagent.server.storage.tables import drives

# The order within a level. A drive that a new one would fix stands at what its loss would cost, and those
# costs are in the order that select_drives gives them.
_ORDER = (
    *("critical_array", "data_loss", "exposed_array", "host"),
    *("unknown", "no_redundancy", "array", "less_redundancy", "none"),
    *("other_cause", "recovered_drive"),
)


class Outage(NamedTuple):
    """The alerts of several silent hosts, which take one row."""

    alerts: Sequence[ListedAlert]

    @property
    def shared_tags(self) -> dict[str, str]:
        """The tags that all these hosts have."""
        first, *others = (each.host.tags for each in self.alerts)
        return {
            name: value for name, value in first.items() if all(each.get(name) == value for each in others)
        }


class Concern(NamedTuple):
    """One row of the list."""

    kind: Literal["drive", "array", "alert", "outage"]
    subject: ListedDrive | Array | ListedAlert | Outage
    # Whether someone has dealt with it, its level with the worst first, and its place in _ORDER.
    rank: tuple[bool, int, int]


def most_urgent(
    connection: Connection, wanted: DriveFilter, arrays: Collection[Array], offset: int, limit: int
) -> Page[Concern]:
    """One page of the wanted drives at `warning` or `critical`, these arrays, and the other open alerts."""
    levels = [each for each in wanted.levels or ALARMING if each in ALARMING]
    if not levels:
        return Page([], 0, offset, limit)
    found = [_of_array(each) for each in arrays if not _is_told_by_its_drives(each)]
    found += _of_alerts(select_other_alerts(wanted).all(connection), arrays)
    total = len(found)
    alarming = select_drives(wanted._replace(levels=levels, sort=""))
    for culprit in (drives.c.culprit == "drive", drives.c.culprit != "drive"):
        first = alarming.where(culprit).page(connection, 0, offset + limit)
        found += map(_of_drive, first.rows)
        total += first.total
    return Page(sorted(found, key=attrgetter("rank"))[offset : offset + limit], total, offset, limit)


def _rank(is_handled: bool, level: Level, place: str) -> tuple[bool, int, int]:
    """The key by which a concern sorts."""
    return is_handled, -severity(level), _ORDER.index(place)


def _of_drive(listed: ListedDrive) -> Concern:
    """A drive as a concern."""
    drive = listed.drive
    place = (drive.report.consequence or "unknown") if drive.health.needs_replacing else "other_cause"
    return Concern(
        "drive", listed, _rank(bool(drive.acknowledgement or drive.swap), drive.health.level, place)
    )


def _of_array(array: Array) -> Concern:
    """An array as a concern. One with no redundancy left stands among the critical, whatever its level."""
    place = (
        "critical_array" if array.level == "critical" else "exposed_array" if array.is_exposed else "array"
    )
    return Concern("array", array, _rank(False, "critical" if array.is_exposed else array.level, place))


def _is_told_by_its_drives(array: Array) -> bool:
    """Whether the array is whole, and at risk only for failing members whose own rows name it."""
    is_whole = array.level == "warning" and array.about.state == "online" and not array.is_exposed
    return is_whole and bool(array.failing) and not any(each.mark for each in array.failing)


def _of_alerts(found: Sequence[ListedAlert], arrays: Collection[Array]) -> Iterator[Concern]:
    """The alerts as concerns: the silent hosts together, and none for an array that has a row."""
    silent: dict[bool, list[ListedAlert]] = {False: [], True: []}
    for listed in found:
        alert = listed.alert
        is_handled = alert.acknowledgement is not None or alert.cleared is not None
        if alert.subject == SILENT:
            silent[is_handled].append(listed)
        elif not any(each.has_alert(alert) for each in arrays):
            place = "recovered_drive" if alert.drive else "host"
            yield Concern("alert", listed, _rank(is_handled, alert.level, place))
    for is_handled, hosts in silent.items():
        rank = _rank(is_handled, "warning", "host")
        if hosts:
            yield Concern("outage", Outage(hosts), rank) if hosts[1:] else Concern("alert", hosts[0], rank)
