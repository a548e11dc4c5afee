"""Puts right whatever a crash left behind. Every API process runs one; they can overlap."""

import math

from kovan.config.settings import Settings
from kovan.store.database import DatabaseUnavailableError
from kovan.store.store import Store
from workers.dispatch import Dispatcher

_TIDY_SECONDS = 5
_FORGOTTEN_AT_ONCE = 500


class Sweeper:
    def __init__(self, settings: Settings, store: Store, dispatcher: Dispatcher) -> None:
        self.settings, self.store, self.dispatcher = settings, store, dispatcher
        self.pause = min(0.5, settings.lease_seconds / 4)
        self.swept_at = self.well_since = -math.inf

    def sweep(self) -> float:
        try:
            self._take_back()
            self.dispatcher.remind(self.store.queue.waiting(32))
            self.store.external.end_overdue()
        except DatabaseUnavailableError:
            self.swept_at = -math.inf
            self.dispatcher.unblock()
            raise
        return self.pause

    def _take_back(self) -> None:
        """During an outage no worker can renew. Let them, before calling any of them lost.

        A short freeze raises no error, and shows only as a gap between two sweeps.
        """
        queue, half_a_lease = self.store.queue, self.settings.lease_seconds / 2
        now, first_expiry = queue.clock()
        if now > self.swept_at + self.pause + half_a_lease:
            self.well_since = now
        self.swept_at = now
        if first_expiry < now + half_a_lease:  # It is late; a full disk would not show otherwise.
            self.store.database.check_writable()
        if first_expiry < now and now > self.well_since + half_a_lease + 1:
            queue.take_back_expired(self.settings.max_attempts, now)

    def tidy(self) -> float:
        forgotten = 0
        if days := self.settings.retention_days:
            forgotten = self.store.jobs.forget(days, _FORGOTTEN_AT_ONCE)
            self.store.experiments.forget(days, 5)
        self.store.datasets.purge()
        self.store.external.end_idle(self.settings.external_idle_seconds)
        return _TIDY_SECONDS if forgotten < _FORGOTTEN_AT_ONCE else self.pause
