"""Least frequently used: the copy with the fewest hits since it was stored is evicted first.

Among copies with equally few hits, the least recently used is evicted first.
"""

from typing import Any

from restock.simulator.eviction import heap
from restock.support.arrays import Records
from restock.support.hash_index import NONE
from restock.support.kernels import inline

_TICK = 2.0**-38
"""The weight of a copy's last use in its priority. It is so small that it only breaks ties."""


@inline
def add(copies: Records, queue: Any, row: int, cold: bool) -> None:
    copy = copies[row]
    if cold:
        lowest = 0.0 if queue["first"] == NONE else copies[queue["first"]]["priority"]
        copy["priority"] = min(lowest, 0.0) - 1
    else:
        copy["priority"] = copy["hits"] + copy["used"] * _TICK
    heap.add(copies, queue, row)
