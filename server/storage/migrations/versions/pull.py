"""The schema of 0.3.0: a drive's `pull` and name, answers to orders, outages, and mutes of tags."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    """Shuts out the replicas of earlier releases, mends their rows, and adds what is new."""
    _shut_out_earlier_releases()
    _mend_rows_of_first_release()
    _add_columns()
    _create_tables()


def _shut_out_earlier_releases() -> None:
    """Makes a replica of 0.1.0 or 0.2.0 that is still running fail its health check, jobs and requests.

    Those releases check the schema only when they start. Each of these columns is the first that they need
    for a token, a session, single sign-on, a job or /healthz, and a batch that is already past its token.
    """
    op.alter_column("tokens", "host", new_column_name="bound_host")
    op.alter_column("sessions", "name", new_column_name="login")
    op.alter_column("users", "read_only", new_column_name="is_reader")
    op.alter_column("jobs", "name", new_column_name="task")
    op.drop_column("hosts", "left_by_drives")


def _mend_rows_of_first_release() -> None:
    """Fills the columns of 0.2.0 in the rows that a replica of 0.1.0 has added beside one of 0.2.0."""
    words = " || ' ' || ".join(f"coalesce({name}, '')" for name in ("id", "serial", "model", "source"))
    op.execute(f"UPDATE drives SET culprit = 'drive', search = lower({words}) WHERE search IS NULL")
    op.execute(
        """UPDATE alerts SET own = (own OR subject = 'host:silent'), story = id, peak = level, told = opened
        WHERE story IS NULL AND resolved IS NULL AND NOT duplicate"""
    )


def _add_columns() -> None:
    """Adds the new columns and their indexes."""
    op.add_column("drives", sa.Column("pull", sa.Text()))
    op.add_column("drives", sa.Column("refused", sa.Double()))
    op.add_column("drives", sa.Column("refusal", sa.Text()))
    op.create_index("ix_drives_degraded", "drives", ["degraded"])
    op.create_index("ix_drives_refused", "drives", ["refused"])
    op.add_column(
        "alerts", sa.Column("outranks_swap", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.add_column("drives", sa.Column("name", sa.Text()))
    op.add_column("hosts", sa.Column("check_in_interval", sa.Double()))
    op.add_column("hosts", sa.Column("known_orders", sa.Text()))
    op.add_column("orders", sa.Column("given", sa.Double()))
    op.add_column("orders", sa.Column("author", sa.Text()))
    op.add_column("orders", sa.Column("answered", sa.Double()))
    op.add_column("orders", sa.Column("answer", sa.Text()))
    op.create_index("ix_orders_drive", "orders", ["drive"])
    op.add_column("drives", sa.Column("top_percent", sa.Double()))
    op.add_column("alerts", sa.Column("taken_over", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("notices", sa.Column("topic", sa.Text()))
    op.add_column("notices", sa.Column("claimed", sa.Double()))
    op.add_column("hosts", sa.Column("tag_muted_until", sa.Double()))
    op.add_column("hosts", sa.Column("in_outage", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("alerts", sa.Column("outage", sa.Text()))
    op.create_index("ix_alerts_outage", "alerts", ["outage"])


def _create_tables() -> None:
    """Creates the new tables."""
    op.create_table(
        "tag_mutes",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("value", sa.Text(), primary_key=True),
        sa.Column("until", sa.Double(), nullable=False),
        sa.Column("author", sa.Text()),
        sa.Column("note", sa.Text()),
    )
    op.create_table(
        "level_counts",
        sa.Column("day", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("severity", sa.Integer(), primary_key=True, autoincrement=False),
        sa.Column("drives", sa.Integer(), nullable=False),
    )
    op.create_table(
        "recipients",
        sa.Column("digest", sa.Text(), primary_key=True),
        sa.Column("receiver", sa.Text(), nullable=False),
        sa.Column("place", sa.Integer(), nullable=False),
    )
