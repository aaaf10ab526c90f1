"""Writes many rows with one statement. Ingest's speed rests on this."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

from sqlalchemy import (
    ARRAY,
    Column,
    ColumnElement,
    Connection,
    Executable,
    Table,
    any_,
    bindparam,
    cast,
    func,
    select,
)

from driveagent.server.database import Insert, insert


class BulkInsert(NamedTuple):
    table: Table
    columns: tuple[str, ...]
    # Adds what happens on a conflict, and what is returned.
    finish: Callable[[Insert], Executable]

    def run(self, connection: Connection, rows: Sequence[Sequence[Any]]) -> Sequence[Any]:
        """Each row has a value for each of `columns`, in their order."""
        if not rows:
            return ()
        statement = _statement(self, connection.dialect.name)
        if connection.dialect.name == "sqlite":
            result = connection.execute(statement, [dict(zip(self.columns, row)) for row in rows])
        else:
            arrays = {f"each_{name}": list(values) for name, values in zip(self.columns, zip(*rows))}
            result = connection.execute(statement, arrays)
        return result.all() if result.returns_rows else ()


def overwrite(
    insert: Insert, key: Sequence[str], columns: Sequence[str], where: ColumnElement[bool] | None = None
) -> Insert:
    values = {name: insert.excluded[name] for name in columns if name not in key}
    return insert.on_conflict_do_update(index_elements=key, set_=values, where=where)


def is_among(dialect: str, column: Column[Any], parameter: str) -> ColumnElement[bool]:
    """As IN with a list, but on PostgreSQL the statement is the same for any length."""
    if dialect == "sqlite":
        return column.in_(bindparam(parameter, expanding=True))
    return column == any_(bindparam(parameter, type_=ARRAY(column.type)))


@cache
def _statement(bulk: BulkInsert, dialect: str) -> Executable:
    statement = insert(dialect, bulk.table)
    if dialect == "postgresql":
        # An array for each column keeps the statement the same for any number of rows, so it is planned once.
        arrays = (
            func.unnest(cast(bindparam(f"each_{name}"), ARRAY(bulk.table.c[name].type)))
            for name in bulk.columns
        )
        statement = statement.from_select(bulk.columns, select(*arrays))
    return bulk.finish(statement)
