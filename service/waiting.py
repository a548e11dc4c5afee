"""Holds requests until their job or experiment ends, with one query for all of them."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from kovan.store.database import DatabaseUnavailableError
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
    """Polls often while the newest wait is young, so that the delay is a small share of any wait.

    Polling needs nothing but the database, and so works across processes and machines.
    """

    def __init__(self, store: Submitted) -> None:
        self.store = store
        self.waits: dict[asyncio.Event, str] = {}
        self.newest = 0.0
        self.arrived = asyncio.Event()
        self.poller: asyncio.Task[None] | None = None
        self.closed = False

    async def until_ended(self, id_: str, seconds: float) -> None:
        if self.closed:
            return
        ended = asyncio.Event()
        self.waits[ended], self.newest = id_, time.monotonic()
        self.arrived.set()
        if self.poller is None or self.poller.done():
            self.poller = asyncio.create_task(self._poll())
        try:
            await _wait(ended, seconds)
        finally:
            del self.waits[ended]

    def close(self) -> None:
        """Answer every wait now, so that the service can stop."""
        self.closed = True
        for ended in self.waits:
            ended.set()

    async def _poll(self) -> None:
        while self.waits:
            self.arrived.clear()
            await _wait(self.arrived, min(0.1, (time.monotonic() - self.newest) / 20))
            await asyncio.sleep(0.001 + len(self.waits) * 0.0001)
            waits = dict(self.waits)
            with suppress(DatabaseUnavailableError):
                unended = await asyncio.to_thread(self.store.unended, set(waits.values()))
                for ended, id_ in waits.items():
                    if id_ not in unended:
                        ended.set()


async def _wait(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
