"""Backups of PostgreSQL, each an archive in pg_dump's custom format."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode

from sqlalchemy import Connection, Engine, inspect

from driveagent.server.storage.backups.contents import (
    OWN_TABLES,
    Contents,
    contents_of,
    require_known,
    revoke,
)
from driveagent.server.storage.database import describe, snapshot, take_turn, writing
from driveagent.server.storage.schema import REVISIONS, VERSION_TABLE, stored_revision
from driveagent.support.errors import InputError, StateError

MAGIC = b"PGDMP"
_COPY = re.compile(rb"COPY .+\.(\w+) \(.*\) FROM stdin;\n")
_END_OF_ROWS = b"\\.\n"


class _Part(NamedTuple):
    """A part of the script that an archive stands for: statements, or else a COPY with its table's rows."""

    sql: bytes
    table: str | None = None
    rows: Iterator[bytes] = iter(())


def write_backup(engine: Engine, file: Path) -> Contents:
    """Dumps one snapshot of the server's tables into a file, reads that back, and compares the two."""
    options = engine.dialect.create_connect_args(engine.url)[1]
    settings = {name: value for name, value in options.items() if isinstance(value, (str, int))}
    # On the command line, every user of the machine could read it.
    secret = {"PGPASSWORD": str(settings.pop("password"))} if "password" in settings else {}
    address = "postgresql://?" + urlencode(settings, quote_via=quote)
    with snapshot(engine) as connection:
        expected, schema = contents_of(connection), _schema_of(connection)
        command = [
            *("pg_dump", "--format=custom", "--no-password", f"--file={file}", f"--dbname={address}"),
            f"--snapshot={connection.exec_driver_sql('SELECT pg_export_snapshot()').scalar()}",
            *(f'--table="{schema}".{name}' for name in expected.rows),
        ]
        list(_output_of(command, {**os.environ, **secret}))
    if _read_contents(file, schema) != expected:
        raise StateError("the new backup lacks some of the database's rows")
    return expected


def restore_backup(engine: Engine, file: Path, revoked: Collection[str], now: float) -> Contents:
    """Replaces all the server's tables with a backup's, and revokes these tokens, in one transaction."""
    with engine.connect() as connection:
        schema = _schema_of(connection)
    require_known(expected := _read_contents(file, schema), f'{file}, in the schema "{schema}",')
    with writing(engine) as connection:
        take_turn(connection, "migration")
        _drop_own_tables(connection)
        driver: Any = connection.connection.driver_connection
        for part in _script(file, schema):
            if part.table is None:
                driver.execute(part.sql)
                continue
            with driver.cursor().copy(part.sql) as copy:
                for row in part.rows:
                    copy.write(row)
        # The script has emptied it.
        connection.exec_driver_sql("RESET search_path")
        if contents_of(connection) != expected:
            raise StateError(f"the database did not take all the rows of {file}")
        revoke(connection, revoked, now)
        # Without statistics, the first queries would be planned for empty tables.
        connection.exec_driver_sql(f"ANALYZE {', '.join(expected.rows)}")
    return expected


def _schema_of(connection: Connection) -> str:
    """The name of the PostgreSQL schema that the server's tables are in, which is mostly `public`."""
    return str(connection.exec_driver_sql("SELECT current_schema()").scalar())


def _drop_own_tables(connection: Connection) -> None:
    """Drops the server's tables, also those that the backup lacks, as they would block the next upgrade."""
    unknown = sorted(set(inspect(connection).get_table_names()).difference(OWN_TABLES))
    if unknown and stored_revision(connection) not in (None, *REVISIONS):
        raise InputError(
            f"{describe(connection.engine)} was written by a newer release, which may own the tables "
            f"{', '.join(unknown)}; use that release's command"
        )
    connection.exec_driver_sql(f"DROP TABLE IF EXISTS {', '.join(OWN_TABLES)}")


def _read_contents(file: Path, schema: str) -> Contents:
    """Reads all of an archive, and counts what it holds."""
    revision, rows = None, {}
    for part in _script(file, schema):
        if part.table == VERSION_TABLE:
            stored = [each.decode().strip() for each in part.rows]
            revision, rows[VERSION_TABLE] = max(stored, default=None), len(stored)
        elif part.table in OWN_TABLES:
            rows[str(part.table)] = sum(1 for _ in part.rows)
    return Contents(revision, rows)


def _script(file: Path, schema: str) -> Iterator[_Part]:
    """The parts of the script that restores one schema from an archive."""
    options = ("--no-owner", "--no-privileges", f"--schema={schema}", "--file=-")
    lines, statements = _output_of(["pg_restore", *options, str(file.absolute())]), list[bytes]()
    for line in lines:
        if copy := _COPY.fullmatch(line):
            yield _Part(b"".join(statements))
            statements, rows = [], takewhile(_END_OF_ROWS.__ne__, lines)
            yield _Part(line, copy[1].decode(), rows)
            deque(rows, maxlen=0)
        # A backslash starts a command for psql, and an older PostgreSQL lacks a newer tool's timeouts.
        elif not line.startswith((b"\\", b"SET transaction_timeout")):
            statements.append(line)
    yield _Part(b"".join(statements))


def _output_of(command: Sequence[str], environment: dict[str, str] | None = None) -> Iterator[bytes]:
    """The lines that one of PostgreSQL's programs prints. After the last, it raises if the program failed."""
    if not shutil.which(command[0]):
        raise StateError(f"{command[0]} is missing; install PostgreSQL's client, in the database's version")
    with TemporaryFile("w+", errors="replace") as errors:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, env=environment) as process:
            yield from process.stdout or ()
        if process.returncode:
            errors.seek(0)
            raise StateError(" ".join(errors.read().split()) or f"{command[0]} was killed")
