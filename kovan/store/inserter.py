"""Lets simultaneous submissions share one transaction, and one statement for each table."""

import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any

from sqlalchemy import Insert, select

from kovan.store.database import NOW, Database, DatabaseUnavailableError
from kovan.store.tables import metadata

Addition = tuple[Insert, dict[str, Any]]
Additions = Callable[[float], Iterable[Addition]]
"""The rows of one submission, given the database's time."""

_CLOCK = select(NOW)
_PARENTS_FIRST = {table: place for place, table in enumerate(metadata.sorted_tables)}


class Inserter:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.pending: deque[tuple[Additions, Future[float]]] = deque()
        self.leading = threading.Lock()

    def add(self, additions: Additions) -> float:
        """Commit all the rows or none, and return the time. The first thread writes for all."""
        committed: Future[float] = Future()
        self.pending.append((additions, committed))
        with self.leading:
            if not committed.done():
                self._write([self.pending.popleft() for _ in range(len(self.pending))])
        return committed.result()

    def _write(self, group: list[tuple[Additions, Future[float]]]) -> None:
        try:
            now = self._commit([additions for additions, _ in group])
        except Exception as error:  # noqa: BLE001 - it is raised in the thread that it belongs to
            for each in group:
                if len(group) == 1 or isinstance(error, DatabaseUnavailableError):
                    each[1].set_exception(error)
                else:
                    self._write([each])  # One submission's fault must not fail the others.
        else:
            for _, committed in group:
                committed.set_result(now)

    def _commit(self, group: list[Additions]) -> float:
        alike: dict[tuple[Any, ...], list[dict[str, Any]]] = defaultdict(list)
        with self.database.write(urgent=True) as connection:
            now = connection.scalars(_CLOCK).one()
            for additions in group:
                for statement, values in additions(now):
                    alike[statement, *values].append(values)
            for key in sorted(alike, key=lambda key: _PARENTS_FIRST[key[0].table]):
                connection.execute(key[0], alike[key])
        return now
