"""The peer of `load.py`: a FastAPI route that does one insert, and one that does one read."""

import os
from typing import Any

from fastapi import FastAPI
from sqlalchemy import JSON, Column, Integer, MetaData, Table, bindparam, insert, select

from kovan.store.database import Database

engine = Database(os.environ["KOVAN_DATABASE_URL"]).engine  # with the same durability
rows = Table("bare", MetaData(), Column("id", Integer, primary_key=True), Column("body", JSON))
rows.create(engine, checkfirst=True)
add, find = (
    insert(rows).returning(rows.c.id),
    select(rows.c.body).where(rows.c.id == bindparam("id")),
)
app = FastAPI()


@app.post("/rows")
def add_row(body: dict[str, Any]) -> dict[str, Any]:
    with engine.connect() as connection:
        return {"id": connection.scalar(add, {"body": body})}


@app.get("/rows/{number}")
def get_row(number: int) -> dict[str, Any]:
    with engine.connect() as connection:
        return {"body": connection.scalar(find, {"id": number})}
