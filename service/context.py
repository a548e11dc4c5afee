"""What routes work with: the running service, and who is calling."""

import asyncio
import threading
import time
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from kovan.config.settings import Settings
from kovan.store.store import Store
from service.errors import too_many
from service.waiting import Seats, Watcher
from workers.dispatch import Dispatcher


class Service:
    def __init__(self, settings: Settings, store: Store, dispatcher: Dispatcher) -> None:
        self.settings, self.store, self.dispatcher = settings, store, dispatcher
        self.watchers = {each.kind: Watcher(each) for each in (store.jobs, store.experiments)}
        self.waits = Seats(settings.max_waits, "waits (KOVAN_MAX_WAITS)")
        self.streams = Seats(settings.max_streams, "streams (KOVAN_MAX_STREAMS)")
        self.heavy_work = asyncio.Semaphore(1)
        """Tables are read one at a time, so that their memory does not add up."""
        self.closing = False
        self._room, self._counted_at, self._counting = 0, 0.0, threading.Lock()

    def close(self) -> None:
        """End waits and streams."""
        self.closing = True
        for watcher in self.watchers.values():
            watcher.close()

    def notice_end(self, id_: str) -> None:
        for watcher in self.watchers.values():
            watcher.notice(id_)

    def admit(self) -> None:
        """Take a place in the queue. It is counted once a second, or when it seems to be full."""
        with self._counting:
            if self._room <= 0 or time.monotonic() > self._counted_at + 1:
                self._room = self.settings.max_queue - self.store.queue.census()["unfinished"]
                self._counted_at = time.monotonic()
            if self._room <= 0:
                raise too_many(
                    f"the queue is full, with {self.settings.max_queue:,} unfinished "
                    "(KOVAN_MAX_QUEUE); try again soon"
                )
            self._room -= 1


@dataclass(slots=True)
class _Caller:
    service: Service
    store: Store
    owner: str
    request: Request


async def _caller(request: Request) -> _Caller:
    service = request.app.state.service
    return _Caller(service, service.store, request.scope.get("owner", ""), request)


Caller = Annotated[_Caller, Depends(_caller)]
