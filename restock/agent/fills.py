"""Pre-fills, one at a time in the background and within an hourly budget of bytes."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread

from restock.agent.caches.base import Cache, CacheError
from restock.model.published import Placement

_HOUR = 3600


class Fills:
    def __init__(self, cache: Cache, budget: int) -> None:
        self._cache, self._budget = cache, budget
        self._waiting: dict[str, Placement] = {}
        self._spent: deque[tuple[float, int]] = deque()
        self._spent_bytes = 0
        self._batch: Future[dict[str, int | None]] | None = None

    def want(self, pin: Placement) -> None:
        self._waiting[pin.key] = pin

    def step(self, now: float, needed: Callable[[str], bool]) -> dict[str, int | None]:
        """Returns the size of each fill that has ended, or None if the cache did not keep it."""
        ended = {}
        if self._batch is not None:
            if not self._batch.done():
                return {}
            ended, self._batch = self._batch.result(), None
        while self._spent and now - self._spent[0][0] >= _HOUR:
            self._spent_bytes -= self._spent.popleft()[1]
        keys: list[str] = []
        while self._waiting and len(keys) < 20:
            _, pin = self._waiting.popitem()
            # One that does not fit is dropped, and comes again with the next audit.
            fits = self._spent_bytes + pin.size <= self._budget
            if fits and pin.key not in ended and needed(pin.key):
                self._spent.append((now, pin.size))
                self._spent_bytes += pin.size
                keys.append(pin.key)
        if keys:
            self._batch = Future()
            Thread(target=self._fill, args=(keys, self._batch), daemon=True).start()
        return ended

    def _fill(self, keys: list[str], batch: Future[dict[str, int | None]]) -> None:
        ended: dict[str, int | None] = {}
        try:
            for key in keys:
                ended[key] = self._cache.fill(key)
        except CacheError:
            pass  # the next audit finds what is still missing
        finally:
            batch.set_result(ended)
