"""The variants of objects with `Vary`. Each takes space, and a pin or an eviction covers all."""

import time
from threading import Lock

from restock.agent.caches.base import Served

_MOST = 32
"""An object's further variants are left to the cache's own limit."""


class Variants:
    """The sizes of fresh variants. Each is named after the fetch that stored it, so one that has
    expired is no longer counted: it may have been replaced under a new name."""

    def __init__(self) -> None:
        self._sizes: dict[str, dict[str, tuple[int, float]]] = {}
        self._lock = Lock()

    def note(self, key: str, variant: str, size: int, expires: float) -> int:
        """Returns the bytes of all the object's variants. With no `Vary`, the name is empty."""
        if not variant:
            return size
        with self._lock:
            known, now = self._sizes.get(key, {}), time.time()
            sizes = self._sizes[key] = {v: each for v, each in known.items() if each[1] > now}
            if variant in sizes or len(sizes) < _MOST:
                sizes[variant] = size, expires
            return sum(size for size, _ in sizes.values())

    def counted(self, served: list[Served]) -> list[Served]:
        return [
            each._replace(stored=self.note(each.key, each.variant, each.size, _expiry(each)))
            if each.variant and each.ttl > 0
            else each
            for each in served
        ]

    def forget(self, key: str) -> None:
        with self._lock:
            self._sizes.pop(key, None)


def _expiry(served: Served) -> float:
    return served.lifetime.expires if served.lifetime else served.time + served.ttl
