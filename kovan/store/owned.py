"""What jobs, experiments and datasets share: an owner, a place in a list, and safe retries."""

import secrets
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from types import SimpleNamespace
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, Select, Table, bindparam, exc, insert, select

from kovan.inputs.errors import InvalidInputError
from kovan.store.database import Database
from kovan.store.inserter import Addition, Inserter

Record = Row[*tuple[Any, ...]] | SimpleNamespace
Document = dict[str, Any]
"""A resource as the API gives it."""


class NotFoundError(Exception):
    """There is no such thing, or it is another owner's."""


class ConflictError(Exception):
    """The request does not suit the thing's state or kind."""


class Retry(NamedTuple):
    """A request's idempotency key, and a digest of the request."""

    key: str
    digest: str


def new_id() -> str:
    """Ordered by time, which keeps an index's new entries together."""
    return f"{time.time_ns() // 10**6:012x}{secrets.token_hex(10)}"


def is_id(text: str) -> bool:
    """Whether it is worth looking up. PostgreSQL would refuse some characters."""
    return text.isascii() and text.isalnum()


def timestamp(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


class Owned:
    kind: str
    table: Table

    def __init__(self, database: Database) -> None:
        self.database = database
        table = self.table
        self._columns = [column for column in table.c if column.name != "data"]
        self._mine = select(*self._columns).where(
            table.c.owner == bindparam("owner"), *self.visible()
        )
        self._one = self._mine.where(table.c.id == bindparam("id"))
        self._insert, self._inserter = insert(table).inline(), Inserter(database)
        self._defaults = {column.name: 0 if column.server_default else None for column in table.c}

    def visible(self) -> list[ColumnElement[bool]]:
        return []

    def document(self, row: Record) -> Document:
        raise NotImplementedError

    def row(self, connection: Connection, owner: str, id_: str) -> Row[Any]:
        return self._find(connection, self._one, owner, id_)

    def _find(self, connection: Connection, query: Select[Any], owner: str, id_: str) -> Row[Any]:
        if is_id(id_):
            if row := connection.execute(query, {"owner": owner, "id": id_}).first():
                return row
        raise self._missing()

    def _missing(self) -> NotFoundError:
        return NotFoundError(f"there is no {self.kind} with this id")

    def get(self, owner: str, id_: str) -> Document:
        with self.database.read() as connection:
            return self.document(self.row(connection, owner, id_))

    def retried(self, owner: str, retry: Retry | None) -> Document | None:
        """What an earlier request with the same key made."""
        if retry is None:
            return None
        with self.database.read() as connection:
            query = self._mine.where(self.table.c.idempotency_key == retry.key)
            row = connection.execute(query, {"owner": owner}).first()
        if row and row.request_digest != retry.digest:
            raise InvalidInputError(
                f"was already used for another request, which made the {self.kind} {row.id}; "
                "send a new key with each new request",
                "Idempotency-Key",
            )
        return self.document(row) if row else None

    def _create(
        self,
        owner: str,
        retry: Retry | None,
        fields: Callable[[float], dict[str, Any]],
        related: Callable[[str, float], Iterable[Addition]] = lambda *_: (),
    ) -> Document:
        """`fields` and `related` rows follow from the database's time, and from the new id."""
        (key, digest), id_ = retry or (None, None), new_id()
        identity = {"id": id_, "owner": owner, "idempotency_key": key, "request_digest": digest}

        def values(now: float) -> dict[str, Any]:
            return identity | {"created_at": now} | fields(now)

        try:
            now = self._inserter.add(lambda now: [(self._insert, values(now)), *related(id_, now)])
        except exc.IntegrityError:
            if earlier := self.retried(owner, retry):
                return earlier
            raise ConflictError("something that this request names was deleted meanwhile") from None
        return self.document(SimpleNamespace(**self._defaults | values(now)))

    def _page(
        self,
        owner: str,
        query: Select[Any],
        order: Any,
        cursor: int | None,
        limit: int,
        item: Callable[[Record], Document] | None = None,
    ) -> Document:
        """Newest first. The cursor is the last number shown, so new rows shift nothing."""
        if cursor is not None:
            query = query.where(order < cursor)
        with self.database.read() as connection:
            query = query.order_by(order.desc()).limit(limit + 1)
            rows = connection.execute(query, {"owner": owner}).all()
        following = str(rows[limit - 1].number) if len(rows) > limit else None
        return {"items": [*map(item or self.document, rows[:limit])], "next": following}
