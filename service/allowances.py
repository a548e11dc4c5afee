"""Limits on unfinished work, waits and streams: one on all owners together, and one on each."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from kovan.config.settings import Settings
from service.errors import too_many


class Allowance:
    def __init__(self, settings: Settings, setting: str, what: str, *, is_shared: bool) -> None:
        self.limit: int = getattr(settings, setting)
        self.per_owner: int | None = getattr(settings, f"{setting}_per_owner")
        self.setting, self.what, self.is_shared = f"KOVAN_{setting.upper()}", what, is_shared
        self.held = Counter[str]()

    def refusal(self, owner: str) -> str | None:
        """By default an owner gets no more places than are still free, so some always are."""
        own, free = self.held[owner], self.limit - self.held.total()
        if free <= 0:
            return f"there are {self.limit:,} {self.what} already ({self.setting}); try again soon"
        if own >= (self.per_owner or (free if self.is_shared else self.limit)):
            return (
                f"this owner has {own:,} {self.what}, which is its whole share "
                f"({self.setting}_PER_OWNER); try again soon"
            )
        return None

    def take(self, owner: str) -> None:
        if refusal := self.refusal(owner):
            raise too_many(refusal)
        self.held[owner] += 1

    @contextmanager
    def seat(self, owner: str) -> Iterator[None]:
        """A place for as long as the block lasts. Only for the event loop's thread."""
        self.take(owner)
        try:
            yield
        finally:
            self.held[owner] -= 1


class Admission:
    """Places in the queue. The database is counted once a second, or when they seem to run out."""

    def __init__(self, allowance: Allowance, count: Callable[[], Counter[str]]) -> None:
        self._allowance, self._count = allowance, count
        self._counted_at, self._lock = 0.0, threading.Lock()

    def admit(self, owner: str) -> None:
        allowance = self._allowance
        with self._lock:
            age = time.monotonic() - self._counted_at
            # Counting a long queue for each refusal would hold up those who still have room.
            if age > 1 or (allowance.refusal(owner) and age > 1e-5 * allowance.held.total()):
                allowance.held, self._counted_at = self._count(), time.monotonic()
            allowance.take(owner)
