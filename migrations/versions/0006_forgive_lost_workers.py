"""Count against a task only the workers that it has lost since it last got well ahead."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("tasks", sa.Column("strikes", sa.Integer(), server_default="0", nullable=False))
    op.add_column("tasks", sa.Column("struck_at", sa.Double(), server_default="0", nullable=False))
    op.execute("UPDATE tasks SET strikes = losses, struck_at = served")
