"""How far event time has come, judged partition by partition.

- A partition has reached a time when `RUN` of its events in a row are at or past it. So a lone
  event with a wrong date moves nothing.
- A partition is waited for while it has unread records, or while it has moved in the last `idle`
  seconds. Losses are sparse, so their partitions are waited for only in the first case.
- The watermark is the least time reached by a partition that is waited for.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from restock.model.arrays import Floats

RUN = 4
FAR_FUTURE = 30 * 86400
"""Times this far past the clock move nothing, however many agree, unless the stream began there."""


@dataclass
class _Partition:
    losses: bool
    moved_at: float
    reached: float = -math.inf
    backlog: bool = False
    latest: Floats = field(default_factory=lambda: np.zeros(0))


class Watermark:
    """`now` is always the clock's time in epoch seconds."""

    def __init__(self, idle: float) -> None:
        self._idle = idle
        self._partitions: dict[Hashable, _Partition] = {}

    def track(self, partition: Hashable, losses: bool, backlog: bool, now: float) -> None:
        self._partitions.setdefault(partition, _Partition(losses, now)).backlog = backlog

    def observe(self, partition: Hashable, times: Floats, now: float) -> None:
        state = self._partitions[partition]
        if not any(self._moving(each, now) for each in self._all()):
            for each in self._all():  # traffic resumes: the others' first records are on their way
                each.moved_at = now
        possible = times < now + FAR_FUTURE
        if possible.any() or -math.inf < self.front < now + FAR_FUTURE:
            times = times[possible]
        times = np.concatenate([state.latest, times])
        state.latest = times[1 - RUN :].copy()
        if len(times) >= RUN:
            reached = float(sliding_window_view(times, RUN).min(axis=1).max())
            if reached > state.reached:
                state.reached, state.moved_at = reached, now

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
        return max((each.reached for each in self._all() if not each.losses), default=-math.inf)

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
