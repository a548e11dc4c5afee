"""Let a job have a task for each of its islands, and keep what they share."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("tasks", sa.Column("island", sa.Integer()))
    op.add_column("tasks", sa.Column("awaits", sa.Integer()))
    op.create_table(
        "archipelagos",
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("rounds", sa.Integer(), server_default="0", nullable=False),
        sa.Column("state", sa.LargeBinary()),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id"),
    )
    op.create_table(
        "letters",
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("island", sa.Integer(), nullable=False),
        sa.Column("round", sa.Integer(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["archipelagos.job_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id", "island", "round"),
    )
