"""The queue of messages to send. Each enters with its reading or alert, and leaves once it is received."""

from __future__ import annotations

import json
import time
import zlib
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from driveagent.agent.config.defaults import Config
from driveagent.agent.state.database import Database, Fact, get_fact, set_fact, to_json
from driveagent.support.clock import DAY, day_of
from driveagent.support.json_fields import Document

UPSTREAM = "upstream"
# A server that was fixed or upgraded may take what it once refused.
SET_ASIDE_FOR = DAY
# Thinning goes a little further than it must, so that it does not run at every poll.
THIN_TO = 0.95
# A channel that is down keeps its messages about every open alert, and about so many resolved ones.
MOST_RESOLVED = 200

LAST_SEQ = Fact("seq", int, 0)
# How many readings a full outbox has dropped so far.
DROPPED = Fact("dropped", int, 0)


class Item(NamedTuple):
    seq: int
    # Whose message it is: the host's id upstream, and the alert's id on a notification channel.
    origin: str
    body: bytes


class Backlog(NamedTuple):
    waiting: int = 0
    set_aside: int = 0
    bytes: int = 0


def receiver_names(config: Config) -> list[str]:
    """List the receivers that the config sends to: the server, if any, and each notification channel."""
    channels = [channel.name for channel in config.notify]
    return [UPSTREAM, *channels] if config.upstream.url else channels


def queue_names(config: Config) -> list[str]:
    """List the receivers that have a queue, which are all but the heartbeats."""
    heartbeats = {channel.name for channel in config.notify if channel.type == "heartbeat"}
    return [name for name in receiver_names(config) if name not in heartbeats]


def next_seq(database: Database, count: int = 1) -> int:
    """Reserve `count` sequence numbers, and return the first.

    They follow the clock, so a wiped or cloned state repeats none.
    """
    first = max(get_fact(database, LAST_SEQ) + 1, time.time_ns() // 1000)
    set_fact(database, LAST_SEQ, first + count - 1)
    return first


def put(
    database: Database,
    channel: str,
    seq: int,
    origin: str,
    message: Any,
    now: float,
    telemetry_of: str | None = None,
) -> None:
    """Queue a message.

    `telemetry_of` names the drive of a routine one, which goes last and may be dropped.
    """
    body = zlib.compress(to_json(message).encode())
    database.execute(
        """INSERT INTO outbox (seq, channel, origin, is_routine, drive, day, size, body)
        VALUES (?, ?, ?, ?, ?, ?, ?, ?)""",
        (seq, channel, origin, telemetry_of is not None, telemetry_of, day_of(now), len(body), body),
    )


def take(database: Database, channel: str, now: float, most: int, most_bytes: int = 1 << 20) -> list[Item]:
    """Return a channel's next messages, all of one origin. They stay in the outbox until `remove`."""
    rows = database.execute(
        """SELECT seq, origin, body FROM outbox
        WHERE channel = ? AND (refused IS NULL OR abs(? - refused) > ?) ORDER BY is_routine, seq LIMIT ?""",
        (channel, now, SET_ASIDE_FOR, most),
    )
    items: list[Item] = []
    for seq, origin, body in rows:
        item = Item(seq, origin, zlib.decompress(body))
        most_bytes -= len(item.body)
        if items and (most_bytes < 0 or origin != items[0].origin):
            break
        items.append(item)
    rows.close()
    return items


def has_more(database: Database, channel: str, now: float, count: int) -> bool:
    """Whether more than `count` messages are due on a channel."""
    query = """SELECT 1 FROM outbox WHERE channel = ? AND (refused IS NULL OR abs(? - refused) > ?)
        LIMIT 1 OFFSET ?"""
    return bool(database.execute(query, (channel, now, SET_ASIDE_FOR, count)).fetchone())


def remove(database: Database, seqs: Iterable[int]) -> None:
    """Delete the messages with these sequence numbers."""
    database.executemany("DELETE FROM outbox WHERE seq = ?", ((seq,) for seq in seqs))


def set_aside(database: Database, seqs: Iterable[int], now: float | None) -> None:
    """Mark messages as rejected at this time, so that `take` leaves them out for a day. None unmarks them."""
    database.executemany("UPDATE outbox SET refused = ? WHERE seq = ?", ((now, seq) for seq in seqs))


def origins(database: Database, channel: str) -> list[tuple[int, str]]:
    """List the sequence number and the origin of each of a channel's messages, oldest first."""
    query = "SELECT seq, origin FROM outbox WHERE channel = ? ORDER BY is_routine, seq"
    return database.execute(query, (channel,)).fetchall()


def holds(database: Database, seq: int) -> bool:
    """Whether a message is still queued."""
    return bool(database.execute("SELECT 1 FROM outbox WHERE seq = ?", (seq,)).fetchone())


def read(database: Database, seq: int) -> Document:
    """Load a queued message."""
    (body,) = database.execute("SELECT body FROM outbox WHERE seq = ?", (seq,)).fetchone()
    message: Document = json.loads(zlib.decompress(body))
    return message


def rewrite(database: Database, seq: int, message: Document) -> None:
    """Put another message in a queued one's place."""
    body = zlib.compress(to_json(message).encode())
    database.execute("UPDATE outbox SET size = ?, body = ? WHERE seq = ?", (len(body), body, seq))


def drop_oldest_resolved(database: Database, channel: str) -> int:
    """Delete a channel's messages about all but the latest alerts that have resolved, and return how many."""
    return database.execute(
        """DELETE FROM outbox WHERE channel = ?1 AND origin IN (
            SELECT origin FROM outbox
            WHERE channel = ?1 AND origin NOT IN (SELECT id FROM alerts WHERE resolved IS NULL)
            GROUP BY origin ORDER BY max(seq) DESC LIMIT -1 OFFSET ?2
        )""",
        (channel, MOST_RESOLVED),
    ).rowcount


def drop_other_channels(database: Database, channels: Collection[str]) -> None:
    """Delete the messages of notification channels that the config no longer has."""
    for (channel,) in database.execute("SELECT DISTINCT channel FROM outbox").fetchall():
        if channel != UPSTREAM and channel not in channels:
            database.execute("DELETE FROM outbox WHERE channel = ?", (channel,))


def backlog(database: Database, channel: str) -> Backlog:
    """Count a channel's waiting and rejected messages, and their bytes."""
    query = """SELECT count(*) - count(refused), count(refused), coalesce(sum(size), 0)
        FROM outbox WHERE channel = ?"""
    return Backlog(*database.execute(query, (channel,)).fetchone())


def thin(database: Database, limit_bytes: int) -> int:
    """Drop routine messages until the server's queue is under its limit, and return how many.

    The oldest go first, and each drive's last of a day only after all others.
    """
    size = backlog(database, UPSTREAM).bytes
    if size <= limit_bytes:
        return 0
    dropped = database.execute(
        """WITH telemetry AS (
            SELECT seq, size, seq = max(seq) OVER (PARTITION BY drive, day) AS ends_day
            FROM outbox WHERE is_routine
        )
        SELECT seq FROM (SELECT seq, sum(size) OVER (ORDER BY ends_day, seq) - size AS freed FROM telemetry)
        WHERE freed < ?""",
        (size - THIN_TO * limit_bytes,),
    ).fetchall()
    remove(database, (seq for (seq,) in dropped))
    set_fact(database, DROPPED, get_fact(database, DROPPED) + len(dropped))
    return len(dropped)
