"""A node that serves more than its `slots` or `bandwidth` allow turns its peers away.

They fetch from the origin and report `busy` losses. Its own users are always served. The sign is a
file named after the second in which it holds, so an agent that dies leaves none in force.
"""

from collections import deque
from contextlib import suppress
from pathlib import Path

from restock.agent.caches.base import Served
from restock.agent.site import Limits


class Shedding:
    """The meter of a node's hits, which marks the node as busy while they are at a limit."""

    def __init__(self, limits: Limits, folder: Path) -> None:
        self._limits, self._folder = limits, folder
        self._steps: deque[tuple[float, int, int]] = deque()
        """The time, hits and bytes of each step in the last second."""
        self._marked: set[str] | None = None

    def step(self, served: list[Served], now: float) -> None:
        """`now` is in seconds since the epoch."""
        sent = [each.sent for each in served if each.hit and each.time > now - 1]
        self._steps.append((now, len(sent), sum(sent)))
        self._steps = deque(step for step in self._steps if now - 1 < step[0] <= now)
        _, hits, total = map(sum, zip(*self._steps, strict=True))
        busy = hits >= self._limits.hits or total >= self._limits.bytes
        wanted = {str(int(now)), str(int(now) + 1)} if busy else set()
        if wanted != self._marked:
            with suppress(OSError):  # then peers are served, and the next step tries again
                self._mark(wanted)

    def _mark(self, wanted: set[str]) -> None:
        self._folder.mkdir(exist_ok=True)
        for name in wanted:
            (self._folder / name).touch()
        for file in self._folder.iterdir():
            if file.name not in wanted:
                file.unlink()
        self._marked = wanted
