"""Moves one cache toward its orders. Every step may be repeated, so a failed one is only retried.

Nothing is stored between runs. Unpinned copies are learnt from the log as they are hit, and pins by
probing. A probe counts as a use, so the cache's own limit evicts the copies that no one knows of.
"""

from collections import deque
from dataclasses import dataclass, field, replace
from itertools import islice

from restock.agent.caches.base import Cache, CacheError, Served
from restock.agent.fills import Fills
from restock.agent.keys import host_and_target
from restock.agent.orders import Orders, Routes
from restock.agent.site import Site
from restock.agent.store import Store

_PROBES_A_STEP = 50
_EVICTIONS_A_STEP = 2000
_AUDIT_HEARTBEATS = 6
_RETRY_SECONDS = 600
_NOT_PLAIN = "the key is not a host and a path in printable ASCII"
_NOT_KEPT = "the cache did not keep the response"


@dataclass(frozen=True)
class Desired:
    orders: Orders
    purges: dict[int, str] = field(default_factory=dict)
    """By offset, the purges that some node has not confirmed."""
    purged: int = 0
    """The offset up to which this node is known to have carried them out."""


class Reconciler:
    def __init__(self, site: Site, cache: Cache, fill_budget: int | None = None) -> None:
        self.orders = Orders(site.capacity)
        self.store = Store(self.orders)
        self.unpinnable: dict[str, str] = {}
        self.purged = 0
        self.trouble: str | None = None
        self._site, self._cache = site, cache
        self._fills = Fills(cache, site.capacity // 2 if fill_budget is None else fill_budget)
        self._desired: Desired | None = None
        self._routes: Routes | None = None
        self._unchecked: deque[str] = deque()
        self._lost: set[str] = set()
        self._audit_at = self._retry_at = self._check_at = 0.0
        self._second_purge: tuple[float, dict[int, str]] | None = None

    def step(self, desired: Desired | None, now: float) -> list[Served]:
        """Returns what the cache has served. With nothing desired yet, its routes stay."""
        served = self._cache.served()
        for each in served:
            if each.ttl > 0:
                self.store.see(each.key, each.size, each.hit)
        if self.trouble and now < self._check_at:
            return served
        try:
            if desired is not None:
                self._follow(desired)
                self._purge(desired, now)
            if now >= self._check_at:
                self._cache.held(["restock.invalid/"])  # shows whether the cache is up
                self._check_at = now + self._site.agent.heartbeat
            self._evict()
            self._audit(now)
            self._fill(now)
            self.trouble = None
        except CacheError as error:
            self.trouble, self._check_at, self._audit_at = str(error), now + 0.5, now
        return served

    def _follow(self, desired: Desired) -> None:
        if desired is self._desired:
            return
        orders = desired.orders
        if orders is not self.orders:
            new = (key for key in orders.pins if key not in self.orders.pins)
            self._unchecked.extendleft(key for key in new if key not in self.store)
            self.store.follow(orders)
            self.orders = orders
            self.unpinnable = {k: why for k, why in self.unpinnable.items() if k in orders.pins}
            self._lost &= orders.pins.keys()
        routes = replace(orders.routes, direct=frozenset(desired.purges.values()))
        if routes != self._routes:
            self._cache.route(routes)
            self._routes = routes
        self.purged = max(self.purged, desired.purged)
        self._desired = desired

    def _purge(self, desired: Desired, now: float) -> None:
        """Twice, since a fetch that was under way may store the old body after the first."""
        if self._second_purge is None:
            if due := {at: key for at, key in desired.purges.items() if at >= self.purged}:
                self._remove(due)
                self._second_purge = now + self._site.agent.peer_timeout, due
        elif now >= self._second_purge[0]:
            due = self._second_purge[1]
            self._remove(due)
            self.purged, self._second_purge = max(due) + 1, None

    def _remove(self, purges: dict[int, str]) -> None:
        keys = {key for key in purges.values() if host_and_target(key)}
        self._cache.purge(keys)
        for key in keys:
            self.store.forget(key)

    def _evict(self) -> None:
        if keys := list(islice(self.store.evicted, _EVICTIONS_A_STEP)):
            self._cache.evict(keys)
            self.store.evicted.difference_update(keys)

    def _audit(self, now: float) -> None:
        """Check a few pins against what is really held."""
        pins = self.orders.pins
        if not self._unchecked and now >= self._audit_at:
            self._unchecked.extend(pins)
            self._audit_at = now + _AUDIT_HEARTBEATS * self._site.agent.heartbeat
        if now >= self._retry_at:
            self.unpinnable.clear()
            self._retry_at = now + _RETRY_SECONDS
        keys: list[str] = []
        while self._unchecked and len(keys) < _PROBES_A_STEP:
            if (key := self._unchecked.popleft()) in pins:
                if host_and_target(key):
                    keys.append(key)
                else:
                    self.unpinnable[key] = _NOT_PLAIN
        held = self._cache.held(keys) if keys else {}
        for key in keys:
            if key in held:
                self._found(key, held[key])
                continue
            if self.store.forget(key):
                self._lost.add(key)
            if (pins[key].fill or key in self._lost) and key not in self.unpinnable:
                self._fills.want(pins[key])

    def _fill(self, now: float) -> None:
        ended = self._fills.step(now, lambda key: key in self.orders.pins and key not in self.store)
        for key, size in ended.items():
            if size is not None:
                self._found(key, size)
            elif key in self.orders.pins:
                self.unpinnable[key] = _NOT_KEPT

    def _found(self, key: str, size: int) -> None:
        self.unpinnable.pop(key, None)
        self._lost.discard(key)
        if key not in self.store:
            pin = self.orders.pins.get(key)
            self.store.see(key, size or (pin.size if pin else 0), hit=True)
