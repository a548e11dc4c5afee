"""Keep the fronts of problems with several objectives."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("runs", sa.Column("front", sa.LargeBinary()))
    op.create_table(
        "fronts",
        sa.Column("job_id", sa.Text(), nullable=False),
        sa.Column("objectives", sa.LargeBinary(), nullable=False),
        sa.Column("points", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("job_id"),
    )
