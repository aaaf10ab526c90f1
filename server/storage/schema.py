"""The schema's revision: migrates an older one, and refuses to work on any but this release's."""

from __future__ import annotations

from pathlib import Path

from alembic import command
from alembic.config import Config as AlembicConfig
from sqlalchemy import Connection, inspect

from driveagent.server.errors import Refusal

# Every revision that this release knows, the oldest first. A test holds them equal to the migrations.
REVISIONS = ("0001", "0002", "0003", "0004", "0005")
MIGRATIONS = Path(__file__).parent / "migrations"
VERSION_TABLE = "alembic_version"
READ_REVISION = f"SELECT version_num FROM {VERSION_TABLE}"


def stored_revision(connection: Connection) -> str | None:
    """The database's revision, or None where no server has used it."""
    has_table = inspect(connection).has_table(VERSION_TABLE)
    return connection.exec_driver_sql(READ_REVISION).scalar() if has_table else None


def migrate(connection: Connection) -> None:
    """Applies the migrations that the database lacks, within the caller's transaction."""
    if (revision := stored_revision(connection)) == REVISIONS[-1]:
        return
    if revision and connection.dialect.name == "postgresql":
        # Every transaction reads this table first, so it either ends before this, or sees the new schema.
        connection.exec_driver_sql(f"LOCK TABLE {VERSION_TABLE}")
    alembic = AlembicConfig(attributes={"connection": connection})
    alembic.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(alembic, "head")


def require_own_revision(connection: Connection) -> None:
    """Refuses with 503 if an upgrade or a restore has changed the schema since this process started."""
    revision, own = connection.exec_driver_sql(READ_REVISION).scalar(), REVISIONS[-1]
    if revision not in REVISIONS:
        raise Refusal(503, f"the database's schema {revision} is newer than this replica's {own}; upgrade it")
    if revision != own:
        raise Refusal(
            503, f"the database's schema {revision} is older than this replica's {own}; restart it to migrate"
        )
