"""The columns of 0.3.0: a drive's `pull` and name, answers to orders, check-ins, and notices' topics."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    """Adds the columns."""
    op.add_column("drives", sa.Column("pull", sa.Text()))
    op.add_column("drives", sa.Column("refused", sa.Double()))
    op.add_column("drives", sa.Column("refusal", sa.Text()))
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
    op.execute("UPDATE notices SET topic = CAST(number AS TEXT)")
    op.create_table(
        "recipients",
        sa.Column("digest", sa.Text(), primary_key=True),
        sa.Column("receiver", sa.Text(), nullable=False),
        sa.Column("place", sa.Integer(), nullable=False),
    )
