"""Lets simultaneous submissions share one transaction, and one statement for each table."""

import threading
import time
from collections import defaultdict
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
_GATHER_SECONDS = 0.004
"""How long a group waits for more, if the one before it had several submissions."""
_PARENTS_FIRST = {table: place for place, table in enumerate(metadata.sorted_tables)}


class Inserter:
    def __init__(self, database: Database) -> None:
        self.database = database
        self._group: list[tuple[Additions, Future[float]]] = []
        self._joining, self._writing = threading.Lock(), threading.Lock()
        self._had_company = False

    def add(self, additions: Additions) -> float:
        """Commit all the rows or none, and return the time. A group's first thread writes it."""
        committed: Future[float] = Future()
        with self._joining:
            group = self._group
            group.append((additions, committed))
        if group[0][1] is committed:
            with self._writing:
                if self._had_company:
                    time.sleep(_GATHER_SECONDS)
                with self._joining:
                    self._group, self._had_company = [], len(group) > 1
                self._write(group)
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
