"""The rules for unpinned space. A rule keeps a queue whose `first` copy is the next to go."""

from typing import Any

from restock.model.arrays import Records
from restock.model.kernels import inline
from restock.simulator.eviction import gdsf, lru

LRU, SECOND_HIT, GDSF = range(3)

EVICTIONS = {"lru": LRU, "second-hit": SECOND_HIT, "gdsf": GDSF}
"""`second-hit` is LRU that admits an object only if the node remembers missing or holding it."""


@inline
def add(rule: int, copies: Records, queue: Any, row: int, cold: bool) -> None:
    """Queue a copy that was just used or, if `cold`, make it the next to go."""
    queue["bytes"] += copies[row]["size"]
    if rule == GDSF:
        gdsf.add(copies, queue, row, cold)
    else:
        lru.add(copies, queue, row, cold)


@inline
def remove(rule: int, copies: Records, queue: Any, row: int) -> None:
    queue["bytes"] -= copies[row]["size"]
    if rule == GDSF:
        gdsf.remove(copies, queue, row)
    else:
        lru.remove(copies, queue, row)
