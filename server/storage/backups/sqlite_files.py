"""Backups of SQLite, each a database in one file."""

from __future__ import annotations

import shutil
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine
from sqlalchemy.exc import DBAPIError

from driveagent.server.storage.backups.contents import Contents, contents_of, require_known, revoke
from driveagent.server.storage.database import cause_of, snapshot, writing
from driveagent.support.errors import InputError, StateError

MAGIC = b"SQLite format 3\0"


def write_backup(engine: Engine, file: Path) -> Contents:
    """Copies one snapshot of the database into an empty file, and checks the copy."""
    with snapshot(engine) as connection:
        expected = contents_of(connection)
        with closing(sqlite3.connect(file)) as copy:
            _driver(connection).backup(copy)
    with _opened(file, "the new backup") as connection:
        if contents_of(connection) != expected:
            raise StateError("the new backup lacks some of the database's rows")
    return expected


def restore_backup(engine: Engine, file: Path, revoked: Collection[str], now: float) -> Contents:
    """Checks a backup, revokes these tokens in a copy of it, and puts that in the database's place."""
    database = Path(str(engine.url.database))
    with TemporaryDirectory(prefix=".restore-", dir=database.parent) as scratch:
        copy = Path(shutil.copyfile(file, Path(scratch, "copy")))
        # A file that was copied from a stopped server may have its last commits in its log.
        if Path(f"{file}-wal").exists():
            shutil.copyfile(f"{file}-wal", f"{copy}-wal")
        with _opened(copy, str(file)) as connection:
            require_known(contents := contents_of(connection), file)
            revoke(connection, revoked, now)
        _set_aside_if_damaged(engine, database)
        # Taking the write lock once gives an error where SQLite's own copying would wait for ever.
        with writing(engine):
            pass
        with closing(sqlite3.connect(copy)) as source, engine.connect() as connection:
            source.backup(_driver(connection))
    return contents


@contextmanager
def _opened(file: Path, name: str) -> Iterator[Connection]:
    """A transaction on a copy, after a check of all its pages. It leaves no log beside the file."""
    try:
        with create_engine(
            URL.create("sqlite", database=str(file)), poolclass=NullPool
        ).begin() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = DELETE")
            if (finding := connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar()) != "ok":
                raise InputError(f"{name} is damaged: {str(finding).splitlines()[-1]}")
            yield connection
    except DBAPIError as error:
        raise InputError(f"{name} cannot be read: {cause_of(error)}") from error


def _set_aside_if_damaged(engine: Engine, database: Path) -> None:
    """Renames a database that SQLite cannot open, and so cannot overwrite, and starts an empty one."""
    try:
        with engine.connect() as connection:
            connection.exec_driver_sql("SELECT count(*) FROM sqlite_master")
    except DBAPIError as error:
        # Its subclasses are for a lock, a full disk or a lack of rights.
        if type(error.orig) is not sqlite3.DatabaseError:
            raise
        engine.dispose()
        for suffix in ("-wal", "-shm", ""):
            if (part := Path(f"{database}{suffix}")).exists():
                part.replace(f"{database}.damaged{suffix}")
        database.touch(mode=0o600)


def _driver(connection: Connection) -> sqlite3.Connection:
    """The connection of Python's own module, which can copy a database."""
    return cast(sqlite3.Connection, connection.connection.driver_connection)
