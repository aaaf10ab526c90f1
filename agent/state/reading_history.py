"""Each drive's stored readings: every poll for 48 hours, then the last of each day for 120 days."""

from __future__ import annotations

import json
import marshal
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from driveagent.agent.state.database import CachingDatabase, Database, to_json
from driveagent.collector.signals import Signals
from driveagent.model.history import WINDOW_DAYS, History, Sample
from driveagent.model.verdict import Level
from driveagent.model.vote import Observation, Voting
from driveagent.support.clock import DAY, HOUR, day_of

EVERY_POLL = 48 * HOUR
_PAST = """FROM readings
    WHERE drive = :drive AND (keep = 'first' OR keep = 'day' AND time < :midnight) AND time BETWEEN
        coalesce(
            (SELECT max(time) FROM readings WHERE drive = :drive AND keep NOT NULL AND time < :start), :start
        ) AND :now"""


class Entry(NamedTuple):
    """One stored reading, with the level and score that it was given."""

    time: float
    level: Level
    score: float | None
    # The level that it voted for. None where it cast no vote.
    grade: Level | None
    signals: Signals


def history(database: Database, drive: str, now: float, current: Signals) -> History:
    """Return a drive's daily samples, ending with `current`, which is not stored yet.

    They start with the last reading before the window, if there is one.
    """
    today = day_of(now)
    bounds = {"drive": drive, "start": start(now), "now": now, "midnight": today * DAY}
    past = (
        _cached_past(database, bounds) if isinstance(database, CachingDatabase) else _past(database, bounds)
    )
    return [*map(Sample._make, past), Sample(today, current)]


def _past(database: Database, bounds: Mapping[str, Any]) -> list[tuple[int, Signals]]:
    """Read the day and the signals of each sample before today."""
    rows = database.execute(f"SELECT time, signals {_PAST} ORDER BY time, id", bounds).fetchall()
    # One call to the parser takes half the time of a hundred.
    signals = json.loads(f"[{','.join([each for _, each in rows])}]")
    return [(day_of(time), each) for (time, _), each in zip(rows, signals)]


def _cached_past(database: CachingDatabase, bounds: Mapping[str, Any]) -> list[tuple[int, Signals]]:
    """Return what `_past` does, from the connection's cache while the same readings are stored.

    Parsing the past takes a quarter of a poll, and it changes once a day. The cache is compressed, as the
    parsed days would take far more memory.
    """
    mark = hash(tuple(database.execute(f"SELECT id, time {_PAST}", bounds)))
    cached_mark, packed = database.past_days.get(bounds["drive"], (None, b""))
    if cached_mark == mark:
        past: list[tuple[int, Signals]] = marshal.loads(zlib.decompress(packed))
    else:
        past = _past(database, bounds)
        database.past_days[bounds["drive"]] = mark, zlib.compress(marshal.dumps(past), 1)
    return past


def observations(database: Database, drive: str, now: float, voting: Voting) -> list[Observation]:
    """Read the drive's earlier scores that take part in the vote, oldest first."""
    since = start(now) if voting.voters else now - voting.window
    rows = database.execute(
        """SELECT time, score, grade FROM readings WHERE drive = ? AND time BETWEEN ? AND ? AND grade NOT NULL
        ORDER BY time DESC, id DESC LIMIT ?""",
        (drive, since, now, voting.voters or -1),
    ).fetchall()
    return [Observation(*row) for row in reversed(rows)]


def append(
    database: Database, drive: str, entry: Entry, raw: Mapping[str, Any], is_reset: bool = False
) -> None:
    """Store a reading, and delete those that are no longer needed.

    A drive's first reading is kept beside its day's last, and so is one after a counter's reset.
    """
    now, midnight = entry.time, day_of(entry.time) * DAY
    is_first = (
        is_reset
        or not database.execute("SELECT 1 FROM readings WHERE drive = ? LIMIT 1", (drive,)).fetchone()
    )
    replaced = database.execute(
        "UPDATE readings SET keep = NULL WHERE drive = ? AND time >= ? AND time < ? AND keep = 'day'",
        (drive, midnight, midnight + DAY),
    )
    database.execute(
        """INSERT INTO readings (drive, keep, time, level, score, grade, signals, raw)
        VALUES (?, ?, ?, ?, ?, ?, ?, ?)""",
        (
            drive,
            "first" if is_first else "day",
            *entry[:-1],
            to_json(dict(entry.signals)),
            zlib.compress(to_json(dict(raw)).encode()),
        ),
    )
    database.execute(
        "DELETE FROM readings WHERE drive = ? AND keep IS NULL AND time NOT BETWEEN ? AND ?",
        (drive, now - EVERY_POLL, now + EVERY_POLL),
    )
    if not replaced.rowcount:
        # By count rather than by age, so that a clock that jumps cannot wipe the window.
        database.execute(
            """DELETE FROM readings WHERE id IN (SELECT id FROM readings WHERE drive = ? AND keep NOT NULL
            ORDER BY abs(time - ?) LIMIT -1 OFFSET ?)""",
            (drive, now, WINDOW_DAYS + 1),
        )


def fill(
    database: Database, drive: str, days: Iterable[tuple[float, Signals]]
) -> list[tuple[float, Signals]]:
    """Add past readings, unjudged, on the days that have none. Return those that were added."""
    rows = database.execute("SELECT time FROM readings WHERE drive = ?", (drive,))
    taken = {day_of(time) for (time,) in rows}
    added = [(time, signals) for time, signals in days if day_of(time) not in taken]
    database.executemany(
        "INSERT INTO readings (drive, keep, time, level, signals) VALUES (?, 'day', ?, 'unknown', ?)",
        ((drive, time, to_json(dict(signals))) for time, signals in added),
    )
    return added


def restore(database: Database, drive: str, past: Iterable[tuple[float, Signals]]) -> None:
    """Add past readings from the server, oldest first, as `fill` does.

    One that is older than all stored readings becomes the drive's first.
    """
    (first,) = database.execute("SELECT min(time) FROM readings WHERE drive = ?", (drive,)).fetchone()
    days = list(past)
    if days and first is not None and days[0][0] <= first + 1:
        time, signals = days.pop(0)
        database.execute(
            "INSERT INTO readings (drive, keep, time, level, signals) VALUES (?, 'first', ?, 'unknown', ?)",
            (drive, min(time, first - 1), to_json(dict(signals))),
        )
    fill(database, drive, days)


def entries(database: Database, drive: str) -> list[Entry]:
    """Read all of a drive's stored readings, oldest first."""
    rows = database.execute(
        "SELECT time, level, score, grade, signals FROM readings WHERE drive = ? ORDER BY time, id", (drive,)
    )
    return [
        Entry(time, level, score, grade, json.loads(signals)) for time, level, score, grade, signals in rows
    ]


def latest_raw(database: Database, drive: str) -> Any:
    """Read the raw data of a drive's latest reading."""
    row = database.execute(
        "SELECT raw FROM readings WHERE drive = ? AND raw NOT NULL ORDER BY id DESC LIMIT 1", (drive,)
    ).fetchone()
    return json.loads(zlib.decompress(row[0])) if row else {}


def start(now: float) -> float:
    """Return the time at which the window of history begins."""
    return (day_of(now) - WINDOW_DAYS + 1) * DAY
