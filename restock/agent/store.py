"""What the cache holds, and what must go next. It keeps the rules of `simulator.storage`.

The cache has one store and knows nothing of pins. A pin is a copy that the agent never evicts, so
pins take space only once they are filled, and the rest belongs to the eviction rule.
"""

import heapq
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from restock.agent.keys import slot_of
from restock.agent.orders import Orders

_GHOST_SHARE = 0.1
_GHOST_BYTES = 1024


@dataclass(slots=True)
class _Copy:
    size: int
    used: int
    hits: int = 1
    queue: "_Queue | None" = None
    """None while it is pinned."""


class _Queue:
    """Unpinned copies, lowest priority first. Outdated heap entries are skipped as they surface."""

    def __init__(self, rule: str) -> None:
        self.bytes = 0
        self._rule = rule
        self._clock = 0.0
        self._turns = count(1)
        self._entries: dict[str, tuple[float, int, str]] = {}
        self._heap: list[tuple[float, int, str]] = []

    def add(self, key: str, copy: _Copy, cold: bool) -> None:
        priority = self._clock
        if self._rule == "lfu":
            priority = 0 if cold else copy.hits
        elif self._rule == "gdsf" and not cold:
            priority += copy.hits / max(copy.size, 1)
        turn = next(self._turns)
        self._entries[key] = entry = priority, -turn if cold else turn, key
        heapq.heappush(self._heap, entry)
        self.bytes += copy.size
        if len(self._heap) > 2 * len(self._entries) + 100:
            self._heap = sorted(self._entries.values())

    def remove(self, key: str, copy: _Copy) -> None:
        del self._entries[key]
        self.bytes -= copy.size

    def victim(self) -> str:
        while self._entries.get(self._heap[0][2]) is not self._heap[0]:
            heapq.heappop(self._heap)
        self._clock, _, key = self._heap[0]
        return key


class Store:
    def __init__(self, orders: Orders) -> None:
        self.evicted: set[str] = set()
        """What the cache still has to drop. The caller clears it."""
        self.pinned: set[str] = set()
        self.pinned_bytes = 0
        self._orders = orders
        self._copies: dict[str, _Copy] = {}
        self._ghosts: OrderedDict[str, int] = OrderedDict()
        self._ghost_bytes = 0
        self._ticks = count()
        self._requeue()

    def __contains__(self, key: str) -> bool:
        return key in self._copies

    def __iter__(self) -> Iterator[str]:
        """Those that were used longest ago come first."""
        return iter(self._copies)

    def __len__(self) -> int:
        return len(self._copies)

    @property
    def bytes(self) -> int:
        return self.pinned_bytes + self._main.bytes + self._front.bytes

    def see(self, key: str, size: int, hit: bool) -> None:
        """Note that the cache has just served or stored this object."""
        old = self._copies.get(key)
        known = hit or old is not None or key in self._ghosts
        self.forget(key)
        self.evicted.discard(key)
        self._ghost_bytes -= self._ghosts.pop(key, 0)
        copy = _Copy(size, next(self._ticks), old.hits + 1 if old and hit else 1)
        if self._can_pin(key, size):
            self._attach(key, copy, None)
        else:
            queue = self._queue_for(key)
            if size > self._limit(queue) or (self._orders.eviction == "second-hit" and not known):
                self._evict(key, size)
            else:
                if self._orders.eviction == "lfu":  # the newcomer would be the first to go
                    self._shrink(queue, self._limit(queue) - size)
                self._attach(key, copy, queue)
        self._trim()

    def forget(self, key: str) -> _Copy | None:
        """Note that the cache no longer holds it."""
        if (copy := self._copies.pop(key, None)) is None:
            return None
        if copy.queue is None:
            self.pinned_bytes -= copy.size
            self.pinned.remove(key)
        else:
            copy.queue.remove(key, copy)
        return copy

    def follow(self, orders: Orders) -> None:
        old, self._orders = self._orders, orders
        if (old.eviction, old.front, old.owned) != (orders.eviction, orders.front, orders.owned):
            self._requeue()
        for key in [key for key in old.pins if key not in orders.pins]:
            if copy := self.forget(key):
                self._attach(key, copy, self._queue_for(key), cold=True)
        for key in [key for key in orders.pins if key not in old.pins]:
            if (copy := self._copies.get(key)) and self._can_pin(key, copy.size):
                self.forget(key)
                self._attach(key, copy, None)
        self._trim()

    def _requeue(self) -> None:
        self._main, self._front = _Queue(self._orders.eviction), _Queue(self._orders.eviction)
        for key, copy in sorted(self._copies.items(), key=lambda item: item[1].used):
            if copy.queue is not None:
                self._attach(key, copy, self._queue_for(key))

    def _can_pin(self, key: str, size: int) -> bool:
        return key in self._orders.pins and self.pinned_bytes + size <= self._orders.capacity

    def _attach(self, key: str, copy: _Copy, queue: _Queue | None, cold: bool = False) -> None:
        self._copies[key], copy.queue = copy, queue
        if queue is None:
            self.pinned_bytes += copy.size
            self.pinned.add(key)
        else:
            queue.add(key, copy, cold)

    def _queue_for(self, key: str) -> _Queue:
        split = self._orders.front is not None
        return self._front if split and slot_of(key) not in self._orders.owned else self._main

    def _limit(self, queue: _Queue) -> int:
        unpinned = max(self._orders.capacity - self.pinned_bytes, 0)
        front = int(unpinned * (self._orders.front or 0))
        return front if queue is self._front else unpinned - front

    def _trim(self) -> None:
        for queue in (self._main, self._front):
            self._shrink(queue, self._limit(queue))

    def _shrink(self, queue: _Queue, limit: int) -> None:
        while queue.bytes > limit:
            key = queue.victim()
            size = self._copies[key].size
            self.forget(key)
            self._evict(key, size)

    def _evict(self, key: str, size: int) -> None:
        self.evicted.add(key)
        size, limit = max(size, _GHOST_BYTES), _GHOST_SHARE * self._orders.capacity
        if self._orders.eviction == "second-hit" and size <= limit:
            self._ghosts[key] = size
            self._ghost_bytes += size
            while self._ghost_bytes > limit:
                self._ghost_bytes -= self._ghosts.popitem(last=False)[1]
