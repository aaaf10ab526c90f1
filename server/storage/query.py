"""Queries that give typed records, so that no row leaves the place where it is read."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Generic, TypeVar

from sqlalchemy import ColumnElement, Connection, FromClause, Select, Table, func, select

Record = TypeVar("Record")


@dataclass(frozen=True)
class Page(Generic[Record]):
    """One page of a list, and the length of the whole list."""

    rows: Sequence[Record]
    total: int
    offset: int
    limit: int


@dataclass(frozen=True)
class Query(Generic[Record]):
    """A SELECT, and the function that makes a record of each row's values."""

    statement: Select[Any]
    decode: Callable[[Sequence[Any]], Record]

    def where(self, *conditions: ColumnElement[bool]) -> Query[Record]:
        """The query with these further conditions."""
        return replace(self, statement=self.statement.where(*conditions))

    def join(self, table: FromClause, on: ColumnElement[bool], outer: bool = False) -> Query[Record]:
        """The query joined to another table."""
        return replace(self, statement=self.statement.join(table, on, isouter=outer))

    def order_by(self, *order: ColumnElement[Any]) -> Query[Record]:
        """The query in this order, in place of the one that it had."""
        return replace(self, statement=self.statement.order_by(None).order_by(*order))

    def limit(self, count: int) -> Query[Record]:
        """The query for at most so many records."""
        return replace(self, statement=self.statement.limit(count))

    def locked(self, table: Table, skip_locked: bool = False) -> Query[Record]:
        """The query, locking the rows of this table until the transaction ends."""
        return replace(self, statement=self.statement.with_for_update(of=table, skip_locked=skip_locked))

    def all(self, connection: Connection, parameters: Mapping[str, object] | None = None) -> list[Record]:
        """Runs the query, and returns all its records."""
        return list(map(self.decode, connection.execute(self.statement, parameters).all()))

    def first(self, connection: Connection, parameters: Mapping[str, object] | None = None) -> Record | None:
        """Runs the query, and returns its first record, if it has any."""
        row = connection.execute(self.statement, parameters).first()
        return None if row is None else self.decode(row)

    def stream(self, connection: Connection) -> Iterator[Record]:
        """Runs the query, and yields its records without keeping them all in memory."""
        yield from map(self.decode, connection.execute(self.statement.execution_options(yield_per=1000)))

    def page(self, connection: Connection, offset: int, limit: int) -> Page[Record]:
        """Runs the query for one page, and counts all its records."""
        rows = list(map(self.decode, connection.execute(self.statement.offset(offset).limit(limit))))
        if len(rows) < limit and (rows or not offset):
            return Page(rows, offset + len(rows), offset, limit)
        count = self.statement.with_only_columns(func.count(), maintain_column_froms=True).order_by(None)
        return Page(rows, connection.scalar(count) or 0, offset, limit)


def records(make: Callable[..., Record], *parts: Query[Any] | ColumnElement[Any]) -> Query[Record]:
    """A query that calls `make` with an argument for each part: a column's value, or a query's record."""
    columns = [list(each.statement.selected_columns) if isinstance(each, Query) else [each] for each in parts]
    spans = list(zip(parts, accumulate(map(len, columns), initial=0), accumulate(map(len, columns))))

    def decode(row: Sequence[Any]) -> Record:
        return make(
            *[
                part.decode(row[start:end]) if isinstance(part, Query) else row[start]
                for part, start, end in spans
            ]
        )

    is_flat = not any(isinstance(each, Query) for each in parts)
    return Query(
        select(*(each for some in columns for each in some)), (lambda row: make(*row)) if is_flat else decode
    )


def page_of_list(items: Sequence[Record], offset: int, limit: int) -> Page[Record]:
    """One page of a list that is in memory."""
    return Page(items[offset : offset + limit], len(items), offset, limit)
