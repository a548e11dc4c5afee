"""Webhook notices that are still to be delivered. `Submitted.end` adds them."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row, delete, select, update

from kovan.store.database import NOW, Database
from kovan.store.tables import deliveries


class Deliveries:
    def __init__(self, database: Database) -> None:
        self.database = database

    def claim(self, most: int, seconds: float, busy: Sequence[str] = ()) -> Sequence[Row[Any]]:
        """Take notices that are due. Unless settled, each is due again after `seconds`.

        Those are left whose URL is one of `busy`, or a path under it.
        """
        address = deliveries.c.url + "/"
        others = (~address.startswith(f"{each}/", autoescape=True) for each in busy)
        due = select(deliveries.c.id).where(deliveries.c.due_at <= NOW, *others)
        due = due.order_by(deliveries.c.due_at)
        with self.database.read() as connection:
            if connection.scalar(due.limit(1)) is None:
                return []
        with self.database.write() as connection:
            ids = connection.scalars(due.limit(most).with_for_update(skip_locked=True)).all()
            taken = update(deliveries).where(deliveries.c.id.in_(ids)).returning(deliveries)
            later = taken.values(due_at=NOW + seconds, attempts=deliveries.c.attempts + 1)
            return connection.execute(later).all()

    def settle(self, id_: str, retry_after: float | None) -> None:
        """Try a notice again after some seconds; with None, never."""
        mine = deliveries.c.id == id_
        with self.database.write() as connection:
            if retry_after is None:
                connection.execute(delete(deliveries).where(mine))
            else:
                connection.execute(update(deliveries).where(mine).values(due_at=NOW + retry_after))
