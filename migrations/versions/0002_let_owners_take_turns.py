"""Give tasks their owners, and jobs and experiments an outline of their specs."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("tasks", sa.Column("owner", sa.Text(), server_default="", nullable=False))
    op.add_column("tasks", sa.Column("keeper", sa.Text()))
    op.execute(
        "UPDATE tasks SET owner = coalesce((SELECT owner FROM jobs WHERE id = job_id), "
        "(SELECT owner FROM experiments WHERE id = experiment_id))"
    )
    for name, columns, where in (
        ("ix_tasks_waiting", ["owner", "served", "number"], sa.text("lease IS NULL")),
        ("ix_tasks_leased", ["owner"], sa.text("lease IS NOT NULL")),
    ):
        op.drop_index(name, "tasks")
        op.create_index(name, "tasks", columns, sqlite_where=where, postgresql_where=where)
    for name in ("jobs", "experiments"):
        op.add_column(name, sa.Column("outline", sa.JSON()))
        op.add_column(name, sa.Column("spec_length", sa.Integer()))
        op.execute(f"UPDATE {name} SET spec_length = length(CAST(spec AS text))")
        _fill_outlines(name)
    op.create_table(
        "probes",
        sa.Column("number", SERIAL, nullable=False),
        sa.Column("ballast", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("number"),
    )


def _fill_outlines(name: str) -> None:
    number, spec = sa.column("number", SERIAL), sa.column("spec", sa.JSON)
    table, connection = sa.table(name, number, spec, sa.column("outline", sa.JSON)), op.get_bind()
    fill, last = table.update().where(number == sa.bindparam("_number")), -1
    some = sa.select(number, spec).order_by(number).limit(20)  # A spec can be tens of megabytes.
    while rows := connection.execute(some.where(number > last)).all():
        connection.execute(fill, [{"_number": n, "outline": _outline(each)} for n, each in rows])
        last = rows[-1].number


def _outline(spec: dict[str, Any]) -> dict[str, Any]:
    if problem := spec.get("problem"):
        formula = " ".join(problem.get("formula", "external").split())
        formula = formula if len(formula) <= 40 else formula[:37] + "..."
        title = problem.get("label") or problem.get("benchmark") or formula
    else:
        count = len(spec["problems"])
        title = f"Experiment on {count} problem{'s' * (count > 1)}"
    algorithms = spec.get("algorithms") or [spec["algorithm"]]
    labels = [each.get("label") or each["name"] for each in algorithms]
    return {"title": spec.get("name") or title, "tags": spec["tags"], "algorithms": labels}
