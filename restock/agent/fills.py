"""Pre-fills, one at a time in the background and within an hourly budget of bytes."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread

from restock.agent.caches.base import Cache, CacheError
from restock.model.published import Placement

_HOUR = 3600
_BATCH = 20


class Fills:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._waiting: dict[str, Placement] = {}
        self._spent: deque[tuple[float, int]] = deque()
        self._spent_bytes = 0
        self._batch: Future[dict[str, int | None]] | None = None
        self._sizes: dict[str, int] = {}
        """Of the batch's objects, as planned."""

    def want(self, pin: Placement) -> None:
        self._waiting[pin.key] = pin

    def step(self, now: float, budget: int, needed: Callable[[str], bool]) -> dict[str, int | None]:
        """Returns the size of each fill that has ended, or None if the cache did not keep it."""
        ended = {}
        if self._batch is not None:
            if not self._batch.done():
                return {}
            ended, self._batch = self._batch.result(), None
            # One that failed cost nothing, and one that was larger than planned cost more.
            cost = sum(max(size or 0, self._sizes[key]) for key, size in ended.items())
            self._spent.append((now, cost))
            self._spent_bytes += cost
        while self._spent and now - self._spent[0][0] >= _HOUR:
            self._spent_bytes -= self._spent.popleft()[1]
        self._sizes, left = {}, budget - self._spent_bytes
        while self._waiting and len(self._sizes) < _BATCH:
            _, pin = self._waiting.popitem()
            # One that does not fit is dropped, and comes again with the next audit.
            if pin.size <= left and pin.key not in ended and needed(pin.key):
                self._sizes[pin.key] = pin.size
                left -= pin.size
        if self._sizes:
            self._batch = Future()
            Thread(target=self._fill, args=(list(self._sizes), self._batch), daemon=True).start()
        return ended

    def _fill(self, keys: list[str], batch: Future[dict[str, int | None]]) -> None:
        ended: dict[str, int | None] = {}
        try:
            for key in keys:
                with suppress(CacheError):  # the next audit finds what is still missing
                    ended[key] = self._cache.fill(key)
        finally:
            batch.set_result(ended)
