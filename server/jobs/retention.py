"""Deletes old telemetry. Age counts from arrival, so a wrong clock or a late backlog loses nothing early."""

from __future__ import annotations

from sqlalchemy import ColumnElement, Connection, Engine, Table, bindparam, false, or_, select, tuple_

from driveagent.server.config import Retention
from driveagent.server.storage.database import writing
from driveagent.server.storage.tables import days, events, hosts, orders, places, sorts
from driveagent.support.clock import DAY, day_of

# Short transactions keep ingest from waiting.
ROWS_AT_ONCE = 10_000
# An order stays listed for this long after the time at which it expires. The action log keeps it for good.
ORDERS_KEPT = 7 * DAY

_NOTE_THINNED = (
    hosts.update()
    .where(hosts.c.number == bindparam("host"))
    .where(or_(hosts.c.thinned_seq.is_(None), hosts.c.thinned_seq < bindparam("highest")))
    .values(thinned_seq=bindparam("highest"))
)


def apply_retention(engine: Engine, retention: Retention, now: float) -> None:
    """Deletes the events, daily rows and sorts that are older than the config keeps them, and old orders."""
    while _thin_events(engine, now - retention.hourly):
        pass
    horizon = now - retention.daily
    while _expire_days(engine, (days.c.day < day_of(horizon)) & (days.c.received < horizon)):
        pass
    with writing(engine) as connection:
        expired = (sorts.c.day < day_of(horizon)) & (sorts.c.computed < horizon)
        connection.execute(places.delete().where(places.c.day.in_(select(sorts.c.day).where(expired))))
        connection.execute(sorts.delete().where(expired))
        connection.execute(orders.delete().where(orders.c.expires < now - ORDERS_KEPT))


def _thin_events(engine: Engine, horizon: float) -> bool:
    """Deletes one chunk of old events, and notes each host's highest seq. Returns whether more remain."""
    with writing(engine) as connection:
        deleted = _delete_some(
            connection, events, (events.c.permanent == false()) & (events.c.received < horizon)
        )
        if highest := dict(sorted(deleted)):
            connection.execute(
                _NOTE_THINNED, [{"host": host, "highest": seq} for host, seq in highest.items()]
            )
    return len(deleted) == ROWS_AT_ONCE


def _expire_days(engine: Engine, condition: ColumnElement[bool]) -> bool:
    """Deletes one chunk of the daily rows that meet the condition. Returns whether more remain."""
    with writing(engine) as connection:
        return len(_delete_some(connection, days, condition)) == ROWS_AT_ONCE


def _delete_some(
    connection: Connection, table: Table, condition: ColumnElement[bool]
) -> list[tuple[int, int]]:
    """Deletes up to ROWS_AT_ONCE rows that meet the condition, and returns their keys."""
    key = list(table.primary_key)
    some = select(*key).where(condition).limit(ROWS_AT_ONCE)
    return [
        (row[0], row[1])
        for row in connection.execute(table.delete().where(tuple_(*key).in_(some)).returning(*key))
    ]
