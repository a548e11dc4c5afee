"""Runs tasks in slices. The embedded pool and Celery both call `Worker.drain`."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from kovan.config.settings import Settings
from kovan.store.database import DatabaseUnavailableError
from kovan.store.queue import Lease, LeaseLostError, log_context
from kovan.store.store import Store
from workers.work import ExperimentWork, JobWork, Work

logger = logging.getLogger(__name__)
Answer = TypeVar("Answer")

SLICE_SECONDS = 0.2
CHECKPOINT_SECONDS = 1.0


class Worker:
    def __init__(self, settings: Settings, should_stop: Callable[[], bool]) -> None:
        self.settings, self.should_stop = settings, should_stop
        self.store = Store(settings)
        self.lease: Lease | None = None
        threading.Thread(target=self._keep_leases, name="lease", daemon=True).start()

    def drain(self) -> None:
        """Run tasks until none waits, or until told to stop."""
        with suppress(DatabaseUnavailableError):  # The sweeper announces work again later.
            while not self.should_stop() and (lease := self.store.queue.claim()):
                self.run(lease)

    def run(self, lease: Lease) -> None:
        context, self.lease = log_context(lease.task), lease
        try:
            logger.info("Finished" if self._work(lease) else "Handed back", extra=context)
        except LeaseLostError:
            logger.info("Dropped: cancelled, deleted or taken over", extra=context)
        except DatabaseUnavailableError:
            logger.warning("Stopped without saving; the lease will expire", extra=context)
        except Exception as error:
            logger.exception("Failed", extra=context)
            reason = f"The worker met an error: {type(error).__name__}. Its log has the details."
            with suppress(LeaseLostError):
                self._patiently(partial(self.store.queue.fail, lease, reason))
        finally:
            self.lease = None

    def _work(self, lease: Lease) -> bool:
        """True once the task is done; False if it was handed back."""
        kind: Callable[..., Work] = JobWork if lease.task.job_id else ExperimentWork
        work = self._patiently(partial(kind, self.store, lease, self.settings.max_job_seconds))
        began = time.monotonic()
        due = began + min(CHECKPOINT_SECONDS, self.settings.lease_seconds / 2)
        while True:
            self._patiently(partial(work.advance, SLICE_SECONDS))
            now = time.monotonic()
            served = lease.task.served + now - began
            # Only for a task served far less, so that equals do not swap at every slice.
            is_long = now - began >= SLICE_SECONDS
            rival = self._patiently(self.store.queue.least_served) if is_long else None
            leaving = self.should_stop() or (rival is not None and served > 2 * rival + 0.5)
            changes: dict[str, object] = {"lease": None} if leaving else {}
            if leaving or now >= due:
                changes |= {"served": served, "checkpoint": work.checkpoint()}
            if self._patiently(partial(self._save, lease, work, changes)):
                return True
            if leaving:
                return False
            if changes:  # A very large state is saved less often, to cost a twentieth at most.
                due = now + max(CHECKPOINT_SECONDS, 20 * (time.monotonic() - now))

    def _save(self, lease: Lease, work: Work, changes: dict[str, object]) -> bool:
        with self.store.queue.holding(lease) as (connection, task):
            done = work.save(connection, task)
            if changes and not done:
                self.store.queue.amend(connection, lease, **changes)
            return done

    def _patiently(self, act: Callable[[], Answer]) -> Answer:
        """Wait for the database for as long as it takes, unless told to stop."""
        warned = False
        while True:
            try:
                return act()
            except DatabaseUnavailableError as error:
                if self.should_stop():
                    raise
                if not warned:
                    warned = True
                    logger.warning("Waiting for the database: %s", error)
                time.sleep(0.25)

    def _keep_leases(self) -> None:
        """Renew from a thread too, since one step of a large problem can outlast a lease."""
        while True:
            before = self.lease
            time.sleep(self.settings.lease_seconds / 4)
            if before is not None and before is self.lease:
                with suppress(LeaseLostError, DatabaseUnavailableError):
                    self.store.queue.renew(before)
