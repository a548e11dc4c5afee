"""Puts right whatever a crash left behind. Every API process runs one; they can overlap."""

import logging
import threading
import time

from kovan.config.settings import Settings
from kovan.store.database import DatabaseUnavailableError
from kovan.store.store import Store
from workers.dispatch import Dispatcher

logger = logging.getLogger(__name__)

_TIDY_SECONDS = 5
_FORGOTTEN_AT_ONCE = 500


class Sweeper:
    def __init__(self, settings: Settings, store: Store, dispatcher: Dispatcher) -> None:
        self.settings, self.store, self.dispatcher = settings, store, dispatcher
        self.tidy_at = self.grace_until = 0.0

    def run(self, stopping: threading.Event) -> None:
        while not stopping.wait(min(0.5, self.settings.lease_seconds / 2)):
            try:
                self.sweep()
            except DatabaseUnavailableError as error:
                if self.grace_until < time.monotonic():
                    logger.warning("The database is unavailable: %s", error)
                # No worker could renew meanwhile. Let them, before calling any of them lost.
                self.grace_until = time.monotonic() + self.settings.lease_seconds / 2 + 1
                self.dispatcher.unblock()
            except Exception:
                logger.exception("A sweep failed")

    def sweep(self) -> None:
        store, now = self.store, time.monotonic()
        store.external.end_overdue()
        if now >= self.grace_until:
            store.queue.take_back_expired(self.settings.max_attempts)
        self.dispatcher.remind(store.queue.waiting(32))
        if now >= self.tidy_at:
            forgotten = 0
            if days := self.settings.retention_days:
                forgotten = store.jobs.forget(days, _FORGOTTEN_AT_ONCE)
                store.experiments.forget(days, 5)
            store.datasets.purge()
            self.tidy_at = now + _TIDY_SECONDS * (forgotten < _FORGOTTEN_AT_ONCE)
