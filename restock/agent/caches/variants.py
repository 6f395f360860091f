"""The variants of objects with `Vary`. Each takes space, and a pin or an eviction covers all."""

from collections.abc import Callable
from threading import Lock

from restock.agent.caches.base import Served

_MOST = 32
"""An object's further variants are left to the cache's own limit."""


class Variants:
    """A variant's name is the cache's to choose. `gone` says if it has dropped one by itself."""

    def __init__(self, gone: Callable[[str], bool]) -> None:
        self._gone = gone
        self._sizes: dict[str, dict[str, int]] = {}
        self._lock = Lock()

    def note(self, key: str, variant: str, size: int) -> int:
        """Returns the bytes of all the object's variants. With no `Vary`, the name is empty."""
        if not variant:
            return size
        with self._lock:
            known = self._sizes.get(key, {})
            sizes = self._sizes[key] = {v: n for v, n in known.items() if not self._gone(v)}
            if variant in sizes or len(sizes) < _MOST:
                sizes[variant] = size
            return sum(sizes.values())

    def counted(self, served: list[Served]) -> list[Served]:
        return [
            each._replace(stored=self.note(each.key, each.variant, each.size))
            if each.variant and each.ttl > 0
            else each
            for each in served
        ]

    def of(self, key: str) -> list[str]:
        """Oldest first."""
        with self._lock:
            return list(self._sizes.get(key, ()))

    def forget(self, key: str) -> None:
        with self._lock:
            self._sizes.pop(key, None)
