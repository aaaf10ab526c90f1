"""Keeps each day's number of drives at each level, for the trend of the fleet."""

from __future__ import annotations

from collections import Counter, defaultdict

from sqlalchemy import Connection, select

from driveagent.model.verdict import LEVELS, severity
from driveagent.server.fleet.drive_queries import count_levels
from driveagent.server.storage.tables import level_counts
from driveagent.support.clock import day_of


def _count(connection: Connection) -> Counter[str]:
    """The number of drives in service at each level."""
    counts: Counter[str] = Counter()
    for (_, level), count in count_levels(connection).items():
        counts[level] += count
    return counts


def record_levels(connection: Connection, now: float) -> None:
    """Counts the drives in service by level, and stores that as today's figures."""
    today, counts = day_of(now), _count(connection)
    connection.execute(level_counts.delete().where(level_counts.c.day == today))
    if counts:
        rows = [{"day": today, "severity": severity(level), "drives": each} for level, each in counts.items()]
        connection.execute(level_counts.insert(), rows)


def levels_by_day(connection: Connection, days: int, now: float) -> dict[int, Counter[str]]:
    """The figures of so many days before today, and today's as they are now, by the day's number."""
    today = day_of(now)
    query = select(level_counts).where(level_counts.c.day.between(today - days, today - 1))
    found: dict[int, Counter[str]] = defaultdict(Counter)
    for row in connection.execute(query.order_by(level_counts.c.day)):
        found[row.day][LEVELS[row.severity]] = row.drives
    return {**found, today: _count(connection)}
