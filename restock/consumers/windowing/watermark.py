"""How far event time has come, judged partition by partition.

- A partition has reached a time as `restock.model.traffic.progress` defines it.
- A partition is waited for while it has unread records, or while it has moved in the last `idle`
  seconds. Losses are sparse, so their partitions are waited for only in the first case.
- The watermark is the least time reached by a partition that is waited for.
"""

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from restock.model.traffic.progress import FAR_FUTURE, RUN, reached
from restock.support.arrays import Floats


@dataclass
class _Partition:
    losses: bool
    moved_at: float
    reached: float = -math.inf
    foreseen: float = -math.inf
    """Where it will be once the rest of some counted events have come."""
    backlog: bool = False
    latest: Floats = field(default_factory=lambda: np.zeros(0))


class Watermark:
    """`now` is always the clock's time in epoch seconds."""

    def __init__(self, idle: float) -> None:
        self._idle = idle
        self._partitions: dict[Hashable, _Partition] = {}
        self._restored: dict[Hashable, list[float]] = {}

    def state(self) -> list[dict[str, Any]]:
        times = self._restored | {
            name: [each.reached, each.foreseen, *each.latest]
            for name, each in self._partitions.items()
        }
        return [
            {"partition": list(name) if isinstance(name, tuple) else name, "times": np.array(each)}
            for name, each in times.items()
        ]

    def restore(self, state: list[dict[str, Any]]) -> None:
        """A partition takes up its place when it is next tracked, as if it had just moved."""
        self._partitions, self._restored = {}, {}
        for each in state:
            name = each["partition"]
            self._restored[tuple(name) if isinstance(name, list) else name] = each["times"].tolist()

    def track(self, partition: Hashable, losses: bool, backlog: bool, now: float) -> None:
        state = self._partitions.setdefault(partition, _Partition(losses, now))
        state.backlog = backlog
        if partition in self._restored:
            state.reached, state.foreseen, *latest = self._restored.pop(partition)
            state.latest = np.array(latest)

    def keep(self, partitions: Collection[Hashable]) -> None:
        """Forget the others, which would be waited for in vain."""
        for name in self._partitions.keys() - partitions:
            del self._partitions[name]

    def observe(self, partition: Hashable, times: Floats, now: float, whole: bool = True) -> None:
        """Unless the events with these times are `whole`, they move only the front."""
        state = self._partitions[partition]
        if not any(self._moving(each, now) for each in self._all()):
            for each in self._all():  # traffic resumes: the others' first records are on their way
                each.moved_at = now
        possible = times < now + FAR_FUTURE
        if possible.any() or -math.inf < self.front < now + FAR_FUTURE:
            times = times[possible]
        times = np.concatenate([state.latest, times])
        furthest = reached(times)
        state.foreseen = max(state.foreseen, furthest)
        if whole:
            state.latest = times[1 - RUN :].copy()
            if furthest > state.reached:
                state.reached, state.moved_at = furthest, now

    def at(self, now: float, patient: bool = True) -> float | None:
        """None when no partition is waited for. Without patience, only backlog is waited for."""
        waited = (
            each.reached
            for each in self._all()
            if each.backlog or (patient and self._moving(each, now))
        )
        return min(waited, default=None)

    @property
    def front(self) -> float:
        """The furthest that requests have reached."""
        return max((each.foreseen for each in self._all() if not each.losses), default=-math.inf)

    @property
    def backlog(self) -> bool:
        return any(each.backlog for each in self._all())

    @property
    def reached(self) -> Mapping[Hashable, float]:
        return {name: each.reached for name, each in self._partitions.items()}

    def _moving(self, partition: _Partition, now: float) -> bool:
        return not partition.losses and now - partition.moved_at < self._idle

    def _all(self) -> list[_Partition]:
        return list(self._partitions.values())
