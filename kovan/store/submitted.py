"""What jobs and experiments share: they wait, run, and end exactly once."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, bindparam, delete, func, insert, select, update

from kovan.numerics.arrays import Matrix
from kovan.problems.base import ProblemModel
from kovan.search.history import PLACE
from kovan.spec.job import Submission
from kovan.store.database import ENDS, NOW, Database
from kovan.store.inserter import Addition
from kovan.store.owned import Document, Owned, Record, Retry, new_id, timestamp
from kovan.store.tables import dataset_uses, deliveries, tasks

ENDED = ("succeeded", "failed", "cancelled")
ENQUEUE, _USE = insert(tasks).inline(), insert(dataset_uses).inline()


def without_spec(document: Document) -> Document:
    """As events and webhooks carry it: a spec can hold a whole table."""
    return {name: value for name, value in document.items() if name != "spec"}


def pack_steps(steps: Matrix) -> bytes:
    """A history as it is stored: rows of five little-endian doubles."""
    return steps[:, :PLACE].astype("<f8").tobytes()


def unpack_steps(packed: bytes) -> Matrix:
    return np.frombuffer(packed, dtype="<f8").reshape(-1, PLACE)


class Submitted(Owned):
    tags: Table

    def __init__(self, database: Database) -> None:
        super().__init__(database)
        table = self.table
        self.key = f"{self.kind}_id"
        self._change = update(table).where(
            table.c.id == bindparam("_id"), table.c.finished_at.is_(None)
        )
        announce = [] if database.is_sqlite else [func.pg_notify(ENDS, table.c.id)]
        self._end = self._change.values(finished_at=NOW).returning(table.c.webhook, *announce)
        self._unqueue = delete(tasks).where(tasks.c[self.key] == bindparam("_id"))
        number = select(table.c.number).where(table.c.id == bindparam("_id")).scalar_subquery()
        self._tag = insert(self.tags).values(number=number).inline()
        ids = bindparam("ids", expanding=True, type_=table.c.id.type)
        self._ended = select(table).where(table.c.id.in_(ids), table.c.finished_at.is_not(None))

    def document(self, row: Record) -> Document:
        return {
            "id": row.id,
            "name": row.name,
            "tags": row.spec["tags"],
            "status": row.status,
            "error": row.error,
            **self.details(row),
            "spec": row.spec,
            "created_at": timestamp(row.created_at),
            "started_at": timestamp(row.started_at),
            "finished_at": timestamp(row.finished_at),
        }

    def details(self, row: Record) -> Document:
        raise NotImplementedError

    def _submit(
        self,
        owner: str,
        spec: Submission,
        problems: Sequence[ProblemModel],
        retry: Retry | None,
        fields: Callable[[float], dict[str, Any]],
        work: Callable[[str, float], Iterable[Addition]],
    ) -> Document:
        def related(id_: str, now: float) -> Iterator[Addition]:
            yield from work(id_, now)
            for tag in {*spec.tags}:
                yield self._tag, {"_id": id_, "owner": owner, "tag": tag}
            for dataset in {getattr(problem, "dataset", None) for problem in problems} - {None}:
                yield _USE, {"dataset_id": dataset, self.key: id_}

        common = {"status": "queued", "name": spec.name, "webhook": spec.webhook}
        common_fields = common | {"spec": spec.document()}
        return self._create(owner, retry, lambda now: common_fields | fields(now), related)

    def page(self, owner: str, cursor: int | None, limit: int, **filters: str | None) -> Document:
        query, order, tag = self._mine, self.table.c.number, filters.pop("tag", None)
        if tag is not None:
            tags, order = self.tags, self.tags.c.number
            query = query.join(tags).where(tags.c.owner == bindparam("owner"), tags.c.tag == tag)
        chosen = (self.table.c[name] == value for name, value in filters.items() if value)
        return self._page(owner, query.where(*chosen), order, cursor, limit)

    def ended(self, ids: Collection[str]) -> dict[str, Document]:
        with self.database.read() as connection:
            rows = connection.execute(self._ended, {"ids": list(ids)}).all()
        return {row.id: self.document(row) for row in rows}

    def change(self, connection: Connection, id_: str, **fields: Any) -> None:
        connection.execute(self._change, {"_id": id_} | fields)

    def end(self, connection: Connection, id_: str, status: str, **fields: Any) -> None:
        """The only way to end. It does nothing the second time."""
        self.release(connection, id_)
        ended = connection.execute(self._end, {"_id": id_, "status": status} | fields).first()
        if ended and ended.webhook:
            row = connection.execute(select(self.table).where(self.table.c.id == id_)).one()
            data = without_spec(self.document(row))
            notice = {
                "type": f"{self.kind}.{status}",
                "timestamp": data["finished_at"],
                "data": data,
            }
            delivery = {"id": f"msg_{new_id()}", "url": ended.webhook, "body": json.dumps(notice)}
            connection.execute(insert(deliveries).values(due_at=NOW), delivery)

    def release(self, connection: Connection, id_: str) -> bool:
        """Drop what only unfinished work needs, if any. Its workers find their leases gone."""
        return connection.execute(self._unqueue, {"_id": id_}).rowcount > 0

    def cancel(self, owner: str, id_: str) -> Document:
        """End it now, with whatever was last saved."""
        with self.database.write() as connection:
            self.row(connection, owner, id_)
            self.end(connection, id_, "cancelled")
            return self.document(self.row(connection, owner, id_))

    def delete(self, owner: str, id_: str) -> None:
        with self.database.write() as connection:
            self.row(connection, owner, id_)
            self.release(connection, id_)
            connection.execute(delete(self.table).where(self.table.c.id == id_))

    def forget(self, days: float, most: int) -> int:
        """Delete up to `most` that ended more than `days` ago. Returns how many."""
        table = self.table
        with self.database.write() as connection:
            cutoff = connection.scalars(select(NOW)).one() - days * 86_400
            old = select(table.c.number).where(table.c.finished_at < cutoff).limit(most)
            return connection.execute(delete(table).where(table.c.number.in_(old))).rowcount
