"""Transactions on SQLite or PostgreSQL, and which of their errors are outages."""

import logging
import math
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Double, delete, event, exc, insert, make_url, select
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from kovan.inputs.errors import InvalidInputError
from kovan.store import jsontext, postgresql, sqlite
from kovan.store.tables import probes

logger = logging.getLogger(__name__)

ENDS = "kovan_ends"
"""The channel on which PostgreSQL announces that a job or an experiment has ended."""

_OPTIONS: dict[str, Any] = {
    "isolation_level": "AUTOCOMMIT",
    "pool_size": 10,
    "max_overflow": 5,
    "pool_timeout": 5,
    "hide_parameters": True,
    "json_serializer": jsontext.dumps,
    "json_deserializer": jsontext.loads,
}
_READ_ONLY, _FULL = ("25006", "SQLITE_READONLY"), ("53100", "SQLITE_FULL")
_TOO_LARGE, _NOT_IN_ENCODING = "54", "22P05"
_FULL_FOR_SECONDS = 5
_REMINDER_SECONDS = 30
_OLD_PROBES = select(probes.c.number).with_for_update(skip_locked=True)


class DatabaseUnavailableError(Exception):
    """The database is down, frozen, read-only, locked or full. Trying again later may work."""

    def __init__(self, cause: str, code: str = "") -> None:
        super().__init__(cause)
        self.code = code
        """PostgreSQL's SQLSTATE or SQLite's name for the error, if it gave one."""


class _Now(FunctionElement[float]):
    type = Double()
    inherit_cache = True


compiles(_Now, "sqlite")(lambda *_, **__: "((julianday('now') - 2440587.5) * 86400.0)")
compiles(_Now, "postgresql")(lambda *_, **__: "date_part('epoch', clock_timestamp())")
NOW = _Now()
"""The database's clock, so that machines need not agree on the time."""


class Database:
    def __init__(self, url: str, stall_seconds: float = 60, timeout_seconds: float = 8) -> None:
        """PostgreSQL ends a transaction that stalls for `stall_seconds`, as a paused worker's does.
        A statement is given up when PostgreSQL has been silent for `timeout_seconds`.
        """
        parsed = _parse(url)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        self.name = parsed.set(query={}).render_as_string(hide_password=True)
        self.is_listening = False
        self._watch = postgresql.Watch(timeout_seconds)
        if self.is_sqlite:
            self.engine, self._begin = sqlite.open_engine(parsed, **_OPTIONS), "BEGIN IMMEDIATE"
        else:
            self.engine = postgresql.open_engine(parsed, self._watch, **_OPTIONS)
            stall = int(1000 * stall_seconds)
            self._begin = f"BEGIN; SET LOCAL idle_in_transaction_session_timeout = {stall}"
        event.listen(self.engine, "handle_error", _reconnect_if_read_only)
        # SQLite's own wait for the write lock is a sleep; between threads, this one is prompt.
        self._turn = threading.Lock() if self.is_sqlite else threading.Semaphore(1000)
        self._full_at = self._logged_at = -math.inf

    @contextmanager
    def read(self, *, patient: bool = False) -> Iterator[Connection]:
        """A connection on which each statement stands alone.

        A `patient` one's statements may take any time, as long as the server answers others.
        """
        if self._watch.frozen:
            raise self._outage("it does not answer")
        try:
            with self.engine.connect() as connection:
                if patient and not self.is_sqlite:
                    _driver(connection).is_patient = True
                yield connection
        except exc.TimeoutError as error:
            raise self._outage("every connection is busy") from error
        except exc.DBAPIError as error:
            cause, code = str(error.orig).partition("\n")[0], _code(error.orig)
            if code == _NOT_IN_ENCODING:
                raise InvalidInputError(f"the database is not in UTF-8: {cause}") from error
            if _is_the_statements_fault(error, code):
                raise
            raise self._outage(cause, code) from error

    @contextmanager
    def write(
        self, *, urgent: bool = False, durable: bool = True, patient: bool = False
    ) -> Iterator[Connection]:
        """A transaction, which is committed unless the block raises.

        An `urgent` one goes ahead of others. One that is not `durable` may be lost if PostgreSQL
        crashes before the next that is.
        """
        hurry = "" if durable or self.is_sqlite else "; SET LOCAL synchronous_commit = off"
        if not self._turn.acquire(timeout=sqlite.LOCK_SECONDS):
            raise self._outage("database is locked")
        try:
            with self.read(patient=patient) as connection:
                if not (urgent and self.is_sqlite and sqlite.seize(connection.connection)):
                    connection.exec_driver_sql(self._begin + hurry)
                yield connection
                connection.commit()
        finally:
            self._turn.release()

    def _outage(self, cause: str, code: str = "") -> DatabaseUnavailableError:
        now = time.monotonic()
        if code.startswith(_FULL):
            self._full_at = now
        if now > self._logged_at + _REMINDER_SECONDS:
            self._logged_at = now
            logger.warning("The database is unavailable: %s", cause)
        return DatabaseUnavailableError(cause, code)

    def check_writable(self) -> None:
        """Write as much as a job does. That may still fit where another write has just not."""
        with self.write(urgent=True) as connection:
            connection.execute(delete(probes).where(probes.c.number.in_(_OLD_PROBES)))
            connection.execute(insert(probes).inline(), {"ballast": os.urandom(8192)})
        if time.monotonic() < self._full_at + _FULL_FOR_SECONDS:
            raise DatabaseUnavailableError("its disk is full")

    def listen(self, hear: Callable[[str], object]) -> Iterator[None]:
        """Pass on the id of whatever ends, and yield once a second.

        It ends at once where that cannot be heard: on SQLite, and behind a pooler.
        """
        with self.read(patient=True) as connection:
            own = _driver(connection)
            if self.is_sqlite or own.is_pooled:
                return
            try:
                connection.exec_driver_sql(f"LISTEN {ENDS}")
                self.is_listening = True
                while True:
                    for notice in own.notifies(timeout=1):
                        hear(notice.payload)
                    yield
            except psycopg.Error as error:
                raise self._outage(str(error).partition("\n")[0]) from error
            finally:
                self.is_listening = False
                connection.invalidate()  # It must not go back to the pool still listening.

    def close(self) -> None:
        self.engine.dispose()


def _driver(connection: Connection) -> Any:
    return connection.connection.driver_connection


def _code(error: BaseException | None) -> str:
    return getattr(error, "sqlstate", None) or getattr(error, "sqlite_errorname", "")


def _is_the_statements_fault(error: exc.DBAPIError, code: str) -> bool:
    """Whatever else the server objects to, such as a right that was revoked, is an outage."""
    if isinstance(error, exc.IntegrityError | exc.DataError) or code.startswith(_TOO_LARGE):
        return True
    return isinstance(error, exc.ProgrammingError) and not code and not error.connection_invalidated


def _reconnect_if_read_only(context: Any) -> None:
    """After a failover, only new connections lead to the server that can write."""
    if _code(context.original_exception).startswith(_READ_ONLY):
        context.is_disconnect = True


_PASSWORD = re.compile(
    r"""(?<=://)[^:/@]*:
    (?: (?:(?!\?\w+=).)* (?=@[^@/?]*/)  # up to the last @ that a host and a database follow
      | [^/?]* (?=@) )""",
    re.VERBOSE,
)


def _parse(url: str) -> URL:
    # SQLAlchemy would take what follows an @ in a password for the host, and so show it in errors.
    url = _PASSWORD.sub(lambda found: found[0].replace("@", "%40"), url, count=1)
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
