"""Keep the trials of external jobs as rows."""

import time

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("recommended", sa.JSON()))
    op.add_column("jobs", sa.Column("continues", sa.Text()))

    for name in ("handed", "iteration"):
        count = sa.Column(name, sa.BigInteger(), server_default="0", nullable=False)
        op.add_column("external_states", count)
    op.add_column("external_states", sa.Column("stopped_by", sa.Text()))
    op.add_column("external_states", sa.Column("touched_at", sa.Double()))
    op.create_index("ix_external_states_touched_at", "external_states", ["touched_at"])
    # Nobody knows how long they have been idle, so they start afresh.
    touch = sa.text("UPDATE external_states SET touched_at = :now")
    op.execute(touch.bindparams(now=time.time()))

    op.create_table(
        "trials",
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("variables", sa.JSON(), nullable=False),
        sa.Column("digest", sa.BigInteger()),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("value", sa.Double()),
        sa.Column("values", sa.JSON()),
        sa.Column("constraints", sa.JSON()),
        sa.Column("violation", sa.Double()),
        sa.Column("notes", sa.JSON()),
        sa.Column("asked_at", sa.Double()),
        sa.Column("handed_at", sa.Double()),
        sa.Column("told_at", sa.Double()),
        sa.Column("request", sa.Text()),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id", "id"),
    )
    op.create_index("ix_trials_digest_job_id", "trials", ["digest", "job_id"])
    pending = sa.text("state = 'pending'")
    op.create_index(
        "ix_trials_pending",
        "trials",
        ["job_id", "id"],
        sqlite_where=pending,
        postgresql_where=pending,
    )
