"""Celery on Redis. A message carries only an id, and losing it loses nothing."""

import logging
import multiprocessing
import os
import signal
import socket
import threading
import time
from collections import deque
from collections.abc import Sequence
from functools import cache

from celery import Celery, signals
from kombu import Connection

from kovan.config.settings import Settings
from workers.dispatch import Dispatcher
from workers.worker import Worker

logger = logging.getLogger(__name__)

_TASK = "kovan.work"
_QUEUE = "kovan"
_MAX_UNREAD = 32


def make_app(settings: Settings) -> Celery:
    app = Celery("kovan", broker=settings.broker_url, set_as_current=False)
    # With late acknowledgement a worker stops consuming once Redis has restarted, and without
    # timeouts a frozen Redis blocks a publisher for minutes. Leases make up for both.
    app.conf.update(
        task_default_queue=_QUEUE,
        task_ignore_result=True,
        task_acks_late=False,
        task_publish_retry=False,
        worker_enable_remote_control=False,
        worker_prefetch_multiplier=1,
        worker_disable_prefetch=True,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={
            "socket_timeout": 2,
            "socket_connect_timeout": 2,
            "socket_keepalive": True,
            "max_retries": 0,
        },
    )
    return app


def run_worker(settings: Settings, concurrency: int) -> int:
    """Serve until a signal comes. Kernels must be warm: the processes inherit them by forking."""
    app = make_app(settings)
    stopping = multiprocessing.RawValue("b", 0)
    terminated: list[int] = []

    @cache
    def this_process_worker() -> Worker:
        if hasattr(os, "nice"):
            os.nice(5)  # An API on the same machine should answer promptly.
        return Worker(settings, lambda: bool(stopping.value or terminated))

    @app.task(name=_TASK)
    def work(_id: str) -> None:
        # A signal to the whole process group must not cut a slice short.
        usual = signal.signal(signal.SIGTERM, lambda number, _: terminated.append(number))
        try:
            this_process_worker().drain()
        finally:
            signal.signal(signal.SIGTERM, usual)
            terminated.clear()

    def on_shutdown(**_: object) -> None:
        stopping.value = 1

    signals.setup_logging.connect(lambda **_: None, weak=False)  # Keep the logging that is set up.
    signals.worker_shutting_down.connect(on_shutdown, weak=False)
    signals.worker_ready.connect(lambda **_: logger.info("The worker is ready"), weak=False)
    worker = app.Worker(
        hostname=f"kovan-{os.getpid()}@{socket.gethostname()}",
        concurrency=concurrency,
        pool="prefork",
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
        quiet=True,
    )
    worker.start()
    return int(worker.exitcode or 0)


class Publisher(Dispatcher):
    """Publishes from a thread, so that a request never waits for Redis."""

    def __init__(self, settings: Settings) -> None:
        self.app = make_app(settings)
        self.announced: deque[str] = deque(maxlen=_MAX_UNREAD)
        self.waiting: Sequence[str] = ()
        self.wake = threading.Event()
        self.reachable = True

    def start(self) -> None:
        threading.Thread(target=self._publish_for_ever, name="publisher", daemon=True).start()

    def announce(self, id_: str) -> None:
        self.announced.append(id_)
        self.wake.set()

    def remind(self, ids: Sequence[str]) -> None:
        self.waiting = ids
        self.wake.set()

    def health(self) -> dict[str, str]:
        return {"broker": "ok" if self.reachable else "unreachable"}

    def _publish_for_ever(self) -> None:
        while True:
            try:
                with self.app.connection_for_write() as connection:
                    self._publish_on(connection)
            except Exception as error:  # noqa: BLE001 - kombu passes on what redis-py raises
                if self.reachable:
                    logger.warning("The broker is unreachable, so jobs wait in SQL: %s", error)
                self.reachable = False
                time.sleep(0.25)

    def _publish_on(self, connection: Connection) -> None:
        """One hint sets a worker draining the whole queue, so a few unread ones are enough."""

        def count_unread() -> int:
            return int(connection.default_channel.queue_declare(_QUEUE).message_count)

        producer, unread = self.app.amqp.Producer(connection), count_unread()
        if not self.reachable:
            logger.info("The broker is back")
        self.reachable = True
        while True:
            self.wake.wait()
            self.wake.clear()
            unread = unread and count_unread()
            ids = [self.announced.popleft() for _ in range(len(self.announced))]
            waiting, self.waiting = self.waiting, ()
            for id_ in (ids or (() if unread else waiting))[: max(0, _MAX_UNREAD - unread)]:
                self.app.send_task(_TASK, [id_], producer=producer, ignore_result=True)
            time.sleep(0.05 if unread else 0.01)
            unread = count_unread()
