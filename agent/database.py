"""Opens the state's SQLite file, migrates it, and makes changes durable."""

from __future__ import annotations

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from driveagent.agent.schema import MIGRATIONS
from driveagent.collector.errors import StateError

Database = sqlite3.Connection

FILE_NAME = "state.db"
BUSY_SECONDS = 30
# Anyone may read the state, and the service's group may change it.
FILE_MODE, FOLDER_MODE = 0o664, 0o755

_DAMAGED = "stop driveagentd, move the file aside and start it again"
_FIXES = (
    ("malformed", _DAMAGED),
    ("not a database", _DAMAGED),
    ("full", "make room on its disk"),
    ("locked", "end the other program that has it open"),
)

to_json = json.JSONEncoder(separators=(",", ":")).encode


def create_folder(state_dir: Path) -> None:
    try:
        if not state_dir.is_dir():
            state_dir.mkdir(parents=True)
            state_dir.chmod(FOLDER_MODE)
    except OSError as error:
        raise StateError(
            f"{state_dir}: cannot create the state folder: {error.strerror}; run as root, or set state_dir"
        ) from error


def open_for_writing(state_dir: Path) -> Database:
    file = state_dir / FILE_NAME
    with explained(file):
        if not file.exists():
            file.touch()
            file.chmod(FILE_MODE)
        database = sqlite3.connect(file, timeout=BUSY_SECONDS, isolation_level=None)
        try:
            _refuse_newer(database, file)
            # With a write-ahead log, a slow reader never holds up a poll.
            database.executescript(
                """PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -512;
                PRAGMA wal_autocheckpoint = 128; PRAGMA journal_size_limit = 600000;"""
            )
            migrate(database)
        except BaseException:
            database.close()
            raise
    return database


def open_scratch() -> Database:
    """A state that vanishes when it is closed, and spills to a temporary file where it outgrows memory."""
    database = sqlite3.connect("", isolation_level=None)
    database.execute("PRAGMA cache_size = -65536")
    migrate(database)
    return database


@contextmanager
def reading_state(state_dir: Path) -> Iterator[Database]:
    """One consistent view of the state, for any user."""
    file = _existing(state_dir)
    # Without its log, SQLite would have to create one to read. No log also means no writer.
    options = "mode=ro" if Path(f"{file}-wal").exists() else "immutable=1"
    uri = f"{file.absolute().as_uri()}?{options}"
    with (
        explained(file),
        closing(sqlite3.connect(uri, BUSY_SECONDS, isolation_level=None, uri=True)) as database,
    ):
        database.execute("BEGIN")
        _refuse_newer(database, file)
        if schema_version(database) == len(MIGRATIONS):
            yield database
            return
        # An older release's state: migrate a copy, as the file is the daemon's to change.
        with closing(sqlite3.connect("", isolation_level=None)) as copy:
            database.backup(copy)
            migrate(copy)
            yield copy


@contextmanager
def changing_state(state_dir: Path) -> Iterator[Database]:
    """One transaction for a command."""
    file = _existing(state_dir)
    if not (os.access(file, os.W_OK) and os.access(state_dir, os.W_OK)):
        raise StateError(f"{file}: you may not change it; run this as root, or join the group driveagent")
    with closing(open_for_writing(state_dir)) as database, explained(file), transaction(database):
        yield database


@contextmanager
def transaction(database: Database) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield


@contextmanager
def explained(file: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, PermissionError) as error:
        cause = str(error.strerror if isinstance(error, OSError) else error)
        fix = next((fix for words, fix in _FIXES if words in cause), "check its disk, owner and mode")
        raise StateError(f"{file}: {cause}; {fix}") from error


def schema_version(database: Database) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def migrate(database: Database) -> None:
    if schema_version(database) == len(MIGRATIONS):
        return
    with transaction(database):
        for migration in MIGRATIONS[schema_version(database) :]:
            for statement in migration:
                database.execute(statement)
        database.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


def get_fact(database: Database, name: str, default: Any = None) -> Any:
    row = database.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
    return json.loads(row[0]) if row else default


def set_fact(database: Database, name: str, value: Any) -> None:
    database.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, to_json(value)))


def _existing(state_dir: Path) -> Path:
    file = state_dir / FILE_NAME
    try:
        file.open("rb").close()
    except (FileNotFoundError, NotADirectoryError) as error:
        raise StateError(
            f"{state_dir}: no state yet; run `systemctl start driveagent`, or `driveagentd --once` as root"
        ) from error
    except OSError as error:
        raise StateError(f"{file}: {error.strerror}; let all users read it and its folder") from error
    return file


def _refuse_newer(database: Database, file: Path) -> None:
    if (version := schema_version(database)) > len(MIGRATIONS):
        raise StateError(
            f"{file}: written by a newer driveagent (schema {version}, "
            f"where this one knows up to {len(MIGRATIONS)}); upgrade driveagent"
        )
