"""Which nodes there are: those that the settings list, or else those that the traffic names."""

from functools import lru_cache

from restock.config import FleetSettings
from restock.errors import InputError
from restock.logs import Log
from restock.model.fleet.fleet import Fleet
from restock.model.fleet.inference import build_fleet

MAX_INFERRED = 300
"""Events may name this many nodes that no setting lists."""


class NodeRegistry:
    """Given a log, the fleet is the one that a replay of it would use."""

    def __init__(self, settings: FleetSettings, log: Log | None = None) -> None:
        self._settings = settings
        self._grows = log is None and not settings.nodes
        seen = (log.nodes, log.distinct_bytes) if log else ((), 0)
        self._fleet = build_fleet(settings, *seen) if settings.nodes or log else None
        self._names = set(self._fleet.index if self._fleet else ())
        self._has_a_place = lru_cache(maxsize=1000)(self._find_a_place)
        self._grown = False
        if self._grows:
            build_fleet(settings)  # a mistake in the settings shows now, not at the first event

    def admits(self, name: str) -> bool:
        if name in self._names:
            return True
        if not self._grows or len(self._names) >= MAX_INFERRED or not self._has_a_place(name):
            return False
        self._names.add(name)
        self._grown = True
        return True

    def fleet(self) -> Fleet | None:
        """The same object until a node is added, and None while there is no node."""
        if self._grown:
            self._fleet, self._grown = build_fleet(self._settings, self._names), False
        return self._fleet

    def _find_a_place(self, name: str) -> bool:
        """A topology or a map of latencies may have no room for it."""
        if self._settings.topology is None and not isinstance(self._settings.latency_ms, dict):
            return True
        try:
            build_fleet(self._settings, {*self._names, name})
        except InputError:
            return False
        return True
