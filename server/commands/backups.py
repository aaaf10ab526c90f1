"""`driveagent-server backup` and `restore`. Neither migrates the database, so both serve the way back."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from driveagent.model.wording import plural
from driveagent.server.access import revocations
from driveagent.server.config import Config
from driveagent.server.storage.backups import postgresql_dumps, sqlite_files
from driveagent.server.storage.backups.contents import Contents, require_known, revoked_digests
from driveagent.server.storage.database import cause_of, describe, open_unmigrated, sqlite_file
from driveagent.server.storage.schema import REVISIONS, stored_revision
from driveagent.support.atomic_files import sync_folder
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError, StateError
from driveagent.support.terminal import wrap

log = logging.getLogger("driveagent")


def back_up(config: Config, file: Path) -> Result:
    """`backup`: writes the database to a file that only its owner can read, and checks that."""
    if (database := sqlite_file(config)) and not database.exists():
        raise InputError(f"there is no database at {database}; run as the server's user, or give --config")
    if not file.parent.is_dir():
        raise InputError(f"{file.parent} is no folder; create it, or name another file")
    if file.exists() and (not file.is_file() or (database and file.samefile(database))):
        raise InputError(f"{file} is not a file that a backup can replace; name another")
    with _opened(config, "nothing was backed up") as engine:
        with engine.connect() as connection:
            require_known(Contents(stored_revision(connection), {}), describe(engine))
        with _replacing(file) as pending:
            write = sqlite_files.write_backup if database else postgresql_dumps.write_backup
            contents = write(engine, pending)
    return _result(contents, file, f"Backed up {_summary(contents)} to {file}, and checked it.")


def restore(config: Config, file: Path, now: float) -> Result:
    """`restore`: replaces the database's contents with a backup's. Revoked tokens stay revoked."""
    is_sqlite = sqlite_file(config) is not None
    _require_format(file, is_sqlite)
    with _opened(config, "nothing was restored") as engine:
        revoked = _keep_revocations(config, engine)
        put_back = sqlite_files.restore_backup if is_sqlite else postgresql_dumps.restore_backup
        contents = put_back(engine, file, revoked, now)
    words = f"Restored {_summary(contents)} from {file}. Revoked tokens stay revoked."
    if contents.revision != REVISIONS[-1]:
        words += " The backup is from an earlier release. Any other command of this release upgrades it."
    return _result(contents, file, words)


@contextmanager
def _opened(config: Config, failure: str) -> Iterator[Engine]:
    """The database as it is. An error within the block is raised again after the words of `failure`."""
    engine = open_unmigrated(config)
    try:
        yield engine
    except (DBAPIError, engine.dialect.loaded_dbapi.Error) as error:
        raise StateError(f"{failure}: {describe(engine)}: {cause_of(error)}") from error
    except (InputError, StateError) as error:
        raise StateError(f"{failure}: {error}") from error
    finally:
        engine.dispose()


@contextmanager
def _replacing(file: Path) -> Iterator[Path]:
    """A new, empty and private file, which takes this file's place if the block succeeds."""
    try:
        descriptor, pending = tempfile.mkstemp(prefix=f".{file.name}.", dir=file.parent)
    except OSError as error:
        raise InputError(f"cannot write to {file.parent}: {error.strerror}") from error
    try:
        yield Path(pending)
        os.fsync(descriptor)
        Path(pending).replace(file)
        sync_folder(file.parent)
    finally:
        os.close(descriptor)
        Path(pending).unlink(missing_ok=True)


def _require_format(file: Path, is_sqlite: bool) -> None:
    """Raises InputError unless the file starts as a backup of this kind of database does."""
    with file.open("rb") as opened:
        start = opened.read(len(sqlite_files.MAGIC))
    if not start.startswith((sqlite_files.MAGIC, postgresql_dumps.MAGIC)):
        raise InputError(f"{file} is no backup; name a file that `driveagent-server backup` wrote")
    if start.startswith(sqlite_files.MAGIC) != is_sqlite:
        theirs, ours = ("PostgreSQL", "SQLite") if is_sqlite else ("SQLite", "PostgreSQL")
        raise InputError(f"{file} is a backup of {theirs}, but the config's database is {ours}")


def _keep_revocations(config: Config, engine: Engine) -> set[str]:
    """The digests of all revoked tokens. Those that only the database knows join the state folder's list."""
    listed = set(revocations.remembered(config))
    try:
        with engine.connect() as connection:
            stored = set(revoked_digests(connection))
    except DBAPIError as error:
        if engine.name != "sqlite":
            raise
        log.warning("the database that is being replaced cannot be read: %s", cause_of(error))
        return listed
    if stored - listed:
        revocations.remember(config, stored - listed)
    return listed | stored


def _summary(contents: Contents) -> str:
    """The numbers of hosts and drives, in words."""
    return f"{plural(contents.rows['hosts'], 'host')} and {plural(contents.rows['drives'], 'drive')}"


def _result(contents: Contents, file: Path, words: str) -> Result:
    """What either command prints."""
    rows = dict(sorted(contents.rows.items()))
    return Result({"file": str(file), "revision": contents.revision, "rows": rows}, wrap(words))
