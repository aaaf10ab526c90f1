"""Opens SQLite or PostgreSQL, brings its schema up to date, and hides the few ways in which they differ."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from alembic.util import CommandError
from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, exc, func, make_url, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from driveagent.server.config import Config, state_folder
from driveagent.server.storage import schema
from driveagent.server.storage.time_limit import seconds_left
from driveagent.support.errors import ConfigError, StateError
from driveagent.support.text_files import read_text

SQLITE_FILE = "server.db"
MAX_PASSWORD_BYTES = 4096
# How long a job or a command waits for SQLite's write lock.
LOCK_SECONDS = 30
_POOL: dict[str, Any] = {"pool_size": 16, "pool_timeout": 10, "hide_parameters": True}

# The errors of a database that is down or busy, and may work later.
OUT_OF_REACH = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)

Insert = postgresql.Insert | sqlite.Insert


def open_database(config: Config) -> Engine:
    """Opens the config's database, and migrates it. Each later transaction first checks the schema again."""
    engine = open_unmigrated(config)
    try:
        with writing(engine) as connection:
            take_turn(connection, "migration")
            schema.migrate(connection)
    except SQLAlchemyError as error:
        raise StateError(f"cannot open the database {describe(engine)}: {cause_of(error)}") from error
    except CommandError as error:
        raise StateError(f"{describe(engine)} was written by a newer release; upgrade driveagent") from error
    event.listen(engine, "begin", schema.require_own_revision)
    return engine


def open_unmigrated(config: Config) -> Engine:
    """Opens the config's database, whatever its schema is."""
    url = _locate(config)
    return _open_sqlite(url) if url.drivername == "sqlite" else _open_postgresql(url)


def sqlite_file(config: Config) -> Path | None:
    """The file of the config's database, which may not exist yet. None for PostgreSQL."""
    if config.database is None:
        return state_folder(config) / SQLITE_FILE
    url = _locate(config)
    return Path(str(url.database)) if url.drivername == "sqlite" else None


def describe(engine: Engine) -> str:
    """The database's file or URL, without a password, for a message."""
    url = engine.url
    if url.drivername == "sqlite":
        return str(url.database)
    return url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)


def cause_of(error: Exception) -> str:
    """The first line of the database's own error, without the statement and its values."""
    return str(error.orig if isinstance(error, DBAPIError) else error).strip().partition("\n")[0]


@contextmanager
def writing(engine: Engine) -> Iterator[Connection]:
    """A transaction for writing, which is on disk when the block ends."""
    with engine.begin() as connection:
        if engine.name == "sqlite":
            # A transaction that begins by reading could not wait for the write lock later.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        yield connection


@contextmanager
def snapshot(engine: Engine) -> Iterator[Connection]:
    """A transaction for reading, which sees the database as it was at one moment, however long it takes."""
    with engine.connect() as connection:
        if engine.name == "sqlite":
            connection.exec_driver_sql("BEGIN")
        else:
            connection.execution_options(isolation_level="REPEATABLE READ")
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
        yield connection


def take_turn(connection: Connection, name: str) -> None:
    """Takes a lock of this name until the transaction ends. SQLite needs none, as it has one writer."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(f"driveagent {name}".encode()))))


def insert(dialect: str, table: Table) -> Insert:
    """An INSERT for this kind of database, which can take an ON CONFLICT clause."""
    return sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)


def chunks(items: Sequence[Any], size: int = 1000) -> Iterator[Sequence[Any]]:
    """The items in slices of at most this size."""
    return (items[start : start + size] for start in range(0, len(items), size))


def _locate(config: Config) -> URL:
    """The database's URL with its password. Without one in the config, it is that of the SQLite file."""
    if config.database is None:
        return URL.create("sqlite", database=str(_create_sqlite_file(state_folder(config))))
    try:
        url = make_url(config.database)
    except (ArgumentError, ValueError) as error:
        raise ConfigError("database is no valid URL; write postgresql://USER@HOST:PORT/NAME") from error
    if url.drivername == "sqlite" and url.database in (None, "", ":memory:"):
        raise ConfigError("database names no file; leave it out, and SQLite is kept in state_dir")
    if config.database_password_file:
        url = url.set(password=read_text(config.database_password_file, MAX_PASSWORD_BYTES).strip())
    return url


def _create_sqlite_file(folder: Path) -> Path:
    """The SQLite file in the state folder, created for its owner alone if it is missing."""
    file = folder / SQLITE_FILE
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not file.exists():
            file.touch(mode=0o600)
    except OSError as error:
        raise StateError(
            f"cannot write to {folder}: {error.strerror}; run as its owner, or set state_dir"
        ) from error
    return file


def _open_sqlite(url: URL) -> Engine:
    """An engine for SQLite, with a write-ahead log and every commit synced."""
    engine = create_engine(url, connect_args={"timeout": LOCK_SECONDS, "isolation_level": None}, **_POOL)

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _record: object) -> None:
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")

    @event.listens_for(engine, "checkout")
    def limit_wait(connection: Any, *_: object) -> None:
        connection.execute(f"PRAGMA busy_timeout = {1000 * (seconds_left() or LOCK_SECONDS):.0f}")

    return engine


def _open_postgresql(url: URL) -> Engine:
    """An engine for PostgreSQL."""
    from driveagent.server.storage.postgresql import connect  # SQLite does without the driver

    engine = create_engine(url.set(drivername="postgresql+psycopg"), **_POOL)
    event.listen(engine, "do_connect", lambda _dialect, _record, given, named: connect(*given, **named))
    return engine
