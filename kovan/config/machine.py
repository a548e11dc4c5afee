"""What the machine allows this process: cores, and a place for temporary files."""

import math
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path


def cores(root: Path = Path("/")) -> int:
    """Those that it may run on, or fewer under a CPU quota, such as a container's."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = filter(None, map(_quota, _control_groups(root)))
    return min([visible or 1, *map(math.ceil, quotas)])


def find_temporary_folder() -> None:
    """Plots and workbooks need one, and in a read-only container only shared memory takes files."""
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        os.environ["TMPDIR"] = "/dev/shm"


def _control_groups(root: Path) -> Iterator[Path]:
    """The folders of this process's groups and of their parents, whose quotas bind it too."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group = membership.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):  # Version 2, or version 1.
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                yield root / "sys/fs/cgroup" / controllers / folder


def _quota(group: Path) -> float | None:
    """In cores. No quota is written as `max` or as -1."""
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            allowed, period = " ".join((group / name).read_text() for name in files).split()
        except OSError:
            continue
        return int(allowed) / int(period) if allowed.isdigit() else None
    return None
