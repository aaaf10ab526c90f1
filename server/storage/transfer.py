"""Copies a whole database into an empty one, as from SQLite to PostgreSQL."""

from __future__ import annotations

from sqlalchemy import Connection, Engine, Table, func, select

from driveagent.server.storage.database import describe, snapshot, take_turn, writing
from driveagent.server.storage.tables import jobs, keys, level_counts, metadata, recipients, unsorted_days
from driveagent.support.errors import InputError, StateError

ROWS_AT_ONCE = 2000
# A server that has only been started has rows in these.
_OVERWRITTEN = (jobs, keys, level_counts, recipients, unsorted_days)


def copy_database(source: Engine, target: Engine) -> dict[str, int]:
    """Copies every table from one snapshot in one transaction, and returns the number of rows in each."""
    with snapshot(source) as reader, writing(target) as writer:
        take_turn(writer, "copy")
        for table in metadata.sorted_tables:
            if table in _OVERWRITTEN:
                writer.execute(table.delete())
            elif writer.execute(select(table).limit(1)).first():
                raise InputError(
                    f"{describe(target)} is in use: it has {table.name}; copy to an empty database"
                )
        return {table.name: _copy_table(reader, writer, table) for table in metadata.sorted_tables}


def _copy_table(reader: Connection, writer: Connection, table: Table) -> int:
    """Copies one table, checks its number of rows, and returns that."""
    for rows in reader.execute(select(table).execution_options(yield_per=ROWS_AT_ONCE)).partitions():
        writer.execute(table.insert(), [row._asdict() for row in rows])
    read, written = (each.scalar(select(func.count()).select_from(table)) or 0 for each in (reader, writer))
    if read != written:
        raise StateError(f"{table.name} has {read} rows, and its copy {written}; nothing was copied")
    if "number" in table.c and written and writer.dialect.name == "postgresql":
        writer.execute(
            select(func.setval(func.pg_get_serial_sequence(table.name, "number"), func.max(table.c.number)))
        )
    return written
