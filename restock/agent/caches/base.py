"""What the agent needs of a cache."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

from restock.agent.orders import Routes
from restock.errors import InputError

NO_OBJECT = "restock.invalid/"


class CacheError(InputError):
    """The cache did not do what was asked. Asking again is safe."""


class Served(NamedTuple):
    """An object that the cache sent to a user or to a peer."""

    time: float
    key: str
    size: int
    sent: int
    user: bool
    hit: bool
    ttl: float
    """Its lifetime in seconds, or 0 if the cache did not keep it."""
    source: str
    """Of a miss: `cache` for a peer's copy, `origin`, the tag of a peer that was down, or `busy-`
    and the tag of one that was busy."""
    latency_ms: float | None = None
    """How long a miss waited for its first byte. A hit's is 0."""
    variant: str = ""
    stored: int = 0
    """The bytes of all its variants, if it has any."""


class Cache(ABC):
    """Keys that are passed one by one are plain (see `agent.keys`). Those in routes may not be."""

    @abstractmethod
    def config(self, whole: bool) -> str:
        """A complete configuration, or the part to include in an existing one."""

    @abstractmethod
    def route(self, routes: Routes) -> None:
        """Put these in force, so that they outlast the agent and a restart of the cache."""

    @abstractmethod
    def route_changes(self, routes: Routes) -> tuple[int, int]:
        """How many entries `route` would add and remove."""

    @abstractmethod
    def served(self) -> list[Served]:
        """What was served since the last call. The first call starts the watch."""

    def check(self) -> None:
        """Raise `CacheError` unless the cache is up and can follow its routes."""
        self.held([NO_OBJECT])

    @abstractmethod
    def held(self, keys: Collection[str]) -> dict[str, int]:
        """The bytes (0 if unknown) of each that has a fresh copy. Nothing is fetched."""

    @abstractmethod
    def fill(self, key: str) -> int | None:
        """Fetch it as a miss would. Returns its size if it was kept. Runs on another thread."""

    @abstractmethod
    def evict(self, keys: Collection[str]) -> None:
        """Free their space, that of their known variants included."""

    @abstractmethod
    def purge(self, keys: Collection[str]) -> bool:
        """Remove every variant of them, whatever that costs. False if one is still arriving."""

    @abstractmethod
    def close(self) -> None: ...
