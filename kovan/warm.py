"""Loads every kernel. `python -m kovan.warm` compiles them ahead of the first start."""

import logging
import os
import subprocess
import sys

import kovan.engine.run  # noqa: F401 - defines every kernel
from kovan.numerics.compiler import warm_kernels

logger = logging.getLogger("kovan.warm")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def load_kernels() -> None:
    """If they must be compiled, say so, and have other cores take part through the disk cache."""
    helpers: list[subprocess.Popen[bytes]] = []

    def on_compile() -> None:
        logger.warning("Compiling the numerical kernels. This takes up to a minute, only once.")
        count = min(cores(), 4)
        for k in range(1, count):
            command = [sys.executable, "-P", "-m", "kovan.warm", str(k / count)]
            helpers.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    try:
        warm_kernels(on_compile)
    finally:
        for helper in helpers:
            helper.terminate()  # The cache is written atomically.
            helper.wait()


if __name__ == "__main__":
    if sys.argv[1:]:
        warm_kernels(start=float(sys.argv[1]))
    else:
        load_kernels()
