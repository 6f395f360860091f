"""Where the service's events come from, and where its plans go."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field

from restock.broker import BrokerError
from restock.consumers.poll_result import PollResult
from restock.service.backends.kafka.heartbeats import NodeReports
from restock.service.backends.traffic import TrafficCounts

STARTING = "it is joining the controllers' group, and catching up"


@dataclass(frozen=True)
class BackendStatus:
    source: str
    requests: int
    trouble: str | None = None
    lag_records: dict[str, int] = field(default_factory=dict)
    unpublished_records: int = 0
    finished: bool = False
    role: str = "leader"
    """Or `standby`, or while that is not settled, `starting`."""
    checkpoint_failure: str | None = None


class Backend(ABC):
    waiting: Callable[[], None]
    """Set by the loop, and called while the link keeps it waiting. It may raise."""
    traffic: TrafficCounts
    """The counts that no crash can take back."""

    def lead(self) -> bool:
        """Whether this process is the one to decide. If not, take a step towards that."""
        return True

    @abstractmethod
    def poll(self, paused: Collection[Hashable]) -> PollResult:
        """What arrives within a moment."""

    @abstractmethod
    def taken(self, polled: PollResult) -> None:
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

    def reports(self) -> NodeReports | None:
        """What the other nodes' heartbeats say, if it is time to take that up."""
        return None

    @abstractmethod
    def status(self) -> BackendStatus: ...

    @abstractmethod
    def close(self) -> None: ...
