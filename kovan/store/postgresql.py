"""Connections to PostgreSQL that work through a pooler, and that never wait for ever.

Nothing is set for a whole session: behind a pooler, each transaction may get another.
"""

import math
import selectors
import threading
import time
from collections.abc import Callable, Generator
from contextlib import suppress
from functools import partial
from typing import Any

import psycopg
from psycopg.errors import ConnectionTimeout
from sqlalchemy import URL, Engine, create_engine, event, exc

_DEFAULTS = {
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "tcp_user_timeout": "15000",
    "client_encoding": "utf8",  # From an SQL_ASCII database, text would otherwise come as bytes.
}
_BENEFIT_SECONDS = 1
"""How long a server that is in doubt has to answer a new connection."""


class Watch:
    """Tells a frozen server from a slow statement, so that callers do not each wait their turn.

    A frozen server's machine still acknowledges every packet, so TCP's own timeouts never end.
    """

    def __init__(self, timeout_seconds: float) -> None:
        self.timeout_seconds = timeout_seconds
        self._frozen_from = math.inf
        self._asking = threading.Lock()

    @property
    def frozen(self) -> bool:
        return time.monotonic() > self._frozen_from

    def doubt(self, connect: Callable[[], object]) -> None:
        """Call the server frozen until it answers a new connection."""

        def ask() -> None:
            try:
                with suppress(psycopg.Error):  # A refusal is an answer, and holds nobody up.
                    while True:
                        with suppress(ConnectionTimeout):
                            connect()
                            return
            finally:
                self._frozen_from = math.inf
                self._asking.release()

        if self._asking.acquire(blocking=False):
            self._frozen_from = time.monotonic() + _BENEFIT_SECONDS
            threading.Thread(target=ask, name="doubt", daemon=True).start()


class WatchedConnection(psycopg.Connection[Any]):
    watch: Watch
    doubt: Callable[[], None]
    is_pooled = False
    is_patient = False
    """Whether to wait past the timeout, for as long as the server answers others."""

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return super().wait(self._until_silent(gen), *arguments, **options)
        except ConnectionTimeout:
            self.pgconn.finish()
            raise

    def _until_silent(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes a statement's steps when its socket is ready, and ten times a second."""
        try:
            wanted = next(steps)
            heard = doubted = time.monotonic()
            while True:
                ready, now = (yield wanted), time.monotonic()
                if ready:
                    heard = doubted = now
                elif overdue := now > doubted + self.watch.timeout_seconds:
                    doubted = now
                    self.doubt()
                given_up = not ready and overdue and not self.is_patient
                if given_up or (now > heard + _BENEFIT_SECONDS and self.watch.frozen):
                    raise ConnectionTimeout(f"no answer for {now - heard:.0f} s")
                wanted = steps.send(ready)
        except StopIteration as end:
            return end.value


def _connect(watch: Watch, doubt: Callable[[], None], **parameters: Any) -> WatchedConnection:
    try:
        connection = WatchedConnection.connect(**parameters, autocommit=True)
    except ConnectionTimeout:
        doubt()
        raise
    connection.watch, connection.doubt = watch, doubt
    # A pooler makes up the process id that it greets a client with.
    served_by = connection.execute("SELECT pg_backend_pid()").fetchone()
    connection.is_pooled = served_by != (connection.info.backend_pid,)
    if connection.is_pooled:
        connection.prepare_threshold = None
    return connection


def open_engine(url: URL, watch: Watch, **options: Any) -> Engine:
    engine = create_engine(url.set(query=_DEFAULTS | url.query), **options)

    @event.listens_for(engine, "do_connect")
    def connect(_: object, __: object, ___: object, parameters: Any) -> WatchedConnection:
        def try_afresh() -> None:
            _connect(Watch(watch.timeout_seconds), lambda: None, **parameters).close()

        return _connect(watch, partial(watch.doubt, try_afresh), **parameters)

    @event.listens_for(engine, "checkout")
    def check(connection: WatchedConnection, *_: object) -> None:
        """An idle connection has something to read only if the server has ended it.

        This costs a system call, where `pool_pre_ping` would cost a round trip.
        """
        connection.is_patient = False
        with getattr(selectors, "PollSelector", selectors.SelectSelector)() as selector:
            selector.register(connection.fileno(), selectors.EVENT_READ)
            if selector.select(0):
                raise exc.InvalidatePoolError

    return engine
