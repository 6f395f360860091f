"""Where the service's events come from, and where its plans go."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field

from restock.broker import BrokerError
from restock.consumers.poll_result import Intake
from restock.service.backends.kafka.heartbeats import Reports
from restock.service.backends.traffic import Traffic

STARTING = "it is joining the controllers' group, and catching up"


@dataclass(frozen=True)
class LinkStatus:
    source: str
    requests: int
    trouble: str | None = None
    lag_records: dict[str, int] = field(default_factory=dict)
    unpublished_records: int = 0
    finished: bool = False
    role: str = "leader"
    """Or `standby`, or while that is not settled, `starting`."""
    checkpoint_failure: str | None = None


class Link(ABC):
    waiting: Callable[[], None]
    """Set by the loop, and called while the link keeps it waiting. It may raise."""
    traffic: Traffic
    """The counts that no crash can take back."""

    def lead(self) -> bool:
        """Whether this process is the one to decide. If not, take a step towards that."""
        return True

    @abstractmethod
    def poll(self, paused: Collection[Hashable]) -> Intake:
        """What arrives within a moment."""

    @abstractmethod
    def taken(self, intake: Intake) -> None:
        """The pipeline holds what the last poll brought."""

    @abstractmethod
    def settle(self, decided: bool) -> None:
        """No closed window waits any more. `decided` says whether any did."""

    def settle_input(self) -> None:
        """Like `settle`, for the input alone, while another thread is deciding."""
        return

    def secure(self) -> None:
        """Make all that was taken so far outlast a crash, now."""
        return

    def fail(self, error: BrokerError) -> None:
        """One of the calls above raised this."""
        raise error

    def silent(self) -> frozenset[str]:
        """The nodes that are down by their heartbeats."""
        return frozenset()

    def reports(self) -> Reports | None:
        """What the other nodes' heartbeats say, if it is time to take that up."""
        return None

    @abstractmethod
    def status(self) -> LinkStatus: ...

    @abstractmethod
    def close(self) -> None: ...
