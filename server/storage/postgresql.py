"""Connects to PostgreSQL in such a way that a database which has stopped answering holds no request."""

from __future__ import annotations

import time
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen
from psycopg.types.array import ListBinaryDumper

from driveagent.server.storage.time_limit import seconds_left

# The database's URL may set others. The keepalives end a job's wait for a machine that has died.
DEFAULTS = {
    "connect_timeout": 10,
    "client_encoding": "utf8",
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
}

Answer = TypeVar("Answer")


class LimitedConnection(psycopg.Connection[Any]):
    """A connection that keeps the time limit itself, as a frozen database keeps no `statement_timeout`."""

    def wait(self, gen: PQGen[Answer], *arguments: Any, **options: Any) -> Answer:
        """Waits for the database, as psycopg does for every statement, but no longer than the time limit."""
        seconds = seconds_left()
        return super().wait(gen if seconds is None else self._within(seconds, gen), *arguments, **options)

    def _within(self, seconds: float, steps: PQGen[Answer]) -> PQGen[Answer]:
        """The steps of one exchange, ended by an error when time is up. psycopg resumes them every 0.1 s."""
        end = time.monotonic() + seconds
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted
                if not ready and time.monotonic() > end:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"it gave no answer within {seconds:.0f} s")
                wanted = steps.send(ready)
        except StopIteration as stop:
            answer: Answer = stop.value
            return answer


def connect(*arguments: Any, **options: Any) -> LimitedConnection:
    """A new connection, made within the time limit."""
    if seconds := seconds_left():
        options["connect_timeout"] = round(seconds)
    connection = LimitedConnection.connect(*arguments, **{**DEFAULTS, **options})
    # As text, the events' bodies would be written out in hexadecimal and read back.
    connection.adapters.register_dumper(list, ListBinaryDumper)
    # A replica whose machine died would otherwise hold its locks until TCP notices, hours later.
    connection.execute("SET idle_in_transaction_session_timeout = '60s'")
    if connection.info.server_version >= 140000:
        # A statement that was given up on would otherwise keep its connection while it waits for a lock.
        connection.execute("SET client_connection_check_interval = '2s'")
    connection.commit()
    return connection
