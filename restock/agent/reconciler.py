"""Moves one cache toward its orders. Every step may be repeated, so a failed one is only retried.

Nothing is stored between runs. Unpinned copies are learnt from the log as they are hit, and pins by
probing. A probe counts as a use, so the cache's own limit evicts the copies that no one knows of.
"""

from collections import deque
from itertools import islice
from typing import NamedTuple

from restock.agent.caches.base import Cache, CacheError, Served
from restock.agent.desired import Desired
from restock.agent.fills import Fills
from restock.agent.keys import host_and_target
from restock.agent.orders import Orders, Routes
from restock.agent.site import Site
from restock.agent.store import Store

_PROBES_A_STEP = 50
_EVICTIONS_A_STEP = 2000
_AUDIT_HEARTBEATS = 6
_SHORT_SECONDS = 3600
_NOT_PLAIN = "the key is not a host and a path in printable ASCII"
_NOT_KEPT = "the cache did not keep the response"
_NO_ROOM = "the pins are larger than planned, and leave it no room"
_RETRY_SECONDS = {_NOT_PLAIN: 6 * 3600, _NOT_KEPT: 6 * 3600, _NO_ROOM: 600}


class Refusal(NamedTuple):
    cause: str
    until: float


class Reconciler:
    def __init__(self, site: Site, cache: Cache) -> None:
        self.orders = Orders(site.capacity)
        self.store = Store(self.orders)
        self.unpinnable: dict[str, Refusal] = {}
        """A key stays here once it is unpinned, so that the controller does not pin it again."""
        self.audited = False
        """Whether every pin has been looked for since the start."""
        self.purged, self.purges_id = 0, ""
        self.trouble: str | None = None
        self._site, self._cache = site, cache
        self._fills = Fills(cache)
        self._desired: Desired | None = None
        self._routes: Routes | None = None
        self._unchecked: deque[str] = deque()
        self._due: set[str] = set()
        """The pins to fill if they are not held."""
        self._lapsing: set[str] = set()
        """The pins that wait for a miss when they go, since they have most likely expired: those
        with a short lifetime, and those that no one has asked for since they were refilled."""
        self._audit_at = self._check_at = 0.0
        self._sweeping = False
        self._second_purge: tuple[float, dict[int, str]] | None = None

    def step(self, desired: Desired | None, now: float) -> list[Served]:
        """Returns what the cache has served. With nothing desired yet, its routes stay."""
        served = self._cache.served()
        for each in served:
            self._see(each)
        if self.trouble and now < self._check_at:
            return served
        try:
            if desired is not None:
                self._follow(desired)
                self._purge(desired, now)
            if now >= self._check_at:
                self._cache.check()
                self._check_at = now + self._site.agent.heartbeat
            self._evict()
            self._audit(now)
            self._sweep()
            self._fill(now)
            self.audited |= desired is not None and not self._unchecked
            self.trouble = None
        except CacheError as error:
            self.trouble, self._check_at, self._audit_at = str(error), now + 0.5, now
        return served

    def _see(self, served: Served) -> None:
        key = served.key
        if served.ttl > 0:
            self.store.see(key, served.stored or served.size, served.hit)
        if served.hit and key in self.unpinnable and self.unpinnable[key].cause == _NOT_KEPT:
            del self.unpinnable[key]
        if key not in self.orders.pins:
            return
        if served.ttl >= _SHORT_SECONDS:
            self._lapsing.discard(key)
        elif served.ttl > 0:
            self._lapsing.add(key)
        elif key not in self.store:
            self._due.add(key)  # a fill will show whether it can be kept at all

    def _follow(self, desired: Desired) -> None:
        if desired is self._desired:
            return
        orders = desired.orders
        if orders is not self.orders:
            new = [key for key, pin in orders.pins.items() if self.orders.pins.get(key) != pin]
            self._unchecked.extendleft(key for key in new if key not in self.store)
            self._due.update(key for key in new if orders.pins[key].fill)
            self._due &= orders.pins.keys()
            self._lapsing &= orders.pins.keys()
            self.store.follow(orders)
            self.orders = orders
        if (routes := desired.routes) != self._routes:
            self._cache.route(routes)
            self._routes = routes
        if desired.purges_id != self.purges_id:
            self.purged, self.purges_id, self._second_purge = 0, desired.purges_id, None
        self.purged = max(self.purged, desired.purged)
        self._desired = desired

    def _purge(self, desired: Desired, now: float) -> None:
        """Twice, since a fetch that was under way may store the old body after the first."""
        if self._second_purge is None:
            if due := desired.purges_from(self.purged):
                self._remove(due)
                self._second_purge = now + self._site.agent.peer_timeout, due
        elif now >= self._second_purge[0]:
            due = self._second_purge[1]
            if self._remove(due):
                self.purged, self._second_purge = max(due) + 1, None
            else:
                self._second_purge = now + self._site.agent.peer_timeout, due

    def _remove(self, purges: dict[int, str]) -> bool:
        keys = {key for key in purges.values() if host_and_target(key)}
        done = self._cache.purge(keys)
        for key in keys:
            self.store.forget(key)
        return done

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
            self._sweeping = True
            self.unpinnable = {k: each for k, each in self.unpinnable.items() if now < each.until}
        keys: list[str] = []
        while self._unchecked and len(keys) < _PROBES_A_STEP:
            if (key := self._unchecked.popleft()) in pins:
                if host_and_target(key):
                    keys.append(key)
                else:
                    self._refuse(key, _NOT_PLAIN, now)
        held = self._probe(keys)
        for key in keys:
            if key in held:
                self._found(key, held[key], now)
            elif key in self._due and key not in self.unpinnable:
                self._fills.want(pins[key])

    def _sweep(self) -> None:
        """Check the oldest copies for as long as most are gone, as they are in an emptied cache."""
        if self._sweeping:
            keys = list(islice(self.store, _PROBES_A_STEP))
            self._sweeping = len(self._probe(keys)) < len(keys) / 2

    def _probe(self, keys: list[str]) -> dict[str, int]:
        """A copy that has expired may still take space, so what is no longer held is evicted."""
        held = self._cache.held(keys) if keys else {}
        if gone := [key for key in keys if key not in held and key in self.store]:
            self._cache.evict(gone)
        for key in gone:
            self.store.forget(key)
            if key in self.orders.pins and key not in self._lapsing:
                self._due.add(key)
                self._lapsing.add(key)
                self._unchecked.append(key)
        return held

    def _fill(self, now: float) -> None:
        orders = self.orders
        budget = orders.capacity if orders.fill_budget is None else orders.fill_budget
        ended = self._fills.step(
            now, budget, lambda key: key in orders.pins and key not in self.store
        )
        for key, size in ended.items():
            if size is not None:
                self._found(key, size, now)
            elif key in self.orders.pins:
                self._refuse(key, _NOT_KEPT, now)

    def _found(self, key: str, size: int, now: float) -> None:
        pin = self.orders.pins.get(key)
        self._due.discard(key)
        if key not in self.store.pinned:
            self.store.see(key, size or (pin.size if pin else 0), hit=True)
        if key in self.store.pinned:
            self.unpinnable.pop(key, None)
        elif pin:
            self._refuse(key, _NO_ROOM, now)

    def _refuse(self, key: str, cause: str, now: float) -> None:
        self.unpinnable[key] = Refusal(cause, now + _RETRY_SECONDS[cause])
