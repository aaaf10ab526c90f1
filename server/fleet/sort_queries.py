"""Reads the results of the daily sort."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from driveagent.server.fleet.drive_queries import DRIVES, HAS_HOME_HOST, ListedDrive
from driveagent.server.storage.query import Query, records
from driveagent.server.storage.tables import (
    drives,
    hosts,
    places,
    sorts,
)


class Sort(NamedTuple):
    """One day's sort of the drives of one kind and bundle."""

    kind: str
    bundle: str
    p: float
    drives: int
    cut_off: float | None
    computed: float


class Place(NamedTuple):
    """A drive's place and score in one day's sort."""

    listed: ListedDrive
    kind: str
    bundle: str
    place: int
    score: float


def last_sorted_day(connection: Connection) -> int | None:
    """The latest day that has a sort."""
    day: int | None = connection.scalar(select(func.max(sorts.c.day)))
    return day


def sorts_of(connection: Connection, day: int | None) -> list[Sort]:
    """The day's sorts, one for each kind and bundle."""
    query = records(Sort, *sorts.c[Sort._fields]).where(sorts.c.day == day)
    return query.order_by(*sorts.primary_key).all(connection)


def select_places(day: int | None) -> Query[Place]:
    """The query for the drives in the top of the day's sorts."""
    query = records(Place, DRIVES, *places.c["kind", "bundle", "place", "score"]).join(hosts, HAS_HOME_HOST)
    return (
        query.join(places, places.c.drive == drives.c.number)
        .where(places.c.day == day)
        .order_by(*places.primary_key)
    )


def latest_places(connection: Connection, numbers: Collection[int]) -> dict[int, int]:
    """The place of those of these drives that were in the top at the last sort."""
    latest = places.c.day == select(func.max(sorts.c.day)).scalar_subquery()
    rows = connection.execute(
        select(places.c.drive, places.c.place).where(latest, places.c.drive.in_(numbers))
    )
    return {row.drive: row.place for row in rows}
