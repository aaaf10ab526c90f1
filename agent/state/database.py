"""Opens the state's SQLite file, migrates it, and makes changes durable."""

from __future__ import annotations

import json
import os
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from driveagent.agent.state.directory import FILE_NAME, active_folder, as_owner, open_file, refuse_link
from driveagent.agent.state.json_records import RecordError, flatten
from driveagent.agent.state.migrations import MIGRATIONS
from driveagent.support.errors import StateError

Database = sqlite3.Connection
Value = TypeVar("Value")

BUSY_SECONDS = 30

# SQLite's words for a damaged file, and for a disk that takes no writes. Python 3.9 gives no error codes.
_DAMAGE = ("malformed", "not a database", "no such table", "Could not decode", "unsupported file format")
_DISK_FAULTS = ("full", "I/O error", "readonly", "unable to open")
_URI_ESCAPES = str.maketrans({"%": "%25", "?": "%3F", "#": "%23"})

to_json = json.JSONEncoder(separators=(",", ":")).encode


class StorageError(StateError):
    """The state's file is damaged, or its disk fails. The daemon has a remedy for each."""

    def __init__(
        self, file: Path | str, cause: object, is_damage: bool, garbled_fact: str | None = None
    ) -> None:
        self.parts = str(file), str(cause), is_damage, garbled_fact
        self.problem, self.is_damage, self.garbled_fact = f"{file}: {cause}", is_damage, garbled_fact
        fix = "driveagentd sets it aside at its next poll" if is_damage else "check its disk, owner and mode"
        super().__init__(f"{self.problem}; {fix}")


class GarbledFactError(RecordError):
    """The JSON of the named fact does not have the shape that its decoder expects."""


class Fact(Generic[Value]):
    """The key of one small value in the state: its name, its type, and its form in JSON."""

    def __init__(
        self,
        name: str,
        decode: Callable[[Any], Value],
        default: Value,
        encode: Callable[[Any], Any] = flatten,
    ) -> None:
        self.name, self.decode, self.default, self.encode = name, decode, default, encode


class StateFile(sqlite3.Connection):
    """A connection to a file of the state that follows no link.

    Make it and its first read within `as_owner`: SQLite opens the file and its log then, and keeps them open.
    """

    def __init__(self, file: Path, options: str) -> None:
        self._folder = file.parent
        for suffix in ("", "-wal", "-shm", "-journal"):
            refuse_link(Path(f"{file}{suffix}"))
        real = str(Path(os.path.realpath(file.parent), file.name))
        uri = f"file:{real.translate(_URI_ESCAPES)}?{options}"
        super().__init__(uri, timeout=BUSY_SECONDS, isolation_level=None, uri=True)
        # SQLite follows a link that has come since, but says where it led.
        self.text_factory = os.fsdecode
        [(_, _, opened)] = self.execute("PRAGMA database_list").fetchall()
        self.text_factory = str
        if opened != real:
            self.close()
            raise StateError(f"{file}: was swapped for a link as it was opened; check who may write there")

    def close(self) -> None:
        """Close the connection as the state's owner, since the last one to close deletes the log."""
        with as_owner(self._folder):
            super().close()


class CachingDatabase(StateFile):
    """A connection that caches each drive's past days from poll to poll, for reading_history.py."""

    def __init__(self, file: Path) -> None:
        super().__init__(file, "mode=rw")
        # By drive id: a hash of the ids and times of its past readings, and those readings, compressed.
        self.past_days: dict[str, tuple[int, bytes]] = {}


class Storage(Protocol):
    """Anything that runs a function in one transaction on the state."""

    def transact(self, work: Callable[[Database], Value]) -> Value: ...


class SharedStorage(NamedTuple):
    """A sender's access to the state. It opens the file for each transaction, as the daemon may move it."""

    state_dir: Path

    def transact(self, work: Callable[[Database], Value]) -> Value:
        with _one_transaction(_existing_file(self.state_dir)) as database:
            return work(database)


def open_for_writing(folder: Path) -> Database:
    """Open the state in a folder, creating and migrating it as needed."""
    file = folder / FILE_NAME
    with explained(file), as_owner(folder):
        if not os.path.lexists(file):
            os.close(open_file(file, os.O_WRONLY | os.O_CREAT))
        database = CachingDatabase(file)
        try:
            _refuse_newer(database, file)
            if not schema_version(database):
                database.execute("PRAGMA auto_vacuum = INCREMENTAL")
            # With a write-ahead log, a slow reader never holds up a poll.
            database.executescript(
                """PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -256;
                PRAGMA wal_autocheckpoint = 128; PRAGMA journal_size_limit = 600000;"""
            )
            migrate(database)
        except BaseException:
            database.close()
            raise
    return database


def open_scratch() -> Database:
    """Open an empty, temporary state, which vanishes when it is closed."""
    database = sqlite3.connect("", isolation_level=None)
    database.execute("PRAGMA cache_size = -65536")
    migrate(database)
    return database


@contextmanager
def reading_state(state_dir: Path) -> Iterator[Database]:
    """Open one consistent, read-only view of the state. Any user may do this."""
    file = _existing_file(state_dir)
    # Without its log, SQLite would have to create one to read. No log also means no writer.
    options = "mode=ro" if Path(f"{file}-wal").exists() else "immutable=1"
    with explained(file), ExitStack() as stack:
        with as_owner(file.parent):
            database = stack.enter_context(closing(StateFile(file, options)))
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
    """Open the state for a command's one write transaction, after checking that this user may write."""
    file = _existing_file(state_dir)
    if not (os.access(file, os.W_OK) and os.access(file.parent, os.W_OK)):
        raise StateError(f"{file}: you may not change it; run this as root, or join the group driveagent")
    with _one_transaction(file) as database:
        yield database


@contextmanager
def _one_transaction(file: Path) -> Iterator[Database]:
    """Open the state, hold one write transaction, and close the state again."""
    with closing(open_for_writing(file.parent)) as database, explained(file), transaction(database):
        yield database


@contextmanager
def transaction(database: Database) -> Iterator[None]:
    """Hold a write transaction, which commits at the end, or rolls back on an exception."""
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield


@contextmanager
def explained(file: Path) -> Iterator[None]:
    """Turn errors of SQLite, the disk and garbled records into a StateError that names the file."""
    try:
        yield
    except (json.JSONDecodeError, zlib.error, RecordError) as error:
        fact = str(error) if isinstance(error, GarbledFactError) else None
        raise StorageError(file, "a stored record is garbled", is_damage=True, garbled_fact=fact) from error
    except OSError as error:
        raise StorageError(file, error.strerror, is_damage=False) from error
    except sqlite3.Error as error:
        is_damage = any(words in str(error) for words in _DAMAGE)
        if is_damage or any(words in str(error) for words in _DISK_FAULTS):
            raise StorageError(file, error, is_damage) from error
        raise StateError(f"{file}: {error}") from error


def release_free_pages(database: Database) -> None:
    """Shrink the file if it has many free pages, as it has after a backlog is sent."""
    (free,) = database.execute("PRAGMA freelist_count").fetchone()
    # Python's driver stops this statement after its first page, so it takes a call for each.
    for _ in range(free if free > 256 else 0):
        database.execute("PRAGMA incremental_vacuum(1)").close()


def schema_version(database: Database) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def migrate(database: Database) -> None:
    """Apply the migrations that the state lacks, in one transaction."""
    if schema_version(database) == len(MIGRATIONS):
        return
    with transaction(database):
        for migration in MIGRATIONS[schema_version(database) :]:
            for statement in migration:
                database.execute(statement)
        database.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


def get_fact(database: Database, fact: Fact[Value]) -> Value:
    """Read a fact from the state, or return its default if none is stored."""
    row = database.execute("SELECT value FROM facts WHERE name = ?", (fact.name,)).fetchone()
    if row is None or (data := json.loads(row[0])) is None:
        return fact.default
    try:
        return fact.decode(data)
    except (RecordError, TypeError, AttributeError, LookupError, ValueError) as error:
        raise GarbledFactError(fact.name) from error


def set_fact(database: Database, fact: Fact[Value], value: Value) -> None:
    """Store a fact. An unchanged value causes no write to the disk."""
    database.execute(
        """INSERT INTO facts VALUES (?, ?)
        ON CONFLICT (name) DO UPDATE SET value = excluded.value WHERE value != excluded.value""",
        (fact.name, to_json(None if value is None else fact.encode(value))),
    )


def _existing_file(state_dir: Path) -> Path:
    """Return the path of the state's file. Raises StateError if it is missing or cannot be read."""
    file = active_folder(state_dir) / FILE_NAME
    try:
        os.close(open_file(file, os.O_RDONLY))
    except (FileNotFoundError, NotADirectoryError) as error:
        raise StateError(
            f"{state_dir}: no state yet; run `systemctl start driveagent`, or `driveagentd --once` as root"
        ) from error
    except OSError as error:
        raise StateError(f"{file}: {error.strerror}; let all users read it and its folder") from error
    return file


def _refuse_newer(database: Database, file: Path) -> None:
    """Raise StateError if a newer release has written the state."""
    if (version := schema_version(database)) > len(MIGRATIONS):
        raise StateError(
            f"{file}: written by a newer driveagent (schema {version}, "
            f"where this one knows up to {len(MIGRATIONS)}); upgrade driveagent"
        )
