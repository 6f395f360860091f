"""What the cache holds, and what must go next. It keeps the rules of `simulator.storage`.

The cache has one store and knows nothing of pins. A pin is a copy that the agent never evicts, so
pins take space only once they are filled, and the rest belongs to the eviction rule.
"""

import heapq
import math
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from restock.agent.caches.base import Lifetime
from restock.agent.keys import slot_of
from restock.agent.node_plan import NodePlan

_GHOST_SHARE = 0.1
_GHOST_BYTES = 1024
_UNKNOWN = Lifetime()
_JITTER_SECONDS = 2


class Entry(NamedTuple):
    """All that the store knows of one copy, from which it can be put back after a restart."""

    key: str
    size: int
    used: int
    hits: int
    priority: float
    turn: int
    expires: float
    dropped: float


@dataclass(slots=True)
class _Copy:
    """One object in the cache, with all its variants."""

    size: int
    used: int
    hits: int = 1
    lifetime: Lifetime = _UNKNOWN
    queue: "_Queue | None" = None
    """None while it is pinned."""


class _Queue:
    """A queue of unpinned copies, with the next victim first.

    Outdated heap entries are skipped as they surface.
    """

    def __init__(self, rule: str) -> None:
        self.bytes = 0
        self.clock = 0.0
        self._rule = rule
        self._entries: dict[str, tuple[float, int, str]] = {}
        self._heap: list[tuple[float, int, str]] = []

    def priority_for(self, copy: _Copy, cold: bool) -> float:
        if self._rule == "lfu":
            return 0 if cold else copy.hits
        if self._rule == "gdsf" and not cold:
            return self.clock + copy.hits / max(copy.size, 1)
        return self.clock

    def place_of(self, key: str) -> tuple[float, int]:
        return self._entries[key][:2]

    def add(self, key: str, copy: _Copy, priority: float, turn: int) -> None:
        self._entries[key] = entry = priority, turn, key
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
        self.clock, _, key = self._heap[0]
        return key


class Store:
    """The copies in one cache, in the order in which the plan's eviction rule would remove them."""

    def __init__(self, node_plan: NodePlan) -> None:
        self.evicted: set[str] = set()
        """What the cache still has to drop. The caller clears it."""
        self.changed: set[str] = set()
        """The keys whose entries are new, different or gone. The caller clears it."""
        self.pinned: set[str] = set()
        self.pinned_bytes = 0
        self.pin_changes = 0
        """Rises whenever `pinned` changes."""
        self._node_plan = node_plan
        self._copies: dict[str, _Copy] = {}
        self._ghosts: OrderedDict[str, int] = OrderedDict()
        self._ghost_bytes = 0
        self._drops: list[tuple[float, str]] = []
        """A heap of the times at which the cache frees copies by itself. Some are outdated."""
        self._ticks = 0
        self._requeue()

    def __contains__(self, key: str) -> bool:
        return key in self._copies

    def __iter__(self) -> Iterator[str]:
        return iter(self._copies)

    def __len__(self) -> int:
        return len(self._copies)

    @property
    def bytes(self) -> int:
        return self.pinned_bytes + self._main.bytes + self._front.bytes

    @property
    def clocks(self) -> tuple[float, float]:
        """The priorities of the last victims, on which those of new copies build."""
        return self._main.clock, self._front.clock

    def entry(self, key: str) -> Entry:
        copy = self._copies[key]
        priority, turn = copy.queue.place_of(key) if copy.queue else (math.inf, copy.used)
        return Entry(key, copy.size, copy.used, copy.hits, priority, turn, *copy.lifetime)

    def restore(self, entries: Iterable[Entry], clocks: tuple[float, float]) -> None:
        """Put back what an earlier store held under the same plan."""
        self._main.clock, self._front.clock = clocks
        for key, size, used, hits, priority, turn, expires, dropped in entries:
            copy, queue = _Copy(size, used, hits), self._queue_for(key)
            self._ticks = max(self._ticks, used, abs(turn))
            if self._can_pin(key, size):
                self._attach(key, copy, None)
            elif priority == math.inf:
                self._attach(key, copy, queue, cold=True)
            else:
                self._copies[key], copy.queue = copy, queue
                queue.add(key, copy, priority, turn)
            self.date(key, Lifetime(expires, dropped))
        self.changed.clear()
        self._trim()

    def see(self, key: str, size: int, hit: bool) -> None:
        """Note that the cache has just served or stored this object."""
        old = self._copies.get(key)
        if old is not None and old.queue is None and old.size == size:
            old.used, old.hits = self._tick(), old.hits + 1 if hit else 1
            self.changed.add(key)
            return
        known = hit or old is not None or key in self._ghosts
        self.forget(key)
        self.evicted.discard(key)
        self._ghost_bytes -= self._ghosts.pop(key, 0)
        copy = _Copy(size, self._tick(), old.hits + 1 if old and hit else 1)
        copy.lifetime = old.lifetime if old else _UNKNOWN
        if self._can_pin(key, size):
            self._attach(key, copy, None)
        else:
            queue = self._queue_for(key)
            if size > self._limit(queue) or (
                self._node_plan.eviction == "second-hit" and not known
            ):
                self._evict(key, size)
            else:
                if self._node_plan.eviction == "lfu":  # the newcomer would be the first to go
                    self._shrink(queue, self._limit(queue) - size)
                self._attach(key, copy, queue)
        self._trim()

    def adopt(self, key: str, size: int) -> None:
        """Note a copy whose use is unknown. Unless it is pinned, it is the first to go."""
        if key not in self._copies and key not in self.evicted:
            queue = None if self._can_pin(key, size) else self._queue_for(key)
            self._attach(key, _Copy(size, 0), queue, cold=True)
            self._trim()

    def date(self, key: str, lifetime: Lifetime) -> None:
        """Note when a copy ends."""
        if (copy := self._copies.get(key)) is None:
            return
        moved = not abs(lifetime.dropped - copy.lifetime.dropped) < _JITTER_SECONDS
        if moved or not abs(lifetime.expires - copy.lifetime.expires) < _JITTER_SECONDS:
            self.changed.update([key] * (copy.lifetime != lifetime))
            copy.lifetime = lifetime
            if lifetime.dropped < math.inf:
                heapq.heappush(self._drops, (lifetime.dropped, key))
        if len(self._drops) > 2 * len(self._copies) + 100:
            drops = ((each.lifetime.dropped, key) for key, each in self._copies.items())
            self._drops = sorted(drop for drop in drops if drop[0] < math.inf)

    def has_expired(self, key: str, now: float) -> bool:
        return self._copies[key].lifetime.expires < now + _JITTER_SECONDS

    def forget_dropped(self, now: float) -> None:
        """Forget the copies that the cache has freed by itself. `now` counts from the epoch."""
        while self._drops and self._drops[0][0] < now:
            dropped, key = heapq.heappop(self._drops)
            if key in self._copies and self._copies[key].lifetime.dropped == dropped:
                self.forget(key)

    def forget(self, key: str) -> _Copy | None:
        """Note that the cache no longer holds it."""
        if (copy := self._copies.pop(key, None)) is None:
            return None
        self.changed.add(key)
        if copy.queue is None:
            self.pin_changes += 1
            self.pinned_bytes -= copy.size
            self.pinned.remove(key)
        else:
            copy.queue.remove(key, copy)
        return copy

    def follow(self, node_plan: NodePlan) -> None:
        old, self._node_plan = self._node_plan, node_plan
        if (old.eviction, old.front, old.owned) != (
            node_plan.eviction,
            node_plan.front,
            node_plan.owned,
        ):
            self._requeue()
        for key in [key for key in old.pins if key not in node_plan.pins]:
            if copy := self.forget(key):
                self._attach(key, copy, self._queue_for(key), cold=True)
        for key in [key for key in node_plan.pins if key not in old.pins]:
            if (copy := self._copies.get(key)) and self._can_pin(key, copy.size):
                self.forget(key)
                self._attach(key, copy, None)
        self._trim()

    def _requeue(self) -> None:
        self._main, self._front = _Queue(self._node_plan.eviction), _Queue(self._node_plan.eviction)
        for key, copy in sorted(self._copies.items(), key=lambda item: item[1].used):
            if copy.queue is not None:
                self._attach(key, copy, self._queue_for(key))

    def _can_pin(self, key: str, size: int) -> bool:
        return key in self._node_plan.pins and self.pinned_bytes + size <= self._node_plan.capacity

    def _attach(self, key: str, copy: _Copy, queue: _Queue | None, cold: bool = False) -> None:
        self._copies[key], copy.queue = copy, queue
        self.changed.add(key)
        if queue is None:
            self.pin_changes += 1
            self.pinned_bytes += copy.size
            self.pinned.add(key)
        else:
            turn = self._tick()
            queue.add(key, copy, queue.priority_for(copy, cold), -turn if cold else turn)

    def _tick(self) -> int:
        self._ticks += 1
        return self._ticks

    def _queue_for(self, key: str) -> _Queue:
        split = self._node_plan.front is not None
        return self._front if split and slot_of(key) not in self._node_plan.owned else self._main

    def _limit(self, queue: _Queue) -> int:
        unpinned = max(self._node_plan.capacity - self.pinned_bytes, 0)
        front = int(unpinned * (self._node_plan.front or 0))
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
        size, limit = max(size, _GHOST_BYTES), _GHOST_SHARE * self._node_plan.capacity
        if self._node_plan.eviction == "second-hit" and size <= limit:
            self._ghosts[key] = size
            self._ghost_bytes += size
            while self._ghost_bytes > limit:
                self._ghost_bytes -= self._ghosts.popitem(last=False)[1]
