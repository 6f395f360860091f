"""What a node remembers of the objects that it no longer holds, in bounded memory."""

from collections import OrderedDict

import numpy as np

from restock.model.eviction import GHOST_BYTES, GHOST_SHARE, counts
from restock.model.traffic.keys import digest_of


class Ghosts:
    """Ghosts are the keys that were last evicted or turned away."""

    def __init__(self) -> None:
        self._sizes: OrderedDict[str, int] = OrderedDict()
        self._bytes = 0

    def add(self, key: str, size: int, capacity: int) -> None:
        size, limit = max(size, GHOST_BYTES), GHOST_SHARE * capacity
        if size <= limit:
            self.take(key)
            self._sizes[key] = size
            self._bytes += size
            while self._bytes > limit:
                self._bytes -= self._sizes.popitem(last=False)[1]

    def take(self, key: str) -> bool:
        """Forget the key, and return whether it was remembered."""
        size = self._sizes.pop(key, 0)
        self._bytes -= size
        return bool(size)


class Counts:
    """This is the table of `model.eviction.counts`, by key. It takes no memory until it is used."""

    def __init__(self, saved: bytes = b"") -> None:
        self.table = np.frombuffer(saved, counts.ENTRY).copy()

    def recall(self, key: str, now: float, half_life: float) -> float:
        return counts.recall(self.table, _tag_of(key), now, half_life) if len(self.table) else 0

    def remember(self, key: str, count: float, time: float, half_life: float, held: int) -> None:
        """`held` is the number of copies in the cache, with which the table grows."""
        self.table = counts.sized_for(self.table, held)
        counts.remember(self.table, _tag_of(key), count, time, half_life)


def _tag_of(key: str) -> int:
    """The lower half of the digest. The upper chooses the slot, and an owner sees few of those."""
    return digest_of(key) & 0xFFFFFFFF
