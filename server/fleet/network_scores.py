"""The networks' runs and scores in the database. A score orders drives, and is no probability."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from driveagent.server.fleet import drive_queries
from driveagent.server.storage.database import chunks, insert
from driveagent.server.storage.query import Query, records
from driveagent.server.storage.tables import drives, hosts, network_runs, network_scores, network_weights
from driveagent.support.clock import day_of

# Hao's window: on how many of so many last days a drive was in the top.
WINDOW_DAYS = 3
# After this long without a run, a network's scores show only under their own date.
FRESH_DAYS = 7


class Run(NamedTuple):
    """One network's run over the fleet for one day."""

    day: int
    network: str
    kind: str
    simulated: bool
    updates: int
    p: float
    drives: int
    computed: float


class Score(NamedTuple):
    """One drive's score and place in a run."""

    drive: int
    score: float
    # None for a drive that someone has already dealt with.
    place: int | None
    top: bool


class ScoredDrive(NamedTuple):
    """A drive with one network's score for it on one day."""

    listed: drive_queries.ListedDrive
    network: str
    score: float
    place: int | None
    top: bool
    days_in_top: int
    simulated: bool


class Weights(NamedTuple):
    """A network's weights as safetensors, after so many daily updates."""

    updates: int
    weights: bytes


def has_run(connection: Connection, day: int, network: str) -> bool:
    """Whether the network has scored the fleet for this day."""
    return connection.execute(select(network_runs).filter_by(day=day, network=network)).first() is not None


def latest_weights(connection: Connection, network: str) -> Weights | None:
    """The network's weights after its last daily update, if it has had one."""
    query = records(Weights, *network_weights.c[Weights._fields])
    return query.where(network_weights.c.network == network).first(connection)


def store_run(
    connection: Connection, run: Run, scores: Sequence[Score], weights: bytes | None, oldest_day: int
) -> None:
    """Stores a run with its scores and weights, and deletes old ones. A repeated run is ignored."""
    first = insert(connection.dialect.name, network_runs).values(run._asdict()).on_conflict_do_nothing()
    if not connection.execute(first.returning(network_runs.c.day)).first():
        return
    # Only the top is kept of earlier days.
    is_outdated = (network_scores.c.network == run.network) | (network_scores.c.day < run.day - FRESH_DAYS)
    connection.execute(network_scores.delete().where(is_outdated, ~network_scores.c.top))
    for table in (network_scores, network_runs):
        connection.execute(table.delete().where(table.c.day < min(oldest_day, run.day - WINDOW_DAYS)))
    for some in chunks(scores):
        rows = [{"day": run.day, "network": run.network, **each._asdict()} for each in some]
        connection.execute(network_scores.insert(), rows)
    if weights:
        connection.execute(network_weights.delete().filter_by(network=run.network))
        connection.execute(
            network_weights.insert().values(network=run.network, updates=run.updates, weights=weights)
        )


def last_day(connection: Connection, now: float) -> int | None:
    """The latest day on which any network ran, unless that is too long ago."""
    is_fresh = network_runs.c.day >= day_of(now) - FRESH_DAYS
    day: int | None = connection.scalar(select(func.max(network_runs.c.day)).where(is_fresh))
    return day


def runs_of(connection: Connection, day: int | None) -> list[Run]:
    """The runs of all networks for this day."""
    query = records(Run, *network_runs.c[Run._fields]).where(network_runs.c.day == day)
    return query.order_by(network_runs.c.network).all(connection)


def select_scores(day: int | None, network: str = "", drive_id: str = "") -> Query[ScoredDrive]:
    """The query for each network's drives with their scores on this day, the highest first."""
    own, earlier = network_scores.c, network_scores.alias()
    days_in_top = select(func.count()).where(
        earlier.c.network == own.network,
        earlier.c.drive == own.drive,
        earlier.c.day.in_(range(day - WINDOW_DAYS + 1, day + 1) if day else ()),
        earlier.c.top,
    )
    query = (
        records(
            ScoredDrive,
            drive_queries.DRIVES,
            *own["network", "score", "place", "top"],
            days_in_top.scalar_subquery(),
            network_runs.c.simulated,
        )
        .join(hosts, drive_queries.HAS_HOME_HOST)
        .join(network_scores, own.drive == drives.c.number)
        .join(network_runs, (network_runs.c.day == own.day) & (network_runs.c.network == own.network))
        .where(own.day == day)
        .order_by(own.network, own.place.nulls_last(), drives.c.id)
    )
    if network:
        query = query.where(own.network == network)
    return query.where(drives.c.id == drive_id) if drive_id else query
