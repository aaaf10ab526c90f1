"""The daemon's connection to the state, which recovers from a damaged file and from a failing disk."""

from __future__ import annotations

import contextlib
import logging
import os
import shutil
import sqlite3
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from driveagent.agent.state import database, store
from driveagent.agent.state.database import Database, StateFile, StorageError
from driveagent.agent.state.directory import (
    FILE_NAME,
    active_folder,
    as_owner,
    create_folder,
    make_fallback,
    open_file,
)
from driveagent.support.errors import StateError
from driveagent.support.text_files import MIB

Value = TypeVar("Value")

SUFFIXES = ("", "-wal", "-shm")
ROOM_TO_SPARE = 4 * MIB

log = logging.getLogger("driveagent")


class StateStorage:
    """The daemon's open state, which repairs a damaged file and leaves a failing disk by itself."""

    def __init__(self, state_dir: Path) -> None:
        self._home, self._folder = state_dir, active_folder(state_dir)
        self._connection: Database | None = None
        self.recoveries = 0

    def transact(self, work: Callable[[Database], Value]) -> Value:
        """Run `work` in one transaction.

        It may run again after a repair, so it must change only the state.
        """
        # A damaged file on a full disk takes two remedies.
        for _ in range(2):
            try:
                return self._attempt(work)
            except StorageError as error:
                self.recover(error)
        return self._attempt(work)

    def leave_fallback(self) -> None:
        """Move the state from the fallback folder back to its own, if that disk takes writes again."""
        if self._folder == self._home:
            return
        with contextlib.suppress(StateError, OSError, sqlite3.Error), as_owner(self._home):
            fallback = self._folder
            create_folder(self._home)
            disk = os.statvfs(self._home)
            if disk.f_bavail * disk.f_frsize < 2 * (fallback / FILE_NAME).stat().st_size + ROOM_TO_SPARE:
                return
            if not (fallback / "copied").exists():
                _set_aside(self._home)  # the fallback started empty, and must not overwrite a history
            with contextlib.closing(database.open_for_writing(self._home)) as home:
                self._open().backup(home)
            self._disconnect()
            self._folder = self._home
            for name in (*(FILE_NAME + suffix for suffix in SUFFIXES), "copied"):
                (fallback / name).unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                fallback.rmdir()
            log.info("the state is back in %s", self._home)

    def close(self) -> None:
        self._disconnect()

    def _open(self) -> Database:
        """Return the connection to the state, opening it on first use."""
        if self._connection is None:
            self._connection = database.open_for_writing(self._folder)
        return self._connection

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _attempt(self, work: Callable[[Database], Value]) -> Value:
        """Run `work` in one transaction, with no repair."""
        state = self._open()
        with database.explained(self._folder / FILE_NAME), database.transaction(state):
            return work(state)

    def recover(self, error: StorageError) -> None:
        """Rebuild a damaged file or, after a fault of its disk, move the state to the fallback folder."""
        self.recoveries += 1
        self._disconnect()
        if error.is_damage:
            with contextlib.suppress(OSError), as_owner(self._home):
                damaged = _set_aside(self._folder)
                log.error("%s; set it aside as %s, and kept what could be read", error.problem, damaged.name)
                with contextlib.suppress(StorageError):
                    _salvage(damaged, self._open(), error.garbled_fact)
                return
        if self._folder != self._home:
            raise error
        self._folder = make_fallback(self._home)
        log.error("%s; keeping the state in %s until it can be written again", error.problem, self._folder)
        with as_owner(self._home):
            _copy_state(self._home, self._folder)


def _set_aside(folder: Path) -> Path:
    """Rename the state's file and its log as damaged, and return the file's new path."""
    damaged = folder / f"{FILE_NAME}.damaged-{time.strftime('%Y%m%dT%H%M%S')}.{time.time_ns() % 10**9:09}"
    # The log goes first: left behind, it would be played into the new file.
    for suffix in reversed(SUFFIXES):
        with contextlib.suppress(FileNotFoundError):
            Path(f"{folder / FILE_NAME}{suffix}").rename(f"{damaged}{suffix}")
    return damaged


def _copy_state(home: Path, fallback: Path) -> None:
    """Copy the state into the fallback folder, if it can be read.

    The file comes last and by a rename, as its presence is what puts the fallback in use.
    """
    partial = fallback / "partial"
    try:
        with contextlib.suppress(FileNotFoundError):
            _copy(home / f"{FILE_NAME}-wal", fallback / f"{FILE_NAME}-wal")
        _copy(home / FILE_NAME, partial)
    except OSError:
        (fallback / f"{FILE_NAME}-wal").unlink(missing_ok=True)
        partial.unlink(missing_ok=True)
    else:
        os.close(open_file(fallback / "copied", os.O_WRONLY | os.O_CREAT))
        partial.rename(fallback / FILE_NAME)


def _copy(source: Path, target: Path) -> None:
    """Copy one of the state's files, and give the copy the state's mode."""
    with (
        os.fdopen(open_file(source, os.O_RDONLY), "rb") as original,
        os.fdopen(open_file(target, os.O_WRONLY | os.O_CREAT), "wb") as copy,
    ):
        copy.truncate()
        shutil.copyfileobj(original, copy)


def _salvage(damaged: Path, fresh: Database, garbled_fact: str | None) -> None:
    """Copy what can be read of a damaged file into a new state, leaving out the garbled rows."""
    tables = [name for (name,) in fresh.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
    with (
        database.explained(damaged),
        contextlib.closing(StateFile(damaged, "mode=ro")) as old,
        database.transaction(fresh),
    ):
        old.text_factory = partial(str, errors="replace")
        for table in tables:
            with contextlib.suppress(sqlite3.Error):
                cursor = old.execute(f"SELECT * FROM {table}")
                columns = [column for column, *_ in cursor.description]
                marks = ",".join("?" * len(columns))
                insert = f"INSERT OR IGNORE INTO {table} ({','.join(columns)}) VALUES ({marks})"
                for row in cursor:
                    if store.is_intact(table, dict(zip(columns, row))):
                        fresh.execute(insert, row)
        fresh.execute("DELETE FROM facts WHERE name = ?", (garbled_fact,))
