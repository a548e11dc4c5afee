"""Reads tables and large bodies one at a time, so that their memory does not add up."""

import asyncio
import gc
from collections import defaultdict
from collections.abc import Callable
from typing import TypeVar

Answer = TypeVar("Answer")

_NEVER = 2**30


class HeavyWork:
    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._place_in_line = defaultdict[str, asyncio.Lock](asyncio.Lock)
        """An owner has only one, and so owners take turns."""

    async def do(self, owner: str, work: Callable[[], Answer]) -> Answer:
        async with self._place_in_line[owner], self._turn:
            # Each full collection would stop every thread while it walks a million new rows.
            usual = gc.get_threshold()
            gc.set_threshold(usual[0], usual[1], _NEVER)
            try:
                return await asyncio.to_thread(work)
            finally:
                gc.set_threshold(*usual)
