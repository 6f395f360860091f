"""Where the service's events come from, and where its plans go."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field

from restock.consumers.intake import Intake
from restock.model.fleet import Fleet
from restock.model.holdings import Holdings
from restock.model.load import Load
from restock.model.plan import Update


@dataclass(frozen=True)
class LinkStatus:
    source: str
    requests: int
    trouble: str | None = None
    lag: dict[str, int] = field(default_factory=dict)
    unpublished: int = 0
    finished: bool = False


class Link(ABC):
    waiting: Callable[[], None]
    """Set by the loop, and called while the link keeps it waiting. It may raise."""

    @abstractmethod
    def poll(self, paused: Collection[Hashable]) -> Intake | None:
        """What arrives within a moment, or None if nothing can be taken in now."""

    @abstractmethod
    def follow(self, update: Update, fleet: Fleet, whole: bool) -> None:
        """Note a change to the plan, or with `whole`, a plan in place of the last."""

    @abstractmethod
    def publish(self, event_time: float, quiet: bool) -> None:
        """Send what `follow` has noted. `quiet` means that this poll closed no window."""

    def silent(self) -> frozenset[str]:
        """The nodes that are down by their heartbeats."""
        return frozenset()

    def loads(self) -> dict[str, Load]:
        """What the other nodes' heartbeats say."""
        return {}

    def holdings(self) -> dict[str, Holdings]:
        """What those nodes really hold."""
        return {}

    @abstractmethod
    def status(self) -> LinkStatus: ...

    @abstractmethod
    def close(self) -> None: ...
