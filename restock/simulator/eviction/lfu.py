"""Least frequently used: the fewest hits since it was stored go first, and of those the oldest."""

from typing import Any

from restock.simulator.eviction import heap
from restock.support.arrays import Records
from restock.support.hash_index import NONE
from restock.support.kernels import inline

_TICK = 2.0**-38
"""Small enough that age only breaks ties."""


@inline
def add(copies: Records, queue: Any, row: int, cold: bool) -> None:
    copy = copies[row]
    if cold:
        lowest = 0.0 if queue["first"] == NONE else copies[queue["first"]]["priority"]
        copy["priority"] = min(lowest, 0.0) - 1
    else:
        copy["priority"] = copy["hits"] + copy["used"] * _TICK
    heap.add(copies, queue, row)
