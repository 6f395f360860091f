"""Least frequently used: the copy with the fewest hits since it was stored is evicted first."""

from typing import Any

_TICK = 2.0**-38
"""The weight of a copy's last use in its priority. It is so small that it only breaks ties."""


def priority(copy: Any, rule: Any, clock: float, cold: bool) -> float:
    """The copy's hits. Among equals, the least recently used is the lowest."""
    return (0.0 if cold else float(copy.hits)) + int(copy.used) * _TICK
