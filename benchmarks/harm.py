"""The faults that `faults.py` throws. Each is over when its function returns."""

import random
import resource
import signal
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial
from typing import Any

import psutil

from benchmarks.servers import Deployment, Process, is_alive, wait_until

LEASE_SECONDS = 1.5
_WORKERS_NICENESS = 5
_RARER = {"The API killed": 0.5, "The workers restarted by SIGTERM": 0.25}
"""A whole start takes several times as long as any other fault."""


class NoTargetError(Exception):
    """No such process runs just now."""


class Harm:
    def __init__(self, service: Deployment, pooler: Process | None, chance: random.Random) -> None:
        self.service, self.chance = service, chance
        self.left_behind = 0
        """Processes that outlived the one that had started them."""
        self.faults: dict[str, Callable[[], None]] = {
            "A worker killed": self._kill_worker,
            "A worker paused past its lease": self._pause_worker,
            "A solver's process killed": lambda: self._solver().kill(),
            "A model's process killed": lambda: self._modeller().kill(),
            "The API killed": partial(self._crash, service.api),
            "The workers restarted by SIGTERM": self._restart_workers,
        }
        if service.postgres and service.redis and pooler:
            self.faults |= {
                "Redis restarted empty": partial(self._crash, service.redis),
                "Redis frozen": partial(self._freeze, service.redis),
                "PostgreSQL crashed": partial(self._crash, service.postgres),
                "PostgreSQL frozen": partial(self._endure, service.postgres.frozen),
                "PostgreSQL read-only": partial(self._endure, service.postgres.read_only),
                "PgBouncer killed": partial(self._crash, pooler),
            }
        else:
            self.faults["No file can be written"] = self._fill_disk

    def throw(self) -> str:
        while True:
            weights = [_RARER.get(name, 1) for name in self.faults]
            (name,) = self.chance.choices([*self.faults], weights)
            with suppress(NoTargetError, psutil.NoSuchProcess):
                self.faults[name]()
                return name

    def _pick(self, processes: list[Any]) -> Any:
        if living := [*filter(is_alive, processes)]:
            return self.chance.choice(living)
        raise NoTargetError

    def _is_worker(self, process: Any) -> bool:
        """The API's other children differ from its workers only in their priority."""
        return bool(process.nice() == min(19, psutil.Process().nice() + _WORKERS_NICENESS))

    def _worker(self) -> Any:
        return self._pick([*filter(self._is_worker, self.service.workers())])

    def _solver(self) -> Any:
        return self._pick(self._worker().children())

    def _modeller(self) -> Any:
        return self._pick([p for p in self.service.api.children() if not self._is_worker(p)])

    def _linger(self) -> None:
        """As often as not, for longer than a lease and than the database's timeout."""
        time.sleep(self.chance.uniform(0.2, 4))

    def _kill_worker(self) -> None:
        worker = self._worker()
        family = worker.children()
        worker.kill()
        self._count_survivors(family)

    def _count_survivors(self, family: list[Any]) -> None:
        with suppress(TimeoutError):
            wait_until(lambda: not any(map(is_alive, family)), 20)
        self.left_behind += sum(map(is_alive, family))

    def _pause_worker(self) -> None:
        worker = self._worker()
        worker.suspend()
        time.sleep(LEASE_SECONDS + 1)
        with suppress(psutil.NoSuchProcess):  # It is ended if it held SQLite's lock.
            worker.resume()

    def _restart_workers(self) -> None:
        parent = self.service.celery or self.service.api
        self._worker()  # They must have started.
        family = psutil.Process(parent.popen.pid).children(recursive=True)
        parent.popen.terminate()
        parent.popen.wait(60)
        self._count_survivors(family)
        parent.start()

    def _crash(self, process: Process) -> None:
        process.kill()
        time.sleep(self.chance.uniform(0, 1.5))
        process.start()

    def _freeze(self, process: Process) -> None:
        process.signal_group(signal.SIGSTOP)
        self._linger()
        process.signal_group(signal.SIGCONT)

    def _endure(self, trouble: Callable[[], AbstractContextManager[None]]) -> None:
        with trouble():
            self._linger()

    def _fill_disk(self) -> None:
        """A limit on the size of files stands in for a full disk."""

        def limit(size: int) -> None:
            api = psutil.Process(self.service.api.popen.pid)
            for family in (lambda: [api], api.children, partial(api.children, recursive=True)):
                for process in family():  # Parents first, as a new child inherits it.
                    with suppress(psutil.NoSuchProcess):
                        process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        limit(0)
        self._linger()
        limit(resource.RLIM_INFINITY)
