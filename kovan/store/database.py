"""Connections to SQLite or PostgreSQL, and the few places where the two differ."""

import json
import selectors
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Double, Engine, create_engine, event, exc, make_url
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from kovan.inputs.errors import InvalidInputError

ENDS = "kovan_ends"
"""The channel on which PostgreSQL announces that a job or an experiment has ended."""
PATIENCE_SECONDS = 5
"""How long to wait for a connection or a lock before calling the database unavailable."""


class DatabaseUnavailableError(Exception):
    """The database is down, locked or full. Trying again later may work."""


class _Now(FunctionElement[float]):
    type = Double()
    inherit_cache = True


compiles(_Now, "sqlite")(lambda *_, **__: "((julianday('now') - 2440587.5) * 86400.0)")
compiles(_Now, "postgresql")(lambda *_, **__: "date_part('epoch', clock_timestamp())")
NOW = _Now()
"""The database's clock, so that machines need not agree on the time."""


class Database:
    def __init__(self, url: str, stall_seconds: float = 60) -> None:
        """PostgreSQL ends a transaction that stalls this long, as a paused worker's does."""
        parsed = _parse(url)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        self.name = parsed.set(query={}).render_as_string(hide_password=True)
        self.engine = _sqlite(parsed) if self.is_sqlite else _postgresql(parsed, stall_seconds)
        # SQLite's own wait for the write lock is a sleep; between threads, this one is prompt.
        self._turn = threading.Lock() if self.is_sqlite else threading.Semaphore(1000)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection on which each statement stands alone."""
        try:
            with self.engine.connect() as connection:
                yield connection
        except (exc.DBAPIError, exc.TimeoutError) as error:
            passing = isinstance(
                error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError
            )
            if passing or getattr(error, "connection_invalidated", False):
                cause = str(getattr(error, "orig", error)).partition("\n")[0]
                raise DatabaseUnavailableError(cause) from error
            raise

    @contextmanager
    def write(self, *, urgent: bool = False, durable: bool = True) -> Iterator[Connection]:
        """A transaction, which is committed unless the block raises.

        An `urgent` one goes ahead of others. One that is not `durable` may be lost if PostgreSQL
        crashes before the next that is.
        """
        begin = "BEGIN" if durable else "BEGIN; SET LOCAL synchronous_commit = off"
        if not self._turn.acquire(timeout=PATIENCE_SECONDS):
            raise DatabaseUnavailableError("database is locked")
        try:
            with self.read() as connection:
                if not (urgent and self.is_sqlite and _seize(connection.connection)):
                    connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else begin)
                yield connection
                connection.commit()
        finally:
            self._turn.release()

    def listen(self, hear: Callable[[str], object], stopping: threading.Event) -> None:
        """Pass on the id of whatever ends, on PostgreSQL. Some may be missed during an outage."""
        while not self.is_sqlite and not stopping.is_set():
            with suppress(DatabaseUnavailableError, psycopg.Error), self.read() as connection:
                own: Any = connection.connection.driver_connection
                try:
                    own.execute(f"LISTEN {ENDS}")
                    while not stopping.is_set():
                        for notice in own.notifies(timeout=1):
                            if not stopping.is_set():
                                hear(notice.payload)
                finally:
                    connection.invalidate()  # It must not go back to the pool still listening.
            stopping.wait(1)

    def close(self) -> None:
        self.engine.dispose()


def _seize(connection: Any) -> bool:
    """Try for SQLite's write lock more often than its own wait does, and so ahead of workers."""
    with suppress(sqlite3.Error):
        connection.execute("PRAGMA busy_timeout = 0")
        try:
            for _ in range(100):
                with suppress(sqlite3.OperationalError):
                    connection.execute("BEGIN IMMEDIATE")
                    return True
                time.sleep(0.0002)
        finally:
            connection.execute(f"PRAGMA busy_timeout = {1000 * PATIENCE_SECONDS}")
    return False


def _parse(url: str) -> URL:
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        parsed = URL.create("unknown")
    if parsed.drivername in {"postgres", "postgresql", "postgresql+psycopg", "postgresql+psycopg2"}:
        return parsed.set(drivername="postgresql+psycopg")
    is_file = parsed.database not in {None, "", ":memory:"}
    if parsed.drivername in {"sqlite", "sqlite+pysqlite"} and is_file:
        return parsed.set(database=str(Path(str(parsed.database)).expanduser().absolute()))
    raise InvalidInputError(
        "must be sqlite:///path/to/file.db or postgresql://user:password@host/database",
        "KOVAN_DATABASE_URL",
    )


_OPTIONS: dict[str, Any] = {
    "isolation_level": "AUTOCOMMIT",
    "pool_size": 10,
    "max_overflow": 5,
    "pool_timeout": PATIENCE_SECONDS,
    "hide_parameters": True,
    "json_serializer": partial(json.dumps, allow_nan=False, separators=(",", ":")),
}


def _sqlite(url: URL) -> Engine:
    Path(str(url.database)).parent.mkdir(parents=True, exist_ok=True)
    engine = create_engine(url, connect_args={"timeout": PATIENCE_SECONDS}, **_OPTIONS)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgresql(url: URL, stall_seconds: float) -> Engine:
    defaults = {"connect_timeout": "3", "keepalives_idle": "10", "tcp_user_timeout": "15000"}
    engine = create_engine(url.set(query=defaults | url.query), **_OPTIONS)

    @event.listens_for(engine, "checkout")
    def check(connection: Any, *_: object) -> None:
        """An idle connection has something to read only if the server has ended it.

        This costs a system call, where `pool_pre_ping` would cost a round trip.
        """
        with getattr(selectors, "PollSelector", selectors.SelectSelector)() as selector:
            selector.register(connection.fileno(), selectors.EVENT_READ)
            if selector.select(0):
                raise exc.InvalidatePoolError

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.execute(f"SET idle_in_transaction_session_timeout = {int(1000 * stall_seconds)}")
        connection.commit()

    return engine
