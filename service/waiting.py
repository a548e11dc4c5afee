"""Holds requests until their job or experiment ends, with one query for all of them."""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from kovan.store.database import DatabaseUnavailableError
from kovan.store.owned import Document
from kovan.store.submitted import Submitted
from service.errors import too_many


class Seats:
    """A limit on how many of something are open at once."""

    def __init__(self, limit: int, what: str) -> None:
        self.limit, self.what, self.taken = limit, what, 0

    @contextmanager
    def one(self) -> Iterator[None]:
        if self.taken >= self.limit:
            raise too_many(f"{self.limit:,} {self.what} are open already; poll, or try again soon")
        self.taken += 1
        try:
            yield
        finally:
            self.taken -= 1


class Watcher:
    """Polls the database, and so works across processes and machines.

    PostgreSQL also announces each end, and polling is then only a safety net. SQLite is polled
    often while the newest wait is young, so that the delay is a small share of any wait.
    """

    def __init__(self, store: Submitted) -> None:
        self.store = store
        self.waits: dict[asyncio.Future[Document | None], str] = {}
        self.newest = 0.0
        self.stirred = asyncio.Event()
        self.poller: asyncio.Task[None] | None = None
        self.closed = False

    async def until_ended(self, id_: str, seconds: float) -> Document | None:
        """Its document; or None if the time is up first."""
        if self.closed:
            return None
        ended: asyncio.Future[Document | None] = asyncio.get_running_loop().create_future()
        self.waits[ended], self.newest = id_, time.monotonic()
        self.stirred.set()
        if self.poller is None or self.poller.done():
            self.poller = asyncio.create_task(self._poll())
        try:
            return await asyncio.wait_for(ended, seconds)
        except TimeoutError:
            return None
        finally:
            del self.waits[ended]

    def release(self, id_: str | None = None) -> None:
        """Answer the waits for one id, or all of them."""
        for ended, awaited in self.waits.items():
            if id_ in {None, awaited} and not ended.done():
                ended.set_result(None)

    def close(self) -> None:
        self.closed = True
        self.release()

    def notice(self, id_: str) -> None:
        if id_ in self.waits.values():
            self.stirred.set()

    async def _poll(self) -> None:
        while self.waits:
            self.stirred.clear()
            ids = set(self.waits.values())
            with suppress(DatabaseUnavailableError):
                documents = await asyncio.to_thread(self.store.ended, ids)
                for ended, id_ in self.waits.items():
                    if id_ in documents and not ended.done():
                        ended.set_result(documents[id_])
            await asyncio.sleep(0.001 + 0.0001 * len(ids))
            age = time.monotonic() - self.newest if self.store.database.is_sqlite else math.inf
            with suppress(TimeoutError):
                await asyncio.wait_for(self.stirred.wait(), min(0.1, age / 20))
