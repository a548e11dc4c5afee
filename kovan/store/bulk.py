"""Writes many rows of one table at once.

SQLite is quickest with a statement for each row. PostgreSQL's driver takes four times as long over
those as over one statement that unpacks them all from JSON.
"""

import json
from collections.abc import Sequence
from functools import cache
from typing import Any

from sqlalchemy import (
    JSON,
    Connection,
    Table,
    Text,
    bindparam,
    cast,
    column,
    func,
    insert,
    select,
    update,
)

Rows = Sequence[dict[str, Any]]
"""All with the same columns."""


def insert_all(connection: Connection, table: Table, rows: Rows) -> None:
    if rows:
        packed = _is_packed(connection, rows)
        statement = _insertion(table, tuple(rows[0]), packed)
        connection.execute(statement, _pack(table, rows) if packed else rows)


def update_all(connection: Connection, table: Table, job_id: str, rows: Rows) -> None:
    """Each row is found by the job and its `id`."""
    if not rows:
        return
    packed, ids = _is_packed(connection, rows), [row["id"] for row in rows]
    statement = _change(table, tuple(name for name in rows[0] if name != "id"), packed)
    if packed:
        span = {"_job": job_id, "_first": min(ids), "_last": max(ids)}
        connection.execute(statement, _pack(table, rows) | span)
    else:
        named = [{f"_{name}": value for name, value in row.items()} for row in rows]
        connection.execute(statement, [row | {"_job": job_id} for row in named])


def _is_packed(connection: Connection, rows: Rows) -> bool:
    return len(rows) > 1 and connection.dialect.name == "postgresql"


def _is_json(table: Table, name: str) -> bool:
    return isinstance(table.c[name].type, JSON)


def _pack(table: Table, rows: Rows) -> dict[str, str]:
    """JSON within goes as text, which PostgreSQL then stores as it is, NUL and all."""
    nested = [name for name in rows[0] if _is_json(table, name)]
    texts = [row | {n: json.dumps(row[n]) for n in nested if row[n] is not None} for row in rows]
    return {"_rows": json.dumps(texts)}


def _unpacked(table: Table, names: tuple[str, ...]) -> dict[str, Any]:
    columns = [column(n, Text if _is_json(table, n) else table.c[n].type) for n in names]
    source = func.json_to_recordset(cast(bindparam("_rows", type_=Text), JSON))
    given = source.table_valued(*columns).render_derived(with_types=True)
    return {n: cast(given.c[n], JSON) if _is_json(table, n) else given.c[n] for n in names}


@cache
def _insertion(table: Table, names: tuple[str, ...], packed: bool) -> Any:
    if not packed:
        return insert(table).inline()
    return insert(table).from_select(names, select(*_unpacked(table, names).values()))


@cache
def _change(table: Table, names: tuple[str, ...], packed: bool) -> Any:
    mine = update(table).where(table.c.job_id == bindparam("_job"))
    if not packed:
        values = {name: bindparam(f"_{name}", type_=table.c[name].type) for name in names}
        return mine.where(table.c.id == bindparam("_id")).values(values)
    given = _unpacked(table, ("id", *names))
    # The span keeps the planner from reading all of the job's rows.
    within = table.c.id.between(bindparam("_first"), bindparam("_last"))
    return mine.where(table.c.id == given.pop("id"), within).values(given)
