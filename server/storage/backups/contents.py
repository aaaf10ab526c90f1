"""What a backup holds, and the steps that both kinds of database share. None relies on today's columns."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, func, inspect, select, table

from driveagent.server.storage.database import chunks
from driveagent.server.storage.schema import REVISIONS, VERSION_TABLE, stored_revision
from driveagent.server.storage.tables import metadata, tokens
from driveagent.support.errors import InputError

# The table of the revision comes first, as every transaction of a server locks that first.
OWN_TABLES = (VERSION_TABLE, *metadata.tables)


class Contents(NamedTuple):
    """The revision of a database or a backup, and the number of rows in each of the server's tables."""

    revision: str | None
    rows: Mapping[str, int]


def contents_of(connection: Connection) -> Contents:
    """Counts what the database holds."""
    names = set(inspect(connection).get_table_names()).intersection(OWN_TABLES)
    rows = {name: connection.scalar(select(func.count()).select_from(table(name))) or 0 for name in names}
    return Contents(stored_revision(connection), rows)


def require_known(contents: Contents, holder: Path | str) -> None:
    """Raises InputError unless this release, or an earlier one, has written the database or the backup."""
    if contents.revision is None:
        raise InputError(f"{holder} holds no data of driveagent-server")
    if contents.revision not in REVISIONS:
        raise InputError(f"{holder} was written by a newer release; use that release's command")


def revoked_digests(connection: Connection) -> list[str]:
    """The digests of the database's revoked tokens."""
    if not inspect(connection).has_table(tokens.name):
        return []
    return list(connection.scalars(select(tokens.c.digest).where(tokens.c.revoked.is_not(None))))


def revoke(connection: Connection, digests: Collection[str], now: float) -> None:
    """Revokes those of the database's valid tokens that have one of these digests."""
    for some in chunks(sorted(digests)):
        is_meant = tokens.c.digest.in_(some) & tokens.c.revoked.is_(None)
        connection.execute(tokens.update().where(is_meant).values(revoked=now))
