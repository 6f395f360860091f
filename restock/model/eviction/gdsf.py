"""Greedy-Dual-Size-Frequency (Cherkasova, 1998): small, often used objects stay longest."""

from typing import Any


def priority(copy: Any, rule: Any, clock: float, cold: bool) -> float:
    """The clock, plus the copy's hits divided by its size."""
    return clock + (0.0 if cold else float(copy.hits) / max(int(copy.size), 1))
